"""A clinic: its machines, its protocols and how it wants to plan."""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import Literal, Self

from pydantic import Field, model_validator

from engine.model.base import PARTICLES, Frozen, Modality, Name, Span
from engine.model.beamday import BeamDaySettings
from engine.model.booking import BookingSettings
from engine.model.calendar import Calendar, Hours
from engine.model.course import Course
from engine.model.hours import SpecialHours
from engine.model.ion import IonCentre
from engine.model.policy import Notification, Reservation
from engine.model.protocol import Protocol
from engine.model.step import BUILT_IN_STEPS, Step
from engine.model.waiting import WaitingTarget


class Site(Frozen):
    id: Name
    """How linacs and orders refer to it."""
    name: str = ""
    """What people call it."""
    hours: tuple[Hours, ...] = ()
    """Default: the clinic's hours."""


class Linac(Frozen):
    id: Name
    """The id or an identifier of its FHIR Device."""
    site: Name
    """The id of its site."""
    modalities: tuple[Literal["photon", "electron"], ...] = ("photon", "electron")
    """What it can give."""
    hours: tuple[Hours, ...] = ()
    """Default: the site's hours."""
    capacity_minutes: int | None = Field(None, gt=0, le=1440)
    """Most minutes booked in a day. Default: all that it is open."""


class Downtime(Span):
    """A time in which a linac, room, beam, scanner or oncologist is not available."""

    machine: Name
    reason: str = ""


def _require_distinct(what: str, names: Iterable[str]) -> None:
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{what} {twice[0]!r} stands twice: keep one")


def _require_known(where: str, names: Iterable[str], known: Iterable[str]) -> None:
    choices = list(known)
    if unknown := [name for name in names if name not in choices]:
        raise ValueError(f"{where} names {unknown[0]!r}, which is none of: {', '.join(choices) or '(none)'}")


class Clinic(Frozen):
    name: Name
    calendar: Calendar
    sites: tuple[Site, ...] = ()
    linacs: tuple[Linac, ...] = ()
    beam_matched: tuple[tuple[Name, ...], ...] = ()
    """Groups of linacs that can give each other's plans: completely at one site, partially across sites."""
    downtime: tuple[Downtime, ...] = ()
    special_hours: tuple[SpecialHours, ...] = ()
    protocols: tuple[Protocol, ...] = ()
    waiting_targets: tuple[WaitingTarget, ...] = ()
    booking: BookingSettings = BookingSettings()
    reservation: Reservation = Reservation()
    notification: Notification = Notification()
    ion: IonCentre | None = None
    beam_day: BeamDaySettings = BeamDaySettings()

    @model_validator(mode="after")
    def _names_resolve(self) -> Self:
        if not self.machines:
            raise ValueError("the clinic needs at least one linac, or an ion centre")
        grouped = [linac for group in self.beam_matched for linac in group]
        _require_distinct("site", (site.id for site in self.sites))
        _require_distinct("machine", self.resources)
        _require_distinct("protocol", (protocol.id for protocol in self.protocols))
        _require_distinct("in beam_matched, linac", grouped)
        _require_known("beam_matched", grouped, self.linac)
        _require_known("downtime", (down.machine for down in self.downtime), self.resources)
        for linac in self.linacs:
            _require_known(f"linac {linac.id}", [linac.site], self.site)
        for protocol in self.protocols:
            named = protocol.preferred_machines + protocol.allowed_machines
            named += tuple(entry.machine for entry in protocol.machine_minutes)
            _require_known(f"protocol {protocol.id}", named, self.machines)
        _require_known("special_hours", (m for h in self.special_hours for m in h.machines), self.resources)
        for target in self.waiting_targets:
            _require_known(f"waiting target {target.name}", target.protocols, self.protocol)
        return self

    @cached_property
    def site(self) -> dict[str, Site]:
        return {site.id: site for site in self.sites}

    @cached_property
    def linac(self) -> dict[str, Linac]:
        return {linac.id: linac for linac in self.linacs}

    @cached_property
    def protocol(self) -> dict[str, Protocol]:
        return {protocol.id: protocol for protocol in self.protocols}

    @cached_property
    def machines(self) -> tuple[str, ...]:
        """Where fractions are given: the linacs, then the ion rooms."""
        return (*self.linac, *(room.id for room in (self.ion.rooms if self.ion else ())))

    @cached_property
    def steps(self) -> dict[str, Step]:
        """By id, in the order in which they follow a day's fraction."""
        return {step.id: step for step in (self.ion.steps if self.ion else ())}

    @cached_property
    def kinds(self) -> tuple[str, ...]:
        """The kinds that an appointment may have."""
        return ("fraction", *(BUILT_IN_STEPS | self.steps), "other")

    @cached_property
    def resources(self) -> tuple[str, ...]:
        """All that can be booked or be down: the machines, then the beam, then each step's pool."""
        pools = (name for step in self.steps.values() for name in step.pool)
        return (*self.machines, *([self.ion.beam] if self.ion else []), *pools)

    def steps_of(self, course: Course) -> list[Step]:
        """The steps that a course must have."""
        if not (course.is_particle and course.ion and self.ion):
            return []
        needed = {"pet": course.ion.pet, "exam": bool(self.ion.oncologists)}
        return [step for step in self.steps.values() if needed[step.id]]

    def machines_with(self, modality: Modality) -> tuple[str, ...]:
        if modality in PARTICLES:
            return (
                tuple(room.id for room in self.ion.rooms if modality in room.modalities) if self.ion else ()
            )
        return tuple(linac.id for linac in self.linacs if modality in linac.modalities)

    def hours_of(self, resource: str) -> tuple[Hours, ...]:
        """A resource's opening hours. They hold on the clinic's working days only."""
        if linac := self.linac.get(resource):
            return linac.hours or self.site[linac.site].hours or self.calendar.hours
        return (self.ion.hours if self.ion else ()) or self.calendar.hours
