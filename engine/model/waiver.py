"""Bending a rule: what a person may choose, and what they have allowed."""

from datetime import date

from pydantic import Field

from engine.model.appointment import Appointment
from engine.model.base import Frozen, Name


class Waiver(Frozen):
    """Allows one breach of one rule: of this course, within these days, and by at most this much."""

    rule: Name
    course: Name | None = None
    machine: Name | None = None
    """For a rule about a machine's hours or capacity."""
    first: date
    last: date
    amount: int = Field(1, ge=1)
    """How far beyond the rule's limit, in the rule's own unit: days, fractions or minutes."""
    id: str = ""
    """Of the decision that allowed it. Empty while it is only part of an option."""


class Option(Frozen):
    """One way to book a course for which no plan keeps every rule."""

    bends: tuple[str, ...] = Field(min_length=1)
    """What it bends and by how much, in words, such as "3 days without treatment, 2 allowed"."""
    appointments: tuple[Appointment, ...]
    """Its changes, as in a schedule, on top of the plan that lists it. They may move other patients."""
    waivers: tuple[Waiver, ...] = ()
    """With these in the snapshot, the changes pass the validator."""

    @property
    def text(self) -> str:
        return "; ".join(self.bends)
