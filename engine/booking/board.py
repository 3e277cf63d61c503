"""Courses compiled once, with a plan for them that searches change."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engine.booking.kernels import placing
from engine.booking.kernels.path import Scratch, scratch_for
from engine.booking.options import Options
from engine.booking.problem.arrays import FRACTION, NONE, STATE, Array, Diary, Plan, Problem, clone
from engine.booking.problem.compile import compile_problem, in_families, lengths_of
from engine.booking.problem.demand import Demand
from engine.booking.problem.grid import Grid
from engine.booking.problem.obstacles import gather
from engine.booking.problem.timeline import Timeline
from engine.model import Appointment, Snapshot, Unbooked
from engine.model.calendar import minute_of

Indices = Sequence[int] | Array


def empty_plan(problem: Problem) -> Plan:
    courses = problem.courses
    states = np.zeros(len(courses), STATE)
    states["cost"] = courses["unbooked_cost"]
    return Plan(np.zeros((len(courses), courses["fractions"].max(initial=1)), FRACTION), states)


@dataclass(frozen=True)
class Setting:
    """What all copies of a board share."""

    timeline: Timeline
    demands: list[Demand]
    stopped: list[Unbooked]
    """Courses that were asked for, but that no search could place."""
    blank: Diary
    """The diary with none of the courses in it."""
    alone: Plan
    """Each course where it would be if it were the only one."""
    best: list["Board"] = field(default_factory=list)
    """The best plan that a search has kept so far, if any, to fall back on."""

    @cached_property
    def index(self) -> dict[str, int]:
        return {demand.course.id: index for index, demand in enumerate(self.demands)}


@dataclass(frozen=True)
class Board:
    setting: Setting
    problem: Problem
    diary: Diary
    plan: Plan
    scratch: Scratch

    @classmethod
    def of(cls, snapshot: Snapshot, course_ids: Iterable[str], options: Options | None = None) -> "Board":
        """A board on which none of the courses is placed yet."""
        gathered, stopped = gather(snapshot, course_ids, options or Options())
        demands = [demand for family in in_families(gathered) for demand in family]
        timeline = Timeline(Grid(snapshot, (day for demand in demands for day in demand.dates(snapshot))))
        diary = timeline.diary(min(lengths_of(demands), default=1))
        board = cls.compile(timeline, diary, demands, stopped)
        # A course that cannot be cured of the breaches that it already has may still keep them.
        stuck = np.isinf(board.problem.courses["floor"]) & np.array([bool(d.coming) for d in demands], bool)
        if stuck.any():
            demands = [replace(demand, lenient=bool(hit)) for demand, hit in zip(demands, stuck, strict=True)]
            return cls.compile(timeline, diary, demands, stopped)
        return board

    @classmethod
    def compile(
        cls, timeline: Timeline, diary: Diary, demands: list[Demand], stopped: list[Unbooked]
    ) -> "Board":
        problem = compile_problem(timeline, demands)
        scratch, alone = scratch_for(problem), empty_plan(problem)
        placing.place_all(problem, diary, alone, scratch, np.arange(len(demands)), False)
        problem.courses["floor"] = alone.states["cost"]
        setting = Setting(timeline, demands, stopped, diary, alone)
        return cls(setting, problem, diary, empty_plan(problem), scratch).copy()

    @property
    def index(self) -> dict[str, int]:
        """Each course's row, by its id. A course that is stopped, or needs nothing, has none."""
        return self.setting.index

    @property
    def placed(self) -> Array:
        return self.plan.states["placed"]

    @property
    def snapshot(self) -> Snapshot:
        return self.setting.timeline.grid.snapshot

    @property
    def total(self) -> float:
        """What searches minimise: the objective, the steering costs, and a price on each unplaced course."""
        return float(self.plan.states["cost"].sum())

    @property
    def excess(self) -> Array:
        """What each course costs more than it would alone."""
        floors = self.problem.courses["floor"]
        return np.where(np.isinf(floors), 0, self.plan.states["cost"] - floors)

    def cost(self, indices: Indices | None = None) -> float:
        """The search cost of the placed ones among these courses, or among all."""
        states = self.plan.states if indices is None else self.plan.states[_array(indices)]
        return float(states["cost"][states["placed"]].sum())

    def copy(self) -> "Board":
        """A copy for use in the same thread."""
        plan = Plan(clone(self.plan.fractions), clone(self.plan.states))
        return replace(self, diary=_clone_diary(self.diary), plan=plan)

    def kept(self) -> "Board":
        """This board, once a copy is kept to fall back on if it is the best so far."""
        if not self.setting.best or self.total < self.setting.best[0].total:
            self.setting.best[:] = [self.copy()]
        return self

    def cleared(self) -> "Board":
        """A copy on which nothing is placed."""
        return replace(self, diary=_clone_diary(self.setting.blank), plan=empty_plan(self.problem))

    def insert(self, indices: Indices, taste: Problem | None = None) -> None:
        """Give each of these its cheapest placement in turn, if it has one. Primaries go before boosts.

        `taste` is the problem with other costs or narrower starts, by which to choose the placements.
        """
        placing.place_all(taste or self.problem, self.diary, self.plan, self.scratch, _array(indices), True)
        if taste:
            placing.settle_all(self.problem, self.plan)

    def remove(self, indices: Indices) -> None:
        """Take courses out. Take a primary's boosts out with it."""
        placing.remove_all(self.problem, self.diary, self.plan, _array(indices))

    def restore(self, indices: Indices) -> None:
        """Place unplaced courses in the very pieces that their rows in `plan.fractions` name."""
        placing.occupy_all(self.problem, self.diary, self.plan, _array(indices), False)

    def adopt(self, course_id: str, appointments: Sequence[Appointment]) -> bool:
        """Place a new course in the slots of these appointments. False if there is no room for it."""
        index, grid = self.index[course_id], self.setting.timeline.grid
        machines = self.problem.lanes["machine"][index].tolist()
        rows = self.plan.fractions[index, : self.problem.courses["fractions"][index]]
        self.remove([index])
        for number, fraction in zip(
            range(len(rows)), sorted(appointments, key=lambda a: a.start), strict=True
        ):
            day, minute = grid.locate(fraction.start)
            window = grid.calendar.window_of(minute_of(grid.calendar.local(fraction.start)))
            rows[number] = (
                day,
                machines.index(grid.machine[fraction.resource or ""]),
                window,
                NONE,
                NONE,
                minute,
            )
        placing.occupy_all(self.problem, self.diary, self.plan, _array([index]), True)
        return bool(self.placed[index])


class Solution(NamedTuple):
    board: Board
    bound: float | None = None
    """On the objective of the placed courses, leaving aside what their past fractions cost."""


def _array(indices: Indices) -> Array:
    return np.ascontiguousarray(indices, np.int64)


def _clone_diary(diary: Diary) -> Diary:
    return Diary(clone(diary.pieces), clone(diary.cells), diary.left.copy(), np.zeros(1), diary.shortest)
