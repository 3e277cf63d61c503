"""The stored entries, laid over what is read from the server."""

from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from typing import Self

from connector.fhir.mapping.elements import Resource, without_empty
from connector.fhir.mapping.extensions import ON_ORDERS, PROTOCOL
from connector.fhir.orders.entered import Entered, EnteredOrder, Twins
from connector.runs.entries import (
    Absence,
    NewOrder,
    PatientHours,
    Pause,
    PlanApproval,
    Recount,
    Resumption,
    SameOrder,
    Urgency,
    Withdrawal,
)
from connector.runs.store.entries import StoredEntry
from engine.model import Course, Patient, Schedule, Skipped, Snapshot, Span

_FOR_GOOD = datetime(2199, 1, 1, tzinfo=UTC)


def in_force(entries: Sequence[StoredEntry]) -> list[StoredEntry]:
    withdrawn = {stored.entry.entry for stored in entries if isinstance(stored.entry, Withdrawal)}
    return [s for s in entries if s.id not in withdrawn and not isinstance(s.entry, Withdrawal)]


def open_pauses(entries: Sequence[StoredEntry]) -> dict[str, datetime]:
    """By patient, since when."""
    return {patient: span.start for patient, span in _absences(in_force(entries)) if span.end == _FOR_GOOD}


def _absences(entries: Sequence[StoredEntry]) -> Iterator[tuple[str, Span]]:
    """A pause is an absence too."""
    paused: dict[str, datetime] = {}
    for stored in entries:
        match stored.entry:
            case Absence(start=start, end=end):
                yield stored.patient, Span(start=start, end=end)
            case Pause(since=datetime() as since):
                paused.setdefault(stored.patient, since)
            case Resumption(at=datetime() as at) if (began := paused.pop(stored.patient, at)) < at:
                yield stored.patient, Span(start=began, end=at)
    yield from ((patient, Span(start=since, end=_FOR_GOOD)) for patient, since in paused.items())


def order_resource(stored: StoredEntry, order: NewOrder, *, is_revoked: bool = False) -> Resource:
    """As the server would hold it, so that it is read like any other."""
    values = order.model_dump(include={"priority", "not_before", "emergency", "follows", "preferred_site"})
    extensions = [
        one for known in ON_ORDERS if values.get(known.field) for one in known.write(values[known.field])
    ]
    return without_empty(
        {
            "resourceType": "ServiceRequest",
            "id": stored.course,
            "identifier": [{"value": order.number or f"desk-{stored.id[-6:]}"}],
            "status": "revoked" if is_revoked else "active",
            "intent": "order",
            "subject": {"reference": f"Patient/{stored.patient}"},
            "authoredOn": str(order.ordered_on),
            "occurrenceTiming": {"repeat": {"count": order.fractions}},
            "extension": [*PROTOCOL.write(order.protocol), *extensions],
        }
    )


def for_reader(entries: Sequence[StoredEntry], patients: Set[str] = frozenset()) -> Entered:
    """`patients` are to be read besides."""
    standing = in_force(entries)
    ids, verdicts = {s.id for s in standing}, [s.entry for s in standing if isinstance(s.entry, SameOrder)]
    orders = {}
    for stored in entries:
        if isinstance(order := stored.entry, NewOrder) and stored.course:
            own = [verdict for verdict in verdicts if verdict.entered == stored.course]
            orders[stored.course] = EnteredOrder(
                order_resource(stored, order, is_revoked=stored.id not in ids),
                order.number,
                frozenset((*order.apart_from, *(verdict.order for verdict in own if not verdict.same))),
                next((verdict.order for verdict in own if verdict.same), None),
            )
    recounts = (stored.entry for stored in standing if isinstance(stored.entry, Recount))
    return Entered(
        patients=frozenset({*patients, *(stored.patient for stored in entries)}),
        away=list(_absences(standing)),
        orders=orders,
        recounts=[(entry.order, entry.was or 0, entry.fractions) for entry in recounts],
    )


def with_entries(snapshot: Snapshot, entries: Sequence[StoredEntry]) -> Snapshot:
    """Orders and counts are left out, as the reader has seen to those."""
    if not (standing := in_force(entries)):
        return snapshot
    courses, patients, paused = dict(snapshot.course), dict(snapshot.patient), open_pauses(entries)

    def patient(key: str) -> Patient:
        return patients.get(key) or Patient(id=key)

    for key, away in _absences(standing):
        if away.end != _FOR_GOOD:
            patients[key] = patient(key).replace(away=(*patient(key).away, away))
    for stored in standing:
        entry, course = stored.entry, courses.get(stored.course or "")
        if isinstance(entry, PatientHours) or (isinstance(entry, NewOrder) and entry.available):
            patients[stored.patient] = patient(stored.patient).replace(available=entry.available)
        elif isinstance(entry, Urgency) and course:
            courses[course.id] = course.replace(emergency=True, priority="A")
        elif isinstance(entry, PlanApproval) and course:
            courses[course.id] = _approved(course, entry)
    notes = []
    for course in [c for c in courses.values() if c.patient in paused and c.status == "active"]:
        courses[course.id] = course.replace(status="held")
        since = snapshot.clinic.calendar.local(paused[course.patient]).date()
        subject = {"resource": f"order {course.title}", "patient": course.patient, "course": course.id}
        notes.append(Skipped(reason=f"treatment is paused since {since}", needs_person=False, **subject))
    return snapshot.replace(
        courses=tuple(courses.values()),
        patients=tuple(patients.values()),
        skipped=(*snapshot.skipped, *notes),
    )


def _approved(course: Course, entry: PlanApproval) -> Course:
    is_later = course.approved_on and entry.on and course.approved_on > entry.on
    day = (course.approved_on if is_later else None) if entry.withdrawn else entry.on
    return course.replace(approved_on=day)


def still_needed(entries: Sequence[StoredEntry], snapshot: Snapshot, orders: Set[str]) -> set[str]:
    """The ids of the entries that may bear on a plan. `orders` are those that the reader calls in use."""
    present = orders | snapshot.course.keys()
    under_care = {course.patient for course in snapshot.courses if course.status in ("active", "held")}
    under_care |= {note.patient for note in snapshot.skipped if note.needs_person and note.patient}
    under_care |= {s.patient for s in entries if isinstance(s.entry, Absence) and s.entry.end > snapshot.now}
    return {s.id for s in entries if (s.course in present if s.course else s.patient in under_care)}


@dataclass(frozen=True)
class DeskState:
    """The clinic as people see it: with the courses that were closed lately, and with what was entered."""

    plain: Snapshot
    """Before the entries are laid over it."""
    entries: tuple[StoredEntry, ...] = ()
    counted_out: frozenset[str] = frozenset()
    """The courses that are closed only because all their fractions count as given."""
    twins: tuple[Twins, ...] = ()

    @cached_property
    def snapshot(self) -> Snapshot:
        return with_entries(self.plain, self.entries)

    def with_plain(self, **changes: object) -> Self:
        return replace(self, plain=self.plain.replace(**changes))

    def with_course(self, course: Course) -> Self:
        return self.with_plain(courses=tuple((self.plain.course | {course.id: course}).values()))

    def apply(self, schedule: Schedule) -> Self:
        return replace(self, plain=self.plain.apply(schedule))
