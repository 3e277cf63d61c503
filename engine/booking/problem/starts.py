"""When one course may start and end, and the days from which it waits and is late."""

from datetime import date

import numpy as np

from engine import chains
from engine.booking.problem.arrays import NEVER, NONE, Array, Record
from engine.booking.problem.demand import CourseDemand, DayLimit
from engine.booking.problem.grid import DayGrid
from engine.model.calendar import DAY
from engine.preparation import prepared_at_best, released_on

_WAIVABLE = ("latest-start", "boost-interval", "start-order", "pre-treatment", "earliest-date")


def _meets(grid: DayGrid, demand: CourseDemand, limit: DayLimit, day: date) -> bool:
    if limit.start_from <= day <= limit.start_by:
        return True
    amount = (day - limit.start_by).days if limit.rule == "latest-start" else 1
    if limit.rule == "boost-interval":
        amount = len(grid.calendar.working_days(limit.start_by, day))
        return day >= limit.start_from and (not amount or demand.is_waived(limit.rule, day, amount))
    return limit.rule in _WAIVABLE and demand.is_waived(limit.rule, day, amount)


def _waived_starts(grid: DayGrid, demand: CourseDemand, first: date, last: date) -> list[date]:
    """The days from `first` to `last` with a waiver, on which every limit is kept or waived."""
    course = demand.course
    limits = [
        *demand.day_limits,
        DayLimit("pre-treatment", "", start_from=prepared_at_best(grid.snapshot, course)),
        DayLimit("plan-approval", "", start_from=released_on(grid.snapshot, course) or date.min),
        DayLimit("earliest-date", "", start_from=course.not_before or date.min),
    ]
    waived = {
        grid.date_of(day) for w in demand.waived(*_WAIVABLE) for day in range(grid.size)[grid.days_of(w)]
    }
    return [
        d for d in waived if first <= d <= last and all(_meets(grid, demand, limit, d) for limit in limits)
    ]


def set_starts(grid: DayGrid, demand: CourseDemand, course: Record, days: Array) -> None:
    limits, snapshot, others = demand.limits, grid.snapshot, demand.day_limits
    soonest = snapshot.today
    is_due = demand.is_under_way or any(a.start < grid.calendar.at(soonest + DAY) for a in demand.coming[:1])
    if not (snapshot.clinic.booking.same_day_start or is_due or demand.course.emergency):
        soonest += DAY
    ready = (demand.course.not_before or soonest) if demand.is_under_way else demand.earliest
    asked = max(soonest, limits.earliest_start or soonest), limits.latest_start or date.max
    first = max(asked[0], ready, *(limit.start_from for limit in others))
    last = min([asked[1], *(limit.start_by for limit in others)])
    end_from = max((limit.end_from for limit in others), default=date.min)
    end_by = min((limit.end_by for limit in others), default=date.max)
    if demand.is_under_way:
        days["may_start"] = days["open"]
    elif demand.waivers and (waived := _waived_starts(grid, demand, *asked)):
        every = np.arange(grid.size)
        usual = (grid.day(first) <= every) & (every <= grid.day(last))
        days["may_start"] &= usual | np.isin(every, [grid.day(day) for day in waived])
        first, last = min(first, *waived), max(last, *waived)
    for day in map(grid.day, limits.barred_starts):
        if 0 <= day < grid.size:
            days["may_start"][day] = False
    if demand.lenient and demand.coming and demand.coming[0].id not in demand.movable:
        first = last = grid.calendar.local(demand.coming[0].start).date()
        days["may_start"][grid.day(first)] = True
    if demand.past:
        first = grid.first
    course["first_day"], course["last_day"] = grid.day(first), min(grid.day(last), grid.size - 1)
    course["end_from"], course["end_by"] = grid.day(end_from), min(grid.day(end_by), grid.size - 1)

    course["earliest"] = grid.working_index(demand.earliest)
    course["target"] = grid.working_index(demand.target + DAY) - 1 if demand.target else NEVER
    moving = demand.primary and not demand.target and demand.protocol.target_days is not None
    course["target_days"] = demand.protocol.target_days if moving else NONE
    course["boost_gap"] = NEVER if demand.is_under_way else demand.protocol.max_boost_gap_days
    for waiver in demand.waived("boost-interval") if demand.primary else ():
        for day in range(grid.size)[grid.days_of(waiver)]:
            days["grace"][day] = min(chains.grace(snapshot, demand.course, grid.date_of(day)), grid.size)
        course["most_grace"] = days["grace"].max()
