"""What a course needs besides a machine: equipment, staff, an approved plan, and its chemotherapy."""

from typing import Literal

from pydantic import Field

from engine.model.base import Frozen, Name, Priority
from engine.model.calendar import Hours


class SharedResource(Frozen):
    """A scanner, an accessory or a person."""

    id: Name
    """The id or an identifier of its FHIR Device or Practitioner."""
    name: str = ""
    """What people call it."""
    hours: tuple[Hours, ...] = ()
    """When it can be booked. Default: the clinic's hours for a step, and any time for a fraction."""


class Need(Frozen):
    """A person or an accessory that is taken for the whole of a fraction or step."""

    id: Name
    """How protocols, orders and steps refer to it."""
    pool: tuple[Name, ...] = Field(min_length=1)
    """The equipment or staff of which it takes one: the order's own oncologist, where that one is free."""
    fractions: Literal["every", "first"] = "every"
    """The fractions that need it."""
    steps: tuple[Name, ...] = ()
    """The steps that need it too, in a course whose fractions do."""


class Chemotherapy(Frozen):
    """Ties a course to infusions that others book. No day with an infusion has a second fraction."""

    id: Name
    """How protocols and orders refer to it."""
    types: tuple[Name, ...] = Field(min_length=1)
    """The codes or texts that mark an appointment as such an infusion."""
    same_day_start: bool = True
    """The course starts on the day of the first infusion from its order's date and earliest date on."""
    within_hours: float | None = Field(None, gt=0, le=24)
    """On the day of an infusion, the fraction starts after its end and within so many hours. Default: any
    time of that day."""


class ApprovalSettings(Frozen):
    """For protocols whose plan must be approved. Days are working days."""

    start_at_order: tuple[Priority, ...] = ("A",)
    """The priorities whose start is fixed at the order. The others get their fractions once approved."""
    days_to_start: int = Field(1, ge=0, le=60)
    """For those others: from the approval to the earliest start."""
    warn_days: int = Field(2, ge=0, le=60)
    """An unapproved course goes before a person this long before it starts, or before it should."""
