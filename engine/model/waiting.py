"""Waiting targets as health systems state them."""

from typing import Literal

from pydantic import Field

from engine.model.base import Frozen, Name, Priority


class WaitingTarget(Frozen):
    """So many calendar days from a starting point to the first fraction. A boost has none."""

    name: Name
    """What the reports call it."""
    days: int = Field(ge=0, le=1100)
    """The calendar days within which a course should start."""
    counted_from: Literal["referral", "decision", "ready"] = "decision"
    """The order's referral date, its decision date (default: the order's own date), or its earliest start.
    An order without a referral date is not counted from referral, and the report says so."""
    share: float = Field(1, gt=0, le=1)
    """The share of courses that must start in time."""
    priorities: tuple[Priority, ...] = ()
    """The priorities that it holds for. Default: all."""
    protocols: tuple[Name, ...] = ()
    """The protocols that it holds for. Default: all."""
