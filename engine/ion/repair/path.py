"""The cheapest way through a course's days that keeps the rules on days off, PETs and exams."""

import heapq
from collections.abc import Sequence
from datetime import date
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.ion.repair.day_choices import DayChoice
from engine.ion.repair.openings import DAY_TOO_LONG


class Stage(NamedTuple):
    """One date. The rules count open days only, and ask nothing more of today and the past."""

    choices: list[DayChoice]
    """The first has no movable appointment."""
    treated: bool
    """Whether it has a treatment that cannot move."""
    is_open: bool
    is_ahead: bool
    may_start: bool
    may_end: bool
    day: date
    last_day: date
    """Of a course whose first appointment is on this day."""
    more_off: int
    """The days off beyond the limit that a span may have, if this is one."""
    overdue: dict[str, float]
    """The steps that may be overdue on this day, each with its cost."""


class Rhythm(NamedTuple):
    """What a course's pattern of days must keep, and what it costs."""

    treatments: int
    """How many movable ones the course needs."""
    span_days: int
    days_off: int
    """Most in any span."""
    every: dict[str, int]
    """For each step that it needs: one in so many days."""
    wait_cost: float
    day_off_cost: float
    may_overrun: bool
    """Whether it may last longer than its overall time, at a cost."""
    is_emergency: bool
    """Then every day's wait counts, open or not."""


class Since(NamedTuple):
    """How long a course has gone without one kind of follow-up."""

    days: int = 0
    owed: bool = False
    """Whether a coming treatment since then could have had one."""
    ever: bool = False

    def after(self, stage: Stage, treats: bool, has_one: bool, every: int) -> "Since":
        if has_one and stage.is_open:
            return Since(ever=True)
        owed = self.owed or (treats and stage.is_ahead and stage.is_open)
        return Since(min(self.days + stage.is_open, every), owed, self.ever)


class Progress(NamedTuple):
    """What the rest of a course depends on, once it has started."""

    steps: tuple[Since, ...]
    given: int = 0
    recent_off: int = 0
    """One bit for each day of the last span, set for a day off."""
    last_day: date | None = None
    """By its overall time, once it has had an appointment."""

    def after(self, stage: Stage, choice: DayChoice, rhythm: Rhythm) -> "tuple[Progress, float] | None":
        """The progress after that day, and the cost of what it bends."""
        treats, recent, cost = choice.treatment or stage.treated, self.recent_off, 0.0
        last_day = self.last_day or (stage.last_day if "fraction" in choice.kinds else None)
        if last_day and stage.day > last_day and not rhythm.may_overrun:
            return None
        if stage.is_open:
            recent = recent << 1 | (not treats)
            if not treats and stage.is_ahead and recent.bit_count() > rhythm.days_off + stage.more_off:
                return None
            recent &= (1 << rhythm.span_days - 1) - 1
        steps = []
        for since, (kind, every) in zip(self.steps, rhythm.every.items(), strict=True):
            steps.append(following := since.after(stage, treats, kind in choice.kinds, every))
            if following.owed and following.days == every and stage.is_open:
                if kind not in stage.overdue:
                    return None
                cost += stage.overdue[kind]
        given = self.given + choice.treatment
        return (Progress(tuple(steps), given, recent, last_day), cost) if given <= rhythm.treatments else None

    def ending_cost(self, stage: Stage, rhythm: Rhythm) -> float:
        """Of ending with this stage. Infinite if the course is not complete."""
        if self.given < rhythm.treatments:
            return np.inf
        lacking = (kind for kind, s in zip(rhythm.every, self.steps, strict=True) if s.owed and not s.ever)
        over = max((stage.day - (self.last_day or stage.day)).days, 0)
        return sum(stage.overdue.get(kind, np.inf) for kind in lacking) + over * DAY_TOO_LONG


def _least_to_go(stages: Sequence[Stage], treatments: int) -> NDArray[np.float64]:
    """For each stage and number of treatments given, a cost that the rest cannot undercut."""
    least = np.full((len(stages) + 1, treatments + 2), np.inf)
    least[-1, treatments] = 0
    for n in reversed(range(len(stages))):
        with_one = min((choice.cost for choice in stages[n].choices if choice.treatment), default=np.inf)
        without = min(choice.cost for choice in stages[n].choices if not choice.treatment)
        least[n, :-1] = np.minimum(least[n + 1, :-1] + without, least[n + 1, 1:] + with_one)
    return least


def cheapest(stages: Sequence[Stage], rhythm: Rhythm) -> list[DayChoice] | None:
    """The choices of a course's days, by A* search, or None if there is no way."""
    least = _least_to_go(stages, rhythm.treatments).tolist()
    dropping = np.cumsum([0, *(stage.choices[0].cost for stage in reversed(stages))])[::-1].tolist()
    last_pinned = max((n for n, stage in enumerate(stages) if stage.treated), default=-1)
    if last_pinned < 0 and not rhythm.treatments:
        return []
    ties, done, seen, at_start = count(), len(stages) + 1, set(), Progress((Since(),) * len(rhythm.every))
    queue: list[tuple[float, int, int, float, Progress | None, tuple[DayChoice, ...]]] = [
        (0, 0, 0, 0, None, ())
    ]

    def push(n: int, cost: float, progress: Progress | None, taken: tuple[DayChoice, ...]) -> None:
        estimate = cost + (0 if n == done else least[n][progress.given if progress else 0])
        if estimate < np.inf and (n, progress) not in seen:
            heapq.heappush(queue, (estimate, -n, next(ties), cost, progress, taken))

    while queue:
        _, depth, _, cost, progress, taken = heapq.heappop(queue)
        if (n := -depth) == done:
            return list(taken)
        if n == len(stages) or (n, progress) in seen:
            continue
        seen.add((n, progress))
        stage = stages[n]
        for choice in stage.choices:
            treats, total = choice.treatment or stage.treated, cost + choice.cost
            if progress is None and not treats:
                push(n + 1, total + rhythm.wait_cost * (stage.is_open or rhythm.is_emergency), None, taken)
            elif progress or (stage.may_start and choice.may_be_first):
                total += rhythm.day_off_cost * (stage.is_open and not treats)
                if step := (progress or at_start).after(stage, choice, rhythm):
                    following, total = step[0], total + step[1]
                    push(n + 1, total, following, (*taken, choice))
                    if treats and n >= last_pinned and stage.may_end:
                        total += following.ending_cost(stage, rhythm)
                        push(done, total + dropping[n + 1], None, (*taken, choice))
    return None
