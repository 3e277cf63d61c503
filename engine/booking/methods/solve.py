"""Every booking method, by its name."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from engine.booking.methods import ilp
from engine.booking.methods.bound import lower_bound, objective_of
from engine.booking.methods.greedy import arrival_order, best_fit, cheapest_first, first_fit
from engine.booking.methods.hurry import hurried
from engine.booking.methods.look_ahead import spare_room
from engine.booking.methods.papers import annealing, swarm
from engine.booking.methods.search import improve, is_settled, run_chain, starting_plan
from engine.booking.state import SearchState, Solution
from engine.model.booking import BookingMethod
from engine.search.budget import Budget
from engine.search.fallback import guarded

# The share of a time limit that a search leaves for the bound.
_PROVING = 0.25
_WARM_START = 0.25
_RESCUE_WORK = 200_000
# A programme up to this size is solved in about the time of the search before it.
_POLISHED_CHOICES, _POLISH_WORK = 4_000, 0.25


def _genetic(state: SearchState, budget: Budget) -> SearchState:
    from engine.booking.methods.papers.genetic import genetic

    return genetic(state, budget)


def _search(state: SearchState, budget: Budget) -> SearchState:
    return improve(starting_plan(state), budget)


_SEARCHES: dict[BookingMethod, Callable[[SearchState, Budget], SearchState]] = {
    "auto": _search,
    "first-fit": lambda state, _: first_fit(state),
    "best-fit": lambda state, _: best_fit(state),
    "annealing": annealing.once,
    "annealing-daily": annealing.daily,
    "annealing-reheat": annealing.reheat,
    "ilp": lambda state, budget: _search(
        state, replace(budget.share(_WARM_START), work=budget.work * _WARM_START)
    ),
    "genetic": _genetic,
    "firefly": swarm.firefly,
    "wolf": swarm.wolf,
}


def with_the_rest(state: SearchState, budget: Budget) -> SearchState:
    """Make room for courses that a method has left out, by moving those in their way."""
    state.insert(arrival_order(state))
    unplaced = ~state.placed & np.isfinite(state.problem.courses["floor"])
    if not unplaced.any() or budget.expired:
        return state
    work, enough = _RESCUE_WORK * int(unplaced.sum()), float(state.excess[unplaced].min())
    return run_chain((state, budget.seed), work, 0.0, enough)


def _is_finished(solution: Solution) -> bool:
    state = solution.state
    all_placed = (state.placed | np.isinf(state.problem.courses["floor"])).all()
    return is_settled(state) or bool(all_placed and solution.bound == objective_of(state))


def _proved(solution: Solution, budget: Budget) -> Solution:
    if solution.bound == objective_of(solution.state):
        return solution
    return Solution(solution.state, max(solution.bound or 0, lower_bound(solution.state, budget)))


def _polished(solution: Solution, budget: Budget) -> Solution:
    """Close the gap of a small problem with the integer programme."""
    state = solution.state
    courses = state.problem.courses[state.placed]
    slots = np.maximum(courses["lanes"] * state.problem.windows.shape[1], 8)
    is_large = (courses["fractions"] * slots).sum() > _POLISHED_CHOICES
    if _is_finished(solution) or is_large:
        return solution
    brief = replace(budget.share(0.5), work=budget.work * _POLISH_WORK)
    polished = ilp.refine(state, np.flatnonzero(state.placed), brief, _POLISHED_CHOICES)
    return Solution(polished.state, max(polished.bound or 0, solution.bound or 0))


def _prolonged(solution: Solution, budget: Budget) -> Solution:
    """Use what is left of a time limit for ever longer searches."""
    while budget.remaining and not _is_finished(solution):
        budget = replace(budget.share(1), seed=(budget.seed + 1) % 2**31, work=2 * budget.work)
        state = improve(solution.state, budget)
        same_courses = solution.bound is None or (state.placed >= solution.state.placed).all()
        solution = Solution(state, solution.bound if same_courses else lower_bound(state, budget))
    return solution


def solve(
    method: BookingMethod, state: SearchState, budget: Budget, *, prove: bool, looks_ahead: bool = False
) -> Solution:
    """Place the courses of an empty state. The integer programme gives its bound even without `prove`."""
    if not len(state.placed):
        return Solution(state, 0.0 if prove else None)
    with guarded(f"linac method {method}"):
        return _solved(method, state, budget, prove=prove, looks_ahead=looks_ahead and method == "auto")
    return Solution(_best_so_far(state))


def _best_so_far(state: SearchState) -> SearchState:
    """What a search has kept, or else the cheapest placement, with every further course that fits."""
    starts = [*(replace(state, free=free, plan=plan) for free, plan in state.shared.best), state.cleared()]
    return min((cheapest_first(start, arrival_order(state)) for start in starts), key=lambda b: b.total)


def _solved(
    method: BookingMethod, state: SearchState, budget: Budget, *, prove: bool, looks_ahead: bool
) -> Solution:
    searching = budget.share(1 - _PROVING * prove)
    found = _SEARCHES[method](state, searching).kept()
    if method not in ("auto", "ilp"):
        found = with_the_rest(found, searching).kept()
    solution = ilp.in_batches(found, searching) if method == "ilp" else Solution(found)
    if sparing := looks_ahead and spare_room(found, budget.share(0.5)):
        solution = Solution(sparing)
    if prove:
        solution = _proved(solution, budget.share(0.5 if method == "auto" else 1))
    if method != "auto" or sparing:
        return solution
    return _prolonged(_polished(hurried(solution, budget), budget) if prove else solution, budget)
