"""A proved lower bound on the objective of a board's placed courses.

The limits that courses share, on minutes and on the start order, are given prices instead of being kept.
Each course then takes its cheapest whole placement at those prices. Whatever the prices, the sum of those
costs less the value of all the limits is a lower bound. At the best prices it equals the bound of column
generation over whole-course placements, whose dual this is.
"""

from math import ceil

import numpy as np

from engine.booking.board import Board, empty_plan
from engine.booking.kernels.placing import place_all, settle_all
from engine.booking.methods.search import smallest_weight
from engine.booking.problem.arrays import NONE, Array, Plan, clone
from engine.booking.problem.compile import lengths_of, without_steering
from engine.search.budget import Budget

_ROUNDS = 500
_GRAINS = 4
_ORDER_DAYS, _MARGIN_DAYS = 14, 7
# Steps begin at this share of the dearest day's wait, and shrink to this share of that.
_FIRST_STEP, _LAST_STEP = 0.15, 0.001
_MOMENTUM, _MEMORY, _DAMPING = 0.85, 0.98, 0.3


def objective_of(board: Board) -> float:
    """The placed courses' cost without steering."""
    plan = Plan(board.plan.fractions, clone(board.plan.states))
    settle_all(without_steering(board.problem, board.snapshot.clinic.booking.weights.gap_day), plan)
    return float(plan.states["cost"][board.placed].sum())


def _always_twice(board: Board) -> Array:
    """Which new courses have two fractions on every day but their last. The bound holds them to that."""
    courses, days = board.problem.courses, board.plan.fractions["day"]
    seconds = np.arange(1, days.shape[1], 2)
    paired = (days[:, seconds] == days[:, seconds - 1]) | (seconds >= courses["fractions"][:, None])
    always: Array = paired.all(axis=1) & (board.problem.standing["day"][:, 0] == NONE)
    return always


class _Relaxation:
    """The priced limits, as one vector: cells, linac days, and the start order.

    A cell is limited in minutes, and in how many fractions of each common length its pieces hold.
    """

    def __init__(self, board: Board) -> None:
        self.board, self.diary = board, board.setting.blank
        self.problem = without_steering(board.problem, board.snapshot.clinic.booking.weights.gap_day)
        self.problem = self.problem._replace(tolls=np.zeros_like(self.problem.tolls))
        courses, self.plan = self.problem.courses, empty_plan(self.problem)
        courses["single_cost"] = board.problem.courses["single_cost"] * _always_twice(board)
        # A boost's days depend on its primary, so it counts only with its cheapest slots.
        boosts = board.placed & (courses["primary"] != NONE)
        self.fixed_cost = float((courses["fractions"] * courses["cheapest_slot"])[boosts].sum())
        self.priced = np.flatnonzero(board.placed & ~boosts)
        self.days = min(
            int(board.plan.states["end"][board.placed].max()) + _MARGIN_DAYS, len(self.diary.left)
        )

        numbers = np.arange(self.plan.fractions.shape[1])
        self.wanted = numbers < courses["fractions"][self.priced, None]
        self.kinds = np.where(
            numbers, courses["kind"][self.priced, None], courses["first_kind"][self.priced, None]
        )
        self.lengths = np.array(lengths_of(board.setting.demands))
        common = np.argsort(-np.bincount(self.kinds[self.wanted], minlength=len(self.lengths)) * self.lengths)
        self.grains = np.array([1, *self.lengths[common[:_GRAINS]]])
        # Minutes are counted in usual fractions, so that all limits have a like scale.
        self.scales = np.where(self.grains == 1, 1 / self.lengths[common[0]], 1)
        self.amounts = self.lengths[:, None] // self.grains * self.scales
        self.ahead, self.behind = self._queued_pairs()
        first_days = courses["first_day"][self.behind, None]
        self.order_days = np.minimum(first_days + np.arange(_ORDER_DAYS), len(self.diary.left) - 2)

        day_limits = self.diary.left[: self.days].ravel() * self.scales[0]
        self.limits = np.concatenate(
            [self._cell_limits().ravel(), day_limits, np.zeros(self.order_days.size)]
        )
        self.cuts = np.cumsum([len(self.grains) * self.diary.cells[: self.days].size, len(day_limits)])

    def _cell_limits(self) -> Array:
        pieces, cells = self.diary.pieces, self.diary.cells[: self.days].ravel()
        minutes = np.minimum(pieces["end"], pieces["limit"] - 1 + self.lengths[-1]) - pieces["begin"]
        sums = np.cumsum(np.append(0, minutes) // self.grains[:, None], axis=1)
        limits: Array = (sums[:, cells["pieces_to"]] - sums[:, cells["pieces_from"]]) * self.scales[:, None]
        return limits

    def _queued_pairs(self) -> tuple[Array, Array]:
        ahead = self.problem.courses["ahead"]
        behind = self.priced[np.isin(ahead[self.priced], self.priced)]
        return ahead[behind], behind

    def _set_tolls(self, prices: Array) -> float:
        """Returns what was added to the start tolls to keep them from being negative."""
        cells, linac_days, order = np.split(prices, self.cuts)
        tolls = self.problem.tolls[:, : self.days]
        tolls[:] = (self.amounts @ cells.reshape(len(self.grains), -1)).reshape(tolls.shape)
        tolls += self.amounts[:, 0, None, None, None] * linac_days.reshape(self.days, -1, 1)
        if not len(self.behind):
            return 0.0
        # A price for each pair and day: starting after that day costs the one ahead, and pays the other.
        steps = np.zeros(self.problem.days.shape)
        np.add.at(steps, (self.ahead[:, None], self.order_days + 1), order.reshape(self.order_days.shape))
        np.add.at(steps, (self.behind[:, None], self.order_days + 1), -order.reshape(self.order_days.shape))
        start_tolls = np.cumsum(steps, axis=1)
        lifts = -start_tolls.min(axis=1, keepdims=True)
        self.problem.days["start_toll"] = start_tolls + lifts
        return float(lifts.sum())

    def _use(self) -> Array:
        fractions = self.plan.fractions[self.priced]
        counted = self.wanted & (fractions["standing"] == NONE) & (fractions["day"] < self.days)
        machines = self.problem.lanes["machine"][self.priced[:, None], fractions["lane"]]
        shape = (len(self.lengths), *self.diary.cells[: self.days].shape)
        where = (self.kinds, fractions["day"], machines, fractions["window"])
        flat = np.ravel_multi_index(tuple(part[counted] for part in where), shape)
        cells = self.amounts.T @ np.bincount(flat, minlength=np.prod(shape)).reshape(len(self.lengths), -1)
        starts = self.plan.fractions["day"][:, :1]
        order = (starts[self.ahead] > self.order_days) * 1.0 - (starts[self.behind] > self.order_days)
        return np.concatenate([cells.ravel(), cells[0].reshape(-1, shape[-1]).sum(axis=1), order.ravel()])

    def evaluate(self, prices: Array) -> tuple[float, Array]:
        """The bound at these prices, and by how much the cheapest placements overrun each limit."""
        lifted, scratch = self._set_tolls(prices), self.board.scratch
        scratch.tally["cut_short"] = False
        place_all(self.problem, self.diary, self.plan, scratch, self.priced, False)
        costs = self.plan.states["cost"][self.priced]
        self.problem.courses["floor"][self.priced] = costs
        # The tolls are rounded, by less than is taken off here.
        value = self.fixed_cost + costs.sum() * (1 - 1e-6) - lifted - (prices * self.limits).sum()
        # A path search that ran out of memory may have missed the cheapest path, and proves nothing.
        return -np.inf if scratch.tally["cut_short"][0] else float(value), self._use() - self.limits


def lower_bound(board: Board, budget: Budget) -> float:
    """No plan for the placed courses costs less, leaving aside what their past fractions cost."""
    if not board.placed.any():
        return 0.0
    relaxation, reached = _Relaxation(board), objective_of(board)
    best, rounds = relaxation.fixed_cost, ceil(_ROUNDS * min(max(budget.work, 0.4), 4))
    prices, heading, spread = np.zeros((3, len(relaxation.limits)))
    first_step = _FIRST_STEP * max(board.problem.courses["wait_cost"].max(), 10 * smallest_weight(board))
    for turn in range(rounds):
        value, overrun = relaxation.evaluate(prices)
        # Every weight is whole, and so is every objective.
        if value > best:
            best = max(best, ceil(value - 1e-3))
        if best >= reached or budget.expired or not (prices.any() or (overrun > 0).any()):
            break
        # Each price follows its limit's recent overrun, measured against how much that varies.
        overrun = np.where(prices > 0, overrun, np.maximum(overrun, 0))
        heading = _MOMENTUM * heading + (1 - _MOMENTUM) * overrun
        spread = _MEMORY * spread + (1 - _MEMORY) * overrun**2
        step = first_step * _LAST_STEP ** budget.progress(turn / rounds)
        prices = np.maximum(
            prices + step * heading / (np.sqrt(spread / (1 - _MEMORY ** (turn + 1))) + _DAMPING), 0
        )
    return float(best)
