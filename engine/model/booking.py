"""How linac courses are booked: objective weights and method."""

from typing import Literal

from pydantic import Field, NonNegativeInt

from engine.model.base import Frozen, Priority


class Weights(Frozen):
    """The cost of one unit of each objective. Days are working days."""

    wait: NonNegativeInt = 100
    """A day between the earliest start and the start, times the priority's factor."""
    late: NonNegativeInt = 100
    """A day between the target date and the start, times the priority's factor."""
    window_switch: NonNegativeInt = 5
    """A fraction in another time window than the one before."""
    window_distance: NonNegativeInt = 1
    """A window between a fraction and the patient's preferred time."""
    non_preferred_machine: NonNegativeInt = 10
    """A fraction on a machine that is allowed but not preferred."""
    partial_switch: NonNegativeInt = 50
    """A change to a matched machine at another site."""
    off_site: NonNegativeInt = 5
    """A fraction away from the patient's preferred site."""
    gap_day: NonNegativeInt = 100
    """A day by which the course lasts longer than its cadence needs."""
    priority: dict[Priority, NonNegativeInt] = Field(default={"A": 10, "B": 3, "C": 1})


class BookingSettings(Frozen):
    method: Literal["auto", "first-fit", "best-fit", "annealing", "ilp", "genetic", "firefly", "wolf"] = (
        "auto"
    )
    weights: Weights = Weights()
    start_order: bool = False
    """Courses of one protocol and priority with the same earliest date start in the order of their orders."""
    same_day_start: bool = False
    """Whether a new course may start on the day on which it is planned."""
    notice_minutes: int = Field(60, ge=0, le=1440)
    """Nothing is booked or moved to a time less than this far from now."""
    horizon_days: int = Field(366, ge=1, le=1100)
    """Nothing is read or booked more than this many calendar days ahead."""
