"""Whether two times overlap, and whether an appointment's time may still change."""

from datetime import datetime

from engine.model.appointment import Appointment
from engine.model.base import Span


def overlap(one: Span, other: Span) -> bool:
    return one.start < other.end and other.start < one.end


def is_ahead(appointment: Appointment, now: datetime) -> bool:
    """Whether it is still to come, and the patient has not arrived for it."""
    return appointment.start >= now and appointment.status in ("proposed", "booked")


def is_movable(appointment: Appointment, now: datetime) -> bool:
    """Whether a plan may change it at all. The searches keep only one resource free for an appointment."""
    return not (appointment.fixed or appointment.extra_resources) and is_ahead(appointment, now)
