"""A past fraction counts as given only while nothing speaks against it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Literal, NamedTuple

from connector.fhir.mapping.elements import Resource, last_updated, moment
from connector.fhir.mapping.ids import name_of
from connector.fhir.orders.diary_entries import DiaryEntry
from connector.fhir.orders.entered import Entered
from connector.fhir.orders.treatments import Treatment
from connector.fhir.references.machines import Machines
from connector.fhir.settings import FhirSettings
from engine.model import Downtime, Patient, Snapshot, Span, SpecialHours
from engine.model.calendar import minute_of, stretches
from engine.model.opening import by_machine, opening_of

Cause = Literal["hold", "absence", "inactive", "downtime", "declined", "not-done", "unmarked", "recurring"]

_WORDS: dict[Cause, str] = {
    "hold": "the order was on hold",
    "absence": "the patient was away",
    "inactive": "the machine was out of service",
    "downtime": "the machine was down",
    "declined": "a participant declined",
    "not-done": "a Procedure says that it was not done",
    "unmarked": "it is not marked fulfilled",
}
_LEAVE_NO_TRACE = ("hold", "absence", "inactive")
"""Once these are over, the server no longer shows that they ever were."""


class Watched(NamedTuple):
    """An appointment that later runs must look at again, however old it gets."""

    appointment: str
    """The server's id."""
    start: datetime
    cause: Cause


@dataclass(frozen=True)
class Hindsight:
    """What earlier runs know that the server does not."""

    last_read: datetime | None = None
    watched: Sequence[Watched] = ()
    breakdowns: Sequence[Downtime] = ()
    special_hours: Sequence[SpecialHours] = ()
    """Those that were set at run time."""
    entered: Entered = field(default_factory=Entered)


def _overlap(entry: DiaryEntry, span: Span) -> bool:
    return bool(entry.start and entry.end and entry.start < span.end and span.start < entry.end)


class Doubts:
    """`base` gives the clinic and the time, and `downtime` is what the server knows of."""

    def __init__(
        self,
        base: Snapshot,
        settings: FhirSettings,
        hindsight: Hindsight,
        machines: Machines,
        downtime: Iterable[Downtime],
        patients: Mapping[str, Patient],
    ) -> None:
        self._now, self._clinic, self._calendar = base.now, base.clinic, base.clinic.calendar
        self._special_hours = tuple(hindsight.special_hours)
        self._marked_since = settings.marks_fractions_since
        self._last_read = hindsight.last_read if (hindsight.last_read or base.now) <= base.now else None
        self._remembered = {(w.appointment, w.start): w.cause for w in hindsight.watched}
        self._patients, self._inactive = patients, machines.inactive
        self._down = by_machine((*base.clinic.downtime, *downtime, *hindsight.breakdowns))
        self.watched: list[Watched] = []

    def settle(self, treatment: Treatment) -> None:
        """Mark each past fraction that is in doubt, or is missed for want of a mark."""
        watched = []
        for entry in treatment.live:
            if entry.start is None or entry.status == "done" or treatment.is_recorded(entry):
                continue
            if entry.start >= self._now:
                cause = self._ahead(treatment, entry)
            elif self._is_unmarked(entry) and entry.status == "booked" and not treatment.has_record_of(entry):
                entry.status, cause = "missed", "unmarked"
            elif cause := next(self._against(treatment, entry, entry.start), None):
                entry.doubt = _WORDS[cause]
            if cause:
                watched.append((entry, Watched(entry.raw["id"], entry.start, cause)))
        self.watched += [watch for entry, watch in watched if entry.is_live or treatment.lacking > 0]

    def keep_watching(self, entry: DiaryEntry) -> None:
        """For one whose order is not known just now."""
        cause = self._remembered.get((entry.raw["id"], entry.start)) if entry.start else None
        if cause and cause != "recurring" and entry.start and entry.is_live and entry.status != "done":
            self.watched.append(Watched(entry.raw["id"], entry.start, cause))

    def _ahead(self, treatment: Treatment, entry: DiaryEntry) -> Cause | None:
        if entry.is_declined:
            reason = (
                f"a participant has declined this fraction of {treatment.name}: "
                "cancel it to have it made up, or set the participant to accepted"
            )
            treatment.notes.append(treatment.note(name_of(entry.raw), reason))
        if treatment.paused_by:
            return "hold"
        if self._is_away(treatment, entry):
            return "absence"
        return None if self._inactive.keys().isdisjoint(self._needs(entry)) else "inactive"

    def _against(self, treatment: Treatment, entry: DiaryEntry, start: datetime) -> Iterator[Cause]:
        has_come, day = entry.status == "arrived", self._calendar.local(start).date()
        remembered = self._remembered.get((entry.raw["id"], start))
        if remembered == "hold" and self._was_lifted_before(treatment, start):
            remembered = None
        if remembered in _LEAVE_NO_TRACE and not (has_come and remembered == "absence"):
            yield remembered
        if any(start >= self._since(order, treatment.authored_on) for order in treatment.paused_by):
            yield "hold"
        if not has_come and self._is_away(treatment, entry):
            yield "absence"
        if not has_come and entry.is_declined:
            yield "declined"
        for name in self._needs(entry):
            if name in self._inactive and start >= self._since(self._inactive[name], treatment.authored_on):
                yield "inactive"
            if entry.end and self._down[name].meets(start, entry.end):
                yield "downtime"
        if day in treatment.days_not_done:
            yield "not-done"
        if self._is_unmarked(entry):
            yield "unmarked"

    def _needs(self, entry: DiaryEntry) -> list[str]:
        ion = self._clinic.ion
        in_room = ion and any(room.id in entry.resources for room in ion.rooms)
        return [*entry.resources, ion.beam] if ion and in_room else entry.resources

    def _is_away(self, treatment: Treatment, entry: DiaryEntry) -> bool:
        patient = self._patients.get(treatment.patient or "")
        return bool(patient and patient.away and any(_overlap(entry, away) for away in patient.away))

    def _is_unmarked(self, entry: DiaryEntry) -> bool:
        """Staff have until the machine closes that day. On-call hours count only for a fraction in them."""
        if self._marked_since is None or entry.start is None or entry.end is None:
            return False
        start = self._calendar.local(entry.start)
        day, opening = (
            start.date(),
            opening_of(self._clinic, next(iter(entry.resources), ""), self._special_hours),
        )
        hours = opening.on(day, "make-up") or stretches(opening.hours, day)
        if not any(opens <= minute_of(start) < end for opens, end in hours):
            hours += [(opens, end) for opens, end in opening.on(day, "on-call") if opens <= minute_of(start)]
        closes = self._calendar.at(day, max((end for _, end in hours), default=0))
        return day >= self._marked_since and self._now >= max(closes, entry.end)

    def _updated(self, resource: Resource) -> datetime | None:
        found = moment(last_updated(resource), self._calendar.zone)
        return found if found and found <= self._now else None

    def _since(self, resource: Resource, ordered: date | None) -> datetime:
        """Since when a resource may be as it is: the day of its last change, or the last read if later."""
        changed = (updated := self._updated(resource)) and self._calendar.local(updated).date()
        known = [
            self._last_read,
            self._calendar.at(changed) if changed and changed >= (ordered or changed) else None,
        ]
        return max(filter(None, known), default=self._calendar.at(self._calendar.local(self._now).date()))

    def _was_lifted_before(self, treatment: Treatment, start: datetime) -> bool:
        """Whether the orders show that the hold ended between the last read and this fraction."""
        updates = [self._updated(order) for order in (treatment.head, *treatment.above)]
        if treatment.paused_by or self._last_read is None or not all(updates):
            return False
        return self._last_read < max(filter(None, updates)) <= start
