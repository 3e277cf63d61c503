"""The days that a course's start and cadence are measured by."""

from datetime import date

from engine.model import WEEKDAYS, Calendar, Course, Protocol, Snapshot
from engine.model.calendar import DAY

_REST_DAYS = {"alternate-days": 2, "weekly": 7}


def rest_days(protocol: Protocol) -> int:
    """The fewest calendar days from one treatment day to the next."""
    return _REST_DAYS.get(protocol.cadence, 1)


def is_treatment_day(calendar: Calendar, protocol: Protocol, day: date) -> bool:
    return WEEKDAYS[day.weekday()] in protocol.weekdays and calendar.is_working(day)


def ready_day(snapshot: Snapshot, course: Course) -> date:
    """The first working day that meets the pre-treatment days and the earliest date."""
    calendar, protocol = snapshot.clinic.calendar, snapshot.clinic.protocol[course.protocol]
    prepared = calendar.add_working_days(course.ordered_on, protocol.pre_treatment_days)
    return calendar.add_working_days(max(prepared, course.not_before or prepared), 0)


def last_day(snapshot: Snapshot, course: Course) -> date | None:
    """The day of a course's last fraction, booked or given."""
    if fractions := snapshot.fractions_of(course.id):
        return snapshot.clinic.calendar.local(fractions[-1].start).date()
    return course.last_delivered


def own_earliest_day(snapshot: Snapshot, course: Course) -> date:
    """The earliest start, leaving aside any course that it follows."""
    ready = ready_day(snapshot, course)
    if snapshot.clinic.booking.same_day_start or ready > course.ordered_on:
        return ready
    return snapshot.clinic.calendar.add_working_days(course.ordered_on, 1)


def earliest_day(snapshot: Snapshot, course: Course) -> date:
    """The day from which waiting is counted. For a boost, it lies after the primary's end."""
    earliest = own_earliest_day(snapshot, course)
    primary = snapshot.course.get(course.follows or "")
    if primary and (end := last_day(snapshot, primary)):
        return max(earliest, snapshot.clinic.calendar.add_working_days(end + DAY, 0))
    return earliest


def target_day(snapshot: Snapshot, course: Course) -> date | None:
    """The day by which a course should start, if it has one."""
    days = snapshot.clinic.protocol[course.protocol].target_days
    if course.target or days is None:
        return course.target
    return snapshot.clinic.calendar.add_working_days(earliest_day(snapshot, course), days)
