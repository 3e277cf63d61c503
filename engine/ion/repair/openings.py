"""Where one day has room for a course's treatment, PET and exam, minute by minute."""

import math
from collections.abc import Iterator, Sequence
from datetime import date
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from engine.ion.problem import orders
from engine.ion.problem.diary import CentreDiary, treatment_of
from engine.ion.problem.hours import DAY_MINUTES
from engine.model import WEEKDAYS, Appointment, Course

MINUTES = np.arange(DAY_MINUTES + 1)
NONE = DAY_MINUTES
"""The minute that stands for no time at all. Nothing fits there."""

CHANGE = 1e9
"""The cost of changing one appointment: more than any weight, so that repair changes the fewest."""
ON_CALL, EMERGENCY_WAIT = 1e6, 1e8
"""The cost of a treatment in on-call hours, and of a day that an emergency waits."""
MAKE_UP, BEND, DAY_TOO_LONG, OVERTIME = 10 * CHANGE, 15 * CHANGE, 20 * CHANGE, 200 * CHANGE
"""The cost of a treatment in make-up hours and, in an option, of a day that bends a protocol's rule, a day
beyond the overall time, and a treatment outside all hours."""

Flags = NDArray[np.bool_]


def _fits(busy: Flags, before: int, after: int) -> Flags:
    """For each minute, whether all is free from `before` minutes earlier to `after` minutes later."""
    total = np.concatenate(([0], np.cumsum(busy)))
    fits = np.zeros(DAY_MINUTES + 1, np.bool_)
    if (length := before + after) <= DAY_MINUTES:
        fits[before : DAY_MINUTES + 1 - after] = total[length:] == total[:-length]
    return fits


def _first_from(fits: Flags, minutes: NDArray[np.int64] | int) -> NDArray[np.int64]:
    following = np.minimum.accumulate(np.where(fits, MINUTES, NONE)[::-1])[::-1]
    return np.asarray(following[np.minimum(minutes, NONE)])


class Openings:
    """A course's free times on one day. The diary must not hold the course's own movable appointments."""

    def __init__(self, diary: CentreDiary, course: Course, day: date) -> None:
        self.diary, self.course, self.day = diary, course, day
        self.parts, self.centre = treatment_of(course), diary.centre
        self.steps = orders.steps(diary, course)
        self.patient = diary.busy(("patient", course.patient), day)

    @cached_property
    def rooms(self) -> dict[str, NDArray[np.float64]]:
        """For each room, what a beam that starts at each minute adds to the cost. Infinite: no room."""
        parts, diary = self.parts, self.diary
        longer = np.maximum(MINUTES + parts.beam_minutes - diary.beam_ends(self.day), 0)
        cost, after = longer * self.centre.weights.beam_time, parts.beam_minutes + parts.teardown_minutes
        protocol = _fits(diary.busy(("protocol", self.course.protocol), self.day), parts.setup_minutes, after)
        cost = cost + np.where(protocol, 0, BEND if "protocol-hours" in diary.bent else np.inf)
        if WEEKDAYS[self.day.weekday()] not in diary.clinic.protocol[self.course.protocol].weekdays:
            cost += BEND
        extras = orders.room_costs(diary, self.course)
        rooms = {room: np.full(DAY_MINUTES + 1, np.inf) for room in extras}
        for opened, price in reversed(list(self._hours())):
            beam = _fits(opened.busy(("beam", self.course.modality), self.day), 0, parts.beam_minutes)
            for room, extra in extras.items():
                fits = beam & self._free(opened, room, parts.setup_minutes, after)
                rooms[room] = np.where(fits, cost + extra + price, rooms[room])
        return rooms

    @property
    def has_room(self) -> bool:
        return any(np.isfinite(costs).any() for costs in self.rooms.values())

    def _hours(self) -> Iterator[tuple[CentreDiary, float]]:
        """Ever wider hours, each with the cost of a treatment that needs them."""
        diary, kinds = self.diary, orders.hour_kinds(self.diary, self.course)
        yield diary, 0
        if "on-call" in kinds:
            yield diary.opened(("on-call",)), ON_CALL
        if "make-up" in kinds and "make-up-hours" in diary.clinic.booking.make_up:
            yield diary.opened(kinds), MAKE_UP
        if "opening-hours" in diary.bent:
            yield diary.opened(kinds, overtime=True), OVERTIME

    @cached_property
    def _step_starts(self) -> dict[str, dict[str, Flags]]:
        """By step and resource, whether it can start at each minute."""
        opened = self.diary.opened(("on-call",)) if self.course.emergency else self.diary
        return {
            kind: {name: self._free(opened, name, 0, step.minutes) for name in step.pool}
            for kind, step in self.diary.steps.items()
            if kind in self.steps
        }

    def _free(self, diary: CentreDiary, resource: str, before: int, after: int) -> Flags:
        return _fits(diary.busy(("resource", resource), self.day) | self.patient, before, after)

    def treatments(
        self, near: float, home: str | None, pinned: Sequence[Appointment]
    ) -> Iterator[tuple[Appointment, float]]:
        """The best treatments, with their costs, for a patient who usually comes at the minute `near` to the
        room `home`: one for each set of follow-ups. They all end in time for the `pinned` follow-ups."""
        names = list(self.rooms)
        by_room = np.array([self.rooms[name] + 0.5 * (name != home) for name in names])
        distance = np.abs(MINUTES - near)
        unstable = np.maximum(distance - self.centre.stable_times.within_week_minutes, 0)
        cost = by_room.min(axis=0) + unstable * self.centre.weights.unstable_time + distance / DAY_MINUTES
        for follow_up in pinned:
            lag = self.diary.steps[follow_up.kind].min_lag_minutes
            latest = self.diary.minute(self.day, follow_up.start) - max(lag, self.parts.teardown_minutes)
            cost[MINUTES + self.parts.beam_minutes > latest] = np.inf
        sets = (kinds for count in range(len(self.steps) + 1) for kinds in combinations(self.steps, count))
        totals = (cost + self._lateness(kinds) for kinds in sets)
        for start in sorted({int(total.argmin()) for total in totals if np.isfinite(total.min())}):
            room = names[by_room[:, start].argmin()]
            yield self.diary.draft(self.course, "fraction", self.day, start, room), float(cost[start])

    def _lateness(self, kinds: Sequence[str]) -> NDArray[np.float64]:
        """The penalty for the follow-ups of a beam that starts at each minute."""
        end, late = MINUTES + self.parts.beam_minutes, np.zeros(DAY_MINUTES + 1)
        leaves = end + self.parts.teardown_minutes
        for kind in kinds:
            rules = self.diary.steps[kind]
            anywhere = np.any(list(self._step_starts[kind].values()), axis=0)
            start = _first_from(anywhere, np.maximum(end + rules.min_lag_minutes, leaves))
            penalty = np.maximum(start - end - rules.max_lag_minutes, 0) * self.centre.weights.late_follow_up
            late += np.where(start == NONE, np.inf, penalty)
            end = leaves = start + rules.minutes
        return late

    def follow_up(self, kind: str, before: Appointment) -> list[Appointment]:
        """The first time for a step, if it has one. An exam waits for the own oncologist until it is late."""
        diary, rules = self.diary, self.diary.steps[kind]
        end = diary.minute(self.day, diary.lag_begins(before))
        earliest = math.ceil(max(diary.minute(self.day, before.end), end + rules.min_lag_minutes))
        starts = {name: int(_first_from(fits, earliest)) for name, fits in self._step_starts[kind].items()}
        own, waits = (self.course.oncologist, end + rules.max_lag_minutes) if kind == "exam" else (None, 0)
        free = (name for name in starts if starts[name] != NONE)
        best = sorted(free, key=lambda name: (max(starts[name], waits), name != own))[:1]
        return [diary.draft(self.course, kind, self.day, starts[name], name) for name in best]


def best_time(days: Sequence[Openings]) -> tuple[int, str]:
    """The minute and room that suit a new course best over all of these days."""
    totals = {}
    slope = MINUTES * (days[0].centre.weights.unstable_time + 0.01)
    for room in days[0].rooms:
        cost = np.array([day.rooms[room] for day in days])
        from_earlier = np.minimum.accumulate(cost - slope, axis=1) + slope
        from_later = np.minimum.accumulate((cost + slope)[:, ::-1], axis=1)[:, ::-1] - slope
        totals[room] = np.minimum(np.minimum(from_earlier, from_later), 1e9).sum(axis=0)
    room = min(totals, key=lambda name: totals[name].min())
    return int(totals[room].argmin()), room
