"""Patients, and the courses ordered for them."""

from datetime import date, time
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from engine.model.base import PARTICLES, Fractions, Frozen, Minutes, Modality, Name, Priority, Span
from engine.model.beamday import Delivery
from engine.model.calendar import Hours
from engine.model.ion import IonTreatment
from engine.model.protocol import MachineMinutes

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
    deceased: bool = False
    """Nobody is asked to phone them."""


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
    started_on: Day | None = None
    """The day of a closed course's first fraction, if known. Its appointments are no longer shown."""
    first_minutes: Minutes
    later_minutes: Minutes
    machine_minutes: tuple[MachineMinutes, ...] = ()
    """The lengths on linacs where they differ from those."""
    ordered_on: Day
    referred_on: Day | None = None
    decided_on: Day | None = None
    """The day of the decision to treat. Default: that of the order."""
    not_before: Day | None = None
    target: Day | None = None
    """The day by which it should start. Default: by the protocol. For particles this is a hard due day."""
    latest_start: Day | None = None
    """Unlike the target, a hard limit."""
    emergency: bool = False
    """It may use on-call hours, and start on the day of its order without preparation days."""
    max_days: int | None = Field(None, ge=1, le=400)
    max_extra_days: int | None = Field(None, ge=0, le=400)
    """With `max_days`, in place of the protocol's."""
    same_visit_as: Name | None = None
    """Another course of the patient. On days on which both have a fraction, this one follows that one at
    once, on the same linac."""
    follows: Name | None = None
    """The course that must end first, as a primary before its boost."""
    machines: tuple[Name, ...] = ()
    """Narrows the machines that the protocol allows."""
    excluded_machines: tuple[Name, ...] = ()
    preferred_machine: Name | None = None
    """In place of those that the protocol prefers."""
    preferred_site: Name | None = None
    preferred_time: time | None = None
    requests: tuple[Name, ...] = ()
    """Ids of appointments that wait for their times, to be used before any new id."""
    ion: IonTreatment | None = None
    delivery: Delivery | None = None
    oncologist: Name | None = None
    scanned_on: Day | None = None
    """The day of its planning scan, if no appointment stands for that."""
    approved_on: Day | None = None
    """The day on which its plan was approved. Before that day it counts as not approved."""
    needs: tuple[Name, ...] = ()
    """Besides its protocol's."""
    chemotherapy: Name | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.delivered > self.fractions:
            raise ValueError(f"{self.delivered} fractions are delivered, but only {self.fractions} ordered")
        if self.is_particle and self.ion is None:
            raise ValueError(
                "a particle course needs setup, beam and teardown minutes: set ion in its protocol"
            )
        if self.is_particle and (self.needs or self.chemotherapy):
            raise ValueError("needs and chemotherapy are only for linacs: book this particle course by hand")
        return self

    @property
    def is_particle(self) -> bool:
        return self.modality in PARTICLES

    def minutes_on(self, machine: str | None, *, first: bool) -> int:
        """The length of its very first fraction, or of a later one."""
        for own in self.machine_minutes:
            if own.machine == machine:
                longer = own.later_minutes + max(self.first_minutes - self.later_minutes, 0)
                return (own.first_minutes or longer) if first else own.later_minutes
        return self.first_minutes if first else self.later_minutes

    @property
    def title(self) -> str:
        return self.label or self.id
