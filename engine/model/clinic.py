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
from engine.model.pathway import ApprovalSettings, Chemotherapy, Need, SharedResource
from engine.model.policy import Notification, Reservation
from engine.model.protocol import Protocol
from engine.model.step import BUILT_IN_STEPS, IonStep, Step
from engine.model.waiting import WaitingTarget


class Site(Frozen):
    id: Name
    """How linacs and orders refer to it."""
    name: str = ""
    """What people call it."""
    address: str = ""
    """For letters and calendar files."""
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
    """A time in which a machine, the beam, a piece of equipment or a person is not available."""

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
    equipment: tuple[SharedResource, ...] = ()
    staff: tuple[SharedResource, ...] = ()
    steps: tuple[Step, ...] = ()
    needs: tuple[Need, ...] = ()
    chemotherapy: tuple[Chemotherapy, ...] = ()
    approval: ApprovalSettings = ApprovalSettings()

    @model_validator(mode="after")
    def _names_resolve(self) -> Self:
        if not self.machines:
            raise ValueError("the clinic needs at least one linac, or an ion centre")
        grouped = [linac for group in self.beam_matched for linac in group]
        _require_distinct("site", (site.id for site in self.sites))
        _require_distinct("machine", self.resources)
        _require_distinct("equipment or staff", (resource.id for resource in (*self.equipment, *self.staff)))
        if both := [name for name in self.shared if self.has_own_hours(name) and self.is_of_ion_centre(name)]:
            raise ValueError(f"{both[0]} is also the ion centre's, and keeps its hours: leave out its own")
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

    @model_validator(mode="after")
    def _pathway_resolves(self) -> Self:
        _require_distinct("step", (step.id.lower() for step in (*self.steps, *self.ion_steps.values())))
        _require_distinct("need", (need.id for need in self.needs))
        _require_distinct("chemotherapy", (tie.id for tie in self.chemotherapy))
        _require_distinct("among the steps, the type", (code for step in self.steps for code in step.types))
        for need in self.needs:
            _require_known(f"the pool of need {need.id}", need.pool, self.shared)
            _require_known(f"need {need.id}", need.steps, (step.id for step in self.steps))
        for step in self.steps:
            if not step.pool:
                raise ValueError(f"step {step.id} needs a pool: name its equipment or staff")
            _require_known(f"the pool of step {step.id}", step.pool, self.shared)
            _require_known(f"step {step.id}", step.needs, self.need)
        for protocol in self.protocols:
            self.check_pathway(protocol)
        return self

    def check_pathway(self, protocol: Protocol) -> None:
        """Raise a ValueError unless this clinic has a protocol's steps and needs, and they go together."""
        where = f"protocol {protocol.id}"
        _require_distinct(f"in {where}, step", protocol.steps)
        _require_known(where, protocol.steps, (step.id for step in self.steps))
        _require_known(where, protocol.needs, self.need)
        _require_known(where, filter(None, [protocol.chemotherapy]), self.chemotherapy_by_id)
        steps = [self.step[name] for name in protocol.steps]
        before = [step.id for step in steps if step.when == "before"]
        last = [name for name in before if not self.step[name].next_step]
        _require_known(f"pre_treatment_from of {where}", filter(None, [protocol.pre_treatment_from]), last)
        _require_distinct(f"in {where}, next_step", (step.next_step for step in steps if step.next_step))
        for step in steps:
            if step.next_step and step.next_step not in before[before.index(step.id) + 1 :]:
                raise ValueError(f"{where} must list {step.next_step} after {step.id}, which leads to it")
            if protocol.modality in PARTICLES and not (step.next_step or step.min_lag_days):
                raise ValueError(
                    f"{where} is for particles, so its step {step.id} needs a min_lag_days of 1 or more. "
                    "On treatment days the ion plan books [ion.pet] and [ion.exam]"
                )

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
    def shared(self) -> dict[str, SharedResource]:
        """The equipment, then the staff."""
        return {resource.id: resource for resource in (*self.equipment, *self.staff)}

    @cached_property
    def people(self) -> tuple[str, ...]:
        """The resources that are no Devices."""
        return (*(self.ion.oncologists if self.ion else ()), *(person.id for person in self.staff))

    @cached_property
    def need(self) -> dict[str, Need]:
        return {need.id: need for need in self.needs}

    @cached_property
    def chemotherapy_by_id(self) -> dict[str, Chemotherapy]:
        return {tie.id: tie for tie in self.chemotherapy}

    @cached_property
    def ion_steps(self) -> dict[str, IonStep]:
        """By id, in the order in which they follow a day's fraction."""
        return {step.id: step for step in (self.ion.steps if self.ion else ())}

    @cached_property
    def step(self) -> dict[str, Step]:
        """The ion centre's and the protocols'."""
        return {step.id: step for step in (*self.ion_steps.values(), *self.steps)}

    @cached_property
    def kinds(self) -> tuple[str, ...]:
        """The kinds that an appointment may have."""
        return ("fraction", *(BUILT_IN_STEPS | self.step), "other")

    @cached_property
    def resources(self) -> tuple[str, ...]:
        """All that can be booked or be down, the machines first."""
        centre = (self.ion.beam, *self.ion.scanners, *self.ion.oncologists) if self.ion else ()
        # The ion centre's scanners and oncologists may serve the protocols' steps too.
        theirs = self.ion.scanners + self.ion.oncologists if self.ion else ()
        return (
            *self.machines,
            *centre,
            *(r.id for r in (*self.equipment, *self.staff) if r.id not in theirs),
        )

    def steps_of(self, course: Course, when: str | None = None) -> list[Step]:
        """The steps that a course's protocol lists."""
        steps = (self.step[name] for name in self.protocol[course.protocol].steps)
        return [step for step in steps if when in (None, step.when)]

    def ion_steps_of(self, course: Course) -> list[IonStep]:
        """Those that follow a particle course's treatments."""
        if not (course.is_particle and course.ion and self.ion):
            return []
        needed = {"pet": course.ion.pet, "exam": bool(self.ion.oncologists)}
        return [step for step in self.ion_steps.values() if needed[step.id]]

    def scan_of(self, course: Course) -> Step | None:
        """The step from which preparation counts, or else the last one listed before the fractions."""
        named = self.protocol[course.protocol].pre_treatment_from
        return self.step[named] if named else next(reversed(self.steps_of(course, "before")), None)

    def needs_of(self, course: Course, step: Step | None = None, *, first: bool = True) -> list[Need]:
        """Of one of a course's steps, or else of its very first fraction or a later one."""
        own = [self.need[name] for name in dict.fromkeys(self.protocol[course.protocol].needs + course.needs)]
        if step is None:
            return [need for need in own if first or need.fractions == "every"]
        names = dict.fromkeys((*step.needs, *(need.id for need in own if step.id in need.steps)))
        return [self.need[name] for name in names]

    def has_own_hours(self, resource: str) -> bool:
        """Whether it is equipment or staff that keeps its hours, whatever the machines' are."""
        return resource in self.shared and bool(self.shared[resource].hours)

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
        if resource in self.shared and not self.is_of_ion_centre(resource):
            return self.shared[resource].hours or self.calendar.hours
        return (self.ion.hours if self.ion else ()) or self.calendar.hours

    def is_of_ion_centre(self, resource: str) -> bool:
        ion = self.ion
        if ion is None or resource in self.linac:
            return False
        return resource not in self.shared or resource in ion.scanners + ion.oncologists
