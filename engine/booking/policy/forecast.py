"""The orders that a clinic can expect, judged by those it has had lately."""

from collections.abc import Sequence
from datetime import date, timedelta
from itertools import takewhile
from math import ceil
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.booking.course_rules import earliest_day, horizon_of, target_day
from engine.chains import own_earliest_day, primaries_of
from engine.model import Clinic, Course, Patient, Snapshot
from engine.model.calendar import DAY
from engine.model.opening import MachineDays
from engine.overall_time import rest_days
from engine.preparation import awaited, scan_day, starts_after_approval

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


class Forecast(NamedTuple):
    """Each recent order stands for a stream of like orders, of `1 / days` a working day."""

    orders: list[Course]
    days: float
    days_seen: int
    """The working days since the first of these orders."""
    waiting: list[Course]
    """The orders that get their fractions once they are approved."""
    delays: list[int]
    """The working days from scan to approval, of the orders that have had both."""


class Shapes(NamedTuple):
    """Orders in outline. Days are working days."""

    lead: Ints
    """The days from the order to its earliest start."""
    length: Ints
    daily: Floats
    """Its minutes, spread evenly over its length."""
    slack: Ints
    """The days from its earliest start to its target. Without a target, every day of waiting is late."""


class ExpectedMinutes(NamedTuple):
    """The minutes that orders still to come will want: a row for each recent order and then for each waiting
    one, a column for each day."""

    mean: Floats
    variance: Floats
    shapes: Shapes


def minutes_of(course: Course) -> int:
    return course.first_minutes + (course.fractions - 1) * course.later_minutes


def order_like(
    snapshot: Snapshot, order: Course, day: date, name: str, patient: str
) -> tuple[Course, Patient]:
    """A made-up order of `day` that is like a real one, for a made-up patient with the same hours and no
    infusions."""
    shift, model = day - order.ordered_on, snapshot.patient.get(order.patient)
    course = order.replace(
        id=name,
        label="",
        patient=patient,
        status="active",
        delivered=0,
        last_delivered=None,
        started_on=None,
        requests=(),
        follows=None,
        ordered_on=day,
        not_before=order.not_before and order.not_before + shift,
        target=order.target and order.target + shift,
        latest_start=order.latest_start and order.latest_start + shift,
        referred_on=order.referred_on and order.referred_on + shift,
        decided_on=order.decided_on and order.decided_on + shift,
        scanned_on=order.scanned_on and order.scanned_on + shift,
        approved_on=order.approved_on and order.approved_on + shift,
        same_visit_as=None,
        chemotherapy=None,
    )
    return course, Patient(id=patient, available=model.available if model else ())


def forecast(snapshot: Snapshot) -> Forecast:
    clinic, today = snapshot.clinic, snapshot.today
    since = today - timedelta(clinic.reservation.history_days - 1)
    orders = [
        course
        for course in snapshot.courses
        if since <= course.ordered_on <= today and course.status != "revoked" and not course.is_particle
    ]
    first = min((course.ordered_on for course in orders), default=today)
    seen = max(1, len(clinic.calendar.working_days(first, today + DAY)))
    window = clinic.calendar.working_days(since, today + DAY)
    # A waiting list that was entered in one go is no sign of more arrivals than the clinic can treat.
    machines, week = MachineDays(snapshot), window[-5:]
    supply = sum(machines.usual_minutes(linac, day) for linac in clinic.linac for day in week)
    to_treat = sum(map(minutes_of, orders)) * len(week) / supply if supply else 0
    waiting = [c for c in snapshot.courses if not c.is_particle and awaited(snapshot, c)]
    delays = [_delay(snapshot, c, c.approved_on) for c in orders if c.approved_on and c.approved_on <= today]
    return Forecast(
        orders, max(seen, min(to_treat, len(window))), seen, waiting, [d for d in delays if d is not None]
    )


def _delay(snapshot: Snapshot, course: Course, day: date) -> int | None:
    """The working days from its scan to that day. Where the clinic books no scans, from its order."""
    since = scan_day(snapshot, course) or (None if snapshot.clinic.scan_of(course) else course.ordered_on)
    if since is None:
        return None
    working_days = snapshot.clinic.calendar.working_days
    return len(working_days(since, day)) - len(working_days(day, since))


def expected_minutes(snapshot: Snapshot, expected: Forecast, days: Sequence[date]) -> ExpectedMinutes:
    """What the orders of tomorrow and later will want of `days`, the working days from today on.

    It is nothing today, and grows with the distance: so a reserve that follows it is given up day by day.
    """
    week = _week(snapshot.clinic)
    shapes = shapes_of(snapshot, [*expected.orders, *expected.waiting], expected.delays)
    lead, length, daily = shapes.lead[:, None], shapes.length[:, None], shapes.daily[:, None]
    ahead, streams = np.arange(len(days)) + (days[0] > snapshot.today), len(expected.orders)
    under_way = np.clip(ahead - lead[:streams], 0, length[:streams]) / expected.days
    starts = (_likely_starts(snapshot, course, week, expected.delays)[:, None] for course in expected.waiting)
    chances = [
        ((start <= ahead) & (ahead < start + n)).mean(0)
        for start, n in zip(starts, length[streams:], strict=True)
    ]
    likely = np.reshape(chances, (-1, len(days)))
    mean, variance = np.vstack([under_way, likely]), np.vstack([under_way, likely * (1 - likely)])
    return ExpectedMinutes(mean * daily, variance * daily**2, shapes)


def shapes_of(snapshot: Snapshot, orders: Sequence[Course], delays: Sequence[int]) -> Shapes:
    week = _week(snapshot.clinic)
    length = np.array([_length(snapshot.clinic, order, week) for order in orders], np.int64)
    return Shapes(
        lead=np.array([_lead(snapshot, order, week, delays) for order in orders], np.int64),
        length=length,
        daily=np.array([*map(minutes_of, orders)]) / length,
        slack=np.array([_slack(snapshot, order) for order in orders], np.int64),
    )


def _week(clinic: Clinic) -> int:
    return len({weekday for hours in clinic.calendar.hours for weekday in hours.days})


def _slack(snapshot: Snapshot, order: Course) -> int:
    target = target_day(snapshot, order) if snapshot.clinic.booking.weights.late else None
    if target is None:
        return 0
    last = min(target, horizon_of(snapshot))
    return len(snapshot.clinic.calendar.working_days(earliest_day(snapshot, order) + DAY, last + DAY))


def _likely_starts(snapshot: Snapshot, course: Course, week: int, delays: Sequence[int]) -> Floats:
    """The working days from today to a waiting course's start, for each past delay that it may yet have."""
    clinic, first = snapshot.clinic, awaited(snapshot, course) or course
    waited = _delay(snapshot, first, snapshot.today) or 0
    left = np.array([delay - waited for delay in delays if delay > waited] or [1])
    prepared = len(clinic.calendar.working_days(snapshot.today, own_earliest_day(snapshot, first)))
    primaries = takewhile(lambda other: other is not first, [course, *primaries_of(snapshot, course)])
    before = sum(_length(clinic, snapshot.course[link.follows or ""], week) for link in primaries)
    starts: Floats = np.maximum(left + max(clinic.approval.days_to_start, 1), prepared) + before
    return starts


def _lead(snapshot: Snapshot, order: Course, week: int, delays: Sequence[int]) -> int:
    """About how many working days lie between an order and its earliest start."""
    clinic = snapshot.clinic
    lead = max(clinic.protocol[order.protocol].pre_treatment_days, int(not clinic.booking.same_day_start))
    if delays and starts_after_approval(clinic, order):
        lead = max(lead, round(median(delays)) + max(clinic.approval.days_to_start, 1))
    if order.not_before:
        lead = max(lead, len(clinic.calendar.working_days(order.ordered_on, order.not_before)))
    if primary := snapshot.course.get(order.follows or ""):
        before = clinic.protocol[primary.protocol].pre_treatment_days + _length(clinic, primary, week)
        lead = max(lead, before)
    return lead


def _length(clinic: Clinic, order: Course, week: int) -> int:
    """About how many working days a course lasts."""
    protocol = clinic.protocol[order.protocol]
    weekly = min(len(protocol.weekdays), ceil(week / rest_days(protocol)))
    if protocol.cadence == "twice-daily":
        weekly *= 2
    return 1 + (order.fractions - 1) * week // weekly
