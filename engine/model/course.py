"""Patients, and the courses ordered for them."""

from datetime import date, time
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from engine.model.base import PARTICLES, Fractions, Frozen, Minutes, Modality, Name, Priority, Span
from engine.model.beamday import Delivery
from engine.model.calendar import Hours
from engine.model.ion import IonTreatment

Day = Annotated[date, Field(ge=date(1990, 1, 1), le=date(2199, 12, 31))]
CourseStatus = Literal["active", "held", "revoked", "closed"]


class Patient(Frozen):
    id: Name
    name: str = ""
    """With `identifier` and `phone`, only for the list of whom to phone. Never logged."""
    identifier: str = ""
    phone: str = ""
    available: tuple[Hours, ...] = ()
    """The only times of the week at which the patient can come. Default: any."""
    away: tuple[Span, ...] = ()
    """Times at which the patient cannot come."""


class Course(Frozen):
    """One order to book: a phase of treatment, with every value resolved."""

    id: Name
    label: str = ""
    """What people call the order, where that is not its id."""
    patient: Name
    protocol: Name
    status: CourseStatus = "active"
    """Active courses are booked, and a revoked one loses its coming fractions. Held and closed ones are
    left alone; closed ones count as recent arrivals and as primaries."""
    modality: Modality = "photon"
    priority: Priority
    fractions: Fractions
    delivered: int = Field(0, ge=0)
    """Fractions already given for which no appointment stands."""
    last_delivered: Day | None = None
    """The day of the last of those, if known."""
    first_minutes: Minutes
    later_minutes: Minutes
    ordered_on: Day
    not_before: Day | None = None
    target: Day | None = None
    """The day by which it should start. Default: by the protocol. For particles this is a hard due day."""
    follows: Name | None = None
    """The course that must end first, as a primary before its boost."""
    machines: tuple[Name, ...] = ()
    """Narrows the machines that the protocol allows."""
    preferred_site: Name | None = None
    preferred_time: time | None = None
    requests: tuple[Name, ...] = ()
    """Ids of appointments that wait for their times, to be used before any new id."""
    ion: IonTreatment | None = None
    delivery: Delivery | None = None
    oncologist: Name | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.delivered > self.fractions:
            raise ValueError(f"{self.delivered} fractions are delivered, but only {self.fractions} ordered")
        if self.is_particle and self.ion is None:
            raise ValueError(
                "a particle course needs setup, beam and teardown minutes: set ion in its protocol"
            )
        return self

    @property
    def is_particle(self) -> bool:
        return self.modality in PARTICLES

    @property
    def title(self) -> str:
        return self.label or self.id
