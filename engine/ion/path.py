"""The cheapest way through a course's days that keeps the rules on days off, PETs and exams."""

import heapq
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.ion.options import Option


class Stage(NamedTuple):
    """One date. The rules count open days only, and ask nothing more of today and the past."""

    options: list[Option]
    """The first has no movable appointment."""
    treated: bool
    """Whether it has a treatment that cannot move."""
    is_open: bool
    is_ahead: bool
    may_start: bool
    may_end: bool


class Rhythm(NamedTuple):
    treatments: int
    """How many movable ones the course needs."""
    span_days: int
    days_off: int
    """Most in any span."""
    pet_every: int
    """0: no PETs are needed."""
    exam_every: int
    wait_cost: float
    day_off_cost: float


class Since(NamedTuple):
    """How long a course has gone without one kind of follow-up."""

    days: int = 0
    owed: bool = False
    """Whether a coming treatment since then could have had one."""
    ever: bool = False

    def after(self, stage: Stage, treats: bool, has_one: bool, every: int) -> "Since | None":
        if (has_one and stage.is_open) or not every:
            return Since(ever=True)
        days, owed = min(self.days + stage.is_open, every), self.owed or (treats and stage.is_ahead)
        return None if owed and days == every else Since(days, owed, self.ever)


class Progress(NamedTuple):
    """What the rest of a course depends on, once it has started."""

    given: int = 0
    recent_off: int = 0
    """One bit for each day of the last span, set for a day off."""
    pet: Since = Since()
    exam: Since = Since()

    def after(self, stage: Stage, option: Option, rhythm: Rhythm) -> "Progress | None":
        treats, recent = option.treatment or stage.treated, self.recent_off
        if stage.is_open:
            recent = recent << 1 | (not treats)
            if not treats and stage.is_ahead and recent.bit_count() > rhythm.days_off:
                return None
            recent &= (1 << rhythm.span_days - 1) - 1
        pet = self.pet.after(stage, treats, option.pet, rhythm.pet_every)
        exam = self.exam.after(stage, treats, option.exam, rhythm.exam_every)
        given = self.given + option.treatment
        return Progress(given, recent, pet, exam) if pet and exam and given <= rhythm.treatments else None

    def is_complete(self, rhythm: Rhythm) -> bool:
        followed_up = all(since.ever or not since.owed for since in (self.pet, self.exam))
        return self.given == rhythm.treatments and followed_up


def _least_to_go(stages: Sequence[Stage], treatments: int) -> NDArray[np.float64]:
    """For each stage and number of treatments given, a cost that the rest cannot undercut."""
    least = np.full((len(stages) + 1, treatments + 2), np.inf)
    least[-1, treatments] = 0
    for n in reversed(range(len(stages))):
        with_one = min((option.cost for option in stages[n].options if option.treatment), default=np.inf)
        without = min(option.cost for option in stages[n].options if not option.treatment)
        least[n, :-1] = np.minimum(least[n + 1, :-1] + without, least[n + 1, 1:] + with_one)
    return least


def cheapest(stages: Sequence[Stage], rhythm: Rhythm) -> list[Option] | None:
    """The options of a course's days, by A* search, or None if there is no way."""
    least = _least_to_go(stages, rhythm.treatments).tolist()
    dropping = np.cumsum([0, *(stage.options[0].cost for stage in reversed(stages))])[::-1].tolist()
    last_pinned = max((n for n, stage in enumerate(stages) if stage.treated), default=-1)
    if last_pinned < 0 and not rhythm.treatments:
        return []
    ties, done, seen = count(), len(stages) + 1, set()
    queue: list[tuple[float, int, int, float, Progress | None, tuple[Option, ...]]] = [(0, 0, 0, 0, None, ())]

    def push(n: int, cost: float, progress: Progress | None, taken: tuple[Option, ...]) -> None:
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
        for option in stage.options:
            treats, total = option.treatment or stage.treated, cost + option.cost
            if progress is None and not treats:
                push(n + 1, total + rhythm.wait_cost * stage.is_open, None, taken)
            elif progress or stage.may_start:
                total += rhythm.day_off_cost * (stage.is_open and not treats)
                if following := (progress or Progress()).after(stage, option, rhythm):
                    push(n + 1, total, following, (*taken, option))
                    if treats and n >= last_pinned and stage.may_end and following.is_complete(rhythm):
                        push(done, total + dropping[n + 1], None, (*taken, option))
    return None
