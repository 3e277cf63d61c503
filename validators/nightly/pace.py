"""The pace that a protocol asks for, and how a course's fractions compare with it."""

from collections import Counter
from collections.abc import Iterator
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

from engine.model import WEEKDAYS, Appointment, Calendar, Course, Protocol
from engine.model.calendar import DAY
from validators.nightly.view import View


class Pair(NamedTuple):
    """Two fractions in a row: their days, and the appointments that stand for them."""

    earlier: date
    later: date
    appointments: tuple[Appointment, ...]
    break_days: int
    """The free days that a planned break puts between them."""

    def resumes(self, protocol: Protocol, calendar: Calendar) -> date:
        """The first day after the earlier one on which the protocol allows a fraction."""
        return self.earlier + max(rest(protocol, calendar, self.earlier), (self.break_days + 1) * DAY)


def rest(protocol: Protocol, calendar: Calendar, day: date) -> timedelta:
    """From a treatment day to the next one that the cadence allows."""
    days = protocol.every_days or {"alternate-days": 2, "weekly": 7}.get(protocol.cadence, 1)
    return calendar.add_working_days(day, days) - day if protocol.in_working_days else timedelta(days)


def monday_of(day: date) -> date:
    return day - day.weekday() * DAY


def treatment_days(view: View, protocol: Protocol, start: date, end: date) -> list[date]:
    days = view.calendar.working_days(start, end)
    return [day for day in days if WEEKDAYS[day.weekday()] in protocol.weekdays]


def _break_after(protocol: Protocol, number: int) -> int:
    pause = protocol.planned_break
    return pause.days if pause and pause.after_fractions == number else 0


def in_a_row(view: View, course: Course) -> Iterator[Pair]:
    given: list[tuple[date, tuple[Appointment, ...]]]
    given = [(view.day(fraction.start), (fraction,)) for fraction in view.fractions(course)]
    protocol, first = view.protocol(course), course.delivered + 1
    if course.delivered and course.last_delivered:
        given = sorted([(course.last_delivered, ()), *given], key=lambda entry: entry[0])
        first -= 1
    has_break = protocol.planned_break is not None
    for number, ((earlier, before), (later, after)) in enumerate(pairwise(given), first):
        yield Pair(earlier, later, before + after, _break_after(protocol, number) if has_break else 0)


def break_of(view: View, course: Course) -> Pair | None:
    """The two fractions around a course's planned break."""
    pairs = in_a_row(view, course) if view.protocol(course).planned_break else ()
    return next((pair for pair in pairs if pair.break_days), None)


def is_in_break(pause: Pair | None, first: date, last: date) -> bool:
    """Whether any of these days lies between the two fractions around a planned break."""
    return pause is not None and max(first, pause.earlier + DAY) <= min(last, pause.later - DAY)


def _usual_weekdays(view: View, protocol: Protocol) -> set[int]:
    """Those of the protocol's weekdays on which the clinic works, or else all of them."""
    worked = {weekday for hours in view.calendar.hours for weekday in hours.days}
    return {WEEKDAYS.index(name) for name in worked & {*protocol.weekdays} or protocol.weekdays}


def unbroken_days(view: View, course: Course, start: date) -> list[date]:
    """The day of each appointment from the one on `start`, if nothing were lost and there were no holiday."""
    protocol = view.protocol(course)
    weekdays, days, in_week = _usual_weekdays(view, protocol), [start], Counter([monday_of(start)])
    usual = view.calendar.without_holidays()
    for number in range(course.delivered + 1, course.fractions):
        last, free = days[-1], _break_after(protocol, number)
        again = protocol.cadence == "twice-daily" and not free and days[-2:] != [last, last]
        day = last if again else Pair(last, last, (), free).resumes(protocol, usual)
        if in_week[monday_of(day)] == protocol.preferred_per_week:
            day = monday_of(day) + 7 * DAY
        while day != last and day.weekday() not in weekdays:
            day += DAY
        days.append(day)
        in_week[monday_of(day)] += 1
    return days


def _caps(view: View, course: Course) -> tuple[int | None, int | None]:
    protocol = view.protocol(course)
    extra = course.max_extra_days if course.max_extra_days is not None else protocol.max_extra_days
    return course.max_days or protocol.max_days, extra


def has_cap(view: View, course: Course) -> bool:
    return _caps(view, course) != (None, None)


def last_allowed_day(view: View, course: Course, start: date) -> date | None:
    """By the stricter of its caps, if it has any."""
    length, extra = _caps(view, course)
    by_length = None if length is None else start + (length - 1) * DAY
    by_extra = None if extra is None else unbroken_days(view, course, start)[-1] + extra * DAY
    return min(filter(None, (by_length, by_extra)), default=None)


def has_lost_a_day(view: View, course: Course) -> bool:
    """Whether, once begun, it has lost a fraction, fallen behind, or passed over a day, if only a holiday."""
    protocol, fractions = view.protocol(course), view.fractions(course)
    if not fractions:
        return False
    lost = (a for a in view.after.appointments_of(course.id) if a.kind == "fraction" and not a.is_live)
    if any(course.delivered or a.start > fractions[0].start for a in lost):
        return True
    days = [view.day(fraction.start) for fraction in fractions]
    if any(day > due for day, due in zip(days, unbroken_days(view, course, days[0]), strict=False)):
        return True
    # A week of fewer fractions than days passes over one by design.
    weekdays = _usual_weekdays(view, protocol)
    if (protocol.preferred_per_week or len(weekdays)) < len(weekdays):
        return False
    usual = view.calendar.without_holidays()
    between = ((pair.resumes(protocol, usual), pair.later) for pair in in_a_row(view, course))
    return any((a + n * DAY).weekday() in weekdays for a, b in between for n in range((b - a).days))
