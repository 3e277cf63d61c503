"""Matching events to today's appointments, and adding them to the day's earlier ones."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from engine.chains import primary_of
from engine.model import Appointment, Course, IonCentre, Snapshot
from engine.model.beamday_events import Down, Emergency, Event, EventError, Late, NoShow, Overrun
from engine.model.calendar import DAY


def centre_of(snapshot: Snapshot) -> IonCentre:
    if snapshot.clinic.ion is None:
        raise EventError("this clinic has no beam to plan: describe its particle centre under [ion]")
    return snapshot.clinic.ion


def is_today(snapshot: Snapshot, moment: datetime) -> bool:
    return snapshot.clinic.calendar.local(moment).date() == snapshot.today


def combine(
    snapshot: Snapshot, earlier: Sequence[Event], reported: Sequence[Event]
) -> tuple[tuple[Event, ...], list[Event]]:
    """All events that hold now, and those among them that are news."""
    events = [e for e in earlier if not isinstance(e, Emergency) or _fractions_today(snapshot, e.course)]
    new = []
    for unresolved in reported:
        event = _resolve(snapshot, unresolved, events)
        if event not in events:
            events = [*(old for old in events if not _supersedes(event, old)), event]
            new.append(event)
    return tuple(events), [event for event in events if event in new]


def _fractions_today(snapshot: Snapshot, course: str) -> list[Appointment]:
    return [a for a in snapshot.fractions_of(course) if is_today(snapshot, a.start)]


def _resolve(snapshot: Snapshot, event: Event, earlier: Sequence[Event]) -> Event:
    """The event with its ids and times filled in. A repeat of an earlier event gives that very event."""
    match event:
        case Down():
            return _breakdown(snapshot, event, earlier)
        case Emergency():
            return _emergency(snapshot, event, earlier)
        case Late():
            return _late(snapshot, event, earlier)
        case NoShow():
            return event.replace(appointment=_not_here_yet(snapshot, event, earlier).id)
        case Overrun():
            appointment = _appointment(snapshot, event)
            if appointment.start > snapshot.now or appointment.status in ("done", "missed"):
                raise EventError(f"appointment {appointment.id} is not under way, so it cannot overrun")
            return event.replace(appointment=appointment.id)


def _supersedes(new: Event, old: Event) -> bool:
    match new, old:
        case Down(since=datetime() as since), Down(since=datetime() as was_since, until=datetime() as until):
            return new.machine == old.machine and was_since <= since < until
        case Emergency(), Emergency():
            return new.course == old.course
        case Overrun(), Overrun():
            return new.appointment == old.appointment
        case Late() | NoShow(), Late() | NoShow():
            return new.appointment == old.appointment
    return False


def _appointment(snapshot: Snapshot, event: Late | NoShow | Overrun) -> Appointment:
    name, rooms = event.appointment, {room.id for room in centre_of(snapshot).rooms}
    today = [
        a
        for a in snapshot.appointments
        if a.kind == "fraction" and a.resource in rooms and is_today(snapshot, a.start)
    ]
    patients = {name} | {patient.id for patient in snapshot.patients if patient.identifier == name}
    found = [a for a in today if a.id == name] or [a for a in today if a.patient in patients]
    found = [a for a in found if a.is_live] or [a for a in found if a.status == "missed"]
    if not found:
        raise EventError(
            f"the {event.kind} event matches no particle treatment on {snapshot.today}: "
            "give the appointment's id, or the patient's id or identifier"
        )
    if len(found) > 1:
        names = ", ".join(a.id for a in found)
        raise EventError(f"the patient has several treatments today: name one of {names}")
    course = snapshot.course.get(found[0].course or "")
    if course is None or not course.is_particle:
        raise EventError(f"appointment {found[0].id} is for no proton or carbon order: change it by hand")
    return found[0]


def _not_here_yet(snapshot: Snapshot, event: Late | NoShow, earlier: Sequence[Event]) -> Appointment:
    appointment = _appointment(snapshot, event)
    overran = any(isinstance(old, Overrun) and old.appointment == appointment.id for old in earlier)
    if overran or appointment.status in ("arrived", "done"):
        raise EventError(f"the patient of appointment {appointment.id} has already come")
    return appointment


def _late(snapshot: Snapshot, event: Late, earlier: Sequence[Event]) -> Late:
    appointment = _not_here_yet(snapshot, event, earlier)
    if not appointment.is_live:
        raise EventError(
            f"appointment {appointment.id} is marked as missed: "
            f"to treat the patient after all, report an emergency for order {appointment.course}"
        )
    if event.until is not None:
        if event.until < snapshot.clinic.calendar.at(snapshot.today):
            raise EventError(f"the late patient's arrival lies before {snapshot.today}")
        return event.replace(appointment=appointment.id)
    for old in earlier:
        if isinstance(old, Late) and (old.appointment, old.minutes) == (appointment.id, event.minutes):
            return old
    arrives = appointment.start + timedelta(minutes=event.minutes or 0)
    return event.replace(appointment=appointment.id, until=arrives)


def _breakdown(snapshot: Snapshot, event: Down, earlier: Sequence[Event]) -> Down:
    centre = centre_of(snapshot)
    machines = [centre.beam, *(room.id for room in centre.rooms)]
    if event.machine not in machines:
        raise EventError(
            f"{event.machine!r} is neither the beam nor a room: name one of {', '.join(machines)}"
        )
    since = event.since or snapshot.now
    if not is_today(snapshot, since):
        raise EventError(f"the breakdown must begin on {snapshot.today}: for other days, use repair")
    midnight = snapshot.clinic.calendar.at(snapshot.today + DAY)
    until = event.until or (since + timedelta(minutes=event.minutes) if event.minutes else midnight)
    down = event.replace(since=since, until=min(until, midnight))
    for old in earlier:
        if isinstance(old, Down) and _supersedes(down, old):
            down = down.replace(since=old.since)
    if until <= (down.since or since):
        raise EventError("the breakdown must end after it begins")
    return down


def _order(snapshot: Snapshot, name: str) -> Course:
    found = [c for c in snapshot.courses if c.id == name] or [c for c in snapshot.courses if c.label == name]
    found = [course for course in found if course.is_particle and course.status == "active"]
    if len(found) != 1:
        raise EventError(f"{name!r} is not one active proton or carbon order: give the order's id")
    return found[0]


def _emergency(snapshot: Snapshot, event: Emergency, earlier: Sequence[Event]) -> Emergency:
    course, calendar = _order(snapshot, event.course), snapshot.clinic.calendar
    today = _fractions_today(snapshot, course.id)
    for old in earlier:
        if isinstance(old, Emergency) and old.course == course.id and event.ready in (None, old.ready):
            return old
    if any(a.start < snapshot.now or a.status in ("arrived", "done") for a in today):
        raise EventError(f"order {course.title} has had today's fraction, or its patient has already come")
    if event.ready and not is_today(snapshot, event.ready):
        raise EventError(f"the emergency patient must be ready on {snapshot.today}")
    if not today and not course.delivered:
        days = snapshot.clinic.protocol[course.protocol].pre_treatment_days
        at_once = course.emergency or not days
        prepared = course.ordered_on if at_once else calendar.add_working_days(course.ordered_on, days)
        earliest = max(prepared, course.not_before or snapshot.today)
        if earliest > snapshot.today:
            raise EventError(f"order {course.title} may not start before {earliest}: change the order first")
    primary, midnight = primary_of(snapshot, course), calendar.at(snapshot.today)
    if not today and primary and primary.status == "active":
        given = primary.delivered + sum(a.end <= midnight for a in snapshot.fractions_of(primary.id))
        if given < primary.fractions:
            raise EventError(
                f"order {course.title} follows {primary.title}, which has not ended before today"
            )
    return event.replace(course=course.id, ready=event.ready or snapshot.now)
