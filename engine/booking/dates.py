"""The days that a course's start and cadence are measured by."""

from datetime import date

from engine.chains import earliest_after, last_day, primary_of
from engine.model import WEEKDAYS, Calendar, Course, Protocol, Snapshot

__all__ = ["earliest_day", "is_treatment_day", "last_day", "rest_days", "target_day"]

_REST_DAYS = {"alternate-days": 2, "weekly": 7}


def rest_days(protocol: Protocol) -> int:
    """The fewest calendar days from one treatment day to the next."""
    return _REST_DAYS.get(protocol.cadence, 1)


def is_treatment_day(calendar: Calendar, protocol: Protocol, day: date) -> bool:
    return WEEKDAYS[day.weekday()] in protocol.weekdays and calendar.is_working(day)


def earliest_day(snapshot: Snapshot, course: Course) -> date:
    """The day from which waiting is counted. For a boost, it lies after the primary's end."""
    primary = primary_of(snapshot, course)
    return earliest_after(snapshot, course, last_day(snapshot, primary) if primary else None)


def target_day(snapshot: Snapshot, course: Course) -> date | None:
    """The day by which a course should start, if it has one."""
    days = snapshot.clinic.protocol[course.protocol].target_days
    if course.target or days is None:
        return course.target
    return snapshot.clinic.calendar.add_working_days(earliest_day(snapshot, course), days)
