"""What people enter about a patient or an order. It is kept in the run store, and laid over the server's
data."""

from typing import Literal

from pydantic import Field

from engine.model import Frozen
from engine.model.course import Day


class PlanApproval(Frozen):
    kind: Literal["approval"] = "approval"
    order: str = Field(min_length=1, max_length=200)
    """Its id, or its number."""
    on: Day | None = None
    """Default: today."""
    withdrawn: bool = False
    """Take back every approval up to that day, also one on the server."""


Entry = PlanApproval
