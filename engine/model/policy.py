"""How today's bookings look after tomorrow's: reservation and notification."""

from typing import Literal

from pydantic import Field

from engine.model.base import Frozen


class Reservation(Frozen):
    """Capacity kept for urgent patients who have not arrived yet."""

    policy: Literal["none", "static", "dynamic"] = "dynamic"
    """Static keeps a share of every linac's day. Dynamic follows the clinic's own recent orders."""
    static_share: float = Field(0.1, ge=0, le=0.9)
    """For the static policy: the share of each linac's day that only priority A may use."""
    history_days: int = Field(56, ge=7, le=366)
    """The calendar days of recent orders from which demand is estimated."""
    max_hold_days: int = Field(30, ge=0, le=260)
    """For the dynamic policy: the most working days that a course gives way to other patients in a queue.
    They count from its target or the first day with room for it, whichever is later. 0 turns that off."""


class Notification(Frozen):
    """When a patient is told their times, after which the course is pinned."""

    days: int = Field(7, ge=0, le=1100)
    """A course is `booked` once it starts within this many calendar days. Priority A is booked at once."""
    max_postpone_days: int = Field(5, ge=0, le=260)
    """A proposed course is never put off by more working days than this from the start first offered."""
    min_gain: int = Field(50, ge=1)
    """Proposed courses move only if the objective falls by this much for each one that moves."""
