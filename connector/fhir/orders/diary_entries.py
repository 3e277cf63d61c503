"""Appointments as the server holds them. One that is malformed still takes up its time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache, partial
from typing import Any, NamedTuple, cast

from pydantic import ValidationError

from connector.fhir.mapping.elements import (
    Resource,
    codes,
    extension_urls,
    extensions,
    key_of,
    moment,
    part,
    parts,
    status_of,
    text,
    value_of,
)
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
from connector.fhir.mapping.shapes import decode, encode
from connector.fhir.mapping.vocabulary import ARIA_READ_ONLY
from connector.fhir.references.mentions import Mention
from connector.fhir.references.recurrence import last_recurrence, may_recur
from connector.fhir.references.resolver import LINK_URLS, Parties, Resolver
from connector.fhir.settings import FhirSettings
from engine.model import Appointment, Clinic, Span
from engine.model.appointment import NOT_LIVE, AppointmentKind, AppointmentStatus
from engine.model.calendar import DAY

STATUS = cast(
    dict[str, AppointmentStatus],
    {theirs: ours for ours, theirs in APPOINTMENT_STATUS.items()}
    | {"pending": "booked", "waitlist": "proposed", "checked-in": "arrived", "entered-in-error": "cancelled"},
)
_TYPES = ("serviceType", "serviceCategory", "appointmentType")
_OF_THE_SUBJECT = ("participant", "basedOn", "replaces", "slot", *_TYPES)
_WAITING = ("proposed", "waitlist", "pending")
_FIELD_URLS = frozenset(extension.url for extension in ON_APPOINTMENTS)


class AsWritten(NamedTuple):
    """What a sound `Planned` extension says."""

    start: datetime
    end: datetime
    resources: list[str]
    status: AppointmentStatus
    delivered: int


class _Subject(NamedTuple):
    """Whom and what an appointment is about, whenever it is."""

    parties: Parties
    resources: list[str]
    coded_kind: AppointmentKind | None
    is_declined: bool
    infusions: tuple[str, ...]


@dataclass(slots=True)
class DiaryEntry:
    """An Appointment as it is read, before its course and kind are known. It may lack its times.

    Entries share their lists, so none is changed in place.
    """

    id: str
    raw: Resource
    urls: frozenset[str]
    """Of its extensions."""
    status: AppointmentStatus
    is_request: bool
    """Whether it waits for its times."""
    start: datetime | None
    end: datetime | None
    patients: list[str]
    resources: list[str]
    """The clinic's own that it occupies, machines first unless Fractio wrote them in another order."""
    orders: list[str]
    coded_kind: AppointmentKind | None
    """What its serviceType says, by Fractio's codes or the config's."""
    planned: AsWritten | None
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
        return self.status not in NOT_LIVE

    @property
    def is_untouched(self) -> bool:
        """Whether Fractio wrote it, and nobody has since moved, cancelled, reinstated or locked it."""
        planned = self.planned
        return (
            planned is not None
            and (planned.start, planned.end) == (self.start, self.end)
            and self.resources == planned.resources
            and len(self.patients) <= 1
            and (planned.status in NOT_LIVE) != self.is_live
            and not self.problem
            and not ("modifierExtension" in self.raw and _is_locked(self.raw))
        )

    def appointments(
        self, kind: AppointmentKind, course: str | None, patient: str | None
    ) -> list[Appointment]:
        """The entry, then a fixed stand-in for each further patient whom it occupies."""
        if self.start is None:
            return []
        patient, resources = patient or next(iter(self.patients), None), self.resources
        fields: dict[str, Any] = {"start": self.start, "end": self.end, "status": self.status}
        first = Appointment(
            id=self.id,
            kind=kind,
            course=course,
            patient=patient,
            resource=resources[0] if resources else None,
            extra_resources=tuple(resources[1:]),
            fixed=not self.is_untouched,
            doubt=self.doubt,
            types=self.types if kind == "other" else (),
            **fields,
        ).compact()
        found = [first if self.urls.isdisjoint(_FIELD_URLS) else self._with_extensions(first)]
        for name in self.patients:
            if name != patient:
                key = f"{self.id}#{len(found) + 1}"
                found.append(Appointment(id=key, kind="other", fixed=True, patient=name, **fields))
        return found

    def _with_extensions(self, appointment: Appointment) -> Appointment:
        """When someone has moved it, its beam time moves along and what the patient was told is void."""
        try:
            marked = appointment.replace(**read_fields(self.raw, ON_APPOINTMENTS))
            shift = marked.start - self.planned.start if self.planned else timedelta()
            beam = Span(start=marked.beam.start + shift, end=marked.beam.end + shift) if marked.beam else None
        except (ValidationError, OverflowError):
            return appointment
        fits = beam is None or (marked.start <= beam.start and beam.end <= marked.end)
        if fits and not shift:
            return marked
        return marked.replace(beam=beam if fits else None, told=None if shift else marked.told)


def _is_locked(raw: Resource) -> bool:
    """ARIA's read-only flag is there even when false. Any other modifier may mean anything."""
    return any(
        modifier.get("url") != ARIA_READ_ONLY or value_of(modifier) is not False
        for modifier in parts(raw, "modifierExtension")
    )


class EntryReader:
    def __init__(self, clinic: Clinic, resolver: Resolver, settings: FhirSettings) -> None:
        self._calendar = clinic.calendar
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
        self._url_sets: dict[frozenset[str], frozenset[str]] = {}
        self._written: dict[bytes, AsWritten | None] = {}
        self._time_part = cache(_time_part)
        self._moment = cache(partial(moment, zone=clinic.calendar.zone))

    def read(self, resources: Iterable[Resource]) -> list[DiaryEntry]:
        """What several appointments say alike, as those of one course do, is resolved once."""
        entries, known = [], dict[bytes, _Subject]()
        for raw in resources:
            urls = frozenset(extension_urls(raw))
            urls = self._url_sets.setdefault(urls, urls)
            if "contained" in raw or not urls.isdisjoint(LINK_URLS):
                subject = self._subject(raw)
            elif (key := key_of(list(map(raw.get, _OF_THE_SUBJECT)))) in known:
                subject = known[key]
            else:
                subject = known[key] = self._subject(raw)
            entries.append(self._entry(raw, urls, subject))
        return entries

    def _subject(self, raw: Resource) -> _Subject:
        declined = [one for one in parts(raw, "participant") if status_of(one) == "declined"]
        actors = (part(one, "actor") for one in parts(raw, "participant") if one not in declined)
        parties = self.resolver.parties(raw, actors)
        resources = parties.resources
        infusions = self._infusion_types and self._infusion_types & codes(raw, *_TYPES)
        may_be_ignored = self._non_blocking and not (resources or infusions)
        if may_be_ignored and self._non_blocking & codes(raw, *_TYPES):
            parties = parties._replace(patients=[], orders=[], loose_ends=[])
        if resources & self._rooms:
            resources.discard(self._beam)
        return _Subject(
            parties,
            sorted(resources, key=self._rank.__getitem__),
            self._coded_kind(raw),
            any(text(one, "required") in ("", "required") for one in declined),
            tuple(sorted(infusions)),
        )

    def _entry(self, raw: Resource, urls: frozenset[str], subject: _Subject) -> DiaryEntry:
        parties, resources, coded_kind, is_declined, infusions = subject
        (start, end, problem), status = self._times(raw), status_of(raw)
        if status not in STATUS:
            problem = problem or "its status is none of FHIR's, so it counts as booked: correct it"
        if UNSETTLED.url in urls:
            problem = str(UNSETTLED.read(raw) or problem)
        planned = self._as_written(raw, start, end) if PLANNED.url in urls else None
        if planned and planned.resources != resources and {*planned.resources} == parties.resources:
            resources = planned.resources
        return DiaryEntry(
            id=given_id(raw),
            raw=raw,
            urls=urls,
            status=STATUS.get(status, "booked"),
            is_request=status in _WAITING and not text(raw, "start"),
            start=start,
            end=end,
            patients=parties.patients,
            resources=resources,
            orders=parties.orders,
            coded_kind=coded_kind,
            planned=planned,
            problem=problem,
            is_declined=is_declined,
            is_indirect=parties.is_indirect,
            is_for_absent_order=parties.is_for_absent_order,
            loose_ends=parties.loose_ends,
            recurs_until=last_recurrence(raw, start) if start and may_recur(raw, urls) else None,
            types=infusions,
        )

    def _as_written(self, raw: Resource, start: datetime | None, end: datetime | None) -> AsWritten | None:
        """Most have the appointment's own times, and for the rest repeat one that has been checked."""
        extension = extensions(raw, PLANNED.url)[0]
        inside = parts(extension, "extension")
        times = start and end and [self._time_part("start", start), self._time_part("end", end)]
        if not (start and end and inside[:2] == times):
            return _checked(extension)
        if (key := key_of(inside[2:])) not in self._written:
            if any(text(found, "url") in ("start", "end") for found in inside[2:]):
                return _checked(extension)
            self._written[key] = _checked(extension)
        return (known := self._written[key]) and AsWritten(start, end, *known[2:])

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
        start, end = self._moment(written), self._moment(text(raw, "end"))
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


def _checked(extension: Resource) -> AsWritten | None:
    try:
        planned = Planned.model_validate(decode(extension, Planned))
    except ValidationError:
        return None
    resources = list(filter(None, (planned.resource, *planned.extra_resources)))
    return AsWritten(planned.start, planned.end, resources, planned.status, planned.delivered)


def _time_part(name: str, time: datetime) -> Resource | None:
    """That part of a `Planned` extension, as Fractio writes it. None for a time that a clock change blurs."""
    in_utc = time.astimezone(UTC)
    return encode(name, "instant", in_utc) if in_utc == time else None


def on_machines(entries: Iterable[DiaryEntry]) -> Iterator[tuple[Appointment, Resource]]:
    """The time that each live entry takes of each of the clinic's resources, with its JSON."""
    for entry in entries:
        if entry.is_live and entry.resources:
            yield from ((found, entry.raw) for found in entry.appointments("other", None, None))
