"""Appointments as the server holds them. One that is malformed still takes up its time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, cast

from pydantic import ValidationError

from connector.fhir.mapping.elements import Resource, codes, moment, part, parts, status_of, text, value_of
from connector.fhir.mapping.extensions import (
    KIND_SYSTEM,
    ON_APPOINTMENTS,
    PLANNED,
    UNSETTLED,
    Planned,
    given_id,
    read_fields,
)
from connector.fhir.mapping.from_model import APPOINTMENT_STATUS
from connector.fhir.mapping.vocabulary import ARIA_READ_ONLY
from connector.fhir.references.mentions import Mention
from connector.fhir.references.recurrence import last_recurrence
from connector.fhir.references.resolver import Resolver
from connector.fhir.settings import FhirSettings
from engine.model import Appointment, Clinic, Span
from engine.model.appointment import AppointmentKind, AppointmentStatus
from engine.model.calendar import DAY

STATUS = cast(
    dict[str, AppointmentStatus],
    {theirs: ours for ours, theirs in APPOINTMENT_STATUS.items()}
    | {"pending": "booked", "waitlist": "proposed", "checked-in": "arrived", "entered-in-error": "cancelled"},
)
_TYPES = ("serviceType", "serviceCategory", "appointmentType")


@dataclass(slots=True)
class DiaryEntry:
    """An Appointment as it is read, before its course and kind are known. It may lack its times."""

    id: str
    raw: Resource
    status: AppointmentStatus
    start: datetime | None
    end: datetime | None
    patients: list[str]
    resources: list[str]
    """The clinic's own that it occupies, machines first unless Fractio wrote them in another order."""
    orders: list[str]
    coded_kind: AppointmentKind | None
    """What its serviceType says, by Fractio's codes or the config's."""
    planned: Planned | None
    problem: str
    is_declined: bool
    """By a participant whom it needs."""
    is_indirect: bool
    is_for_absent_order: bool
    loose_ends: list[Mention]
    """With the two above, as in the resolver's `Parties`."""
    recurs_until: datetime | None
    doubt: str = ""
    """Why it may not have been given."""
    types: tuple[str, ...] = ()
    """Those of its types that mark an infusion."""

    @property
    def is_live(self) -> bool:
        return self.status not in ("missed", "cancelled")

    @property
    def is_request(self) -> bool:
        """Whether it waits for its times."""
        return not text(self.raw, "start") and status_of(self.raw) in ("proposed", "waitlist", "pending")

    @property
    def is_untouched(self) -> bool:
        """Whether Fractio wrote it, and nobody has since moved, cancelled, reinstated or locked it."""
        planned = self.planned
        return (
            planned is not None
            and (planned.start, planned.end) == (self.start, self.end)
            and self.resources == _resources_in(planned)
            and len(self.patients) <= 1
            and (planned.status in ("cancelled", "missed")) != self.is_live
            and not self.problem
            and not _is_locked(self.raw)
        )

    def appointments(
        self, kind: AppointmentKind, course: str | None, patient: str | None
    ) -> list[Appointment]:
        """The entry, then a fixed stand-in for each further patient whom it occupies."""
        if self.start is None:
            return []
        patient = patient or next(iter(self.patients), None)
        common: dict[str, Any] = {"start": self.start, "end": self.end, "status": self.status}
        first = Appointment(
            id=self.id,
            kind=kind,
            course=course,
            patient=patient,
            resource=next(iter(self.resources), None),
            extra_resources=tuple(self.resources[1:]),
            fixed=not self.is_untouched,
            doubt=self.doubt,
            types=self.types if kind == "other" else (),
            **common,
        )
        others = enumerate((name for name in self.patients if name != patient), 2)
        return [self._with_extensions(first)] + [
            Appointment(id=f"{self.id}#{n}", kind="other", fixed=True, patient=name, **common)
            for n, name in others
        ]

    def _with_extensions(self, appointment: Appointment) -> Appointment:
        """When someone has moved it, its beam time moves along and what the patient was told is void."""
        if not (fields := read_fields(self.raw, ON_APPOINTMENTS)):
            return appointment
        try:
            marked = appointment.replace(**fields)
            shift = marked.start - self.planned.start if self.planned else timedelta()
            beam = Span(start=marked.beam.start + shift, end=marked.beam.end + shift) if marked.beam else None
        except (ValidationError, OverflowError):
            return appointment
        fits = beam is None or (marked.start <= beam.start and beam.end <= marked.end)
        if fits and not shift:
            return marked
        return marked.replace(beam=beam if fits else None, told=None if shift else marked.told)


def _resources_in(planned: Planned | None) -> list[str]:
    return list(filter(None, (planned.resource, *planned.extra_resources))) if planned else []


def _is_locked(raw: Resource) -> bool:
    """ARIA's read-only flag is there even when false. Any other modifier may mean anything."""
    return any(
        modifier.get("url") != ARIA_READ_ONLY or value_of(modifier) is not False
        for modifier in parts(raw, "modifierExtension")
    )


class EntryReader:
    def __init__(self, clinic: Clinic, resolver: Resolver, settings: FhirSettings) -> None:
        self._calendar = clinic.calendar
        self._zone = clinic.calendar.zone
        self.resolver = resolver
        self._kinds = {f"{KIND_SYSTEM}|{kind}": kind for kind in clinic.kinds}
        self._step_types = {code: step.id for step in clinic.steps for code in step.types}
        self._infusion_types = {code for tie in clinic.chemotherapy for code in tie.types}
        self._non_blocking = set(settings.non_blocking_types)
        self._rank = {name: rank for rank, name in enumerate(clinic.resources)}
        self._rooms = {room.id for room in clinic.ion.rooms} if clinic.ion else set()
        self._beam = clinic.ion.beam if clinic.ion else None
        self._unknown_length = timedelta(minutes=settings.unknown_minutes)
        self._fraction_types = {*settings.fraction_types, *filter(None, [settings.activity])}

    def read(self, raw: Resource) -> DiaryEntry:
        declined = [one for one in parts(raw, "participant") if status_of(one) == "declined"]
        actors = (part(one, "actor") for one in parts(raw, "participant") if one not in declined)
        parties = self.resolver.parties(raw, actors)
        resources, coded_kind = parties.resources, self._coded_kind(raw)
        infusions = self._infusion_types and self._infusion_types & codes(raw, *_TYPES)
        may_be_ignored = self._non_blocking and not (resources or infusions)
        is_no_obstacle = may_be_ignored and self._non_blocking & codes(raw, *_TYPES)
        if resources & self._rooms:
            resources.discard(self._beam)
        start, end, problem = self._times(raw)
        if status_of(raw) not in STATUS:
            problem = problem or "its status is none of FHIR's, so it counts as booked: correct it"
        problem = str(UNSETTLED.read(raw) or problem)
        as_written = _resources_in(planned := _planned(raw))
        return DiaryEntry(
            id=given_id(raw),
            raw=raw,
            status=STATUS.get(status_of(raw), "booked"),
            start=start,
            end=end,
            patients=[] if is_no_obstacle else parties.patients,
            resources=as_written
            if resources == set(as_written)
            else sorted(resources, key=self._rank.__getitem__),
            orders=[] if is_no_obstacle else parties.orders,
            coded_kind=coded_kind,
            planned=planned,
            problem=problem,
            is_declined=any(text(one, "required") in ("", "required") for one in declined),
            is_indirect=parties.is_indirect,
            is_for_absent_order=parties.is_for_absent_order,
            loose_ends=[] if is_no_obstacle else parties.loose_ends,
            recurs_until=start and last_recurrence(raw, start),
            types=tuple(sorted(infusions)),
        )

    def _coded_kind(self, raw: Resource) -> AppointmentKind | None:
        types = codes(raw, "serviceType")
        if ours := sorted(types & self._kinds.keys()):
            return self._kinds[ours[0]]
        if types & self._fraction_types:
            return "fraction"
        if self._step_types and (theirs := sorted(codes(raw, *_TYPES) & self._step_types.keys())):
            return self._step_types[theirs[0]]
        # A step that the config no longer has must never pass for a fraction.
        return "other" if any(code.startswith(f"{KIND_SYSTEM}|") for code in types) else None

    def _times(self, raw: Resource) -> tuple[datetime | None, datetime | None, str]:
        written = text(raw, "start")
        start, end = moment(written, self._zone), moment(text(raw, "end"), self._zone)
        if start is None:
            return None, None, "it has no usable start, so no time is kept free for it: correct its start"
        if len(written) <= len("2000-01-01"):
            next_day = self._calendar.at(start.date() + DAY)
            return start, next_day, "it has no time of day, so its whole day is kept free: correct its start"
        if end and end > start:
            return start, end, ""
        minutes = text(raw, "minutesDuration")
        if minutes.isdecimal() and 0 < float(minutes) <= DAY.total_seconds() / 60:
            return start, start + timedelta(minutes=int(minutes)), ""
        kept = self._unknown_length
        return (
            start,
            start + kept,
            f"it has no usable end, so {kept.total_seconds() / 60:.0f} minutes are kept free: correct it",
        )


def _planned(raw: Resource) -> Planned | None:
    if (fields := PLANNED.read(raw)) is None:
        return None
    try:
        return Planned.model_validate(fields)
    except ValidationError:
        return None


def on_machines(entries: Iterable[DiaryEntry]) -> Iterator[tuple[Appointment, Resource]]:
    """The time that each live entry takes of each of the clinic's resources, with its JSON."""
    for entry in entries:
        if entry.is_live and entry.resources:
            yield from ((found, entry.raw) for found in entry.appointments("other", None, None))
