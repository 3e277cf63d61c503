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
        and all(f.status == "proposed" and is_movable(f, snapshot.now) for f in fractions)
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
    old = {
        name: iter(snapshot.fractions_of(name)) for name in {a.course or "" for a in schedule.appointments}
    }
    moves = (
        next(old[new.course or ""]).replace(start=new.start, end=new.end, resource=new.resource)
        for new in sorted(schedule.appointments, key=attrgetter("start"))
    )
    return Schedule(appointments=tuple(moves), unbooked=schedule.unbooked)


def _marked(before: Snapshot, course: Course, planned: list[Appointment]) -> Iterator[Appointment]:
    """Those of a course's fractions whose status or first offer has to change."""
    earlier = before.fractions_of(course.id)
    if not planned and all(fraction.status != "proposed" for fraction in earlier):
        return
    fractions = [f for f in {f.id: f for f in (*earlier, *planned)}.values() if f.is_live]
    if not fractions:
        return
    start = before.clinic.calendar.local(min(fraction.start for fraction in fractions)).date()
    status, first_offer = "booked", None
    if not _must_tell(before, course, start):
        status, first_offer = "proposed", next((f.first_offer for f in earlier if f.first_offer), start)
    for fraction in fractions:
        is_marked = (fraction.status, fraction.first_offer) == (status, first_offer)
        if is_movable(fraction, before.now) and not is_marked:
            yield fraction.model_copy(update={"status": status, "first_offer": first_offer})


def _must_tell(before: Snapshot, course: Course, start: date) -> bool:
    if course.priority == "A" or course.emergency or course.delivered:
        return True
    if any(fraction.status != "proposed" for fraction in before.fractions_of(course.id)):
        return True
    # However short the period, the last run before the start must not leave a course unconfirmed.
    next_day = before.clinic.calendar.add_working_days(before.today, 1)
    return start <= max(before.today + timedelta(before.clinic.notification.days), next_day)
