"""How one kind of treatment is given."""

from typing import Literal, Self

from pydantic import Field, model_validator

from engine.model.base import (
    PARTICLES,
    WEEKDAYS,
    Fractions,
    Frozen,
    Minutes,
    Modality,
    Name,
    Priority,
    Weekday,
)
from engine.model.beamday import Delivery
from engine.model.calendar import Hours
from engine.model.ion import IonTreatment

Cadence = Literal["daily", "alternate-days", "weekly", "twice-daily", "fixed-weekdays", "every-n-days"]


class MachineMinutes(Frozen):
    """The length of a fraction on one linac."""

    machine: Name
    """The linac."""
    later_minutes: Minutes
    """Length of every fraction but the first."""
    first_minutes: Minutes | None = None
    """Length of the first. Default: longer than the later ones by as much as on any other linac."""


class PlannedBreak(Frozen):
    """A pause that is part of the treatment. It is no gap, and prolongs nothing."""

    after_fractions: Fractions
    """The fractions that come before it."""
    days: int = Field(ge=1, le=120)
    """The fewest calendar days without a fraction."""


class Protocol(Frozen):
    """The rules of a treatment, and the values for orders that do not state their own."""

    id: Name
    """How orders refer to it."""
    modality: Modality = "photon"
    """For orders that state none. Protons and carbon go to the ion centre."""
    priority: Priority | None = None
    """A is the most urgent."""
    fractions: Fractions | None = None
    """For orders that state no number."""
    first_minutes: Minutes | None = None
    """Length of the first fraction. Default: that of the later ones."""
    later_minutes: Minutes | None = None
    """Length of every later fraction."""
    machine_minutes: tuple[MachineMinutes, ...] = ()
    """The lengths on linacs where they differ, for orders that state no length."""
    pre_treatment_days: int = Field(0, ge=0, le=260)
    """Working days from the order to the earliest start."""
    pre_treatment_from: Name | None = None
    """The step from which those days count instead, such as the planning CT."""
    steps: tuple[Name, ...] = ()
    """The ids of the [[steps]] that a course has besides its fractions."""
    needs: tuple[Name, ...] = ()
    """The ids of the [[needs]] of its fractions."""
    needs_approval: bool = False
    """Whether a doctor must approve the plan before the first fraction."""
    chemotherapy: Name | None = None
    """For orders that state none: the id of the [[chemotherapy]] that goes with it."""
    target_days: int | None = Field(None, ge=0, le=260)
    """Working days from the earliest start to the target date. Default: no target."""
    start_weekdays: tuple[Weekday, ...] = Field(WEEKDAYS, min_length=1)
    """The weekdays on which a course may start."""
    cadence: Cadence = "daily"
    """How the fractions are spread over the days."""
    every_days: int | None = Field(None, ge=2, le=60)
    """For the cadence every-n-days: the calendar days from one fraction to the next."""
    in_working_days: bool = False
    """For every-n-days and alternate-days: count working days, so that a Friday is followed by a Tuesday.
    Fractions then do not bunch after a weekend or a holiday."""
    hours: tuple[Hours, ...] = ()
    """The only times of the week at which fractions are given. Default: any."""
    planned_break: PlannedBreak | None = None
    """A pause after so many fractions."""
    weekdays: tuple[Weekday, ...] = Field(WEEKDAYS, min_length=1)
    """The weekdays on which fractions may be given. Required for the cadence fixed-weekdays."""
    max_per_day: Literal[1, 2] | None = None
    """Default: 2 for twice-daily, else 1. With 2, a second fraction may make up a lost day."""
    min_hours_apart: float = Field(6, ge=6, le=12)
    """From the end of one fraction to the start of the next."""
    min_per_week: int = Field(0, ge=0, le=14)
    """Fewest fractions in each calendar week between the course's first and last week."""
    preferred_per_week: int | None = Field(None, ge=1, le=14)
    """The fractions that a calendar week should hold. It holds more only to keep the overall time."""
    max_days: int | None = Field(None, ge=1, le=400)
    """Most calendar days from the first fraction to the last, both included."""
    max_extra_days: int | None = Field(None, ge=0, le=400)
    """Most calendar days by which a course may last longer than an unbroken one without holidays would."""
    max_gap_days: int = Field(2, ge=0, le=30)
    """Most treatment days in a row left unused, beyond the rest that the cadence asks for."""
    max_boost_gap_days: int = Field(5, ge=0, le=60)
    """For a course that follows another: most working days left unused once it could start."""
    preferred_machines: tuple[Name, ...] = ()
    """Linacs or rooms to use first. With none, every allowed machine is as good as another."""
    allowed_machines: tuple[Name, ...] = ()
    """Linacs or rooms allowed besides the preferred. With both lists empty, all that have the modality."""
    ion: IonTreatment | None = None
    """For protons and carbon: the parts of a treatment in the ion plan."""
    delivery: Delivery | None = None
    """For protons and carbon: the finer steps of a treatment on the beam day."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.cadence == "fixed-weekdays" and set(self.weekdays) == set(WEEKDAYS):
            raise ValueError('the cadence fixed-weekdays needs weekdays, such as ["mon", "thu"]')
        if not set(self.start_weekdays) & set(self.weekdays):
            raise ValueError("none of start_weekdays is among weekdays, so no course could start")
        if self.cadence == "twice-daily" and self.max_per_day == 1:
            raise ValueError("the cadence twice-daily needs max_per_day = 2")
        if self.cadence in ("alternate-days", "weekly", "every-n-days") and self.max_per_day == 2:
            raise ValueError(f"the cadence {self.cadence} allows no second fraction in a day")
        if (self.cadence == "every-n-days") != (self.every_days is not None):
            raise ValueError("the cadence every-n-days and every_days go together")
        if self.in_working_days and self.cadence not in ("alternate-days", "every-n-days"):
            raise ValueError("in_working_days needs the cadence alternate-days or every-n-days")
        if self.preferred_per_week and self.preferred_per_week < self.min_per_week:
            raise ValueError("preferred_per_week must be at least min_per_week")
        if self.pre_treatment_from and self.pre_treatment_from not in self.steps:
            raise ValueError(f"pre_treatment_from names {self.pre_treatment_from!r}: add it to steps")
        if self.modality in PARTICLES and (self.needs or self.chemotherapy):
            raise ValueError("needs and chemotherapy are only for linacs: leave them out")
        return self

    @property
    def daily_limit(self) -> int:
        return self.max_per_day or (2 if self.cadence == "twice-daily" else 1)
