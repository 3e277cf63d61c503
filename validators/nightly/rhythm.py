"""Rules on how a course's fractions are spread over the days."""

from collections import Counter, defaultdict
from datetime import date, timedelta
from functools import cache
from itertools import pairwise

from engine.model import WEEKDAYS, Course, Protocol
from engine.model.calendar import DAY
from engine.model.words import counted
from validators.nightly import pace
from validators.nightly.course import about
from validators.nightly.view import View
from validators.rule import Cases

WEEK = timedelta(days=7)


def on_weekdays(view: View, course: Course) -> Cases:
    weekdays = view.protocol(course).weekdays
    for fraction in view.fractions(course):
        day = view.day(fraction.start)
        if WEEKDAYS[day.weekday()] in weekdays:
            yield None
        else:
            yield about(course, f"{day} is none of {', '.join(weekdays)}.", fraction).bent(day)


def _rested(view: View, course: Course, asked: str) -> Cases:
    for earlier, later, pair, _ in pace.in_a_row(view, course):
        rest = pace.rest(view.protocol(course), view.calendar, earlier)
        if (short := (earlier + rest - later).days) <= 0:
            yield None
        else:
            message = f"{earlier} and {later} are too close for {asked}."
            yield about(course, message, *pair).bent(earlier, later, short)


def cadence(view: View) -> Cases:
    """Fractions fall on the protocol's weekdays, with a day of rest between them on alternate days, and
    seven days apart when weekly."""
    for course in view.linac_courses:
        protocol = view.protocol(course)
        yield from on_weekdays(view, course)
        if protocol.cadence in ("alternate-days", "weekly"):
            yield from _rested(view, course, f"the cadence {protocol.cadence}")


def every_n_days(view: View) -> Cases:
    """With the cadence every-n-days, fractions are at least the protocol's days apart: calendar days, or
    working days if it says so."""
    for course in view.courses:
        if days := view.protocol(course).every_days:
            yield from _rested(view, course, f"one fraction every {days} days")


def planned_break(view: View) -> Cases:
    """A protocol's planned break comes after its number of fractions, and has at least its free days."""
    for course in view.courses:
        if pause := pace.break_of(view, course):
            earlier, later, pair, needed = pause
            free = max((later - earlier).days - 1, 0)
            message = f"its break from {earlier} to {later} has {free} free days, but needs {needed}."
            yield (
                None if free >= needed else about(course, message, *pair).bent(earlier, later, needed - free)
            )


def fractions_per_day(view: View) -> Cases:
    """A course has at most one fraction a day, or two where its protocol allows that."""
    for course in view.courses:
        most, by_day = view.protocol(course).daily_limit, defaultdict(list)
        for fraction in view.fractions(course):
            by_day[view.day(fraction.start)].append(fraction)
        for day, fractions in by_day.items():
            count = len(fractions) + (course.delivered > 0 and day == course.last_delivered)
            if count <= most:
                yield None
            else:
                message = f"it has {count} fractions on {day}, but may have {most}."
                yield about(course, message, *fractions).bent(day, day, count - most)


def hours_apart(view: View) -> Cases:
    """At least six hours, or the protocol's longer time, pass from the end of a fraction to the next one."""
    for course in view.linac_courses:
        least = timedelta(hours=(hours := view.protocol(course).min_hours_apart))
        for before, after in pairwise(view.fractions(course)):
            if after.start - before.end >= least:
                yield None
            else:
                times = f"{view.when(before.start)} and {view.when(after.start)}"
                yield about(
                    course, f"the fractions of {times} are under {hours:g} hours apart.", before, after
                )


def _fitting(view: View, protocol: Protocol, treatment_days: list[date]) -> int:
    """The most fractions that the cadence could give on these days."""
    days, free_from = 0, date.min
    for day in treatment_days:
        if day >= free_from:
            days, free_from = days + 1, day + pace.rest(protocol, view.calendar, day)
    return days * (2 if protocol.cadence == "twice-daily" else 1)


def fractions_per_week(view: View) -> Cases:
    """Each calendar week between a course's first and last week holds the protocol's fewest fractions, or
    as many as fit if holidays leave no room for more. A week that a planned break touches is exempt."""
    for course in view.linac_courses:
        protocol = view.protocol(course)
        days = [view.day(fraction.start) for fraction in view.fractions(course)]
        if not days or not protocol.min_per_week:
            continue
        given, pause = Counter(map(pace.monday_of, days)), pace.break_of(view, course)
        for weeks in range(1, (max(given) - min(given)) // WEEK):
            monday = min(given) + weeks * WEEK
            sunday = monday + 6 * DAY
            if given[monday] >= protocol.min_per_week or pace.is_in_break(pause, monday, sunday):
                yield None
                continue
            possible = pace.treatment_days(view, protocol, monday, monday + WEEK)
            needed = min(protocol.min_per_week, _fitting(view, protocol, possible))
            if given[monday] >= needed:
                yield None
                continue
            has = counted(given[monday], "fraction")
            breach = about(course, f"the week of {monday} has {has}, but needs {needed}.")
            yield breach.bent(
                monday, sunday, needed - given[monday], is_past=possible[-1] <= view.after.today
            )


def preferred_per_week(view: View) -> Cases:
    """A calendar week holds at most the protocol's preferred number of fractions, unless the course's
    overall time is capped."""
    for course in view.courses:
        most, by_week = view.protocol(course).preferred_per_week, defaultdict(list)
        if most is None or pace.has_cap(view, course):
            continue
        for fraction in view.fractions(course):
            by_week[pace.monday_of(view.day(fraction.start))].append(fraction)
        for monday, fractions in by_week.items():
            if len(fractions) <= most:
                yield None
            else:
                message = f"the week of {monday} has {len(fractions)} fractions, but may have {most}."
                yield about(course, message, *fractions).bent(monday, monday + 6 * DAY, len(fractions) - most)


def longest_gap(view: View) -> Cases:
    """Beyond the rest that its cadence or a planned break asks for, a course leaves at most the protocol's
    number of treatment days in a row unused."""

    @cache
    def unused_between(name: str, earlier: date, later: date, break_days: int) -> list[date]:
        protocol, pair = view.clinic.protocol[name], pace.Pair(earlier, later, (), break_days)
        return pace.treatment_days(view, protocol, pair.resumes(protocol, view.calendar), later)

    for course in view.linac_courses:
        most = view.protocol(course).max_gap_days
        for pair in pace.in_a_row(view, course):
            unused = unused_between(course.protocol, pair.earlier, pair.later, pair.break_days)
            if len(unused) <= most:
                yield None
                continue
            span = f"from {pair.earlier} to {pair.later}"
            message = f"it leaves {counted(len(unused), 'treatment day')} unused {span}; the most is {most}."
            yield about(course, message, *pair.appointments).bent(
                pair.earlier, pair.later, len(unused) - most, is_past=unused[-1] <= view.after.today
            )


def overall_time(view: View) -> Cases:
    """A course with a cap lasts at most `max_days` calendar days, and ends at most `max_extra_days` later
    than an unbroken course without holidays would. Both count from its first appointment."""
    for course in view.courses:
        if not pace.has_cap(view, course) or not (fractions := view.fractions(course)):
            continue
        start, end = view.day(fractions[0].start), view.day(fractions[-1].start)
        allowed = pace.last_allowed_day(view, course, start)
        if allowed is None or end <= allowed:
            yield None
        else:
            breach = about(course, f"it ends on {end}, but must end by {allowed}.", fractions[-1])
            yield breach.bent(start, end, (end - allowed).days, is_past=allowed <= view.after.today)
