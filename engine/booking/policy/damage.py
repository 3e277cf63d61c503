"""Finds the courses whose appointments no longer hold."""

from bisect import bisect_left
from collections.abc import Iterator, Set
from datetime import date, timedelta
from itertools import chain, pairwise
from operator import attrgetter
from typing import NamedTuple

from engine import chains
from engine.booking.course_rules import allowed_linacs, is_active_on_linacs
from engine.booking.policy import hours
from engine.booking.policy.breaches import CourseBreaches
from engine.booking.policy.clashes import find_hits
from engine.breach import Breach, is_waived
from engine.model import Appointment, Course, Snapshot
from engine.model.opening import MachineDays
from engine.model.timing import is_movable
from engine.pathway.chemotherapy import START, Infusions
from engine.pathway.diary import PathwayDiary
from engine.pathway.fit import Fitting, breaches, has_pathway
from engine.preparation import awaited


class Damage(NamedTuple):
    rule: str
    cause: str
    needs_person: bool = False
    """No plan may make the change that would mend it."""


def find_damage(snapshot: Snapshot, names: Set[str] | None = None) -> dict[str, Damage]:
    """For each open linac course, or each of these, that has had appointments and is now amiss: the worst."""
    finder = _DamageFinder(snapshot)
    found = {}
    for course in (course for course in snapshot.courses if names is None or course.id in names):
        planned = (
            is_active_on_linacs(course) and was_planned(snapshot, course) and not awaited(snapshot, course)
        )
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
    if primary is None or not is_active_on_linacs(primary) or awaited(snapshot, primary):
        return None
    return primary if primary.delivered < primary.fractions and not was_planned(snapshot, primary) else None


class _DamageFinder:
    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, self.clinic, self.days = snapshot, snapshot.clinic, MachineDays(snapshot)
        self.hits, self.pathway = find_hits(self.days), PathwayDiary(snapshot)

    def _when(self, fraction: Appointment) -> str:
        return f"the fraction of {self.clinic.calendar.local(fraction.start):%Y-%m-%d %H:%M}"

    def of(self, course: Course) -> Iterator[Damage]:
        fractions, now = self.snapshot.fractions_of(course.id), self.snapshot.now
        begun = bisect_left(fractions, now, key=attrgetter("start"))
        movable = {fraction.id for fraction in fractions[begun:] if is_movable(fraction, self.snapshot)}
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
            yield from self._hours_apart(course, fractions[max(begun - 1, 0) :], movable)
            yield from self._bent(course, movable)
        if begun < len(fractions) and has_pathway(self.snapshot, course):
            yield from self._around(course, movable)

    def _around(self, course: Course, movable: set[str]) -> Iterator[Damage]:
        """Its steps, needs and infusions. Whatever fitting them anew would change is damaged."""
        snapshot, fitting = self.snapshot, Fitting(self.pathway, course, (), movable)
        doubled = Infusions(snapshot, course).doubled(fitting.fractions) if course.chemotherapy else ()
        for fraction in (fraction for fraction in doubled if fraction.id in movable):
            yield Damage("chemotherapy-day", f"{self._when(fraction)} shares an infusion's day with another")
        if misfit := fitting.claim():
            yield Damage(*misfit)
            return
        changes = fitting.finish()
        self.pathway.put(course.id, ())
        for after in changes[:1]:
            before = snapshot.appointment.get(after.id)
            if not after.is_step:
                yield Damage("shared-resource", f"{self._when(after)} does not have what it needs")
            elif before:
                day = self.days.day_of(before)
                yield Damage("step-lag", f"its {self.clinic.step[after.kind].title} of {day} cannot stay")
            else:
                yield Damage("step-missing", f"it lacks a {self.clinic.step[after.kind].title}")
        if fitting.lacks_a_review and movable:
            yield Damage("step-interval", "a step during its fractions has no time next to one")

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
            if fraction.minutes < (needed := course.minutes_on(fraction.resource, first=number == 1)):
                own = any(entry.machine == fraction.resource for entry in course.machine_minutes)
                rule = "machine-minutes" if own else "fraction-length"
                yield Damage(rule, f"{self._when(fraction)} needs {needed} minutes")
            if fraction.resource in course.excluded_machines:
                yield Damage("excluded-machine", f"{self._when(fraction)} is on a machine that is excluded")
            elif fraction.resource not in allowed:
                yield Damage("allowed-machine", f"{self._when(fraction)} is on a machine that is not allowed")
            if capped and any(self._is_overbooked(m, self.days.day_of(fraction)) for m in fraction.resources):
                yield Damage("capacity", f"{self._when(fraction)} is on a day that is overbooked")
        used = {fraction.resource for fraction in fractions}
        if len(used) > 1 and not any(used <= set(group) for group in self.clinic.beam_matched):
            yield Damage("beam-matched", "its fractions are on linacs that do not match")

    def _hours_apart(
        self, course: Course, fractions: list[Appointment], movable: set[str]
    ) -> Iterator[Damage]:
        least = timedelta(hours=self.clinic.protocol[course.protocol].min_hours_apart)
        for before, after in pairwise(fractions):
            if after.start - before.end < least and (before.id in movable or after.id in movable):
                yield Damage("hours-apart", f"{self._when(after)} is too close to the one before")

    def _bent(self, course: Course, movable: set[str]) -> Iterator[Damage]:
        """Days and times, which change with the protocol or the order, or when somebody moves a fraction."""
        found = CourseBreaches(self.days, course)
        starts = found.fractions[0].id in movable and not course.delivered
        out_of_step = chains.out_of_step(self.snapshot, course) if starts else None
        bent = chain(
            found.of_rhythm(),
            hours.of_course(self.days, course, found.fractions),
            found.of_start() if starts else (),
            self._of_pathway(course),
        )
        for breach in bent:
            rule, can_move = breach.waiver.rule, any(a.id in movable for a in breach.fractions)
            settled = breach.is_past or is_waived(self.snapshot.waivers, breach.waiver)
            if can_move and not settled and (out_of_step or rule != "boost-interval"):
                yield Damage(rule, f"as it is booked: {breach.words}")
        if out_of_step and out_of_step.rule != "boost-interval":
            yield Damage(*out_of_step)

    def _of_pathway(self, course: Course) -> Iterator[Breach]:
        """A course that has its times keeps them while no infusion is booked."""
        for breach in breaches(self.snapshot, course):
            if breach.waiver.rule != START or Infusions(self.snapshot, course).first_day:
                yield breach

    def _is_overbooked(self, linac: str, day: date) -> bool:
        return (linac, day) in self.days.overfull and not is_waived(
            self.snapshot.waivers, hours.overbooked(self.days, linac, day).waiver
        )
