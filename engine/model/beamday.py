"""One day on a shared beam."""

from typing import Literal

from pydantic import Field, PositiveFloat

from engine.model.base import Frozen


class Delivery(Frozen):
    """The steps of one treatment, in minutes."""

    needs_gantry: bool
    entry_minutes: float = Field(ge=0)
    gantry_setup_minutes: float = Field(ge=0)
    fixed_setup_minutes: float = Field(ge=0)
    reposition_minutes: float = Field(ge=0)
    field_minutes: tuple[PositiveFloat, ...] = Field(min_length=1)
    exit_minutes: float = Field(ge=0)
    turnaround_minutes: float = Field(ge=0)


class BeamDaySettings(Frozen):
    method: Literal["auto", "ga", "bo"] = "auto"
