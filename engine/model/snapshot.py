"""All that is known about a clinic at one moment."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from functools import cached_property
from hashlib import sha256
from itertools import count
from operator import attrgetter
from typing import Self

from pydantic import model_validator

from engine.model.appointment import Appointment, AppointmentKind
from engine.model.base import Frozen, Instant, Name
from engine.model.clinic import Clinic, Downtime
from engine.model.course import Course, Patient
from engine.model.schedule import Change, Schedule


class Skipped(Frozen):
    """A resource that was read but is not planned, and why."""

    resource: Name
    """Such as ServiceRequest/123."""
    reason: str
    """The cause and, if a person is needed, the fix."""
    needs_person: bool
    patient: Name | None = None


class Snapshot(Frozen):
    clinic: Clinic
    now: Instant
    patients: tuple[Patient, ...] = ()
    """A patient who is not listed can come at any time."""
    courses: tuple[Course, ...] = ()
    appointments: tuple[Appointment, ...] = ()
    """All from today to the horizon, and every appointment of the courses that are not closed or that an
    active course follows, past and cancelled ones too."""
    downtime: tuple[Downtime, ...] = ()
    """Besides the clinic's planned downtime."""
    skipped: tuple[Skipped, ...] = ()

    @model_validator(mode="after")
    def _names_resolve(self) -> Self:
        if len(self.course) < len(self.courses) or len(self.appointment) < len(self.appointments):
            raise ValueError("two courses or two appointments have the same id")
        for course in self.courses:
            if course.protocol not in self.clinic.protocol:
                raise ValueError(f"course {course.id} has the unknown protocol {course.protocol!r}")
        return self

    @cached_property
    def today(self) -> date:
        return self.clinic.calendar.local(self.now).date()

    @cached_property
    def patient(self) -> dict[str, Patient]:
        return {patient.id: patient for patient in self.patients}

    @cached_property
    def course(self) -> dict[str, Course]:
        return {course.id: course for course in self.courses}

    @cached_property
    def appointment(self) -> dict[str, Appointment]:
        return {appointment.id: appointment for appointment in self.appointments}

    @cached_property
    def all_downtime(self) -> tuple[Downtime, ...]:
        return self.clinic.downtime + self.downtime

    @cached_property
    def _by_course(self) -> dict[str | None, list[Appointment]]:
        grouped = defaultdict(list)
        for appointment in sorted(self.appointments, key=attrgetter("start")):
            grouped[appointment.course].append(appointment)
        return dict(grouped)

    def appointments_of(self, course: str) -> list[Appointment]:
        """A course's appointments of every kind and status, in order of time."""
        return list(self._by_course.get(course, ()))

    def fractions_of(self, course: str) -> list[Appointment]:
        """A course's live fractions, in order of time."""
        return [a for a in self._by_course.get(course, ()) if a.kind == "fraction" and a.is_live]

    def new_ids(self, course: Course, kind: AppointmentKind = "fraction") -> Iterator[str]:
        """Unused appointment ids: the same for the same snapshot, so that a repeated write adds nothing."""
        if kind == "fraction":
            yield from (request for request in course.requests if request not in self.appointment)
        stem = f"fractio-{sha256(course.id.encode()).hexdigest()[:20]}-{kind}"
        yield from (name for n in count(1) if (name := f"{stem}-{n}") not in self.appointment)

    def changes(self, schedule: Schedule) -> list[Change]:
        """What a schedule really changes."""
        pairs = ((self.appointment.get(after.id), after) for after in schedule.appointments)
        return [Change(before=before, after=after) for before, after in pairs if before != after]

    def apply(self, schedule: Schedule) -> "Snapshot":
        """The snapshot as it will be once the schedule is written."""
        if not schedule.appointments:
            return self
        merged = self.appointment | {appointment.id: appointment for appointment in schedule.appointments}
        return self.replace(appointments=tuple(merged.values()))
