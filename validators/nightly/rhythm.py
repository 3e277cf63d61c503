"""Rules on how a course's fractions are spread over the days."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import date, timedelta
from itertools import pairwise

from engine.model import WEEKDAYS, Appointment, Course, Protocol
from validators.nightly.course import about
from validators.nightly.view import View
from validators.rule import Cases

WEEK = timedelta(days=7)


def _rest(protocol: Protocol) -> timedelta:
    """From one treatment day to the next one that the cadence allows."""
    return timedelta(days={"alternate-days": 2, "weekly": 7}.get(protocol.cadence, 1))


def _treatment_days(view: View, protocol: Protocol, start: date, end: date) -> list[date]:
    days = view.calendar.working_days(start, end)
    return [day for day in days if WEEKDAYS[day.weekday()] in protocol.weekdays]


def _in_a_row(view: View, course: Course) -> Iterator[tuple[date, date, tuple[Appointment, ...]]]:
    """The days of each two fractions in a row, with the appointments that stand for them."""
    given: list[tuple[date, tuple[Appointment, ...]]]
    given = [(view.day(fraction.start), (fraction,)) for fraction in view.fractions(course)]
    if course.delivered and course.last_delivered:
        given = sorted([(course.last_delivered, ()), *given], key=lambda entry: entry[0])
    for (earlier, before), (later, after) in pairwise(given):
        yield earlier, later, before + after


def gaps(view: View, course: Course) -> Iterator[tuple[int, date, date, tuple[Appointment, ...]]]:
    """The treatment days left unused between each two fractions, with their days and appointments."""
    protocol = view.protocol(course)
    for earlier, later, pair in _in_a_row(view, course):
        yield len(_treatment_days(view, protocol, earlier + _rest(protocol), later)), earlier, later, pair


def on_weekdays(view: View, course: Course) -> Cases:
    weekdays = view.protocol(course).weekdays
    for fraction in view.fractions(course):
        day = view.day(fraction.start)
        allowed = WEEKDAYS[day.weekday()] in weekdays
        yield None if allowed else about(course, f"{day} is none of {', '.join(weekdays)}.", fraction)


def cadence(view: View) -> Cases:
    """Fractions fall on the protocol's weekdays, with a day of rest between them on alternate days, and
    seven days apart when weekly."""
    for course in view.linac_courses:
        protocol = view.protocol(course)
        yield from on_weekdays(view, course)
        if protocol.cadence in ("alternate-days", "weekly"):
            for earlier, later, pair in _in_a_row(view, course):
                message = f"{earlier} and {later} are too close for the cadence {protocol.cadence}."
                yield None if later >= earlier + _rest(protocol) else about(course, message, *pair)


def fractions_per_day(view: View) -> Cases:
    """A course has at most one fraction a day, or two where its protocol allows that."""
    for course in view.courses:
        most, by_day = view.protocol(course).daily_limit, defaultdict(list)
        for fraction in view.fractions(course):
            by_day[view.day(fraction.start)].append(fraction)
        for day, fractions in by_day.items():
            count = len(fractions) + (course.delivered > 0 and day == course.last_delivered)
            message = f"it has {count} fractions on {day}, but may have {most}."
            yield None if count <= most else about(course, message, *fractions)


def hours_apart(view: View) -> Cases:
    """At least six hours, or the protocol's longer time, pass from the end of a fraction to the next one."""
    for course in view.linac_courses:
        hours = view.protocol(course).min_hours_apart
        for before, after in pairwise(view.fractions(course)):
            if after.start - before.end >= timedelta(hours=hours):
                yield None
            else:
                times = f"{view.when(before.start)} and {view.when(after.start)}"
                yield about(
                    course, f"the fractions of {times} are under {hours:g} hours apart.", before, after
                )


def _fitting(view: View, protocol: Protocol, monday: date) -> int:
    """The most fractions that the cadence could give in one week."""
    days, free_from = 0, monday
    for day in _treatment_days(view, protocol, monday, monday + WEEK):
        if day >= free_from:
            days, free_from = days + 1, day + _rest(protocol)
    return days * (2 if protocol.cadence == "twice-daily" else 1)


def fractions_per_week(view: View) -> Cases:
    """Each calendar week between a course's first and last week holds the protocol's fewest fractions, or
    as many as fit if holidays leave no room for more."""
    for course in view.linac_courses:
        protocol = view.protocol(course)
        days = [view.day(fraction.start) for fraction in view.fractions(course)]
        if not days or not protocol.min_per_week:
            continue
        given = Counter(day - timedelta(days=day.weekday()) for day in days)
        for weeks in range(1, (max(given) - min(given)) // WEEK):
            monday = min(given) + weeks * WEEK
            if given[monday] >= protocol.min_per_week:
                yield None
                continue
            needed = min(protocol.min_per_week, _fitting(view, protocol, monday))
            message = f"the week of {monday} has {given[monday]} fractions, but needs {needed}."
            yield None if given[monday] >= needed else about(course, message)


def longest_gap(view: View) -> Cases:
    """Beyond the rest that its cadence asks for, a course leaves at most the protocol's number of treatment
    days in a row unused."""
    for course in view.linac_courses:
        most = view.protocol(course).max_gap_days
        for unused, earlier, later, pair in gaps(view, course):
            message = f"{unused} treatment days go unused from {earlier} to {later}; {most} are allowed."
            yield None if unused <= most else about(course, message, *pair)
