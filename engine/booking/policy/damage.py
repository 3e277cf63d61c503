"""Finds the courses whose appointments no longer hold."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

from engine import chains
from engine.booking.course_rules import allowed_linacs, is_active_on_linacs, unused_days
from engine.booking.policy.clashes import find_hits
from engine.model import WEEKDAYS, Appointment, Course, Snapshot
from engine.model.opening import MachineDays
from engine.model.timing import is_movable
from engine.overall_time import rest_days


class Damage(NamedTuple):
    rule: str
    cause: str
    needs_person: bool = False
    """No plan may make the change that would mend it."""


def find_damage(snapshot: Snapshot) -> dict[str, Damage]:
    """For each open linac course that has had appointments and is now amiss, its worst damage."""
    finder = _DamageFinder(snapshot)
    found = {}
    for course in snapshot.courses:
        planned = is_active_on_linacs(course) and was_planned(snapshot, course)
        if planned and (worst := max(finder.of(course), key=attrgetter("needs_person"), default=None)):
            found[course.id] = worst
        if course.follows and (primary := _primary_without_times(snapshot, course)):
            found[primary.id] = Damage("boost-order", f"it has no times, but {course.title} after it has")
    return found


def was_planned(snapshot: Snapshot, course: Course) -> bool:
    """Whether a course has appointments to mend. With all of them cancelled it is an open order again,
    unless it is a single fraction that somebody called off, which must go to another day."""
    fractions = (a for a in snapshot.appointments_of(course.id) if a.kind == "fraction")
    return any(a.status != "cancelled" or (a.fixed and course.fractions == 1) for a in fractions)


def _primary_without_times(snapshot: Snapshot, boost: Course) -> Course | None:
    """Such a primary must be booked together with its boost, which may have to move."""
    primary = chains.primary_of(snapshot, boost)
    if boost.status != "active" or not was_planned(snapshot, boost):
        return None
    if primary is None or not is_active_on_linacs(primary):
        return None
    return primary if primary.delivered < primary.fractions and not was_planned(snapshot, primary) else None


class _DamageFinder:
    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, self.clinic, self.days = snapshot, snapshot.clinic, MachineDays(snapshot)
        self.hits = find_hits(self.days)

    def _when(self, fraction: Appointment) -> str:
        return f"the fraction of {self.clinic.calendar.local(fraction.start):%Y-%m-%d %H:%M}"

    def of(self, course: Course) -> Iterator[Damage]:
        fractions, now = self.snapshot.fractions_of(course.id), self.snapshot.now
        begun = bisect_left(fractions, now, key=attrgetter("start"))
        movable = {fraction.id for fraction in fractions[begun:] if is_movable(fraction, now)}
        for fraction in fractions[:begun]:
            if fraction.status == "proposed":
                advice = "was only proposed and is now past: mark it fulfilled, or cancel it"
                yield Damage("no-past-booking", f"{self._when(fraction)} {advice}", needs_person=True)
        for fraction in fractions[begun:] if self.hits else ():
            if fraction.status != "done" and (hit := self.hits.get(fraction.id)):
                cause, stuck = f"{self._when(fraction)} {hit.reason}", fraction.id not in movable
                advice = ", and it was set by hand or the patient has arrived: move or cancel it"
                yield Damage(hit.rule, cause + advice * stuck, needs_person=stuck)
        yield from self._count(course, len(fractions), len(movable))
        if fractions and not begun:
            yield from self._primary(course)
        if movable:
            yield from self._fit(course, fractions, movable)
            yield from self._rhythm(course, fractions[max(begun - 1, 0) :], movable)
            if fractions[0].id in movable and not course.delivered:
                yield from self._start(course, fractions[0])

    def _count(self, course: Course, booked: int, movable: int) -> Iterator[Damage]:
        surplus = course.delivered + booked - course.fractions
        cause = (
            f"{course.delivered + booked} fractions are given or booked, but {course.fractions} are ordered"
        )
        if surplus > movable:
            yield Damage("fraction-count", f"{cause}: check the order, and cancel those set by hand", True)
        elif surplus:
            yield Damage("fraction-count", cause)

    def _primary(self, course: Course) -> Iterator[Damage]:
        """An active primary that lacks fractions is mended or listed itself. Any other stays as it is."""
        primary = chains.primary_of(self.snapshot, course)
        is_open = primary is not None and primary.status == "active"
        if fault := chains.obstacle(self.snapshot, course, primary_is_whole=is_open):
            yield Damage(fault.rule, fault.message.removesuffix("."), needs_person=True)

    def _fit(self, course: Course, fractions: list[Appointment], movable: set[str]) -> Iterator[Damage]:
        """Lengths and machines, which change with the order."""
        allowed, capped = allowed_linacs(self.clinic, course), self.days.overfull
        for number, fraction in enumerate(fractions, course.delivered + 1):
            if fraction.id not in movable:
                continue
            needed = course.first_minutes if number == 1 else course.later_minutes
            if fraction.minutes < needed:
                yield Damage("fraction-length", f"{self._when(fraction)} needs {needed} minutes")
            if fraction.resource not in allowed:
                yield Damage("allowed-machine", f"{self._when(fraction)} is on a machine that is not allowed")
            if capped and any((name, self.days.day_of(fraction)) in capped for name in fraction.resources):
                yield Damage("capacity", f"{self._when(fraction)} is on a day that is overbooked")
        used = {fraction.resource for fraction in fractions}
        if len(used) > 1 and not any(used <= set(group) for group in self.clinic.beam_matched):
            yield Damage("beam-matched", "its fractions are on linacs that do not match")

    def _rhythm(self, course: Course, fractions: list[Appointment], movable: set[str]) -> Iterator[Damage]:
        """Days and gaps, which change with the protocol, or when somebody moves one fraction."""
        protocol = self.clinic.protocol[course.protocol]
        rest, twice = rest_days(protocol), protocol.daily_limit == 2
        dated = [(fraction, self.days.day_of(fraction)) for fraction in fractions]
        if len(protocol.weekdays) < len(WEEKDAYS):
            for fraction, day in dated:
                if fraction.id in movable and WEEKDAYS[day.weekday()] not in protocol.weekdays:
                    yield Damage("cadence", f"{self._when(fraction)} is on a weekday that is not allowed")
        for (before, earlier), (after, later) in pairwise(dated):
            apart = (later - earlier).days
            if apart == rest or not (before.id in movable or after.id in movable):
                continue
            hours = (after.start - before.end).total_seconds() / 3600
            if apart < rest and not (twice and hours >= protocol.min_hours_apart):
                yield Damage("cadence", f"{self._when(after)} is too close to the one before")
            if apart - rest <= protocol.max_gap_days:
                continue
            unused = unused_days(self.clinic.calendar, protocol, earlier, later)
            if unused > protocol.max_gap_days:
                yield Damage("longest-gap", f"{unused} treatment days go unused before {self._when(after)}")

    def _start(self, course: Course, first: Appointment) -> Iterator[Damage]:
        protocol = self.clinic.protocol[course.protocol]
        day, ready = self.days.day_of(first), chains.ready_day(self.snapshot, course)
        if day < ready:
            rule = "earliest-date" if course.not_before and day < course.not_before else "pre-treatment"
            yield Damage(rule, f"it starts on {day}, but may not start before {ready}")
        if WEEKDAYS[day.weekday()] not in protocol.start_weekdays:
            yield Damage("start-weekday", f"it starts on {day}, a weekday that is not allowed")
        if fault := chains.out_of_step(self.snapshot, course):
            yield Damage(*fault)
