"""How linac courses are booked: objective weights and method."""

from typing import Annotated, Literal, get_args

from pydantic import Field, field_validator, model_validator

from engine.model.base import Frozen, Priority

BookingMethod = Literal[
    "auto",
    "first-fit",
    "best-fit",
    "annealing",
    "annealing-daily",
    "annealing-reheat",
    "ilp",
    "genetic",
    "firefly",
    "wolf",
]
BOOKING_METHODS: tuple[BookingMethod, ...] = get_args(BookingMethod)

Preset = Literal[
    "balanced",
    "short-waits",
    "steady-times",
    "close-to-home",
    "frimodig-1",
    "frimodig-2",
    "frimodig-3",
    "frimodig-4",
]
Weight = Annotated[int, Field(ge=0, le=100_000)]
Factor = Annotated[int, Field(ge=0, le=1000)]


def _published(*weights: int) -> dict[str, int]:
    """A weight set of Frimodig et al. (2023), who have no term for the site."""
    terms = ("wait", "late", "window_switch", "window_distance", "non_preferred_machine", "partial_switch")
    return dict(zip(terms, weights, strict=True), off_site=0)


PRESETS: dict[str, dict[str, int]] = {
    "balanced": {},
    "short-waits": {"wait": 500, "late": 500},
    "steady-times": {"window_switch": 80, "window_distance": 10},
    "close-to-home": {"off_site": 40, "partial_switch": 300},
    "frimodig-1": _published(50, 100, 1, 0, 10, 10),
    "frimodig-2": _published(50, 100, 1, 1, 0, 0),
    "frimodig-3": _published(100, 0, 1, 0, 10, 0),
    "frimodig-4": _published(100, 0, 1, 5, 10, 10),
}
_FACTORS: dict[Priority, int] = {"A": 10, "B": 3, "C": 1}


class Weights(Frozen):
    """The cost of one unit of each objective. Days are working days."""

    preset: Preset = "balanced"
    """The weights to start from. Any weight given beside it replaces the preset's."""
    wait: Weight = 100
    """A day between the earliest start and the start, times the priority's factor."""
    late: Weight = 100
    """A day between the target date and the start, times the priority's factor."""
    window_switch: Weight = 20
    """A fraction in another time window than the one before."""
    window_distance: Weight = 1
    """A window between a fraction and the patient's preferred time."""
    non_preferred_machine: Weight = 20
    """A fraction on a machine that is allowed but not preferred."""
    partial_switch: Weight = 120
    """A change to a matched machine at another site."""
    off_site: Weight = 8
    """A fraction away from the patient's preferred site."""
    gap_day: Weight = 100
    """A day by which the course lasts longer than its cadence needs."""
    make_up: Weight = 150
    """A fraction in make-up hours."""
    priority: dict[Priority, Factor] = Field(default=_FACTORS)
    """Each priority's factor on waiting and lateness."""

    @model_validator(mode="before")
    @classmethod
    def _from_preset(cls, given: object) -> object:
        if isinstance(given, str):
            given = {"preset": given}
        if isinstance(given, dict):
            return PRESETS.get(str(given.get("preset")), {}) | given
        return given

    @field_validator("priority")
    @classmethod
    def _every_priority(cls, given: dict[Priority, int]) -> dict[Priority, int]:
        return _FACTORS | given


class BookingSettings(Frozen):
    method: BookingMethod = "auto"
    """How the search is done. Every method keeps every rule."""
    weights: Weights = Weights()
    """A preset's name, or a table of weights."""
    steady_times: bool = True
    """Keep each course at one time of day where possible. False packs fractions end to end instead, which
    loses no minutes in a clinic that is always full."""
    look_ahead: bool = True
    """With the method auto, accept a dearer plan tonight where that spares the next two days' orders a
    longer wait, going by the last week's orders."""
    make_up: tuple[Literal["matched-linac", "make-up-hours", "second-fraction"], ...] = (
        "matched-linac",
        "make-up-hours",
        "second-fraction",
    )
    """How a lost day is made up to keep a course's overall time, the most welcome first."""
    start_order: bool = False
    """Courses of one protocol and priority with the same earliest date start in the order of their orders."""
    same_day_start: bool = False
    """Whether a new course may start on the day on which it is planned."""
    notice_minutes: int = Field(60, ge=0, le=1440)
    """Nothing is booked or moved to a time less than this far from now."""
    horizon_days: int = Field(366, ge=1, le=1100)
    """Nothing is read or booked more than this many calendar days ahead."""
