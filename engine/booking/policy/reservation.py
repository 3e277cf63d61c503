"""Capacity that tonight's courses must leave for patients who have not arrived yet."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from itertools import product
from operator import attrgetter, itemgetter
from statistics import mean

import numpy as np

from engine.booking.course_rules import allowed_linacs, horizon_of
from engine.booking.options import LinacDay
from engine.booking.policy.forecast import Flags, Floats, Forecast, expected_minutes, forecast, minutes_of
from engine.booking.policy.giving_way import Outlook, later_starts, may_use_reserve
from engine.booking.policy.margin import days_late, margin, urgency_of_a
from engine.model import Course, Snapshot
from engine.model.calendar import DAY
from engine.model.opening import MachineDays

Held = Mapping[LinacDay, int]

LOOKAHEAD = timedelta(weeks=6)
"""How far past the last busy day anything is held. Later days have room for everybody."""
WEEK = 5
"""Until this many working days of orders are known, the static share is the least that is kept."""
_ALL_DAY = 24 * 60


def reserve(snapshot: Snapshot, courses: Sequence[Course]) -> dict[str, Held]:
    """For each of the courses about to be booked, the minutes of each linac day that it must leave free."""
    yielding = [course for course in courses if not may_use_reserve(course)]
    policy = snapshot.clinic.reservation.policy
    if policy == "none" or not yielding or not snapshot.clinic.linacs:
        return {}
    if policy == "static":
        return dict.fromkeys((course.id for course in yielding), _static(snapshot))
    return _dynamic(snapshot, yielding, courses)


def _static(snapshot: Snapshot) -> Held:
    machines, share = MachineDays(snapshot), snapshot.clinic.reservation.static_share
    return {
        (linac, day): round(share * machines.usual_minutes(linac, day))
        for day in coming_days(snapshot, date.max)
        for linac in snapshot.clinic.linac
    }


def _dynamic(snapshot: Snapshot, yielding: Sequence[Course], tonight: Sequence[Course]) -> dict[str, Held]:
    """Nested booking limits. Every course leaves room for the urgent patients expected, with a margin.

    A long course also leaves room for the short ones that have no day to spare. One that gives way in a queue
    leaves all of the days before its start. Where patients await approval, `scarcity` keeps their linacs free
    instead of these two, unless the clinic is overloaded.
    """
    machines, expected = MachineDays(snapshot), forecast(snapshot)
    days = coming_days(snapshot, _last_busy_day(machines) + LOOKAHEAD)
    if not days or not expected.orders:
        return {}
    wanted, coming = expected_minutes(snapshot, expected, days), [*expected.orders, *expected.waiting]
    usual = mean(map(minutes_of, expected.orders))
    load = _load(machines, expected, days[0])
    give_way = not expected.waiting or load > 1
    urgent = np.array([order.priority == "A" for order in coming])
    short = np.array([give_way and minutes_of(order) <= usual for order in coming])
    short &= ~urgent & (wanted.shapes.slack == 0)
    late = np.array([days_late(snapshot, order) if order.priority == "A" else 0 for order in coming])
    urgency = urgency_of_a(snapshot.clinic, [*yielding, *expected.orders])
    free = np.array([[free_minutes(machines, linac, day) for day in days] for linac in snapshot.clinic.linac])
    least = _cold_start_reserve(machines, expected, days)

    sets = pools(snapshot, [*coming, *tonight], tonight)
    for_urgent, for_both = np.zeros_like(free), np.zeros_like(free)
    for pool, confined, asked in sets:
        rows = confined[: len(coming)]
        level = wanted.mean[rows & urgent].sum(0) + margin(wanted, rows & urgent, late, urgency, load)
        if pool.all():
            level = np.maximum(level, least)
        _hold(for_urgent, free, pool, level, asked)
        _hold(for_both, free, pool, level + wanted.mean[rows & short].sum(0), asked)

    of_short, of_long = (_by_linac_day(snapshot, days, held) for held in (for_urgent, for_both))
    held = {course.id: of_short if minutes_of(course) <= usual else of_long for course in yielding}
    linacs, confined, _ = map(np.array, zip(*sets, strict=True))
    outlook = Outlook(machines, expected, wanted, days, free, for_urgent, linacs, confined.T, urgency)
    for name, start in later_starts(outlook, tonight).items() if give_way else ():
        held[name] = {**held[name], **dict.fromkeys(product(snapshot.clinic.linac, days[:start]), _ALL_DAY)}
    return held


def _load(machines: MachineDays, expected: Forecast, day: date) -> float:
    """The minutes that are ordered for each one that the linacs are open."""
    supply = sum(machines.usual_minutes(linac, day) for linac in machines.clinic.linac)
    return sum(map(minutes_of, expected.orders)) / max(supply * expected.days, 1)


def coming_days(snapshot: Snapshot, last: date) -> list[date]:
    """The working days from today to `last`, or to the horizon if that is sooner."""
    return snapshot.clinic.calendar.working_days(snapshot.today, min(last, horizon_of(snapshot)) + DAY)


def free_minutes(machines: MachineDays, linac: str, day: date) -> float:
    return max(0.0, machines.available_minutes(linac, day) - machines.booked.get((linac, day), 0))


def _last_busy_day(machines: MachineDays) -> date:
    """The last day on which some linac is at least half full."""
    booked, today = machines.booked, machines.snapshot.today
    for name, day in sorted(booked, key=itemgetter(1), reverse=True):
        if name in machines.clinic.linac and 2 * booked[name, day] >= machines.usual_minutes(name, day):
            return max(day, today)
    return today


def _cold_start_reserve(machines: MachineDays, expected: Forecast, days: Sequence[date]) -> Floats:
    share = machines.clinic.reservation.static_share if expected.days_seen < WEEK else 0
    linacs = machines.clinic.linac if share else ()
    return np.array([share * sum(machines.usual_minutes(linac, day) for linac in linacs) for day in days])


def pools(
    snapshot: Snapshot, orders: Sequence[Course], tonight: Sequence[Course]
) -> list[tuple[Flags, Flags, int]]:
    """Each set of linacs that orders are confined to, smallest first: its linacs, those orders, and the
    most minutes that tonight's courses could take from it in a day."""
    clinic = snapshot.clinic
    kind_of = attrgetter("protocol", "modality", "machines", "excluded_machines", "preferred_machine")
    kinds = {kind_of(c): c for c in (*orders, *tonight)}
    allowed = {kind: allowed_linacs(clinic, course) for kind, course in kinds.items()}
    past = [allowed[kind_of(c)] for c in orders]
    present = [(allowed[kind_of(c)], c.later_minutes) for c in tonight]
    sets = sorted(
        {*past, frozenset(clinic.linac)} - {frozenset()}, key=lambda pool: (len(pool), sorted(pool))
    )
    return [
        (
            np.array([linac in pool for linac in clinic.linac]),
            np.array([bool(linacs) and linacs <= pool for linacs in past]),
            sum(minutes for linacs, minutes in present if linacs & pool),
        )
        for pool in sets
    ]


def _hold(held: Floats, free: Floats, pool: Flags, level: Floats, asked: int) -> None:
    """Raise what is held in the pool to `level`, on the days on which tonight's courses could eat into it.

    The reserve is gathered on as few linacs as possible, so that the others can be filled to the brim.
    """
    lacking = np.where(free[pool].sum(0) - asked < level, level - held[pool].sum(0), 0).clip(0)
    for linac in np.flatnonzero(pool)[::-1]:
        taken = np.minimum(lacking, free[linac] - held[linac])
        held[linac] += taken
        lacking -= taken


def _by_linac_day(snapshot: Snapshot, days: Sequence[date], held: Floats) -> Held:
    linacs = list(snapshot.clinic.linac)
    return {(linacs[row], days[column]): int(held[row, column]) for row, column in np.argwhere(held >= 1)}
