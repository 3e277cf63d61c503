"""Simulated annealing over order, rooms and margins, on the decoder's estimate.

A move changes a few `SLOT`s of the chain's trial copy, and only the slots from there on are placed again.
"""

from typing import NamedTuple

import numpy as np

from engine.beamday.problem.arrays import DayArrays, Record, Records
from engine.beamday.search.decoder import ANY_FIXED, ANY_GANTRY, PLACED, finish_of, place_from
from engine.search.jit import kernel

# A move's ripple has mostly shown this many slots on, and later slots seldom make up for more than this.
_RIPPLE_SLOTS = 4
_RIPPLE_COST = 40.0
_NEAR = 4


class Goal(NamedTuple):
    mean_finish: float
    usual_finish: float
    overtime_cost: float
    """For each second beyond either."""
    finish_cost: float
    anchored: bool
    """Whether patients should stay near their booked call and room."""
    reach: int
    """How many slots apart two patients can be and still trade places."""


class Chain(NamedTuple):
    """The current order with its placing, and a copy of each to try moves on."""

    slots: Records
    placed: Records
    trial: Records
    trial_placed: Records
    last: Records

    @classmethod
    def starting_at(cls, day: DayArrays, slots: Records) -> "Chain":
        placed, last = np.zeros(len(slots), PLACED), np.zeros(len(day.rooms), PLACED)
        return cls(slots.copy(), placed, slots.copy(), placed.copy(), last)


@kernel
def _pick(count: int) -> int:
    return int(np.random.random() * count)


@kernel
def _nudge(size: float) -> float:
    return size * (np.random.random() - np.random.random())


@kernel
def _partner(position: int, reach: int, count: int) -> int:
    low, high = max(0, position - reach), min(count - 1, position + reach)
    other = low + _pick(high - low)
    return min(other + (other >= position), high)


@kernel
def _relocate(slots: Records, trial: Records, source: int, target: int) -> None:
    direction = 1 if target > source else -1
    for position in range(source, target, direction):
        trial[position] = slots[position + direction]
    trial[target] = slots[source]


@kernel
def _reanchor(slot: Record, visit: Record, call: float, rooms: int) -> None:
    """Go back to the booked call or room, or try another."""
    draw = np.random.random()
    if draw < 0.2:
        slot.hold, slot.room = visit.booked_call, visit.booked_room
    elif draw < 0.35:
        slot.hold = visit.booked_call
    elif draw < 0.7:
        slot.hold = call + _nudge(600.0)
    elif draw < 0.8:
        slot.hold = 0.0
    else:
        slot.room = _pick(rooms)


@kernel
def _change_margin(slot: Record) -> None:
    draw = np.random.random()
    if draw < 0.55:
        slot.margin = min(max(slot.margin + _nudge(0.8), -1.5), 3.0)
    elif draw < 0.85:
        slot.slack = min(max(slot.slack + _nudge(1.5), -3.0), 2.0)
    else:
        slot.dodge = min(max(slot.dodge + _nudge(1.5), -1.5), 2.0)


@kernel
def _propose(day: DayArrays, goal: Goal, chain: Chain) -> tuple[int, int]:
    """Change `chain.trial` at random. Returns the two slots at the ends of the change."""
    slots, trial = chain.slots, chain.trial
    here = there = _pick(len(slots))
    visit, draw = day.visits[slots[here].visit], np.random.random()
    if goal.anchored and np.random.random() < 0.3:
        _reanchor(trial[here], visit, chain.placed[here].call, len(day.rooms))
    elif draw < 0.3 and day.spread > 0:
        _change_margin(trial[here])
    elif draw < 0.8:
        # Two patients trade places. Each slot keeps its room and margins.
        there = _partner(here, _NEAR if draw < 0.42 else goal.reach, len(slots))
        trial[here].visit, trial[there].visit = slots[there].visit, slots[here].visit
    else:
        there = _partner(here, _NEAR if draw < 0.92 else goal.reach, len(slots))
        _relocate(slots, trial, here, there)
        if np.random.random() < 0.3:
            trial[there].room = ANY_FIXED if np.random.random() < 0.5 else ANY_GANTRY
        if goal.anchored:
            trial[there].hold = min(slots[there].hold, visit.booked_call)
    return min(here, there), max(here, there)


@kernel
def _finish_cost(goal: Goal, last: Records) -> float:
    mean, usual = finish_of(last)
    overtime = max(0.0, mean - goal.mean_finish, usual - goal.usual_finish)
    return goal.overtime_cost * overtime + goal.finish_cost * mean


@kernel
def anneal(
    day: DayArrays, goal: Goal, chain: Chain, moves: int, temperature: float, seed: int
) -> tuple[float, float]:
    """Try `moves` moves at one temperature. Returns the estimated cost and mean finish of where they lead."""
    np.random.seed(seed)
    slots, placed, trial, trial_placed, last = chain
    count = len(slots)
    place_from(day, slots, count * 0, placed, placed, last, count, np.inf)
    ending, finish = _finish_cost(goal, last), finish_of(last)[0]
    for _ in range(moves):
        low, high = _propose(day, goal, chain)
        allowance = -temperature * np.log(1 - np.random.random())
        worse = allowance + _RIPPLE_COST + ending - goal.finish_cost * finish
        if place_from(day, trial, low, placed, trial_placed, last, high + _RIPPLE_SLOTS, worse):
            trial_ending = _finish_cost(goal, last)
            if trial_placed[count - 1].cost + trial_ending <= placed[count - 1].cost + ending + allowance:
                ending, finish = trial_ending, finish_of(last)[0]
                for position in range(low, count):
                    slots[position] = trial[position]
                    placed[position] = trial_placed[position]
        for position in range(low, high + 1):
            trial[position] = slots[position]
    return placed[count - 1].cost + ending, finish
