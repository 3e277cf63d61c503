"""Whether two times overlap, and whether an appointment's time may still change."""

from datetime import datetime

from engine.model.appointment import Appointment
from engine.model.base import Span
from engine.model.snapshot import Snapshot


def overlap(one: Span, other: Span) -> bool:
    return one.start < other.end and other.start < one.end


def is_ahead(appointment: Appointment, now: datetime) -> bool:
    """Whether it is still to come, and the patient has not arrived for it."""
    return appointment.start >= now and appointment.status in ("proposed", "booked")


def is_movable(appointment: Appointment, snapshot: Snapshot) -> bool:
    """Whether a plan may change it at all. The searches keep only one machine free for an appointment."""
    extra = appointment.extra_resources
    holds_a_second_machine = extra and not all(name in snapshot.clinic.shared for name in extra)
    return not (appointment.fixed or holds_a_second_machine) and is_ahead(appointment, snapshot.now)
