"""A particle centre: several rooms on one beam. Its days are the working days on which it is open."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from engine.model.base import Frozen, Minutes, Name
from engine.model.calendar import Hours
from engine.model.step import IonStep, Lag

IonMethod = Literal["auto", "ga", "ils", "ga-ils"]
Weight = Annotated[int, Field(ge=0, le=10_000)]


class Room(Frozen):
    id: Name
    """The id or an identifier of its FHIR Device."""
    kind: Literal["gantry", "fixed"] = "gantry"
    """A course whose delivery needs a gantry is never put in a fixed-beam room."""
    modalities: tuple[Literal["proton", "carbon"], ...] = ("proton", "carbon")
    """The particles that reach it."""


class IonTreatment(Frozen):
    """One treatment holds its room for setup, beam and teardown."""

    setup_minutes: int = Field(ge=0, le=240)
    """In the room, before the beam."""
    beam_minutes: Minutes
    """While it has the beam to itself."""
    teardown_minutes: int = Field(ge=0, le=240)
    """In the room, after the beam."""
    pet: bool = False
    """Whether the course needs PET scans."""

    @property
    def minutes(self) -> int:
        return self.setup_minutes + self.beam_minutes + self.teardown_minutes


class FollowUp(Frozen):
    """An appointment that follows a treatment on the same day, once in every so many days."""

    minutes: Minutes = 30
    """Its length."""
    every_days: int = Field(5, ge=1, le=30)
    """Any this many consecutive days of a course hold one, and so does a shorter course."""
    min_lag_minutes: Lag = 0
    """It starts at least this long after the beam ends, and never before the teardown does."""
    max_lag_minutes: Lag = 15
    """Each minute that it starts later than this after the beam is a penalty."""

    @model_validator(mode="after")
    def _lags_in_order(self) -> Self:
        if self.max_lag_minutes < self.min_lag_minutes:
            raise ValueError("max_lag_minutes must be at least min_lag_minutes")
        return self


class Exam(FollowUp):
    minutes: Minutes = 10
    """Its length."""
    min_lag_minutes: Lag = 15
    """It starts at least this long after the beam, or that day's PET, ends."""
    max_lag_minutes: Lag = 60
    """Each minute that it starts later than this after the beam or the PET is a penalty."""


class StableTimes(Frozen):
    """Each course has one stable time for each calendar week, chosen so that its penalty is least."""

    within_week_minutes: Lag = 30
    """Each minute that a beam starts further than this from the week's stable time is a penalty."""
    across_weeks_minutes: Lag = 120
    """The stable times of consecutive weeks are at most this far apart."""


class IonWeights(Frozen):
    """The cost of one unit of each objective."""

    beam_time: Weight = 1
    """A minute between the beam's opening and the end of the day's last beam."""
    unstable_time: Weight = 1
    """A minute by which a beam starts outside the range around the week's stable time."""
    late_follow_up: Weight = 1
    """A minute by which a PET or an exam starts after its longest lag."""
    wait: Weight = 30
    """A day between the first possible start and the start, times the priority's factor in booking."""
    day_off: Weight = 15
    """A day without treatment between a course's first and last."""
    non_preferred_room: Weight = 10
    """A treatment in a room that is allowed but not preferred."""


class Slack(Frozen):
    """Free minutes before each beam, so that a treatment that runs late keeps nobody waiting in the mask."""

    deviations: float = Field(0.35, ge=0, le=3)
    """In standard deviations of the time between two beams. More: less waiting and a longer day. 0: none."""
    full_at: float = Field(0.75, ge=0, le=1)
    """The share of its hours at which the beam or a room counts as full. Slack never fills it further."""


class IonCentre(Frozen):
    beam: Name
    """The beam's Device. The rooms are its children."""
    rooms: tuple[Room, ...] = Field(min_length=1)
    """The treatment rooms."""
    hours: tuple[Hours, ...] = ()
    """When the centre is open. Default: the clinic's hours."""
    scanners: tuple[Name, ...] = ()
    """The Devices for PET scans."""
    oncologists: tuple[Name, ...] = ()
    """The Practitioners who hold exams. With none, no exams are booked or asked for."""
    method: IonMethod = "auto"
    """The search that plans new courses."""
    warm_up_minutes: Lag = 0
    """The beam opens this long after the centre does. The day's first setups may begin before it."""
    switch_minutes: int = Field(3, ge=0, le=120)
    """The beam rests this long between a proton and a carbon treatment."""
    span_days: int = Field(5, ge=1, le=10)
    """The number of consecutive days over which `min_treatments` counts."""
    min_treatments: int = Field(4, ge=1, le=10)
    """Fewest treatments in any `span_days` consecutive days of a course. The other days may be days off."""
    pet: FollowUp = FollowUp()
    """The PET scans of courses that need them."""
    exam: Exam = Exam()
    """The exams, with the patient's own oncologist where free."""
    stable_times: StableTimes = StableTimes()
    """How far a patient's time of day may vary without a penalty."""
    weights: IonWeights = IonWeights()
    """What the plan minimises."""
    slack: Slack = Slack()
    """The trade between waiting in the mask and the length of the day."""

    @model_validator(mode="after")
    def _treatments_fit(self) -> Self:
        if self.min_treatments > self.span_days:
            raise ValueError("min_treatments must be at most span_days, since a day holds one treatment")
        return self

    @property
    def steps(self) -> tuple[IonStep, IonStep]:
        return (
            IonStep(id="pet", pool=self.scanners, **dict(self.pet)),
            IonStep(id="exam", pool=self.oncologists, **dict(self.exam)),
        )
