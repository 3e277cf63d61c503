"""Placing each course once: First Fit and Best Fit (Rambaldi Migliore et al.), and cheapest first."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from engine.booking.board import Board
from engine.booking.problem.arrays import Array, Problem, clone
from engine.booking.problem.demand import Demand, rank

# For the two fits, a day outweighs any choice of slots.
_DAY_COST = 1e6


def _order(board: Board, key: Callable[[Demand], tuple[object, ...]]) -> Array:
    """Courses that have fractions first, then by `key`. The start order holds. Boosts follow at once."""
    demands = board.setting.demands
    leaders = [index for index, demand in enumerate(demands) if not demand.primary]
    leaders.sort(key=lambda n: (not (demands[n].is_under_way or demands[n].coming), key(demands[n]), n))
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


def arrival_order(board: Board) -> Array:
    """By earliest day, priority and target."""
    return _order(board, lambda d: (d.earliest, d.course.priority, not d.target, d.target or d.earliest))


def urgency_order(board: Board) -> Array:
    """By priority, and the courses that need the fewest minutes first."""
    return _order(board, lambda d: (d.course.priority, d.fractions * d.course.later_minutes))


def soonest(problem: Problem) -> Problem:
    """The problem with every slot as good as another, so that only the days count."""
    courses, lanes, windows = clone(problem.courses), clone(problem.lanes), clone(problem.windows)
    for name in (
        "wait_cost",
        "late_cost",
        "window_cost",
        "site_cost",
        "linac_cost",
        "visit_cost",
        "cheapest_slot",
    ):
        courses[name] = 0
    lanes["cost"] = windows["cost"] = 0
    courses["delay_cost"] = _DAY_COST
    courses["single_cost"] = _DAY_COST * courses["twice_daily"]
    courses["double_cost"] = 2 * _DAY_COST * ~courses["twice_daily"]
    courses["idle_cost"] = 1.01 * _DAY_COST + 2 * courses["single_cost"]
    days = problem.days
    if days["fee"].any():
        days = clone(days)
        days["fee"] *= _DAY_COST
    first_days = days["working"][np.arange(len(courses)), np.minimum(courses["first_day"], days.shape[1] - 1)]
    courses["floor"] = np.where(np.isinf(courses["floor"]), np.inf, (first_days + 0.5) * _DAY_COST)
    return problem._replace(courses=courses, days=days, lanes=lanes, windows=windows)


def first_fit(board: Board, order: Array | None = None) -> Board:
    """Add the courses on their soonest days, each day in the first slot with room, preferred linacs first."""
    taste, placed = soonest(board.problem), board.copy()
    windows = taste.windows.shape[1]
    lanes = board.problem.lanes
    dearer = lanes["cost"] > board.problem.courses["cheapest_slot"][:, None]
    taste.lanes["cost"] = (lanes["machine"] + dearer * board.diary.left.shape[1]) * windows
    taste.windows["cost"] = np.arange(windows)
    placed.insert(arrival_order(board) if order is None else order, taste)
    return placed


def best_fit(board: Board) -> Board:
    """Add the courses on their soonest days, each day in the slot with the least room to spare."""
    taste, placed = soonest(board.problem), board.copy()
    # A fraction then costs more, the more room it leaves.
    rooms = np.arange(taste.worth.shape[1]) + np.zeros_like(taste.worth)
    taste = taste._replace(worth=rooms**2 / rooms.max(), worth_by_day=np.ones_like(taste.worth_by_day))
    placed.insert(arrival_order(board), taste)
    return placed


def cheapest_first(board: Board, order: Array) -> Board:
    """Add the courses where each costs least."""
    placed = board.copy()
    placed.insert(order)
    return placed
