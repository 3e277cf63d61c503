"""Simulated annealing from First Fit, in the plain, daily and reheat variants of Rambaldi Migliore et al.

Each turn tries one of `moves.py` on one of `courses`. `saved` has the old fractions, to undo it with.
"""

from itertools import groupby

import numpy as np

from engine.booking.kernels.placing import settle_all
from engine.booking.methods.greedy import arrival_order, first_fit
from engine.booking.methods.papers.moves import commit, nothing, shift_slots, shift_start, swap_slots, undo
from engine.booking.methods.search import below, is_settled
from engine.booking.problem.arrays import Array, FreeTime, LinacProblem, Plan
from engine.booking.state import SearchState, empty_plan
from engine.search.budget import Budget
from engine.search.jit import entry, spliced

_MOVES_PER_COURSE = 6_000
_ROUNDS, _LONGEST_ROUND, _REHEATS = 100, 50_000, 10
_HOT, _COLD = 20.0, 0.2
# Where the chances of the first four moves end. The rest go to shifting the start day.
_SHIFT_WINDOW, _SHIFT_MACHINE, _SWAP_WINDOWS, _SWAP_MACHINES = 0.3, 0.65, 0.75, 0.85


@spliced
def _try_move(
    problem: LinacProblem,
    free: FreeTime,
    plan: Plan,
    saved: Array,
    steps: Array,
    courses: Array,
    allowed: float,
) -> None:
    """Make a random move, and keep it if it fits and raises the cost by no more than `allowed`."""
    index, draw = courses[below(len(courses))], np.random.random()
    second = nothing(index)
    for direction in (-1, 1):
        if draw < _SHIFT_MACHINE:
            first, change = shift_slots(problem, plan, saved, index, draw >= _SHIFT_WINDOW)
        elif draw < _SWAP_MACHINES:
            other = courses[below(len(courses))]
            first, second, change = swap_slots(problem, plan, saved, index, other, draw >= _SWAP_WINDOWS)
        else:
            first, change = shift_start(problem, plan, saved, steps, index, direction)
        if first.stop and change <= allowed and commit(problem, free, plan, saved, (first, second)):
            plan.summary[index].start = plan.fractions[index, 0].day
            return
        undo(plan, saved, (first, second))
        if draw < _SWAP_MACHINES:
            return


@entry
def _anneal(
    problem: LinacProblem,
    free: FreeTime,
    plan: Plan,
    saved: Array,
    steps: Array,
    courses: Array,
    seed: int,
    moves: int,
    temperature: float,
) -> None:
    np.random.seed(seed)
    for _ in range(moves):
        _try_move(problem, free, plan, saved, steps, courses, -temperature * np.log(1 - np.random.random()))


def _cool(state: SearchState, courses: Array, budget: Budget, heats: int) -> SearchState:
    """Anneal these courses, from hot to cold `heats` times."""
    courses = courses[state.placed[courses]]
    best, current = state, state.copy()
    seeds, saved = np.random.default_rng(budget.seed), empty_plan(state.problem).fractions
    all_moves, unit = _MOVES_PER_COURSE * budget.work * len(courses), state.smallest_weight
    for moves, progress in budget.rounds(all_moves, _ROUNDS, _LONGEST_ROUND):
        if is_settled(best, courses):
            break
        temperature = unit * _HOT * (_COLD / _HOT) ** (progress * heats % 1)
        seed, steps = int(seeds.integers(2**31)), state.scratch.steps
        _anneal(current.problem, current.free, current.plan, saved, steps, courses, seed, moves, temperature)
        settle_all(current.problem, current.plan)
        if current.total < best.total:
            best = current.copy().kept()
    return best


def once(state: SearchState, budget: Budget) -> SearchState:
    return _cool(first_fit(state), arrival_order(state), budget, heats=1)


def reheat(state: SearchState, budget: Budget) -> SearchState:
    return _cool(first_fit(state), arrival_order(state), budget, heats=_REHEATS)


def daily(state: SearchState, budget: Budget) -> SearchState:
    """Fit and anneal the courses of one earliest day, then leave them and go on to the next day's."""
    demands = state.shared.demands
    days: dict[int, list[int]] = {}
    order = arrival_order(state)
    for index in order:
        primary = demands[index].primary
        days[index] = days[state.shared.index[primary]] if primary else demands[index].earliest
    batches = [np.array(list(batch)) for _, batch in groupby(order, days.__getitem__)]
    for number, batch in enumerate(batches):
        state = _cool(first_fit(state, batch), batch, budget.share(1 / (len(batches) - number)), heats=1)
    return state
