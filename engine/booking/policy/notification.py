"""Which courses are still tentative, and which the patient is told about."""

from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from operator import attrgetter

from engine.booking.course_rules import is_active_on_linacs
from engine.model import Appointment, Course, Schedule, Snapshot
from engine.model.timing import is_movable


def announce(snapshot: Snapshot, schedule: Schedule, *, confirm: bool = False) -> Schedule:
    """Mark the schedule's fractions proposed or booked. With `confirm`, also book the other proposed
    courses that have come within the notification period."""
    planned: dict[str | None, list[Appointment]] = {}
    for appointment in schedule.appointments:
        planned.setdefault(appointment.course, []).append(appointment)
    listed = {unbooked.course for unbooked in schedule.unbooked}
    marked = (
        fraction
        for course in snapshot.courses
        if is_active_on_linacs(course) and course.id not in listed
        if confirm or course.id in planned
        for fraction in _marked(snapshot, course, planned.get(course.id, []))
    )
    return schedule.then(Schedule(appointments=tuple(marked)))


def is_tentative(snapshot: Snapshot, course: Course) -> bool:
    """Whether a course is wholly planned, and nobody has been told a time of it yet."""
    fractions = snapshot.fractions_of(course.id)
    return (
        is_active_on_linacs(course)
        and not course.delivered
        and len(fractions) == course.fractions
        and all(f.status == "proposed" and is_movable(f, snapshot) for f in fractions)
    )


def latest_start(snapshot: Snapshot, course: Course) -> date:
    """The last day to which a tentative course may be put off, or its start if a repair made that later."""
    calendar, first = snapshot.clinic.calendar, snapshot.fractions_of(course.id)[0]
    start = calendar.local(first.start).date()
    most = snapshot.clinic.notification.max_postpone_days
    return max(calendar.add_working_days(first.first_offer or start, most), start)


def lifted(snapshot: Snapshot, names: Iterable[str]) -> Snapshot:
    """The snapshot without the live fractions of these courses."""
    return snapshot.without({fraction.id for name in names for fraction in snapshot.fractions_of(name)})


def as_moves(snapshot: Snapshot, schedule: Schedule) -> Schedule:
    """A schedule for tentative courses that were lifted, as moves of the appointments that they have."""
    fractions = sorted((a for a in schedule.appointments if not a.is_step), key=attrgetter("start"))
    old = {name: iter(snapshot.fractions_of(name)) for name in {a.course or "" for a in fractions}}
    moves = (
        next(old[new.course or ""]).replace(
            start=new.start, end=new.end, resource=new.resource, extra_resources=new.extra_resources
        )
        for new in fractions
    )
    steps = (appointment for appointment in schedule.appointments if appointment.is_step)
    return Schedule(appointments=(*moves, *steps), unbooked=schedule.unbooked)


def _marked(before: Snapshot, course: Course, planned: list[Appointment]) -> Iterator[Appointment]:
    """Those of a course's appointments whose status or first offer has to change."""
    earlier = before.appointments_of(course.id)
    if not planned and all(appointment.status != "proposed" for appointment in earlier):
        return
    live = [a for a in {a.id: a for a in (*earlier, *planned)}.values() if a.is_live and a.kind != "other"]
    if not (starts := [a.start for a in live if not a.is_step]):
        return
    local = before.clinic.calendar.local
    start, status, first_offer = local(min(starts)).date(), "booked", None
    if not _must_tell(before, course, start):
        offered = (a.first_offer for a in before.fractions_of(course.id) if a.first_offer)
        status, first_offer = "proposed", next(offered, start)
    told = {appointment.id for appointment in earlier if appointment.status != "proposed"}
    for a in (appointment for appointment in live if is_movable(appointment, before)):
        marks = status, first_offer
        if a.is_step:
            marks = "booked" if a.id in told or _is_near(before, local(a.start).date()) else status, None
        if (a.status, a.first_offer) != marks:
            yield a.model_copy(update=dict(zip(("status", "first_offer"), marks, strict=True)))


def _must_tell(before: Snapshot, course: Course, start: date) -> bool:
    if course.priority == "A" or course.emergency or course.delivered:
        return True
    if any(fraction.status != "proposed" for fraction in before.fractions_of(course.id)):
        return True
    return _is_near(before, start)


def _is_near(before: Snapshot, start: date) -> bool:
    """However short the period, the last run before a day must leave nothing on it unconfirmed."""
    next_day = before.clinic.calendar.add_working_days(before.today, 1)
    return start <= max(before.today + timedelta(before.clinic.notification.days), next_day)
