"""The ways to spend one day of a course: keep what it has, drop it, or give it new times."""

from collections.abc import Iterator, Sequence
from datetime import date
from itertools import pairwise
from typing import NamedTuple

from engine.ion.problem import waivers
from engine.ion.problem.bends import closing_rules
from engine.ion.problem.diary import CentreDiary, treatment_of
from engine.ion.problem.hours import EVERY_KIND, MINUTE
from engine.ion.problem.objective import lateness
from engine.ion.problem.orders import hour_kinds, is_new, may_treat, room_costs
from engine.ion.repair.openings import CHANGE, Openings
from engine.model import Appointment, Course

CALLED_OFF = 100 * CHANGE
"""The cost of a treatment on a day whose treatment was missed or cancelled: the last resort."""
SLIGHT = 0.001
"""The cost of a follow-up, so that none is booked needlessly."""


class DayChoice(NamedTuple):
    """One way to spend a day."""

    cost: float
    appointments: tuple[Appointment, ...]
    """The day's movable appointments."""
    treatment: bool
    """Whether a movable treatment is among them."""
    kinds: set[str]
    """Of all of the day's appointments, movable or not."""
    may_be_first: bool
    """A course does not start in make-up hours."""


class CourseDay:
    """One day of a course. The diary must not hold the course's own movable appointments."""

    def __init__(self, diary: CentreDiary, course: Course, day: date, own: Sequence[Appointment]) -> None:
        self.diary, self.course, self.day = diary, course, day
        self.movable = [a for a in own if diary.is_movable(a)]
        self.pinned = {a.kind: a for a in reversed(own) if not diary.is_movable(a)}
        self.treated = "fraction" in self.pinned or bool(course.delivered and day == course.last_delivered)
        lost = (
            a for a in diary.snapshot.appointments_of(course.id) if a.kind == "fraction" and not a.is_live
        )
        self._called_off = any(diary.day(a.start) == day for a in lost) and not is_new(diary.snapshot, course)
        self._waivers, self._kinds = waivers.of_course(diary.snapshot, course), hour_kinds(diary, course)
        self._keepable = [a for a in self.movable if self._can_stay(a)]

    def choices(
        self, change: float, openings: Openings | None, near: float, home: str | None
    ) -> list[DayChoice]:
        """The cheapest choice of each sort, the one without movable appointments first.

        New times come from `openings`, as close as may be to the minute `near` in the room `home`.
        """
        best: dict[frozenset[str], DayChoice] = {frozenset(): self._choice([], change, 0)}
        for treatment, cost in self._treatments(openings, near, home):
            for visit in self._visits([treatment], list(self.diary.steps), openings):
                late = sum(lateness(self.diary, *pair) for pair in pairwise(visit))
                choice = self._choice(visit, change, cost + late * self.diary.centre.weights.late_follow_up)
                sort = frozenset(appointment.kind for appointment in choice.appointments)
                if sort not in best or choice.cost < best[sort].cost:
                    best[sort] = choice
        return list(best.values())

    def _choice(self, visit: list[Appointment], change: float, cost: float) -> DayChoice:
        chosen = tuple(a for a in visit if self.diary.is_movable(a))
        changes = 0
        for kind in self.diary.kinds:
            before, after = [a for a in self.movable if a.kind == kind], [a for a in chosen if a.kind == kind]
            changes += max(len(before), len(after)) - sum(a is b for a in after for b in before)
        kinds = [a.kind for a in chosen]
        total = cost + change * changes + SLIGHT * len(chosen)
        may_be_first = bool(self.course.delivered) or not any(self._is_make_up(a) for a in chosen)
        return DayChoice(total, chosen, "fraction" in kinds, {*kinds, *self.pinned}, may_be_first)

    def _is_make_up(self, appointment: Appointment) -> bool:
        if "make-up" not in self._kinds or appointment.kind != "fraction":
            return False
        closing = closing_rules(self.diary, appointment, tuple(k for k in self._kinds if k != "make-up"))
        waived = waivers.allowance(self._waivers, "make-up-hours", self.day, appointment.resource)
        return "make-up-hours" in closing and not waived

    def _treatments(
        self, openings: Openings | None, near: float, home: str | None
    ) -> Iterator[tuple[Appointment, float]]:
        if "fraction" in self.pinned:
            yield self.pinned["fraction"], 0
        elif may_treat(self.diary, self.course, self.day):
            yield from ((a, 0) for a in self._keepable if a.kind == "fraction")
            if openings:
                pinned = [a for a in self.pinned.values() if a.kind in self.diary.steps]
                for new, cost in openings.treatments(near, home, pinned):
                    yield new, cost + CALLED_OFF * self._called_off

    def _visits(
        self, visit: list[Appointment], kinds: list[str], openings: Openings | None
    ) -> Iterator[list[Appointment]]:
        """Each way to go on with these steps: leave one out, keep it, or give it a new time."""
        if not kinds:
            yield visit
            return
        kind, *later = kinds
        if kind in self.pinned:
            follow_ups = [self.pinned[kind]]
        else:
            yield from self._visits(visit, later, openings)
            follow_ups = [a for a in self._keepable if a.kind == kind]
            follow_ups += openings.follow_up(kind, visit[-1]) if openings and kind in openings.steps else []
        for follow_up in follow_ups:
            if all(self._in_order(before, follow_up) for before in visit):
                yield from self._visits([*visit, follow_up], later, openings)

    def _in_order(self, before: Appointment, after: Appointment) -> bool:
        diary = self.diary
        if not (diary.is_movable(before) or diary.is_movable(after)):
            return True
        if self.day in diary.beam_days and all(a.id in diary.snapshot.appointment for a in (before, after)):
            return True
        lag = diary.steps[after.kind].min_lag_minutes * MINUTE
        return after.start >= max(before.end, diary.lag_begins(before) + lag)

    def _can_stay(self, appointment: Appointment) -> bool:
        diary, whole = self.diary.opened(self._kinds), (appointment.start, appointment.end)
        claims = [(("resource", name), whole) for name in appointment.resources]
        claims.append((("patient", self.course.patient), whole))
        if appointment.kind == "fraction":
            claims.append((("beam", self.course.modality), diary.beam_of(appointment)))
            claims.append((("protocol", self.course.protocol), whole))
            resources = tuple(room_costs(diary, self.course))
        else:
            resources = diary.steps[appointment.kind].pool
        # The beam day interleaves fields, and may run over: only what it could not know makes its times void.
        by_beam_day = self.day in diary.beam_days and appointment.id in diary.snapshot.appointment
        tolerated = {"opening-hours", "beam-warm-up", "machine-overlap"} if by_beam_day else set()
        if appointment.resource not in resources:
            return False
        if by_beam_day and "instead" in diary.hours.kinds and closing_rules(diary, appointment, EVERY_KIND):
            tolerated.remove("opening-hours")
        tolerated |= self._waived(appointment) if self._waivers else set()
        if any(diary.obstacles(owner, *times) - tolerated for owner, times in claims):
            return False
        return by_beam_day or self._is_long_enough(appointment)

    def _waived(self, appointment: Appointment) -> set[str]:
        """The obstacles that a person has accepted for this appointment."""
        rules = {
            w.rule for w in self._waivers if waivers.allowance([w], w.rule, self.day, appointment.resource)
        }
        closing = closing_rules(self.diary, appointment, self._kinds)
        waived = rules & {"patient-availability", "protocol-hours", "beam-warm-up"}
        return waived | {"opening-hours"} if closing and rules.issuperset(closing) else waived

    def _is_long_enough(self, appointment: Appointment) -> bool:
        if appointment.kind != "fraction":
            return appointment.minutes >= self.diary.steps[appointment.kind].minutes
        parts, (on, off) = treatment_of(self.course), self.diary.beam_of(appointment)
        return (
            on - appointment.start >= parts.setup_minutes * MINUTE
            and off - on >= parts.beam_minutes * MINUTE
            and appointment.end - off >= parts.teardown_minutes * MINUTE
        )
