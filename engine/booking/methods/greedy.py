"""Placing each course once: First Fit and Best Fit (Rambaldi Migliore et al.), and cheapest first."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from engine.booking.problem.arrays import Array, LinacProblem, clone
from engine.booking.problem.demand import CourseDemand, rank
from engine.booking.state import SearchState

# For the two fits, a day outweighs any choice of slots.
_DAY_COST = 1e6
_START_COSTS = ("wait_cost", "late_cost")
_SLOT_COSTS = ("window_cost", "site_cost", "linac_cost", "visit_cost", "cheapest_slot")


def _order(state: SearchState, key: Callable[[CourseDemand], tuple[object, ...]]) -> Array:
    """Courses that have fractions first, those with least slack foremost, then by `key`.

    The start order holds. Boosts follow at once.
    """
    demands = state.shared.demands
    leaders = [index for index, demand in enumerate(demands) if not demand.primary]
    leaders.sort(key=lambda n: (not demands[n].is_planned, demands[n].slack, key(demands[n]), n))
    places = defaultdict(list)
    for place, index in enumerate(leaders):
        if demands[index].queue:
            places[demands[index].queue].append(place)
    for queue in places.values():
        ranked = sorted((leaders[place] for place in queue), key=lambda n: rank(demands[n].course))
        for place, index in zip(queue, ranked, strict=True):
            leaders[place] = index
    order = []
    for index in leaders:
        order.append(index)
        boost = index + 1
        while boost < len(demands) and demands[boost].primary:
            order.append(boost)
            boost += 1
    return np.array(order, np.int64)


def arrival_order(state: SearchState) -> Array:
    """By earliest day, priority and target."""
    return _order(state, lambda d: (d.earliest, d.course.priority, not d.target, d.target or d.earliest))


def urgency_order(state: SearchState) -> Array:
    """By priority, and the courses that need the fewest minutes first."""
    return _order(state, lambda d: (d.course.priority, d.fractions * d.course.later_minutes))


def soonest(problem: LinacProblem) -> LinacProblem:
    """The problem with every slot as good as another, so that only the days count."""
    courses, lanes, windows = clone(problem.courses), clone(problem.lanes), clone(problem.windows)
    for name in (*_START_COSTS, *_SLOT_COSTS):
        courses[name] = 0
    lanes["cost"] = windows["cost"] = 0
    courses["delay_cost"] = _DAY_COST
    courses["single_cost"] = _DAY_COST * courses["twice_daily"]
    courses["double_cost"] = 2 * _DAY_COST * ~courses["twice_daily"]
    courses["idle_cost"] = 1.01 * _DAY_COST + 2 * courses["single_cost"]
    days = problem.days
    for table, name in (
        (lanes, "steer"),
        (windows, "steer"),
        (courses, "second_cost"),
        (courses, "surplus_cost"),
    ):
        table[name] *= _DAY_COST
    if days["move_cost"].any() or days["start_price"].any():
        days = clone(days)
        days["move_cost"] *= _DAY_COST
        days["start_price"] *= _DAY_COST
    first_days = days["working"][np.arange(len(courses)), np.minimum(courses["first_day"], days.shape[1] - 1)]
    courses["floor"] = np.where(np.isinf(courses["floor"]), np.inf, (first_days + 0.5) * _DAY_COST)
    return problem._replace(courses=courses, days=days, lanes=lanes, windows=windows)


def first_fit(state: SearchState, order: Array | None = None) -> SearchState:
    """Add the courses on their soonest days, each day in the first slot with room, preferred linacs first."""
    repriced, placed = soonest(state.problem), state.copy()
    windows = repriced.windows.shape[1]
    lanes = state.problem.lanes
    dearer = lanes["cost"] > state.problem.courses["cheapest_slot"][:, None]
    repriced.lanes["cost"] = (lanes["machine"] + dearer * state.free.left.shape[1]) * windows
    repriced.windows["cost"] = np.arange(windows)
    placed.insert(arrival_order(state) if order is None else order, repriced)
    return placed


def best_fit(state: SearchState) -> SearchState:
    """Add the courses on their soonest days, each day in the slot with the least room to spare."""
    repriced, placed = soonest(state.problem), state.copy()
    repriced = repriced._replace(room_cost=1 / repriced.day_minutes)
    placed.insert(arrival_order(state), repriced)
    return placed


def cheapest_first(state: SearchState, order: Array) -> SearchState:
    """Add the courses where each costs least."""
    placed = state.copy()
    placed.insert(order)
    return placed
