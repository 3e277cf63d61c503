"""Put what was read together as a snapshot, with a reason for each order that is not booked."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from typing import NamedTuple

from connector.fhir.mapping.elements import Resource, status_of
from connector.fhir.mapping.extensions import LATEST_START, UNSETTLED, RequestSet
from connector.fhir.mapping.ids import actor_ids, name_of
from connector.fhir.orders.attribution import Role
from connector.fhir.orders.diary_entries import DiaryEntry
from connector.fhir.orders.doubts import Watched
from connector.fhir.orders.entered import Twins, orders_in_use
from connector.fhir.orders.request_sets import as_request_set
from connector.fhir.orders.treatments import Treatment, by_order, is_course, is_plan, is_tentative
from connector.fhir.read.fetch import horizon_of
from connector.fhir.read.gather import Gatherer
from connector.fhir.read.unresolved import unplaced, unresolved
from connector.fhir.references.machines import Machines
from connector.fhir.references.resolver import Resolver
from connector.fhir.references.slots import SlotTime
from connector.fhir.settings import FhirSettings
from connector.fhir.transport.partial import label_of
from connector.fhir.transport.query import LOOK_BACK
from engine.model import Appointment, Course, Patient, Skipped, Snapshot
from engine.model.base import MAX_FRACTIONS
from engine.model.words import counted


class Finished(NamedTuple):
    """The courses that were closed lately, of which no plan needs to know."""

    courses: dict[str, Course]
    appointments: dict[str, Appointment]
    patients: dict[str, Patient]
    counted_out: frozenset[str]
    """Those that are closed only because all their fractions count as given."""


@dataclass(frozen=True)
class Originals:
    """What it takes to turn a schedule into resources."""

    snapshot: Snapshot
    settings: FhirSettings
    machines: Machines
    resources: dict[str, Resource]
    """The JSON of each appointment and request as it was fetched, by its id in the snapshot."""
    request_sets: dict[str, RequestSet]
    """The courses that stand for a set of requested appointments, not for a ServiceRequest."""
    subjects: dict[str, str]
    """The Patient record that each course's order names. The snapshot has one id for all of a person's."""


@dataclass(frozen=True)
class Reading(Originals):
    resolver: Resolver
    watched: list[Watched]
    finished: Callable[[], Finished]
    twins: list[Twins]
    orders_in_use: frozenset[str]

    def for_offers(self) -> Originals:
        """Small enough to pass to another process: without the fractions that patients have been told."""
        told = {a.id for a in self.snapshot.appointments if not a.is_step and a.status != "proposed"}
        rest = {name: raw for name, raw in self.resources.items() if name not in told}
        return Originals(self.snapshot, self.settings, self.machines, rest, self.request_sets, self.subjects)


def assemble(
    source: Gatherer,
    patients: dict[str, Patient],
    taken: SlotTime,
    watched: list[Watched],
    twins: list[Twins],
) -> Reading:
    base, server, resolver = source.empty, source.server, source.resolver
    treatments = source.treatments
    courses = _courses(treatments, base)
    entries = list(_relevant(source, courses, base))
    appointments = [
        found
        for entry in entries
        if entry.resources or entry.patients or not UNSETTLED.read(entry.raw)
        for found in _appointments(entry, source.attribution.roles[entry.id], courses)
    ]
    appointments += taken.blocks
    horizon = horizon_of(base.clinic, base.now)
    under_care = {course.patient for course in courses.values() if course.status in ("active", "held")}
    skipped = [
        *_skipped_orders(treatments, base),
        *_entry_notes(entries, source, base),
        *unresolved(server, source.entries, resolver, under_care, base.now),
        *(_other_orders(source.book.others) if server.is_local else ()),
        *_unknown_devices(source.entries, resolver.machines, base),
        *taken.notes,
        *unplaced(source.book.others.values(), source.entries, base.now),
    ]
    named = {course.patient for course in courses.values()} | {found.patient for found in appointments}
    named |= set(map(resolver.people.person, source.entered.patients))
    coming = (down for down in taken.downtime if down.end > horizon.start)
    snapshot = base.replace(
        downtime=(*resolver.machines.out_of_service(horizon), *coming),
        patients=tuple(patient for key, patient in sorted(patients.items()) if key in named),
        courses=tuple(courses.values()),
        appointments=tuple(sorted(appointments, key=lambda found: (found.start, found.id))),
        skipped=tuple(sorted(skipped, key=lambda note: not note.needs_person)),
    )
    lately = [t for t in treatments if _was_closed_lately(t, base)]
    requests = [entry for treatment in treatments for entry in treatment.requests]
    requests += (entry for treatment in lately for entry in treatment.entries + treatment.steps)
    return Reading(
        snapshot=snapshot,
        settings=server.settings,
        machines=resolver.machines,
        resolver=resolver,
        resources={entry.id: entry.raw for entry in entries + requests},
        request_sets={
            t.id: as_request_set(course, t.requested) for t, course in courses.items() if t.requested
        },
        subjects={
            t.id: record
            for t in (*courses, *lately)
            if (order := source.book.orders.get(t.id)) and (record := resolver.subject(order))
        },
        watched=watched + _still_recurring(source.entries, skipped),
        finished=partial(_finished, source, lately, courses, patients),
        twins=twins,
        orders_in_use=orders_in_use(treatments, source.heirs, twins),
    )


def _was_closed_lately(treatment: Treatment, base: Snapshot) -> bool:
    is_closed = treatment.course and treatment.status in ("closed", "revoked")
    return bool(is_closed) and any(e.start and e.start > base.now - LOOK_BACK for e in treatment.entries)


def _finished(
    source: Gatherer, lately: list[Treatment], kept: dict[Treatment, Course], patients: dict[str, Patient]
) -> Finished:
    known = kept | {t: t.course for t in lately if t.course}
    courses = {t: kept.get(t) or _settled(t, known[t], known, source.empty) for t in lately}
    entries = (entry for treatment in lately for entry in treatment.entries + treatment.steps)
    appointments = (a for e in entries for a in _appointments(e, source.attribution.roles[e.id], courses))
    return Finished(
        {course.id: course for course in courses.values()},
        {appointment.id: appointment for appointment in appointments},
        {c.patient: patients[c.patient] for c in courses.values() if c.patient in patients},
        frozenset(t.id for t in lately if t.status == "closed" and status_of(t.head) == "active"),
    )


def _still_recurring(entries: list[DiaryEntry], skipped: list[Skipped]) -> list[Watched]:
    reported = {note.resource for note in skipped}
    recurring = (entry for entry in entries if entry.recurs_until and name_of(entry.raw) in reported)
    return [Watched(entry.raw["id"], entry.start, "recurring") for entry in recurring if entry.start]


def _courses(treatments: list[Treatment], base: Snapshot) -> dict[Treatment, Course]:
    history_start = base.today - timedelta(base.clinic.reservation.history_days)
    day_start = base.clinic.calendar.at(base.today)
    followed = {t.primary for t in treatments if t.status in ("active", "held")}
    kept = {}
    for treatment in treatments:
        course = treatment.course or _only_to_cancel(treatment, base)
        if course and (
            treatment.status in ("active", "held")
            or (treatment.authored_on and treatment.authored_on >= history_start)
            or (treatment in followed and not treatment.is_old_news)
            or any(entry.end and entry.end > day_start for entry in treatment.entries + treatment.steps)
        ):
            kept[treatment] = course
    return {treatment: _settled(treatment, course, kept, base) for treatment, course in kept.items()}


def _settled(treatment: Treatment, course: Course, kept: dict[Treatment, Course], base: Snapshot) -> Course:
    primary, not_before = treatment.primary, course.not_before
    if primary and primary not in kept and (ends := [entry.end for entry in primary.live if entry.end]):
        after = base.clinic.calendar.local(max(ends)).date() + timedelta(days=1)
        not_before = max(after, not_before or after) if after >= base.today else not_before
    partner = treatment.partner
    # The latest start of a whole course is that of its first phase.
    is_limited = not primary or any(LATEST_START.read(order) for order in (treatment.head, *treatment.own))
    return course.replace(
        latest_start=course.latest_start if is_limited else None,
        same_visit_as=partner.id if partner and partner in kept and partner.status != "revoked" else None,
        status=treatment.status,
        delivered=treatment.delivered,
        started_on=_started_on(treatment, base),
        not_before=not_before,
        follows=primary.id if primary and primary in kept else None,
        requests=tuple(entry.id for entry in treatment.requests),
    ).compact()


def _started_on(treatment: Treatment, base: Snapshot) -> date | None:
    is_known = treatment.status == "closed" and not treatment.delivered and treatment.lacking <= 0
    starts = [entry.start for entry in treatment.live if entry.start] if is_known else []
    return base.clinic.calendar.local(min(starts)).date() if starts else None


def _only_to_cancel(treatment: Treatment, base: Snapshot) -> Course | None:
    """A revoked order loses its fractions even if it can't be read. These values are never planned with."""
    coming = treatment.coming(base.now, steps=True)
    patient = treatment.patient or next((key for entry in coming for key in entry.patients), None)
    if not (treatment.status == "revoked" and coming and patient and base.clinic.protocols):
        return None
    treatment.delivered = 0
    return Course(
        id=treatment.id,
        patient=patient,
        protocol=base.clinic.protocols[0].id,
        priority="C",
        fractions=min(len(treatment.live) or 1, MAX_FRACTIONS),
        first_minutes=1,
        later_minutes=1,
        ordered_on=base.today,
    )


def _relevant(source: Gatherer, courses: dict[Treatment, Course], base: Snapshot) -> Iterator[DiaryEntry]:
    """Those in the horizon that concern the clinic, and all of the courses that still matter."""
    horizon = horizon_of(base.clinic, base.now)
    patients = {course.patient for course in courses.values()}
    whole = {t for t in courses if t.status != "closed"} | {
        t.primary for t in courses if t.status == "active"
    }
    tied = {c.patient for c in courses.values() if c.chemotherapy and c.status != "closed"}
    for entry in source.entries:
        treatment = source.attribution.roles[entry.id].treatment
        in_horizon = not (entry.start and entry.end) or (
            entry.end > horizon.start and entry.start < horizon.end
        )
        is_unsettled = entry.problem and UNSETTLED.read(entry.raw) and not label_of(entry.raw)
        is_concerned = entry.resources or is_unsettled or not patients.isdisjoint(entry.patients)
        if (is_unsettled or not entry.is_request) and (
            (treatment in courses and treatment in whole)
            or (in_horizon and is_concerned)
            or (entry.types and tied.intersection(entry.patients))
        ):
            yield entry


def _appointments(entry: DiaryEntry, role: Role, courses: dict[Treatment, Course]) -> list[Appointment]:
    course = courses.get(role.treatment) if role.treatment else None
    if course:
        return entry.appointments(role.kind, course.id, course.patient)
    found = entry.appointments(role.kind, None, None)
    return [appointment.replace(fixed=True) for appointment in found] if entry.orders else found


def _skipped_orders(treatments: list[Treatment], base: Snapshot) -> Iterator[Skipped]:
    stands_for: dict[str, list[Treatment]] = {}
    orders = {}
    for treatment in (treatment for treatment in treatments if not treatment.is_old_news):
        reason, needs_person = _reason(treatment, base)
        if reason:
            yield treatment.note(treatment.name, reason, needs_person=needs_person)
        yield from treatment.notes
        for order in treatment.own + treatment.shared:
            orders[name_of(order)] = order
            stands_for.setdefault(name_of(order), []).append(treatment)
    for name, concerned in stands_for.items():
        reason = _why_not_itself(orders[name], ", ".join(treatment.name for treatment in concerned))
        yield Skipped(resource=name, reason=reason, needs_person=False, patient=concerned[0].patient)


def _reason(treatment: Treatment, base: Snapshot) -> tuple[str, bool]:
    coming = len(treatment.coming(base.now))
    if coming and treatment.status == "closed":
        return (
            f"{treatment.reason}, yet it has {counted(coming, 'fraction')} to come: cancel, or reopen it",
            True,
        )
    if coming and treatment.status == "held":
        return f"{treatment.reason}. What is booked for it stays as it is, and is not repaired", True
    if treatment.status == "active" and (spare := len(treatment.requests) - max(treatment.lacking, 0)) > 0:
        return (
            f"it has {counted(spare, 'requested appointment')} more than fractions: cancel what is spare",
            True,
        )
    return treatment.reason, treatment.needs_person


def _why_not_itself(order: Resource, heads: str) -> str:
    if is_tentative(order):
        return f"it is not yet an order, and {heads} holds until it is"
    if status_of(order) != "active":
        return f"it is {status_of(order) or 'without a status'}; its fractions go by {heads}"
    if is_course(order):
        return f"it is a course, which is booked through its phases: {heads}"
    what = "a plan of" if is_plan(order) else "the same treatment as"
    return f"it is {what} {heads}, and a treatment is booked once"


def _entry_notes(entries: list[DiaryEntry], source: Gatherer, base: Snapshot) -> Iterator[Skipped]:
    orders = {*by_order(source.treatments), *source.book.others}
    for entry in entries:
        problem = entry.problem
        if entry.planned and entry.orders and orders.isdisjoint(entry.orders):
            cause = source.book.unreadable.get(entry.orders[0])
            fate = f"can't be read ({cause})" if cause else "is gone: restore it, or cancel this"
            problem = problem or f"its order ServiceRequest/{entry.orders[0]} {fate}"
        elif entry.planned and not entry.orders and not source.attribution.roles[entry.id].treatment:
            problem = problem or "its order is no longer in the run store: cancel this, or set basedOn"
        if problem and entry.is_live and not (entry.end and entry.end <= base.now):
            patient = next(iter(entry.patients), None)
            yield Skipped(resource=name_of(entry.raw), reason=problem, needs_person=True, patient=patient)


def _other_orders(orders: dict[str, Resource]) -> Iterator[Skipped]:
    for order in orders.values():
        reason = "neither its category nor its code is radiotherapy, and no code in [[fhir.orders]] names it"
        yield Skipped(resource=name_of(order), reason=reason, needs_person=False)


def _unknown_devices(entries: list[DiaryEntry], machines: Machines, base: Snapshot) -> Iterator[Skipped]:
    """A machine without a Device may be a misspelt one, whose appointments would then go unseen."""
    missing = [name for name in base.clinic.machines if name not in machines.found]
    devices = {
        key
        for entry in (entries if missing else ())
        if entry.is_live and not entry.resources and entry.end and entry.end > base.now
        for key in actor_ids(entry.raw, "Device")
    }
    for key in sorted(devices):
        reason = (
            f"it has appointments but is not in the config, while {missing[0]} has no Device: "
            "if they are one machine, correct the id"
        )
        yield Skipped(resource=f"Device/{key}", reason=reason, needs_person=True)
