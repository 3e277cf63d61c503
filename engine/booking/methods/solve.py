"""Every booking method, by its name."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from engine.booking.board import Board, Solution
from engine.booking.bound import lower_bound, objective_of
from engine.booking.methods import annealing, ilp, swarm
from engine.booking.methods.greedy import arrival_order, best_fit, cheapest_first, first_fit
from engine.booking.methods.search import improve, is_settled, run_chain, starting_plan
from engine.booking.methods.spare import spare_room
from engine.model.booking import BookingMethod
from engine.search.budget import Budget
from engine.search.fallback import guarded

# The share of a time limit that a search leaves for the bound.
_PROVING = 0.25
_WARM_START = 0.25
_RESCUE_WORK = 200_000
# A programme up to this size is solved in about the time of the search before it.
_POLISHED_CHOICES, _POLISH_WORK = 4_000, 0.25


def _genetic(board: Board, budget: Budget) -> Board:
    from engine.booking.methods.genetic import genetic

    return genetic(board, budget)


def _search(board: Board, budget: Budget) -> Board:
    return improve(starting_plan(board), budget)


_SEARCHES: dict[BookingMethod, Callable[[Board, Budget], Board]] = {
    "auto": _search,
    "first-fit": lambda board, _: first_fit(board),
    "best-fit": lambda board, _: best_fit(board),
    "annealing": annealing.plain,
    "annealing-daily": annealing.daily,
    "annealing-reheat": annealing.reheat,
    "ilp": lambda board, budget: _search(
        board, replace(budget.share(_WARM_START), work=budget.work * _WARM_START)
    ),
    "genetic": _genetic,
    "firefly": swarm.firefly,
    "wolf": swarm.wolf,
}


def with_the_rest(board: Board, budget: Budget) -> Board:
    """Make room for courses that a method has left out, by moving those in their way."""
    board.insert(arrival_order(board))
    unplaced = ~board.placed & np.isfinite(board.problem.courses["floor"])
    if not unplaced.any() or budget.expired:
        return board
    work, enough = _RESCUE_WORK * int(unplaced.sum()), float(board.excess[unplaced].min())
    return run_chain((board, budget.seed), work, 0.0, enough)


def _is_finished(solution: Solution) -> bool:
    board = solution.board
    all_placed = (board.placed | np.isinf(board.problem.courses["floor"])).all()
    return is_settled(board) or bool(all_placed and solution.bound == objective_of(board))


def _proved(solution: Solution, budget: Budget) -> Solution:
    if solution.bound == objective_of(solution.board):
        return solution
    return Solution(solution.board, max(solution.bound or 0, lower_bound(solution.board, budget)))


def _polished(solution: Solution, budget: Budget) -> Solution:
    """Close the gap of a small problem with the integer programme."""
    board = solution.board
    if (
        _is_finished(solution)
        or (board.problem.courses["fractions"] * board.placed).sum() > _POLISHED_CHOICES / 8
    ):
        return solution
    brief = replace(budget.share(0.5), work=budget.work * _POLISH_WORK)
    polished = ilp.refine(board, np.flatnonzero(board.placed), brief, _POLISHED_CHOICES)
    return Solution(polished.board, max(polished.bound or 0, solution.bound or 0))


def _prolonged(solution: Solution, budget: Budget) -> Solution:
    """Use what is left of a time limit for ever longer searches."""
    while budget.remaining and not _is_finished(solution):
        budget = replace(budget.share(1), seed=(budget.seed + 1) % 2**31, work=2 * budget.work)
        board = improve(solution.board, budget)
        same_courses = solution.bound is None or (board.placed >= solution.board.placed).all()
        solution = Solution(board, solution.bound if same_courses else lower_bound(board, budget))
    return solution


def solve(method: BookingMethod, board: Board, budget: Budget, *, prove: bool) -> Solution:
    """Place the courses of an empty board. The integer programme gives its bound even without `prove`."""
    if not len(board.placed):
        return Solution(board, 0.0 if prove else None)
    with guarded(f"linac method {method}"):
        return _solved(method, board, budget, prove=prove)
    return Solution(_best_so_far(board))


def _best_so_far(board: Board) -> Board:
    """What a search has kept, or else the cheapest placement, with every further course that fits."""
    starts = [*board.setting.best, board.cleared()]
    return min((cheapest_first(start, arrival_order(board)) for start in starts), key=lambda b: b.total)


def _solved(method: BookingMethod, board: Board, budget: Budget, *, prove: bool) -> Solution:
    searching = budget.share(1 - _PROVING * prove)
    found = _SEARCHES[method](board, searching).kept()
    if method not in ("auto", "ilp"):
        found = with_the_rest(found, searching).kept()
    solution = ilp.in_batches(found, searching) if method == "ilp" else Solution(found)
    looks_ahead = method == "auto" and board.snapshot.clinic.booking.look_ahead
    if looks_ahead:
        solution = Solution(spare_room(found, budget.share(0.5)))
    if prove:
        solution = _proved(solution, budget.share(0.5 if method == "auto" else 1))
    if method != "auto" or looks_ahead:
        return solution
    return _prolonged(_polished(solution, budget) if prove else solution, budget)
