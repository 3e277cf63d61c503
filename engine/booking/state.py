"""Courses compiled once, with a plan for them that searches change."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from engine.booking.kernels import placing
from engine.booking.kernels.path import Scratch, scratch_for
from engine.booking.options import Options
from engine.booking.problem.arrays import (
    FRACTION,
    NEVER,
    NONE,
    SUMMARY,
    Array,
    FreeTime,
    LinacProblem,
    Plan,
    clone,
)
from engine.booking.problem.compile import Compiler, in_families, lengths_of
from engine.booking.problem.demand import CourseDemand
from engine.booking.problem.grid import DayGrid
from engine.booking.problem.obstacles import gather
from engine.booking.problem.timeline import LinacTimeline
from engine.booking.terms import TERMS
from engine.model import Appointment, Snapshot, Unbooked

# A day's wait for the cap's sake is worse than making up this many days.
_WAYS_A_DAY = 4

Indices = Sequence[int] | Array


def empty_plan(problem: LinacProblem) -> Plan:
    courses = problem.courses
    summary = np.zeros(len(courses), SUMMARY)
    summary["cost"] = courses["unbooked_cost"]
    return Plan(np.zeros((len(courses), courses["fractions"].max(initial=1)), FRACTION), summary)


@dataclass(frozen=True)
class SharedData:
    """What all copies of a state share."""

    timeline: LinacTimeline
    demands: list[CourseDemand]
    index: dict[str, int]
    """Each course's row, by its id. A course that is stopped, or needs nothing, has none."""
    stopped: list[Unbooked]
    """Courses that were asked for, but that no search could place."""
    blank: FreeTime
    """The free time with none of the courses in it."""
    alone: Plan
    """Each course where it would be if it were the only one."""
    best: list[tuple[FreeTime, Plan]] = field(default_factory=list)
    """The best plan that a search has kept so far, if any, to fall back on."""


@dataclass(frozen=True)
class SearchState:
    """The compiled courses, the placements that they have so far, and the free time that these leave."""

    shared: SharedData
    problem: LinacProblem
    free: FreeTime
    plan: Plan
    scratch: Scratch

    @classmethod
    def of(cls, snapshot: Snapshot, course_ids: Iterable[str], options: Options | None = None) -> Self:
        """A state in which none of the courses is placed yet."""
        gathered, stopped = gather(snapshot, course_ids, options or Options())
        demands = [demand for family in in_families(gathered) for demand in family]
        timeline = LinacTimeline(
            DayGrid(snapshot, (day for demand in demands for day in demand.dates(snapshot)))
        )
        free = timeline.free_time(min(lengths_of(demands), default=1))
        return cls.compile(timeline, free, demands, stopped)

    @classmethod
    def compile(
        cls, timeline: LinacTimeline, free: FreeTime, demands: list[CourseDemand], stopped: list[Unbooked]
    ) -> Self:
        compiler = Compiler(timeline, demands)
        problem = compiler.problem(enumerate(demands))
        scratch, alone = scratch_for(problem), empty_plan(problem)
        _plan_ahead(problem, free, scratch)
        placing.place_all(problem, free, alone, scratch, np.arange(len(demands)), False)
        # A course that cannot be cured of the breaches that it already has may still keep them.
        stuck = np.flatnonzero(np.isinf(alone.summary["cost"])).tolist()
        strict = (n for n in stuck if demands[n].is_planned and not demands[n].lenient)
        if lenient := {n: replace(demands[n], lenient=True) for n in strict}:
            demands = [lenient.get(n, demand) for n, demand in enumerate(demands)]
            problem = compiler.problem(lenient.items())
            placing.place_all(problem, free, alone, scratch, _array(list(lenient)), False)
        problem.courses["floor"] = alone.summary["cost"]
        index = {demand.course.id: row for row, demand in enumerate(demands)}
        shared = SharedData(timeline, demands, index, stopped, free, alone)
        return cls(shared, problem, free, empty_plan(problem), scratch).copy()

    @property
    def grid(self) -> DayGrid:
        return self.shared.timeline.grid

    @property
    def placed(self) -> Array:
        return self.plan.summary["placed"]

    @property
    def snapshot(self) -> Snapshot:
        return self.grid.snapshot

    @property
    def total(self) -> float:
        """What searches minimise: the objective, the steering costs, and a price on each unplaced course."""
        return float(self.plan.summary["cost"].sum())

    @property
    def excess(self) -> Array:
        """What each course costs more than it would alone."""
        floors = self.problem.courses["floor"]
        return np.where(np.isinf(floors), 0, self.plan.summary["cost"] - floors)

    @property
    def smallest_weight(self) -> float:
        """The unit of temperatures and price steps."""
        weights = self.snapshot.clinic.booking.weights
        return float(min(filter(None, (term.weight(weights, 1) for term in TERMS)), default=1))

    def copy(self) -> Self:
        """A copy for use in the same thread."""
        plan = Plan(clone(self.plan.fractions), clone(self.plan.summary))
        return replace(self, free=_clone_free(self.free), plan=plan)

    def kept(self) -> Self:
        """This state, once a copy is kept to fall back on if it is the best so far."""
        if not self.shared.best or self.total < self.shared.best[0][1].summary["cost"].sum():
            copy = self.copy()
            self.shared.best[:] = [(copy.free, copy.plan)]
        return self

    def cleared(self) -> Self:
        """A copy on which nothing is placed."""
        return replace(self, free=_clone_free(self.shared.blank), plan=empty_plan(self.problem))

    def insert(self, indices: Indices, choose_by: LinacProblem | None = None) -> None:
        """Give each of these its cheapest placement in turn, if it has one. Primaries go before boosts.

        `choose_by` is the problem with other costs or narrower starts, by which to choose the placements.
        """
        problem = choose_by or self.problem
        placing.place_all(problem, self.free, self.plan, self.scratch, _array(indices), True)
        if choose_by:
            placing.settle_all(self.problem, self.plan)

    def remove(self, indices: Indices) -> None:
        """Take courses out. Take a primary's boosts out with it."""
        placing.remove_all(self.problem, self.free, self.plan, _array(indices))

    def restore(self, indices: Indices) -> None:
        """Place unplaced courses in the very pieces that their rows in `plan.fractions` name."""
        placing.occupy_all(self.problem, self.free, self.plan, _array(indices), False)

    def adopt(self, course_id: str, appointments: Sequence[Appointment]) -> bool:
        """Place a new course in the slots of these appointments. False if there is no room for it."""
        index, grid = self.shared.index[course_id], self.grid
        machines = self.problem.lanes["machine"][index].tolist()
        rows = self.plan.fractions[index, : self.problem.courses["fractions"][index]]
        self.remove([index])
        in_order = sorted((a for a in appointments if a.kind == "fraction"), key=lambda a: a.start)
        for number, fraction in zip(range(len(rows)), in_order, strict=True):
            day, minute = grid.locate(fraction.start)
            lane = machines.index(grid.machine[fraction.resource or ""])
            rows[number] = day, lane, self.shared.timeline.window_of(fraction), NONE, NONE, minute
        placing.occupy_all(self.problem, self.free, self.plan, _array([index]), True)
        return bool(self.placed[index])


class Solution(NamedTuple):
    state: SearchState
    bound: float | None = None
    """On the objective of the placed courses, leaving aside what their past fractions cost."""


def _plan_ahead(problem: LinacProblem, free: FreeTime, scratch: Scratch) -> None:
    """Where only its cap would put a new course off, such as by a holiday, let it make up days instead."""
    courses, days = problem.courses, problem.days
    is_new = (problem.existing["day"][:, 0] == NONE) & (problem.existing["day"][:, 1] == NEVER)
    chosen = np.flatnonzero(is_new & (courses["primary"] == NONE) & (courses["dearest_way"] > 0))
    if not len(chosen):
        return
    without_cap, capped, uncapped = clone(days), empty_plan(problem), empty_plan(problem)
    without_cap["end_by"] = days.shape[1]
    placing.place_all(problem, free, capped, scratch, chosen, False)
    placing.place_all(problem._replace(days=without_cap), free, uncapped, scratch, chosen, False)
    for index in chosen[np.isfinite(capped.summary["cost"][chosen])]:
        soonest, put_off = (plan.fractions["day"][index, 0] for plan in (uncapped, capped))
        waited = days["working"][index] - days["working"][index, soonest]
        price = _WAYS_A_DAY * courses["dearest_way"][index] * (put_off > soonest)
        days["start_price"][index] += price * np.clip(waited, 0, _WAYS_A_DAY)


def _array(indices: Indices) -> Array:
    return np.ascontiguousarray(indices, np.int64)


def _clone_free(free: FreeTime) -> FreeTime:
    return FreeTime(clone(free.pieces), clone(free.cells), free.left.copy(), free.shortest)
