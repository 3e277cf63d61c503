"""Put what was read together as a snapshot, with a reason for each order that is not booked."""

from collections.abc import Iterator
from datetime import timedelta
from typing import NamedTuple

from connector.fhir.mapping.elements import Resource, name_of, part, parts, status_of, target_of
from connector.fhir.mapping.extensions import UNSETTLED
from connector.fhir.orders.attribution import Role
from connector.fhir.orders.doubts import Watched
from connector.fhir.orders.request_sets import as_request_set
from connector.fhir.orders.treatments import Treatment, by_order, is_course, is_plan, is_tentative
from connector.fhir.orders.visits import Visit
from connector.fhir.read.fetch import OrderBook, horizon_of
from connector.fhir.read.result import Reading
from connector.fhir.read.unresolved import unresolved
from connector.fhir.read.unshown import unplaced
from connector.fhir.references.machines import Machines
from connector.fhir.references.resolver import Resolver
from connector.fhir.references.slots import Taken
from connector.fhir.transport.partial import label_of
from connector.fhir.transport.server import Server
from engine.model import Appointment, Course, Patient, Skipped, Snapshot
from engine.model.base import MAX_FRACTIONS


class Findings(NamedTuple):
    treatments: list[Treatment]
    visits: list[Visit]
    roles: dict[str, Role]
    patients: dict[str, Patient]
    book: OrderBook
    taken: Taken
    watched: list[Watched]


def assemble(base: Snapshot, findings: Findings, server: Server, resolver: Resolver) -> Reading:
    """`base` holds the clinic and the time."""
    treatments = findings.treatments
    courses = _courses(treatments, base)
    visits = list(_relevant(findings, courses, base))
    appointments = [
        found
        for visit in visits
        if visit.resources or visit.patients or not UNSETTLED.read(visit.raw)
        for found in _appointments(visit, findings.roles[visit.id], courses)
    ]
    appointments += findings.taken.blocks
    horizon = horizon_of(base.clinic, base.now)
    under_care = {course.patient for course in courses.values() if course.status in ("active", "held")}
    skipped = [
        *_skipped_orders(treatments, base),
        *_visit_notes(visits, findings, base),
        *unresolved(server, findings.visits, resolver, under_care, base.now),
        *(_other_orders(findings.book.others) if server.is_local else ()),
        *_unknown_devices(findings.visits, resolver.machines, base),
        *findings.taken.notes,
        *unplaced(findings.book.others.values(), findings.visits, base.now),
    ]
    named = {course.patient for course in courses.values()} | {found.patient for found in appointments}
    coming = (down for down in findings.taken.downtime if down.end > horizon.start)
    snapshot = base.replace(
        downtime=(*resolver.machines.out_of_service(horizon), *coming),
        patients=tuple(patient for key, patient in sorted(findings.patients.items()) if key in named),
        courses=tuple(courses.values()),
        appointments=tuple(sorted(appointments, key=lambda found: (found.start, found.id))),
        skipped=tuple(sorted(skipped, key=lambda note: not note.needs_person)),
    )
    requests = [visit for treatment in treatments for visit in treatment.requests]
    return Reading(
        snapshot=snapshot,
        settings=server.settings,
        resolver=resolver,
        resources={visit.id: visit.raw for visit in visits + requests},
        request_sets={
            t.id: as_request_set(course, t.requested) for t, course in courses.items() if t.requested
        },
        subjects={
            t.id: record
            for t in courses
            if not t.requested and (record := resolver.subject(findings.book.orders[t.id]))
        },
        watched=findings.watched + _still_recurring(findings.visits, skipped),
    )


def _still_recurring(visits: list[Visit], skipped: list[Skipped]) -> list[Watched]:
    reported = {note.resource for note in skipped}
    recurring = (visit for visit in visits if visit.recurs_until and name_of(visit.raw) in reported)
    return [Watched(visit.raw["id"], visit.start, "recurring") for visit in recurring if visit.start]


def _coming(treatment: Treatment, base: Snapshot) -> list[Visit]:
    return [visit for visit in treatment.live if visit.start and visit.start > base.now]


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
            or any(visit.end and visit.end > day_start for visit in treatment.visits)
        ):
            kept[treatment] = course
    return {treatment: _settled(treatment, course, kept, base) for treatment, course in kept.items()}


def _settled(treatment: Treatment, course: Course, kept: dict[Treatment, Course], base: Snapshot) -> Course:
    primary, not_before = treatment.primary, course.not_before
    if primary and primary not in kept and (ends := [visit.end for visit in primary.live if visit.end]):
        after = base.clinic.calendar.local(max(ends)).date() + timedelta(days=1)
        not_before = max(after, not_before or after) if after >= base.today else not_before
    return course.replace(
        status=treatment.status,
        delivered=treatment.delivered,
        not_before=not_before,
        follows=primary.id if primary and primary in kept else None,
        requests=tuple(visit.id for visit in treatment.requests),
    )


def _only_to_cancel(treatment: Treatment, base: Snapshot) -> Course | None:
    """A revoked order loses its fractions even if it can't be read. These values are never planned with."""
    coming = _coming(treatment, base)
    patient = treatment.patient or next((key for visit in coming for key in visit.patients), None)
    if not (treatment.status == "revoked" and coming and patient and base.clinic.protocols):
        return None
    treatment.delivered = 0
    return Course(
        id=treatment.id,
        patient=patient,
        protocol=base.clinic.protocols[0].id,
        priority="C",
        fractions=min(len(treatment.live), MAX_FRACTIONS),
        first_minutes=1,
        later_minutes=1,
        ordered_on=base.today,
    )


def _relevant(findings: Findings, courses: dict[Treatment, Course], base: Snapshot) -> Iterator[Visit]:
    """Those in the horizon that concern the clinic, and all of the courses that still matter."""
    horizon = horizon_of(base.clinic, base.now)
    patients = {course.patient for course in courses.values()}
    whole = {t for t in courses if t.status != "closed"} | {
        t.primary for t in courses if t.status == "active"
    }
    for visit in findings.visits:
        treatment = findings.roles[visit.id].treatment
        in_horizon = not (visit.start and visit.end) or (
            visit.end > horizon.start and visit.start < horizon.end
        )
        is_unsettled = visit.problem and UNSETTLED.read(visit.raw) and not label_of(visit.raw)
        is_concerned = visit.resources or is_unsettled or not patients.isdisjoint(visit.patients)
        if (is_unsettled or not visit.is_request) and (
            (treatment in courses and treatment in whole) or (in_horizon and is_concerned)
        ):
            yield visit


def _appointments(visit: Visit, role: Role, courses: dict[Treatment, Course]) -> list[Appointment]:
    course = courses.get(role.treatment) if role.treatment else None
    if course:
        return visit.appointments(role.kind, course.id, course.patient)
    found = visit.appointments(role.kind, None, None)
    return [appointment.replace(fixed=True) for appointment in found] if visit.orders else found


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
    coming = len(_coming(treatment, base))
    if coming and treatment.status == "closed":
        return (
            f"{treatment.reason}, yet {coming} of its fractions are still booked: cancel those, or reopen it",
            True,
        )
    if coming and treatment.status == "held":
        return f"{treatment.reason}. What is booked for it stays as it is, and is not repaired", True
    if treatment.status == "active" and (spare := len(treatment.requests) - max(treatment.lacking, 0)) > 0:
        return (
            f"{spare} more appointments are requested than it has fractions, and get no times: cancel them",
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


def _visit_notes(visits: list[Visit], findings: Findings, base: Snapshot) -> Iterator[Skipped]:
    orders = {*by_order(findings.treatments), *findings.book.others}
    for visit in visits:
        problem = visit.problem
        if visit.planned and visit.orders and orders.isdisjoint(visit.orders):
            cause = findings.book.unreadable.get(visit.orders[0])
            fate = f"can't be read ({cause})" if cause else "is gone: restore it, or cancel this"
            problem = problem or f"its order ServiceRequest/{visit.orders[0]} {fate}"
        if problem and visit.is_live and not (visit.end and visit.end <= base.now):
            patient = next(iter(visit.patients), None)
            yield Skipped(resource=name_of(visit.raw), reason=problem, needs_person=True, patient=patient)


def _other_orders(orders: dict[str, Resource]) -> Iterator[Skipped]:
    for order in orders.values():
        reason = "neither its category nor its code is radiotherapy, and no code in [[fhir.orders]] names it"
        yield Skipped(resource=name_of(order), reason=reason, needs_person=False)


def _unknown_devices(visits: list[Visit], machines: Machines, base: Snapshot) -> Iterator[Skipped]:
    """A machine without a Device may be a misspelt one, whose appointments would then go unseen."""
    missing = [name for name in base.clinic.machines if name not in machines.found]
    devices = {
        key
        for visit in (visits if missing else ())
        if visit.is_live and not visit.resources and visit.end and visit.end > base.now
        for entry in parts(visit.raw, "participant")
        if (key := target_of(part(entry, "actor"), "Device"))
    }
    for key in sorted(devices):
        reason = (
            f"it has appointments but is not in the config, while {missing[0]} has no Device: "
            "if they are one machine, correct the id"
        )
        yield Skipped(resource=f"Device/{key}", reason=reason, needs_person=True)
