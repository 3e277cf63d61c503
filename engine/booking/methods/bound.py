"""A proved lower bound on the objective of the placed courses.

The limits that courses share, on minutes and on the start order, are given prices instead of being kept.
Each course then takes its cheapest whole placement at those prices. Whatever the prices, the sum of those
costs less the value of all the limits is a lower bound. At the best prices it equals the bound of column
generation over whole-course placements, whose dual this is.
"""

from math import ceil

import numpy as np

from engine.booking.kernels.placing import place_all, settle_all
from engine.booking.problem.arrays import NONE, Array, Plan, clone
from engine.booking.problem.compile import lengths_of, without_steering
from engine.booking.state import SearchState, empty_plan
from engine.search.budget import Budget

_ROUNDS = 500
_GRAINS = 4
_ORDER_DAYS, _MARGIN_DAYS = 14, 7
# Steps begin at this share of the dearest day's wait, and shrink to this share of that.
_FIRST_STEP, _LAST_STEP = 0.15, 0.001
_MOMENTUM, _MEMORY, _DAMPING = 0.85, 0.98, 0.3


def objective_of(state: SearchState) -> float:
    """The placed courses' cost without steering."""
    plan = Plan(state.plan.fractions, clone(state.plan.summary))
    settle_all(without_steering(state.problem), plan)
    return float(plan.summary["cost"][state.placed].sum())


def _always_twice(state: SearchState) -> Array:
    """Which new courses have two fractions on every day but their last. The bound holds them to that."""
    courses, days = state.problem.courses, state.plan.fractions["day"]
    seconds = np.arange(1, days.shape[1], 2)
    paired = (days[:, seconds] == days[:, seconds - 1]) | (seconds >= courses["fractions"][:, None])
    always: Array = paired.all(axis=1) & (state.problem.existing["day"][:, 0] == NONE)
    return always


class _Relaxation:
    """The priced limits, as one vector: cells, linac days, and the start order.

    A cell is limited in minutes, and in how many fractions of each common length its pieces hold.
    """

    def __init__(self, state: SearchState) -> None:
        self.state, self.free = state, state.shared.blank
        self.problem = without_steering(state.problem)._replace(prices=np.zeros_like(state.problem.prices))
        courses, self.plan = self.problem.courses, empty_plan(self.problem)
        courses["single_cost"] = state.problem.courses["single_cost"] * _always_twice(state)
        # A boost's days depend on its primary, so it counts only with its cheapest slots.
        boosts = state.placed & (courses["primary"] != NONE)
        self.fixed_cost = float((courses["fractions"] * courses["cheapest_slot"])[boosts].sum())
        self.priced = np.flatnonzero(state.placed & ~boosts)
        last_end = int(state.plan.summary["end"][state.placed].max())
        self.days = min(last_end + _MARGIN_DAYS, len(self.free.left))

        self.numbers = np.arange(self.plan.fractions.shape[1])
        self.wanted = self.numbers < courses["fractions"][self.priced, None]
        self.lengths = np.array(lengths_of(state.shared.demands))
        counts = np.bincount(self._price_rows(state.plan)[self.wanted], minlength=len(self.lengths))
        common = np.argsort(-counts * self.lengths)
        self.grains = np.array([1, *self.lengths[common[:_GRAINS]]])
        # Minutes are counted in usual fractions, so that all limits have a like scale.
        self.scales = np.where(self.grains == 1, 1 / self.lengths[common[0]], 1)
        self.amounts = self.lengths[:, None] // self.grains * self.scales
        self.ahead, self.behind = self._queued_pairs()
        first_days = courses["first_day"][self.behind, None]
        self.order_days = np.minimum(first_days + np.arange(_ORDER_DAYS), len(self.free.left) - 2)

        day_limits = self.free.left[: self.days].ravel() * self.scales[0]
        self.limits = np.concatenate(
            [self._cell_limits().ravel(), day_limits, np.zeros(self.order_days.size)]
        )
        self.cuts = np.cumsum([len(self.grains) * self.free.cells[: self.days].size, len(day_limits)])

    def _price_rows(self, plan: Plan) -> Array:
        lanes, where = (
            self.problem.lanes,
            (self.priced[:, None], np.maximum(plan.fractions["lane"][self.priced], 0)),
        )
        rows: Array = np.where(self.numbers, lanes["price_row"][where], lanes["first_price_row"][where])
        return rows

    def _cell_limits(self) -> Array:
        pieces, cells = self.free.pieces, self.free.cells[: self.days].ravel()
        minutes = np.minimum(pieces["end"], pieces["limit"] - 1 + self.lengths[-1]) - pieces["begin"]
        sums = np.cumsum(np.append(0, minutes) // self.grains[:, None], axis=1)
        limits: Array = (sums[:, cells["pieces_to"]] - sums[:, cells["pieces_from"]]) * self.scales[:, None]
        return limits

    def _queued_pairs(self) -> tuple[Array, Array]:
        ahead = self.problem.courses["ahead"]
        behind = self.priced[np.isin(ahead[self.priced], self.priced)]
        return ahead[behind], behind

    def _set_prices(self, prices: Array) -> float:
        """Returns what was added to the start prices to keep them from being negative."""
        cells, linac_days, order = np.split(prices, self.cuts)
        slot_prices = self.problem.prices[:, : self.days]
        slot_prices[:] = (self.amounts @ cells.reshape(len(self.grains), -1)).reshape(slot_prices.shape)
        slot_prices += self.amounts[:, 0, None, None, None] * linac_days.reshape(self.days, -1, 1)
        if not len(self.behind):
            return 0.0
        # A price for each pair and day: starting after that day costs the one ahead, and pays the other.
        steps = np.zeros(self.problem.days.shape)
        np.add.at(steps, (self.ahead[:, None], self.order_days + 1), order.reshape(self.order_days.shape))
        np.add.at(steps, (self.behind[:, None], self.order_days + 1), -order.reshape(self.order_days.shape))
        start_prices = np.cumsum(steps, axis=1)
        lifts = -start_prices.min(axis=1, keepdims=True)
        self.problem.days["start_price"] = start_prices + lifts
        return float(lifts.sum())

    def _use(self) -> Array:
        fractions = self.plan.fractions[self.priced]
        counted = self.wanted & (fractions["existing"] == NONE) & (fractions["day"] < self.days)
        machines = self.problem.lanes["machine"][self.priced[:, None], fractions["lane"]]
        shape = (len(self.lengths), *self.free.cells[: self.days].shape)
        where = (self._price_rows(self.plan), fractions["day"], machines, fractions["window"])
        flat = np.ravel_multi_index(tuple(part[counted] for part in where), shape)
        cells = self.amounts.T @ np.bincount(flat, minlength=np.prod(shape)).reshape(len(self.lengths), -1)
        starts = self.plan.fractions["day"][:, :1]
        order = (starts[self.ahead] > self.order_days) * 1.0 - (starts[self.behind] > self.order_days)
        return np.concatenate([cells.ravel(), cells[0].reshape(-1, shape[-1]).sum(axis=1), order.ravel()])

    def evaluate(self, prices: Array) -> tuple[float, Array]:
        """The bound at these prices, and by how much the cheapest placements overrun each limit."""
        lifted, scratch = self._set_prices(prices), self.state.scratch
        scratch.tally["cut_short"] = False
        place_all(self.problem, self.free, self.plan, scratch, self.priced, False)
        costs = self.plan.summary["cost"][self.priced]
        self.problem.courses["floor"][self.priced] = costs
        # The prices are rounded, by less than is taken off here.
        value = self.fixed_cost + costs.sum() * (1 - 1e-6) - lifted - (prices * self.limits).sum()
        # A path search that ran out of memory may have missed the cheapest path, and proves nothing.
        return -np.inf if scratch.tally["cut_short"][0] else float(value), self._use() - self.limits


def lower_bound(state: SearchState, budget: Budget) -> float:
    """No plan for the placed courses costs less, leaving aside what their past fractions cost."""
    if not state.placed.any():
        return 0.0
    relaxation, reached = _Relaxation(state), objective_of(state)
    best, rounds = relaxation.fixed_cost, ceil(_ROUNDS * min(max(budget.work, 0.4), 4))
    prices, heading, spread = np.zeros((3, len(relaxation.limits)))
    first_step = _FIRST_STEP * max(state.problem.courses["wait_cost"].max(), 10 * state.smallest_weight)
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
        variation = np.sqrt(spread / (1 - _MEMORY ** (turn + 1)))
        prices = np.maximum(prices + step * heading / (variation + _DAMPING), 0)
    return float(best)
