"""All that is known about a clinic at one moment."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence, Set
from datetime import date, datetime
from functools import cached_property
from hashlib import sha256
from itertools import count
from operator import attrgetter
from typing import NamedTuple, Self

from pydantic import model_validator

from engine.model.appointment import NOT_LIVE, Appointment, AppointmentKind
from engine.model.base import Frozen, Instant, Name
from engine.model.clinic import Clinic, Downtime
from engine.model.course import Course, Patient
from engine.model.hours import SpecialHours
from engine.model.schedule import Change, Schedule
from engine.model.waiver import Waiver


class _OfCourse(NamedTuple):
    """One course's appointments in order of time, and the live fractions among them."""

    appointments: tuple[Appointment, ...] = ()
    fractions: tuple[Appointment, ...] = ()


_EMPTY = _OfCourse()
_PLACE = attrgetter("status", "resource", "extra_resources", "start", "end")
ByCourse = dict[str | None, _OfCourse]


class Skipped(Frozen):
    """A resource that was read but is not planned, and why."""

    resource: Name
    """Such as ServiceRequest/123."""
    reason: str
    """The cause and, if a person is needed, the fix."""
    needs_person: bool
    patient: Name | None = None
    course: Name | None = None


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
    special_hours: tuple[SpecialHours, ...] = ()
    """Besides the clinic's, and after them."""
    waivers: tuple[Waiver, ...] = ()
    skipped: tuple[Skipped, ...] = ()

    @model_validator(mode="after")
    def _names_resolve(self) -> Self:
        if len(self.course) < len(self.courses) or len(self.appointment) < len(self.appointments):
            raise ValueError("two courses or two appointments have the same id")
        for course in self.courses:
            if course.protocol not in self.clinic.protocol:
                raise ValueError(f"course {course.id} has the unknown protocol {course.protocol!r}")
            if unknown := {*course.needs} - self.clinic.need.keys():
                raise ValueError(f"course {course.id} has the unknown need {min(unknown)!r}")
            if course.chemotherapy and course.chemotherapy not in self.clinic.chemotherapy_by_id:
                raise ValueError(f"course {course.id} has the unknown chemotherapy {course.chemotherapy!r}")
        if unknown := {appointment.kind for appointment in self.appointments}.difference(self.clinic.kinds):
            raise ValueError(f"an appointment has the kind {min(unknown)!r}, which is no step of the clinic")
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
    def all_special_hours(self) -> tuple[SpecialHours, ...]:
        return self.clinic.special_hours + self.special_hours

    @cached_property
    def all_downtime(self) -> tuple[Downtime, ...]:
        return self.clinic.downtime + self.downtime

    @cached_property
    def _by_course(self) -> ByCourse:
        return _grouped(self.appointments)

    @cached_property
    def _times(self) -> dict[str, list[tuple[datetime, datetime]]]:
        times = defaultdict(list)
        for status, resource, more, start, end in map(_PLACE, self.appointments):
            if status not in NOT_LIVE:
                for name in (resource, *more) if resource else more:
                    times[name].append((start, end))
        return times

    def times_on(self, resource: str) -> Sequence[tuple[datetime, datetime]]:
        """The start and end of each live appointment that occupies it, in no order."""
        return self._times.get(resource, ())

    def appointments_of(self, course: str) -> list[Appointment]:
        """A course's appointments of every kind and status, in order of time."""
        return list(self._by_course.get(course, _EMPTY).appointments)

    def fractions_of(self, course: str) -> list[Appointment]:
        """A course's live fractions, in order of time."""
        return list(self._by_course.get(course, _EMPTY).fractions)

    def new_ids(self, course: Course, kind: AppointmentKind = "fraction") -> Iterator[str]:
        """Unused appointment ids: the same for the same snapshot, so that a repeated write adds nothing."""
        if kind == "fraction":
            yield from (request for request in course.requests if request not in self.appointment)
        stem = f"{id_stem(course.id)}-{kind.replace('-', '.')}"
        yield from (name for n in count(1) if (name := f"{stem}-{n}") not in self.appointment)

    def changes(self, schedule: Schedule) -> list[Change]:
        """What a schedule really changes."""
        pairs = ((self.appointment.get(after.id), after) for after in schedule.appointments)
        return [Change(before=before, after=after) for before, after in pairs if before != after]

    def apply(self, schedule: Schedule) -> "Snapshot":
        """The snapshot as it will be once the schedule is written."""
        if not schedule.appointments:
            return self
        changed = {appointment.id: appointment for appointment in schedule.appointments}
        return self._with_changes(self.appointment | changed, changed.keys())

    def without(self, ids: Set[str]) -> "Snapshot":
        """The snapshot as if these appointments had never been made."""
        if not ids:
            return self
        kept = dict(self.appointment)
        for name in ids:
            del kept[name]
        return self._with_changes(kept, ids)

    def replace(self, **changes: object) -> Self:
        """A checked copy. Appointments that stay are not checked or sorted again: there are thousands."""
        if "appointments" in changes:
            return super().replace(**changes)
        rest = super().replace(appointments=(), **changes)
        return rest._with_appointments(self.appointment, self._by_course)

    def _with_changes(self, by_id: dict[str, Appointment], changed: Set[str]) -> Self:
        """Only the courses of the changed appointments are sorted again."""
        news = [by_id[name] for name in changed if name in by_id]
        olds = [self.appointment[name] for name in changed if name in self.appointment]
        by_course = dict(self._by_course)
        for course in {appointment.course for appointment in (*olds, *news)}:
            news += (a for a in by_course.pop(course, _EMPTY).appointments if a.id not in changed)
        return self._with_appointments(by_id, by_course | _grouped(news))

    def _with_appointments(self, by_id: dict[str, Appointment], by_course: ByCourse) -> Self:
        copy = self.model_copy(update={"appointments": tuple(by_id.values())})
        # These are the only cached lookups that depend on the appointments.
        vars(copy).update(appointment=by_id, _by_course=by_course)
        vars(copy).pop("_times", None)
        return copy


def id_stem(course: str) -> str:
    """How the ids of the appointments that Fractio makes for a course begin."""
    return f"fractio-{sha256(course.encode()).hexdigest()[:20]}"


def _grouped(appointments: Iterable[Appointment]) -> ByCourse:
    grouped = defaultdict(list)
    for appointment in sorted(appointments, key=attrgetter("start", "id")):
        grouped[appointment.course].append(appointment)
    return {
        course: _OfCourse(
            tuple(own), tuple(a for a in own if a.kind == "fraction" and a.status not in NOT_LIVE)
        )
        for course, own in grouped.items()
    }
