"""One day on a shared beam."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from engine.model.base import Frozen

MAX_FIELDS = 12

BeamDayMethod = Literal["auto", "ga", "bo"]
StepMinutes = Annotated[float, Field(ge=0, le=240)]


class Delivery(Frozen):
    """The steps of one treatment, in minutes."""

    needs_gantry: bool
    """Whether the fixed-beam room is ruled out."""
    entry_minutes: StepMinutes
    """From the call until the setup begins."""
    gantry_setup_minutes: StepMinutes
    """Positioning and imaging on a gantry."""
    fixed_setup_minutes: StepMinutes
    """The same in a fixed-beam room."""
    reposition_minutes: StepMinutes
    """Between two fields in a fixed-beam room, which gives up the beam meanwhile."""
    field_minutes: tuple[Annotated[float, Field(ge=0.05, le=240)], ...] = Field(
        min_length=1, max_length=MAX_FIELDS
    )
    """The beam time of each field."""
    exit_minutes: StepMinutes
    """From the last field until the patient has left the room."""
    turnaround_minutes: StepMinutes
    """From the patient's leaving until the next can enter."""


class GeneticSettings(Frozen):
    """The method ga."""

    population: int = Field(60, ge=4, le=10_000)
    """How many orders a generation has."""
    tournament: int = Field(3, ge=1, le=100)
    """How many orders compete to be a parent."""
    crossover: float = Field(0.7, ge=0, le=1)
    """The chance that two parents are crossed."""
    swap: float = Field(0.05, ge=0, le=1)
    """The chance that two patients change places in a child."""
    evaluations: int = Field(30_000, ge=1, le=10_000_000)
    """The most orders to try."""
    stagnation: int = Field(1500, ge=1, le=10_000_000)
    """Stop after this many orders without a gain."""


class BayesianSettings(Frozen):
    """The method bo."""

    random_points: int = Field(20, ge=2, le=200)
    """Call-in policies tried at random."""
    guided_points: int = Field(80, ge=0, le=500)
    """Call-in policies that the Gaussian process then chooses."""


class BeamDaySettings(Frozen):
    method: BeamDayMethod = "auto"
    """The search for the morning's plan. A replan after an event always uses auto, for speed."""
    spread: float = Field(0.15, ge=0, le=0.5)
    """How much each step's length varies: sigma of a lognormal factor of mean 1. 0: lengths are exact."""
    max_shift_minutes: int = Field(30, ge=0, le=1440)
    """How far a call may lie from the time that the patient was told."""
    max_delay_minutes: int = Field(240, ge=0, le=1440)
    """On a day with an event: how long after that time, or after a late arrival, a call may lie."""
    notice_minutes: int = Field(30, ge=0, le=1440)
    """No call is brought forward to less than this from now."""
    move_fixed: bool = False
    """Whether appointments that others made or moved may be moved too."""
    call_step_seconds: int = Field(60, ge=1, le=60)
    """Calls fall on multiples of this, which must divide a minute."""
    shift_cost: float = Field(0.005, ge=0, le=100)
    """Minutes of immobilised waiting that are as bad as moving a call by one minute."""
    delay_cost: float = Field(0.05, ge=0, le=100)
    """The same for each minute beyond `max_shift_minutes`. It grows, so that no few bear a whole delay."""
    change_cost: float = Field(0.05, ge=0, le=100)
    """Minutes of immobilised waiting that are as bad as a changed call, or as a changed room."""
    event_change_cost: float = Field(0.5, ge=0, le=100)
    """The same on a day with an event, when the call-in list is already out."""
    finish_cost: float = Field(0, ge=0, le=100)
    """Minutes of immobilised waiting, over all patients, that are worth ending the day a minute sooner."""
    emergency_cost: float = Field(2, ge=0, le=100)
    """Minutes of immobilised waiting that are as bad as calling an emergency patient a minute later."""
    report_days: int = Field(200, ge=20, le=10_000)
    """How many sampled days the reported figures are the mean of. After an event, a quarter as many."""
    finish_margin: float = Field(3.5, ge=0, le=10)
    """By how many standard errors of such a mean the day is planned to end sooner than as booked."""
    ga: GeneticSettings = GeneticSettings()
    """The method ga."""
    bo: BayesianSettings = BayesianSettings()
    """The method bo."""

    @field_validator("call_step_seconds")
    @classmethod
    def _divides_a_minute(cls, seconds: int) -> int:
        if 60 % seconds:
            raise ValueError("choose a step that divides 60, such as 60, 30 or 10")
        return seconds
