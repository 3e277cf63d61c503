"""How long a course should last, and how long it may."""

from collections import Counter
from datetime import date, timedelta

from engine.model import WEEKDAYS, Calendar, Clinic, Course, Protocol, Snapshot
from engine.model.calendar import DAY

_REST_DAYS = {"alternate-days": 2, "weekly": 7}


def rest_days(protocol: Protocol) -> int:
    """The fewest calendar days from one treatment day to the next."""
    return protocol.every_days or _REST_DAYS.get(protocol.cadence, 1)


def rest_from(calendar: Calendar, protocol: Protocol, day: date) -> int:
    """The same, after a fraction on that day."""
    rest = rest_days(protocol)
    return (calendar.add_working_days(day, rest) - day).days if protocol.in_working_days else rest


def _week(day: date) -> int:
    return (day.toordinal() - 1) // 7


def planned_end(clinic: Clinic, course: Course, start: date) -> date:
    """The last day of an unbroken course without holidays, whose first appointment is on `start`."""
    protocol = clinic.protocol[course.protocol]
    usual = {day for hours in clinic.calendar.hours for day in hours.days}
    weekdays = usual.intersection(protocol.weekdays) or set(protocol.weekdays)
    per_day = 2 if protocol.cadence == "twice-daily" else 1
    calendar = clinic.calendar.without_holidays() if protocol.in_working_days else clinic.calendar
    pause, most = protocol.planned_break, protocol.preferred_per_week
    day, today, weeks = start, 1, Counter([_week(start)])
    for given in range(course.delivered + 1, course.fractions):
        free = pause.days + 1 if pause and pause.after_fractions == given else 0
        then = day + timedelta(max(free, rest_from(calendar, protocol, day) if today == per_day else 0))
        while (then > day and WEEKDAYS[then.weekday()] not in weekdays) or (
            most and weeks[_week(then)] == most
        ):
            then += DAY
        day, today = then, today + 1 if then == day else 1
        if most:
            weeks[_week(day)] += 1
    return day


def latest_end(clinic: Clinic, course: Course, start: date) -> date | None:
    """The last day that its caps allow, if it has any. Fractions without an appointment are not counted."""
    protocol = clinic.protocol[course.protocol]
    length = course.max_days or protocol.max_days
    extra = protocol.max_extra_days if course.max_extra_days is None else course.max_extra_days
    ends = [start + timedelta(length - 1)] if length else []
    ends += [] if extra is None else [planned_end(clinic, course, start) + timedelta(extra)]
    return min(ends, default=None)


def prolongation(snapshot: Snapshot, course: Course) -> int | None:
    """The calendar days by which a course lasts longer than planned. None unless it is wholly booked."""
    fractions, local = snapshot.fractions_of(course.id), snapshot.clinic.calendar.local
    if not fractions or course.delivered + len(fractions) < course.fractions:
        return None
    first, last = (local(fraction.start).date() for fraction in (fractions[0], fractions[-1]))
    return max((last - planned_end(snapshot.clinic, course, first)).days, 0)
