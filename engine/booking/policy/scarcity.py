"""Steers a course that has a choice away from the linacs that the patients who await approval will need.

Each set of linacs to which orders are confined has, on each day, a chance that those orders want more than is
free. A linac is as scarce as the sum of these chances over the sets that it is in.
"""

from collections.abc import Sequence
from datetime import date

import numpy as np

from engine.booking.course_rules import allowed_linacs, earliest_day
from engine.booking.policy.forecast import Floats, expected_minutes, forecast
from engine.booking.policy.reservation import LOOKAHEAD, coming_days, free_minutes, pools
from engine.model import Course, Snapshot
from engine.model.opening import MachineDays
from engine.overall_time import planned_end
from engine.preparation import awaited

# A whole course on a linac that is sure to be overbooked costs others about this many days of waiting.
_DAYS_OF_WAITING = 5
# No course is made to wait for the sake of a linac, so the steering stays below one day.
_MOST_DAYS = 0.9
# Fractions bunch after weekends and holidays, so a day's demand varies more than arrivals alone make it.
_SPREAD = 1.8


def spared(snapshot: Snapshot, courses: Sequence[Course]) -> dict[str, dict[str, float]]:
    """For each of the courses about to be booked: what one fraction on each linac costs later patients."""
    clinic = snapshot.clinic
    if clinic.reservation.policy != "dynamic" or not any(p.needs_approval for p in clinic.protocols):
        return {}
    firsts = {c.id: earliest_day(snapshot, c) for c in courses if len(allowed_linacs(clinic, c)) > 1}
    if not firsts or not any(awaited(snapshot, course) for course in snapshot.courses):
        return {}
    days = coming_days(snapshot, max(firsts.values()) + LOOKAHEAD)
    scarcity, costs = dict(zip(clinic.linac, _scarcity(snapshot, days), strict=True)) if days else {}, {}
    for name, first in firsts.items():
        course = snapshot.course[name]
        last = planned_end(clinic, course, first)
        if any(own := [first <= day <= last for day in days]):
            harm = {linac: scarcity[linac][own].mean() for linac in allowed_linacs(clinic, course)}
            least, most = min(harm.values()), max(harm.values())
            scale = min(_DAYS_OF_WAITING, _MOST_DAYS / (most - least or 1)) * clinic.booking.weights.wait
            costs[name] = {linac: scale * (one - least) / course.fractions for linac, one in harm.items()}
    return costs


def _scarcity(snapshot: Snapshot, days: Sequence[date]) -> Floats:
    """[linac, day]. A linac's free minutes count for as many fractions as it can give in them."""
    clinic, machines, expected = snapshot.clinic, MachineDays(snapshot), forecast(snapshot)
    wanted, orders = expected_minutes(snapshot, expected, days), [*expected.orders, *expected.waiting]
    free = np.array([[free_minutes(machines, linac, day) for day in days] for linac in clinic.linac])
    slower = np.array(
        [[o.minutes_on(m, first=False) / o.later_minutes for m in clinic.linac] for o in orders]
    )
    scarcity = np.zeros_like(free)
    for pool, confined, _ in pools(snapshot, orders, ()):
        if confined.any():
            room = (free / slower[confined].mean(0)[:, None])[pool].sum(0) - wanted.mean[confined].sum(0)
            spread = _SPREAD * np.sqrt(wanted.variance[confined].sum(0)) + 1
            scarcity[pool] += (1 - np.tanh(room / spread / 2)) / 2
    return scarcity
