"""Who may use restricted hours, and the costs that keep the ways of making up a day for when they are needed.

Each way costs more than all that a fraction could save by it, and more than the ways that the clinic
prefers. None of this is part of the objective.
"""

from itertools import islice, pairwise

import numpy as np

from engine.booking.course_rules import rest_after
from engine.booking.problem.arrays import NEVER, Array
from engine.booking.problem.demand import CourseDemand
from engine.booking.problem.grid import MAKE_UP, ON_CALL, runs
from engine.booking.problem.tables import CourseTables
from engine.model import WEEKDAYS

_NEXT_WAY = 3
_URGENT_DAYS = 7
_SOONER = 0.25


def kinds_for(demand: CourseDemand) -> int:
    """The bits of the restricted hours that a course may come to use."""
    return MAKE_UP * bool(demand.cap_days or demand.is_planned) | ON_CALL * demand.course.emergency


def after_a_lost_day(tables: CourseTables, lanes: Array, windows: Array) -> None:
    """Keep a course without a cap out of make-up hours until it has lost a day, or is sure to."""
    demand, timeline = tables.demand, tables.timeline
    kinds = np.repeat(timeline.kinds, len(windows) // len(timeline.kinds))
    only_these = kinds & tables.kinds == MAKE_UP
    if demand.cap_days or demand.has_missed or not only_these.any():
        return
    grid = tables.grid
    given = [grid.day(grid.calendar.local(a.start).date()) for a in demand.past + demand.coming]
    worked = {weekday for hours in grid.calendar.hours for weekday in hours.days}
    usual = {WEEKDAYS.index(name) for name in worked.intersection(demand.protocol.weekdays)}
    if (demand.protocol.preferred_per_week or len(usual)) < len(usual):
        usual = set()
    today = grid.day(grid.snapshot.today)
    passed_over = [
        day
        for number, (before, after) in enumerate(pairwise([*given, max([today, *given])]), 1)
        for day in range(
            before
            + rest_after(
                grid.calendar, demand.protocol, demand.course.delivered + number, grid.date_of(before)
            ),
            after,
        )
        if day % 7 in usual
    ]
    lost = [day for day in passed_over if day < today]
    if demand.past and tables.course["rest"] == 1 and not demand.protocol.planned_break:
        coming = range(max(today, given[len(demand.past) - 1] + 1), given[-1] + 1)
        lost += islice((day for day in coming if day % 7 in usual and _has_no_time(tables, lanes, day)), 1)
    windows["first_day"][only_these] = min(lost, default=NEVER)
    for row, fraction in zip(tables.existing[1:], demand.coming, strict=False):
        waived = demand.is_waived("make-up-hours", grid.date_of(row["day"]), machine=fraction.resource)
        if only_these[row["window"]] and not (passed_over or waived or row["pinned"]):
            row["may_lead"] = row["may_follow"] = False


def _has_no_time(tables: CourseTables, lanes: Array, day: int) -> bool:
    existing, today = tables.existing[tables.existing["day"] == day], tables.days[day]
    if existing["may_follow"].any():
        return False
    usable = lanes[lanes["open"]]
    rows, begins, ends = runs(tables.timeline.busy[day, usable["machine"]] == 0)
    return bool(today["spells_from"] == today["spells_to"] or (ends - begins < usable["length"][rows]).all())


def steer(tables: CourseTables, lanes: Array, windows: Array, move_cost: float, other_day: float) -> None:
    """`move_cost` is that of moving a fraction within its day, and `other_day` that of a new day."""
    demand, course, grid = tables.demand, tables.course, tables.grid
    if not (demand.cap_days or demand.course.emergency or demand.waivers or len(tables.timeline.kinds) > 1):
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
    if windows["steer"].any():
        # On a tie, a day is made up soon: the later chances then remain for the next loss.
        tables.days["move_cost"] += _SOONER * tables.days["working"] * ~tables.days["works"]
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
