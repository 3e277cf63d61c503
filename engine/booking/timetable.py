"""A search's placements as appointments."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from engine.booking.kernels.times import UNTIMED, Clock, pack, time_courses
from engine.booking.problem.arrays import NONE, Array, Plan, clone
from engine.booking.state import SearchState
from engine.model import Appointment

# On a linac that is this full in the coming weeks, free time stays in one piece even if times must change.
_ROOMY, _FULL = 0.75, 0.97
_LEAST_SPLIT_COST, _MOST_SPLIT_COST = 0.5, 40.0
_PACKED_SPLIT_COST = 1e4
_COMING_DAYS = 14


def _usual(lengths: Array) -> int:
    values, counts = np.unique(lengths, return_counts=True)
    return int(values[counts.argmax()])


def _clock(state: SearchState) -> Clock:
    timeline, courses = state.shared.timeline, state.problem.courses
    grid = timeline.grid
    if grid.snapshot.clinic.booking.steady_times:
        coming = slice(grid.day(grid.snapshot.today) + 1, grid.day(grid.snapshot.today) + 1 + _COMING_DAYS)
        fullness = 1 - state.free.left[coming].sum(axis=0) / np.maximum(timeline.open[coming].sum(axis=0), 1)
        split_cost = np.interp(fullness, (_ROOMY, _FULL), (_LEAST_SPLIT_COST, _MOST_SPLIT_COST))
    else:
        split_cost = np.full(timeline.busy.shape[1], _PACKED_SPLIT_COST)
    shape = (state.plan.fractions.shape[1], grid.minutes)
    lanes = state.problem.lanes[:, 0]
    lengths = np.concatenate([timeline.lengths, np.repeat(lanes["length"], courses["fractions"])])
    return Clock(
        busy=timeline.bookable().astype(np.int8),
        layers=timeline.layers,
        split_cost=split_cost,
        usual_length=_usual(lengths),
        usual_first_length=_usual(lanes["first_length"]),
        costs=np.zeros(shape),
        sources=np.zeros(shape, np.int16),
        comes=np.zeros(grid.minutes, np.int64),
    )


@dataclass(frozen=True)
class _Timetable:
    state: SearchState
    plan: Plan
    clock: Clock
    new: Array
    """[course, number]: whether that fraction needs a time."""

    def repack_days(self) -> None:
        """Pack the untied fractions end to end, on each linac's day on which one has found no time."""
        problem, fractions, pieces = self.state.problem, self.plan.fractions, self.state.free.pieces
        indices, numbers = np.nonzero(self.new & ~problem.courses["tied"][:, None])
        rows, courses = fractions[indices, numbers], problem.courses[indices]
        lanes = problem.lanes[indices, rows["lane"]]
        machines = lanes["machine"]
        linac_days = rows["day"] * self.clock.busy.shape[1] + machines
        lengths = np.where(numbers, lanes["length"], lanes["first_length"])
        chosen = np.flatnonzero(np.isin(linac_days, linac_days[rows["minute"] == UNTIMED]))
        for position in chosen[rows["minute"][chosen] != UNTIMED]:
            day, minute = rows["day"][position], rows["minute"][position]
            self.clock.busy[day, machines[position], minute : minute + lengths[position]] -= 1
        # Only the longest of a piece is sure to start in its window when it comes last.
        chosen = chosen[np.lexsort((-courses["fractions"][chosen], lengths[chosen], rows["piece"][chosen]))]
        fractions["minute"][indices[chosen], numbers[chosen]] = pieces["begin"][rows["piece"][chosen]]
        pack(problem, self.plan, self.clock, indices[chosen], numbers[chosen])

    def untimed(self) -> Array:
        missing: Array = (self.new & (self.plan.fractions["minute"] == UNTIMED)).any(axis=1)
        return missing


def choose_times(state: SearchState, order: Array | None = None) -> tuple[Plan, Array]:
    """The plan with its minutes, and whether each course is placed and has a time for every fraction.

    Without an order, the courses whose minute matters go first, and then the longest. With one, the
    first course in it has the free time to itself.
    """
    courses, plan = state.problem.courses, Plan(clone(state.plan.fractions), state.plan.summary)
    plan.fractions["minute"] = UNTIMED
    if not state.placed.any():
        return plan, state.placed.copy()
    wanted = (np.arange(plan.fractions.shape[1]) < courses["fractions"][:, None]) & state.placed[:, None]
    timetable = _Timetable(state, plan, _clock(state), wanted & (plan.fractions["existing"] == NONE))
    turns = np.lexsort((-courses["fractions"], ~courses["tied"])) if order is None else order
    turns = turns[state.placed[turns]]
    time_courses(state.problem, plan, timetable.clock, turns)
    if order is None and timetable.untimed().any():
        timetable.repack_days()
    time_courses(state.problem, plan, timetable.clock, turns)
    return plan, state.placed & ~timetable.untimed()


def appointments_of(state: SearchState, plan: Plan, index: int) -> Iterator[Appointment]:
    """A timed course's new, moved and cancelled appointments. A moved one keeps its day where it can."""
    demand, grid = state.shared.demands[index], state.grid
    course, linacs = demand.course, grid.snapshot.clinic.linacs
    rows = plan.fractions[index, : demand.fractions][["day", "lane", "existing", "minute"]].tolist()
    machines = state.problem.lanes["machine"][index].tolist()
    staying = {existing for _, _, existing, _ in rows}
    spare = [fraction for position, fraction in enumerate(demand.coming, 1) if position not in staying]
    new = [(number, *row) for number, row in enumerate(rows) if row[2] == NONE]

    reused: dict[int, Appointment] = {}
    for same_day_only in (True, False):
        for number, day, *_ in new:
            fitting = (old for old in spare if not same_day_only or grid.locate(old.start)[0] == day)
            if number not in reused and (old := next(fitting, None)):
                reused[number] = old
                spare.remove(old)

    ids = grid.snapshot.new_ids(course)
    for number, day, lane, _, minute in new:
        resource = linacs[machines[lane]].id
        length = demand.minutes_on(resource, leading=not number)
        start, end = grid.instant(day, minute), grid.instant(day, minute + length)
        if number in reused:
            yield reused[number].replace(start=start, end=end, resource=resource)
        else:
            yield Appointment(
                id=next(ids),
                start=start,
                end=end,
                patient=course.patient,
                course=course.id,
                resource=resource,
            )
    yield from (old.replace(status="cancelled") for old in spare)
