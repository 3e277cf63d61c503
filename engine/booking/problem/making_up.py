"""Who may use restricted hours, and the costs that keep the ways of making up a day for when they are needed.

Each way costs more than all that a fraction could save by it, and more than the ways that the clinic
prefers. None of this is part of the objective.
"""

import numpy as np

from engine.booking.problem.arrays import Array
from engine.booking.problem.demand import CourseDemand
from engine.booking.problem.grid import MAKE_UP, ON_CALL
from engine.booking.problem.tables import CourseTables

_NEXT_WAY = 3
_URGENT_DAYS = 7


def kinds_for(demand: CourseDemand) -> int:
    """The bits of the restricted hours that the rules allow a course."""
    return MAKE_UP * bool(demand.cap_days or demand.has_lost_a_day) | ON_CALL * demand.course.emergency


def steer(tables: CourseTables, lanes: Array, windows: Array, move_cost: float, other_day: float) -> None:
    """`move_cost` is that of moving a fraction within its day, and `other_day` that of a new day."""
    demand, course, grid = tables.demand, tables.course, tables.grid
    if not (tables.kinds or demand.waivers):
        return
    saved = (demand.protocol.max_gap_days + 1) * course["idle_cost"] + other_day
    # With days of rest, one lost day can move every later fraction.
    least = 4 * move_cost + saved * (demand.fractions if course["rest"] > 1 else 1)
    ways = list(dict.fromkeys(grid.snapshot.clinic.booking.make_up))
    costly = ways[1:] if ways[:1] == ["matched-linac"] else ways
    cost = {way: least * _NEXT_WAY**place for place, way in enumerate(costly)}

    for kind, layer in zip(
        tables.timeline.kinds, windows.reshape(len(tables.timeline.kinds), -1), strict=True
    ):
        if kind & tables.kinds:
            layer["steer"] = move_cost if kind & tables.kinds & ON_CALL else cost.get("make-up-hours", 0)
    if (
        not course["twice_daily"]
        and course["per_day"] > 1
        and (demand.cap_days or demand.protocol.daily_limit == 1)
    ):
        course["second_cost"] = cost.get("second-fraction", least)
    if demand.cap_days:
        course["surplus_cost"] = least / 2 * (course["per_week"] > 0)
        course["dearest_way"] = max(windows["steer"].max(), course["second_cost"], course["surplus_cost"])
        _keep_to_own_linacs(tables, lanes, cost.get("matched-linac", 0) if "matched-linac" in ways else None)
    if demand.course.emergency and not demand.is_planned:
        # Waiting is counted in working days, but an emergency must not wait for Monday.
        waited = np.clip(np.arange(grid.size) - course["first_day"], 0, _URGENT_DAYS)
        tables.days["start_price"] = 3 * move_cost * waited
    dearest = windows["steer"].max() + lanes["steer"].max() + course["second_cost"] + course["surplus_cost"]
    course["unbooked_cost"] += dearest * demand.fractions


def _keep_to_own_linacs(tables: CourseTables, lanes: Array, cost: float | None) -> None:
    """Make the linacs that a course does not use yet dearer, or with None close them."""
    demand = tables.demand
    own = demand.allowed.intersection(fraction.resource for fraction in demand.past[-1:] + demand.coming)
    for name, lane in tables.lane_of.items() if own else ():
        if name not in own:
            lanes["steer"][lane] = cost or 0
            lanes["open"][lane] &= cost is not None
