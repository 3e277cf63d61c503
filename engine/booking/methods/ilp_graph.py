"""The days and slots that the integer programme may choose from, by the same rules as the path search."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from engine.booking.kernels.slots import CANDIDATE, list_candidates
from engine.booking.kernels.steps import STEP, list_steps
from engine.booking.problem.arrays import INFINITE, NONE
from engine.booking.state import SearchState


class Node(NamedTuple):
    """Where a course is after `given` of its coming fractions. The other fields are those of a step."""

    given: int
    day: int
    existing: int
    passed: int
    today: int
    owed: int
    week: int
    end_by: int

    @property
    def turn(self) -> tuple[int, int]:
        """The day, and which of that day's fractions this is."""
        return self.day, self.today


class Arc(NamedTuple):
    source: Node
    target: Node
    cost: int


class Slot(NamedTuple):
    lane: int
    window: int
    piece: int
    cost: int
    first: int
    last: int
    length: int


def arcs_of(state: SearchState, index: int, most_cost: float, last_start: int) -> list[Arc]:
    """Every step on a path through the days that can cost at most `most_cost`."""
    course, steps = state.problem.courses[index], state.scratch.steps
    source, count = np.zeros(1, STEP), int(course["fractions"])
    most_cost -= count * course["cheapest_slot"]
    horizon = state.grid.day(state.grid.horizon)
    arcs: list[Arc] = []
    layer = {Node(0, 0, 0, 0, 0, 0, 0, 0): 0.0}
    for number in range(count):
        reached: dict[Node, float] = {}
        for node, spent in layer.items():
            source[0] = (*node[1:], 0, 0)
            found = list_steps(state.problem, state.plan, index, number, source, steps)
            origin = Node(number, *source[0].tolist()[:-2])
            for *fields, cost, _ in steps[:found].tolist():
                target = Node(number + 1, *fields)
                if target.existing == NONE and target.day > horizon:
                    continue  # The grid goes on for some days, but they hold no slot.
                if spent + round(cost) <= most_cost and (number or target.day <= last_start):
                    arcs.append(Arc(origin, target, round(cost)))
                    reached[target] = min(spent + round(cost), reached.get(target, INFINITE))
        layer = reached
    useful, kept = set(layer), []
    for arc in reversed(arcs):
        if arc.target in useful:
            useful.add(arc.source)
            kept.append(arc)
    return kept[::-1]


def slots_of(state: SearchState, index: int, day: int, *, first: bool) -> Iterator[Slot]:
    """Each piece that holds the course's first fraction to come, or a later one, on that day."""
    problem, free = state.problem, state.free
    course, windows = problem.courses[index], problem.windows.shape[1]
    candidates = np.zeros(course["lanes"] * windows, CANDIDATE)
    list_candidates(problem, free, state.plan, index, int(not first), day, candidates)
    machines = problem.lanes["machine"][index]
    cells, rooms = free.cells[day, machines].tolist(), free.pieces["room"]
    for slot, (cost, earliest, latest, length) in enumerate(candidates.tolist()):
        lane, window = divmod(slot, windows)
        for piece in range(*cells[lane][window][:2]) if cost < INFINITE else ():
            if rooms[piece] >= length:
                yield Slot(lane, window, piece, round(cost), earliest, latest, length)
