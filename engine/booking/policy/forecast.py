"""The orders that a clinic can expect, judged by those it has had lately."""

from collections.abc import Sequence
from datetime import date, timedelta
from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.model import Clinic, Course, Patient, Snapshot
from engine.model.calendar import DAY
from engine.model.opening import MachineDays
from engine.overall_time import rest_days

Floats = NDArray[np.float64]


class Forecast(NamedTuple):
    """Each recent order stands for a stream of like orders, of `1 / days` a working day."""

    orders: list[Course]
    days: float
    days_seen: int
    """The working days since the first of these orders."""


class ExpectedMinutes(NamedTuple):
    """The minutes that orders still to come will want: a row for each recent order, a column for each day."""

    mean: Floats
    variance: Floats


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
    return Forecast(orders, max(seen, min(to_treat, len(window))), seen)


def expected_minutes(snapshot: Snapshot, expected: Forecast, days: Sequence[date]) -> ExpectedMinutes:
    """What the orders of tomorrow and later will want of `days`, the working days from today on.

    It is nothing today, and grows with the distance: so a reserve that follows it is given up day by day.
    """
    clinic = snapshot.clinic
    week = len({weekday for hours in clinic.calendar.hours for weekday in hours.days})
    lead = np.array([[_lead(snapshot, order, week)] for order in expected.orders]).reshape(-1, 1)
    length = np.array([[_length(clinic, order, week)] for order in expected.orders]).reshape(-1, 1)
    daily = np.array([[minutes_of(order)] for order in expected.orders]).reshape(-1, 1) / length
    arrival_days = np.arange(len(days)) + (days[0] > snapshot.today)
    under_way = np.clip(arrival_days - lead, 0, length) / expected.days
    return ExpectedMinutes(under_way * daily, under_way * daily**2)


def _lead(snapshot: Snapshot, order: Course, week: int) -> int:
    """About how many working days lie between an order and its earliest start."""
    clinic = snapshot.clinic
    lead = max(clinic.protocol[order.protocol].pre_treatment_days, int(not clinic.booking.same_day_start))
    if order.not_before:
        lead = max(lead, round((order.not_before - order.ordered_on).days * week / 7))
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
