"""The cheapest way through a course's days that keeps the rules on days off, PETs and exams."""

import heapq
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.ion.repair.day_choices import DayChoice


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


class Since(NamedTuple):
    """How long a course has gone without one kind of follow-up."""

    days: int = 0
    owed: bool = False
    """Whether a coming treatment since then could have had one."""
    ever: bool = False

    def after(self, stage: Stage, treats: bool, has_one: bool, every: int) -> "Since | None":
        if has_one and stage.is_open:
            return Since(ever=True)
        days, owed = min(self.days + stage.is_open, every), self.owed or (treats and stage.is_ahead)
        return None if owed and days == every else Since(days, owed, self.ever)


class Progress(NamedTuple):
    """What the rest of a course depends on, once it has started."""

    steps: tuple[Since, ...]
    given: int = 0
    recent_off: int = 0
    """One bit for each day of the last span, set for a day off."""

    def after(self, stage: Stage, choice: DayChoice, rhythm: Rhythm) -> "Progress | None":
        treats, recent = choice.treatment or stage.treated, self.recent_off
        if stage.is_open:
            recent = recent << 1 | (not treats)
            if not treats and stage.is_ahead and recent.bit_count() > rhythm.days_off:
                return None
            recent &= (1 << rhythm.span_days - 1) - 1
        steps = []
        for since, (kind, every) in zip(self.steps, rhythm.every.items(), strict=True):
            if (following := since.after(stage, treats, kind in choice.kinds, every)) is None:
                return None
            steps.append(following)
        given = self.given + choice.treatment
        return Progress(tuple(steps), given, recent) if given <= rhythm.treatments else None

    def is_complete(self, rhythm: Rhythm) -> bool:
        followed_up = all(since.ever or not since.owed for since in self.steps)
        return self.given == rhythm.treatments and followed_up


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
                push(n + 1, total + rhythm.wait_cost * stage.is_open, None, taken)
            elif progress or stage.may_start:
                total += rhythm.day_off_cost * (stage.is_open and not treats)
                if following := (progress or at_start).after(stage, choice, rhythm):
                    push(n + 1, total, following, (*taken, choice))
                    if treats and n >= last_pinned and stage.may_end and following.is_complete(rhythm):
                        push(done, total + dropping[n + 1], None, (*taken, choice))
    return None
