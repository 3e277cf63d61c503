"""Every booking method, by its name."""

from typing import NamedTuple

from engine.booking.board import Board
from engine.booking.budget import Budget
from engine.booking.greedy import best_fit, first_fit
from engine.booking.search import improve, starting_plan
from engine.model.booking import BookingMethod


class Solution(NamedTuple):
    board: Board
    bound: float | None = None
    """On the objective of the placed courses' coming fractions."""


def solve(method: BookingMethod, board: Board, budget: Budget, *, prove: bool) -> Solution:
    if method == "first-fit":
        return Solution(first_fit(board))
    if method == "best-fit":
        return Solution(best_fit(board))
    return Solution(improve(starting_plan(board), budget))
