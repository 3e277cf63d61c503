"""Which of tonight's courses start later than they could, because other patients need those days more."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from datetime import date
from statistics import mean
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from engine.booking.course_rules import allowed_linacs, earliest_day
from engine.booking.policy.forecast import (
    ExpectedMinutes,
    Flags,
    Floats,
    Forecast,
    Ints,
    minutes_of,
    shapes_of,
)
from engine.booking.policy.prices import Demand, Starts, arriving, day_prices
from engine.model import Clinic, Course
from engine.model.calendar import DAY
from engine.model.opening import MachineDays

SHORT_DAYS = 5
"""Time has a price where it lacks on this many days. A course can step over a shorter lack."""


class Outlook(NamedTuple):
    """The coming working days. A pool is a set of linacs that orders are confined to."""

    machines: MachineDays
    expected: Forecast
    wanted: ExpectedMinutes
    days: Sequence[date]
    free: Floats
    """[linac, day], in minutes."""
    held: Floats
    """[linac, day]: the reserve for urgent patients."""
    pools: Flags
    """[pool, linac]"""
    confined: Flags
    """[order, pool], for the recent orders, the waiting ones and tonight's, in that order."""
    urgency: float
    """How many days of another order a day of priority A is worth."""


def may_use_reserve(course: Course) -> bool:
    """Priority A and emergencies may. So may a boost or a course under way, whose dates are already bound."""
    return course.priority == "A" or bool(course.follows or course.delivered or course.emergency)


def later_starts(outlook: Outlook, tonight: Sequence[Course]) -> dict[str, int]:
    """For each course that gives way: the position, in the days, before which it does not start.

    The courses take their cheapest starts in turn, in whole linac days. The planner has the last word, so
    nothing is said of a course that takes the first start that it can get.
    """
    clinic, days = outlook.machines.clinic, outlook.days
    free = outlook.free + _own_minutes(outlook, tonight)
    room, recent = _room(outlook, free), slice(len(outlook.expected.orders))
    short = (outlook.confined[recent].T @ outlook.wanted.mean[recent] > room).sum(1) >= SHORT_DAYS
    # While the clinic as a whole has the time, a choice of linacs spares most patients a wait.
    if not (clinic.reservation.max_hold_days and short[outlook.pools.all(1)].any()):
        return {}
    outlook = outlook._replace(pools=outlook.pools[short], confined=outlook.confined[:, short])
    present = _present(outlook, tonight)
    elapsed = np.array([(day - days[0]).days for day in (*days, days[-1] + DAY)], np.float64)
    elapsed *= len(days) / elapsed[-1]
    prices = day_prices(present.joined(_future(outlook)), room[short], _supply(outlook), elapsed)
    costs, later = Starts(present, elapsed).costs(prices), {}
    turns = [(not may_use_reserve(course), minutes_of(course), course.id) for course in tonight]
    for row in sorted(range(len(tonight)), key=turns.__getitem__):
        course, groups = tonight[row], _groups(clinic, tonight[row])
        lead, length, daily, slack = (field[row] for field in present.shapes)
        has_room = free - (0 if may_use_reserve(course) else outlook.held) >= daily
        fits = np.array([_fitting(has_room[group].any(0), length) for group in groups]).reshape(-1, len(days))
        if not len(starts := lead + np.flatnonzero(fits[:, lead:].any(0))):
            continue
        start = starts[0]
        if not may_use_reserve(course):
            last = max(start, lead + slack) + clinic.reservation.max_hold_days
            last = min(last, bisect_right(days, course.latest_start or date.max) - 1)
            start = min(starts[starts <= max(last, start)], key=costs[row].__getitem__)
        if start > starts[0]:
            later[course.id] = int(start)
        group, span = groups[fits[:, start].argmax()], np.arange(start, min(start + length, len(days)))
        free[group[has_room[group][:, span].argmax(0)], span] -= daily
    return later


def _present(outlook: Outlook, tonight: Sequence[Course]) -> Demand:
    snapshot, days = outlook.machines.snapshot, outlook.days
    shapes = shapes_of(snapshot, tonight, outlook.expected.delays)
    soonest = snapshot.today + DAY * (not snapshot.clinic.booking.same_day_start)
    ready = np.array([bisect_left(days, max(soonest, earliest_day(snapshot, course))) for course in tonight])
    # A boost's earliest day is known only once its primary is booked.
    lead = np.maximum(ready, shapes.lead * [course.follows in {c.id for c in tonight} for course in tonight])
    confined = outlook.confined[-len(tonight) :]
    return Demand(shapes._replace(lead=lead), _urgency(outlook, tonight), np.ones(len(tonight)), confined)


def _future(outlook: Outlook) -> Demand:
    expected, count = outlook.expected, len(outlook.expected.orders)
    daily = np.full(count, 1 / expected.days)
    recent = Demand(outlook.wanted.shapes, _urgency(outlook, expected.orders), daily, outlook.confined)
    return arriving(recent.rows(np.arange(count)), int(outlook.days[0] == outlook.machines.snapshot.today))


def _urgency(outlook: Outlook, orders: Sequence[Course]) -> Floats:
    urgent = [order.priority == "A" or bool(order.follows) or order.emergency for order in orders]
    return np.where(urgent, max(outlook.urgency, 1.0), 1.0)


def _room(outlook: Outlook, free: Floats) -> Floats:
    """[pool, day]: the minutes that can still be given away."""
    expected = outlook.expected
    # The last minutes of a linac's day are too few for a fraction.
    usable = (free - mean(order.later_minutes for order in expected.orders) / 2).clip(0)
    waiting = slice(len(expected.orders), len(outlook.wanted.mean))
    promised = outlook.confined[waiting].T @ outlook.wanted.mean[waiting]
    room: Floats = (outlook.pools @ usable - promised).clip(0)
    return room


def _supply(outlook: Outlook) -> Floats:
    """[pool, day]: all the minutes that are available, booked or not."""
    machines = outlook.machines
    minutes = [
        [machines.available_minutes(linac, day) for day in outlook.days] for linac in machines.clinic.linac
    ]
    supply: Floats = outlook.pools @ np.array(minutes)
    return supply


def _own_minutes(outlook: Outlook, courses: Sequence[Course]) -> Floats:
    """[linac, day]: what tentative courses give back when they are planned again."""
    machines, minutes = outlook.machines, np.zeros_like(outlook.free)
    row = {linac: n for n, linac in enumerate(machines.clinic.linac)}
    column = {day: n for n, day in enumerate(outlook.days)}
    for fraction in (f for course in courses for f in machines.snapshot.fractions_of(course.id)):
        if fraction.resource in row and (day := machines.day_of(fraction)) in column:
            minutes[row[fraction.resource], column[day]] += fraction.minutes
    return minutes


def _groups(clinic: Clinic, course: Course) -> list[Ints]:
    """The positions of its linacs, in sets that are beam-matched."""
    allowed, matched = allowed_linacs(clinic, course), {name: g for g in clinic.beam_matched for name in g}
    groups: dict[tuple[str, ...], list[int]] = {}
    for position, linac in enumerate(clinic.linac):
        if linac in allowed:
            groups.setdefault(matched.get(linac, (linac,)), []).append(position)
    return [*map(np.array, groups.values())]


def _fitting(has_room: Flags, length: int) -> Flags:
    """The starts from which there is room on so many days, as there is after the last one."""
    padded = np.concatenate([has_room, np.ones(length - 1, bool)])
    return np.asarray(sliding_window_view(padded, length).all(1))
