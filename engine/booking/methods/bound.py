"""A proved lower bound on the objective of the placed courses.

The limits that courses share, on minutes and on the start order, are given prices instead of being kept.
Each course then takes its cheapest whole placement at those prices. Whatever the prices, the sum of those
costs less the value of all the limits is a lower bound. At the best prices it equals the bound of column
generation over whole-course placements, whose dual this is.
"""

from math import ceil

import numpy as np

from engine.booking.kernels.placing import place_all, settle_all
from engine.booking.problem.arrays import NONE, Array, LinacProblem, Plan, clone
from engine.booking.problem.compile import lengths_of, without_steering
from engine.booking.state import SearchState, empty_plan
from engine.search.budget import Budget

_LEAST_ROUNDS, _ROUNDS_PER_COURSE, _MOST_ROUNDS = 60, 1, 250
_GRAINS, _MOST_ENDS = 4, 12
_ORDER_DAYS, _MARGIN_DAYS = 14, 7
# Steps begin at this share of the dearest day or change of site, and shrink to this share of that.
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


class _Boosts:
    """What boosts cost, as a price on the day on which their primary ends.

    The price is worked out for the days on which the primary has been seen to end. For any other day, and
    for the boost of a boost, only the cheapest slots count.
    """

    def __init__(self, state: SearchState, problem: LinacProblem, heads: Array) -> None:
        self.state, self.problem, courses = state, problem, problem.courses
        self.least = courses["fractions"] * courses["cheapest_slot"]
        self.rows = np.flatnonzero(state.placed & np.isin(courses["primary"], heads))
        self.primaries = courses["primary"][self.rows]
        self.ends = [state.plan.summary["end"][self.primaries]]
        """Each has a day for every boost, or NONE."""
        self.plans = [empty_plan(problem)]
        self.has_news = False
        """Whether the next prices will cover more days."""

    def set_prices(self, most: float) -> None:
        prices = self.problem.days["end_price"]
        prices[self.primaries] = 0
        for ends, plan in zip(self.ends, self.plans, strict=True) if len(self.rows) else ():
            rows, primaries, days = (column[ends != NONE] for column in (self.rows, self.primaries, ends))
            plan.summary["placed"][primaries], plan.summary["end"][primaries] = True, days
            place_all(self.problem, self.state.shared.blank, plan, self.state.scratch, rows, False)
            extra = np.clip(plan.summary["cost"][rows] - self.least[rows], 0, most)
            np.add.at(prices, (primaries, days), extra)

    def follow(self, plan: Plan) -> Array:
        """Add the boosts to a plan of their primaries, and give those whose placement is known."""
        last = self.problem.courses["fractions"][self.primaries] - 1
        chosen = plan.fractions["day"][self.primaries, last]
        known, placed = np.zeros((2, len(self.rows)), bool)
        for ends, own in zip(self.ends, self.plans, strict=True):
            known |= ends == chosen
            fits = (ends == chosen) & np.isfinite(own.summary["cost"][self.rows])
            plan.fractions[self.rows[fits]] = own.fractions[self.rows[fits]]
            placed |= fits
        self.has_news = self._learn(np.where(known, NONE, chosen))
        rows: Array = self.rows[placed]
        return rows

    def _learn(self, new: Array) -> bool:
        wanted = int((new != NONE).sum())
        if (new != NONE)[self.ends[-1] != NONE].any() and len(self.ends) < _MOST_ENDS:
            self.ends.append(np.full(len(new), NONE))
            self.plans.append(empty_plan(self.problem))
        for ends in self.ends:
            taken = ends == NONE
            ends[taken], new[taken] = new[taken], NONE
        return bool((new != NONE).sum() < wanted)


class _Relaxation:
    """The priced limits, as one vector: cells, linac days, the start order, and fractions on new days.

    A cell is limited in minutes, and in how many fractions of each common length its pieces hold.
    """

    def __init__(self, state: SearchState, on_new_days: int | None) -> None:
        self.state, self.free = state, state.shared.blank
        self.problem = without_steering(state.problem)._replace(prices=np.zeros_like(state.problem.prices))
        courses, self.plan = self.problem.courses, empty_plan(self.problem)
        courses["single_cost"] = state.problem.courses["single_cost"] * _always_twice(state)
        self.priced = np.flatnonzero(state.placed & (courses["primary"] == NONE))
        self.boosts, self.reached = _Boosts(state, self.problem, self.priced), objective_of(state)
        self.fixed_cost = float(self.boosts.least[state.placed & (courses["primary"] != NONE)].sum())
        last_end = int(state.plan.summary["end"][state.placed].max())
        self.days = min(last_end + _MARGIN_DAYS, len(self.free.left))

        self.lengths = np.array(lengths_of(state.shared.demands))
        counts = np.bincount(self._taken(state.plan, self.priced)[1], minlength=len(self.lengths))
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
            [self._cell_limits().ravel(), day_limits, np.zeros(self.order_days.size), [on_new_days or 0]]
        )
        sizes = len(self.grains) * self.free.cells[: self.days].size, len(day_limits), self.order_days.size
        self.cuts, self.ever_priced = np.cumsum(sizes), np.zeros(self.free.cells[: self.days].size, bool)
        self.is_new_day = np.full(self.problem.days.shape, on_new_days is not None)
        movable = np.nonzero(~self.problem.existing["pinned"])
        self.is_new_day[movable[0], self.problem.existing["day"][movable]] = False

    def _taken(self, plan: Plan, rows: Array) -> tuple[Array, ...]:
        """The course, length's row, day, machine and window of each new fraction of these courses."""
        numbers, fractions, lanes = np.arange(plan.fractions.shape[1]), plan.fractions, self.problem.lanes
        is_new = (numbers < self.problem.courses["fractions"][rows, None]) & (
            fractions["existing"][rows] == NONE
        )
        positions, numbers = np.nonzero(is_new & (fractions["day"][rows] < self.days))
        own = rows[positions], numbers
        lane = own[0], fractions["lane"][own]
        lengths = np.where(numbers, lanes["price_row"][lane], lanes["first_price_row"][lane])
        return own[0], lengths, fractions["day"][own], lanes["machine"][lane], fractions["window"][own]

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
        cells, linac_days, order, new_day = np.split(prices, self.cuts)
        if self.is_new_day.any():
            self.problem.days["move_cost"] = new_day * self.is_new_day
        by_grain, windows = cells.reshape(len(self.grains), -1), self.problem.prices.shape[-1]
        by_grain = np.vstack([by_grain[0] + np.repeat(linac_days, windows), by_grain[1:]])
        # Few cells have a price, and there may be many lengths.
        slot_prices = self.problem.prices.reshape(len(self.lengths), -1)
        self.ever_priced |= by_grain.any(axis=0)
        priced = np.flatnonzero(self.ever_priced)
        slot_prices[:, priced] = self.amounts @ by_grain[:, priced]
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
        courses, lengths, *slots = self._taken(
            self.plan, np.append(self.priced, self.boosts.follow(self.plan))
        )
        shape = self.free.cells[: self.days].shape
        flat = np.ravel_multi_index(slots, shape)
        cells = [np.bincount(flat, amounts, len(self.ever_priced)) for amounts in self.amounts[lengths].T]
        starts = self.plan.fractions["day"][:, :1]
        order = (starts[self.ahead] > self.order_days) * 1.0 - (starts[self.behind] > self.order_days)
        linac_days, new_days = cells[0].reshape(-1, shape[-1]).sum(axis=1), self.is_new_day[courses, slots[0]]
        return np.concatenate([*cells, linac_days, order.ravel(), [new_days.sum()]])

    def evaluate(self, prices: Array) -> tuple[float, Array]:
        """The bound at these prices, and by how much the cheapest placements overrun each limit."""
        lifted, scratch = self._set_prices(prices), self.state.scratch
        scratch.tally["cut_short"] = False
        self.boosts.set_prices(self.reached)
        place_all(self.problem, self.free, self.plan, scratch, self.priced, False)
        costs = self.plan.summary["cost"][self.priced]
        self.problem.courses["floor"][self.priced] = costs
        # The prices are rounded, by less than is taken off here.
        value = self.fixed_cost + costs.sum() * (1 - 1e-6) - lifted - (prices * self.limits).sum()
        # A path search that ran out of memory may have missed the cheapest path, and proves nothing.
        return -np.inf if scratch.tally["cut_short"][0] else float(value), self._use() - self.limits


def lower_bound(state: SearchState, budget: Budget, on_new_days: int | None = None) -> float:
    """No plan for the placed courses costs less, leaving aside what their past fractions cost.

    With `on_new_days`, no plan that puts at most so many fractions on a day on which none of the course's
    movable ones stands.
    """
    if not state.placed.any():
        return 0.0
    relaxation = _Relaxation(state, on_new_days)
    usual = min(_LEAST_ROUNDS + _ROUNDS_PER_COURSE * len(relaxation.priced), _MOST_ROUNDS)
    best, rounds = relaxation.fixed_cost, ceil(usual * min(max(budget.work, 1), 4))
    prices, heading, spread = np.zeros((3, len(relaxation.limits)))
    dearest = max(state.problem.courses[name].max() for name in ("wait_cost", "gap_cost", "site_cost"))
    first_step = _FIRST_STEP * max(dearest, 10 * state.smallest_weight)
    for turn in range(rounds):
        value, overrun = relaxation.evaluate(prices)
        # Every weight is whole, and so is every objective.
        if value > best:
            best = max(best, ceil(value - 1e-3))
        may_rise = prices.any() or (overrun > 0).any() or relaxation.boosts.has_news
        if best >= relaxation.reached or budget.expired or not may_rise:
            break
        # Each price follows its limit's recent overrun, measured against how much that varies.
        overrun = np.where(prices > 0, overrun, np.maximum(overrun, 0))
        heading = _MOMENTUM * heading + (1 - _MOMENTUM) * overrun
        spread = _MEMORY * spread + (1 - _MEMORY) * overrun**2
        step = first_step * _LAST_STEP ** budget.progress(turn / rounds)
        variation = np.sqrt(spread / (1 - _MEMORY ** (turn + 1)))
        prices = np.maximum(prices + step * heading / (variation + _DAMPING), 0)
    return float(best)
