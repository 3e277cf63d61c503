"""How much is kept for urgent patients beyond what they are expected to need."""

from collections.abc import Sequence
from math import exp
from statistics import NormalDist, mean

import numpy as np

from engine.booking.course_rules import target_day
from engine.booking.policy.forecast import ExpectedMinutes, Flags, Floats, Ints
from engine.chains import first_day
from engine.model import Clinic, Course, Snapshot

# How fast the margin shrinks with each day that urgent patients may wait.
_PATIENCE = 0.8
# The mean days late that restore it in full.
_TOO_LATE = 0.15
# Lateness counts this many days after the order, so that the margin does not chase a peak that is under way.
_COUNTS_AFTER = 21
# The standard deviations that are given up, from none at the first load to this many at the second.
_OVERLOADS, _GIVEN_UP = (1.1, 1.2), 1.5


def urgency_of_a(clinic: Clinic, orders: Sequence[Course]) -> float:
    """How many days of the other orders a day of priority A is worth."""
    factor = clinic.booking.weights.priority
    others = mean(factor[order.priority] for order in orders if order.priority != "A")
    return min(max(factor["A"] / (others or 0.001), 0.001), 1000)


def days_late(snapshot: Snapshot, order: Course) -> int:
    """The calendar days by which an order missed its target, if it is old enough to count. Otherwise 0."""
    age = (snapshot.today - order.ordered_on).days
    if order.delivered or age < min(_COUNTS_AFTER, snapshot.clinic.reservation.history_days // 2):
        return 0
    start = order.started_on or first_day(snapshot, order)
    target = start and target_day(snapshot, order)
    return max((start - target).days, 0) if start and target else 0


def margin(wanted: ExpectedMinutes, rows: Flags, late: Ints, urgency: float, load: float) -> Floats:
    """The minutes of each day, for the urgent orders in `rows`. `late` has each order's `days_late`.

    By the newsvendor rule, too little delays priority A and too much the rest. Patients who may wait a few
    days can sit out a peak, so a part of that will do until they begin to miss their targets. Under heavy
    overload less is kept, since a minute that stays idle is never made up.
    """
    if not rows.any():
        return np.zeros(wanted.mean.shape[1])
    share = min(exp(-_PATIENCE * wanted.shapes.slack[rows].mean()) + late[rows].mean() / _TOO_LATE, 1)
    deviations = share * NormalDist().inv_cdf(urgency / (urgency + 1))
    deviations -= np.interp(load, _OVERLOADS, (0, _GIVEN_UP))
    minutes: Floats = deviations * np.sqrt(wanted.variance[rows].sum(0))
    return minutes
