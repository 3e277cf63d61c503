"""Read a clinic's state from a server, a folder or a Bundle."""

import gc
import json
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, timedelta

from connector.errors import InputError
from connector.fhir.mapping.elements import Resource, well_formed
from connector.fhir.mapping.ids import name_of
from connector.fhir.orders.approvals import needing_approval, own_orders, settle_approvals
from connector.fhir.orders.delivered import by_order_id, settle_delivered
from connector.fhir.orders.diary_entries import EntryReader, on_machines
from connector.fhir.orders.doubts import Doubts, Hindsight
from connector.fhir.orders.entered import Twins
from connector.fhir.orders.order_status import settle_progress
from connector.fhir.orders.sequence import settle_sequence
from connector.fhir.orders.steps import awaits_a_step
from connector.fhir.orders.treatments import Treatment
from connector.fhir.read.assemble import Reading, assemble
from connector.fhir.read.fetch import fetch_procedures, fetch_tasks
from connector.fhir.read.gather import Gatherer
from connector.fhir.read.patients import read_people
from connector.fhir.read.unresolved import hold_partly_shown
from connector.fhir.settings import FhirSettings
from connector.fhir.transport.documents import merged, unpack
from connector.fhir.transport.memory import MemoryServer
from connector.fhir.transport.query import During, Query, addresses
from connector.fhir.transport.server import Server
from engine.model import Appointment, Clinic, Patient
from engine.model.calendar import DAY


@contextmanager
def _without_cycle_collection() -> Iterator[None]:
    """JSON has no cycles, and the collector would scan all of it again and again as it grows."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_cycle_collection()
def read(
    server: Server,
    clinic: Clinic,
    now: datetime,
    recent: Iterable[str] = (),
    hindsight: Hindsight | None = None,
) -> Reading:
    """`recent` names appointments just written, as Appointment/id, which a search may not show yet."""
    source = Gatherer(server, clinic, now, hindsight or Hindsight(), recent)
    base, resolver = source.empty, source.resolver
    taken = resolver.slots.taken(on_machines(source.entries), clinic.calendar, source.horizon)
    patients, obstacles = read_people(resolver.people, server.settings.patient_system)
    absent = _with_absences(source, patients)
    doubts = Doubts(base, server.settings, source.hindsight, resolver.machines, taken.downtime, absent)
    twins = _settle(source, doubts, obstacles)
    return assemble(source, patients, taken, doubts.watched, twins)


def _with_absences(source: Gatherer, patients: dict[str, Patient]) -> dict[str, Patient]:
    """Those that were entered put a fraction in doubt as the server's do."""
    absent = dict(patients)
    for record, away in source.entered.away:
        if patient := absent.get(source.resolver.people.person(record)):
            absent[patient.id] = patient.replace(away=(*patient.away, away))
    return absent


def read_bundle(bundle: object, clinic: Clinic, now: datetime, settings: FhirSettings) -> Reading:
    if not isinstance(bundle, dict) or bundle.get("resourceType") != "Bundle":
        raise InputError("this is no FHIR Bundle: send a JSON object whose resourceType is Bundle")
    resources = merged(unpack(json.loads(well_formed(json.dumps(bundle))), "the Bundle"))
    return read(MemoryServer(settings, "the Bundle", resources.values()), clinic, now)


def _settle(source: Gatherer, doubts: Doubts, obstacles: dict[str, str]) -> list[Twins]:
    """Decide what is given, and what is booked. Gives the orders that may have been entered already."""
    treatments, attribution = source.treatments, source.attribution
    now, zone = source.empty.now, source.clinic.calendar.zone
    unfinished = [t for t in source.unfinished() if t.status != "revoked"]
    counted = [t for t in unfinished if t.status == "active" or t.paused_by]
    indirect = source.sees_indirect_references()
    found = fetch_procedures(source.server, source.resolver, counted, indirect=indirect)
    recorded = [source.resolver.by_id(procedure) for procedure in found]
    hold_partly_shown(treatments, recorded)
    procedures = by_order_id(recorded)
    for treatment in counted:
        settle_delivered(treatment, procedures, now, zone)
    for treatment in (t for t in unfinished if t.status != "closed"):
        doubts.settle(treatment)
    for entry in source.diary.entries if source.hindsight.watched else ():
        if not attribution.roles[entry.id].treatment:
            doubts.keep_watching(entry)
    kinds = {name: role.kind for name, role in attribution.roles.items()} if source.clinic.steps else {}
    for treatment in treatments:
        is_pending = bool(source.clinic.steps) and awaits_a_step(treatment, source.empty, kinds)
        settle_progress(treatment, source.empty, source.settings, awaits_a_step=is_pending)
    if source.settings.approval != "none":
        planned = needing_approval(treatments, source.clinic)
        tasks = fetch_tasks(source.server, source.resolver, {o["id"] for t in planned for o in own_orders(t)})
        settle_approvals(planned, tasks, source.resolver, source.settings, zone)
    attribution.hold_doubtful()
    for treatment in treatments:
        problem = treatment.problem or _about_record(source, treatment)
        if obstacle := problem or obstacles.get(treatment.patient or ""):
            treatment.hold(obstacle)
    twins = source.entered.hold_twins(treatments, list(source.heirs.values()))
    settle_sequence(treatments)
    return twins


def _about_record(source: Gatherer, treatment: Treatment) -> str:
    """Why nothing can be booked on the Patient record that an order names."""
    people, order = source.resolver.people, source.book.orders.get(treatment.id)
    record = (source.resolver.subject(order) if order else treatment.patient) or ""
    if record in people.merged_away:
        return f"Patient/{record} is merged into another record: move the order to that one"
    if record in people.unreadable:
        return f"Patient/{record} can't be read ({people.unreadable[record]})"
    if withheld := source.resolver.withheld:
        names = [*addresses("Patient", source.records([treatment])), *map(name_of, treatment.orders)]
        for name in sorted(withheld.keys() & names):
            return f"not all that concerns {name} can be read ({withheld[name]})"
    is_known = record in people.records
    return "" if is_known else f"Patient/{record} is not in {source.server.name}: add or correct it"


@_without_cycle_collection()
def read_days(server: Server, reading: Reading, days: Iterable[date]) -> list[Appointment]:
    """How the clinic's machines and patients are booked on these local days now."""
    snapshot, wanted, resolver = reading.snapshot, set(days), reading.resolver
    if not wanted:
        return []
    calendar, patients = snapshot.clinic.calendar, {course.patient for course in snapshot.courses}
    during = During("date", calendar.at(min(wanted) - DAY), calendar.at(max(wanted) + DAY))
    query = Query("Appointment", during=during)
    narrow = [
        query.where("actor", resolver.machines.addresses),
        query.pointing("patient", "Patient", resolver.people.records_of(patients)),
    ]
    queries = narrow if server.settings.narrow_search else [query]
    current = {raw["id"]: raw for each in queries for raw in server.search(each)}
    resolver.slots.fetch_named(current.values())
    starts, ends = ([calendar.at(day + shift) for day in sorted(wanted)] for shift in (timedelta(), DAY))
    found = _as_appointments(current.values(), reading, patients)
    return [a for a in found if bisect_right(ends, a.start) < bisect_left(starts, a.end)]


def _as_appointments(
    resources: Iterable[Resource], reading: Reading, patients: set[str]
) -> Iterator[Appointment]:
    snapshot = reading.snapshot
    reader = EntryReader(snapshot.clinic, reading.resolver, reading.settings)
    known = {raw["id"]: key for key, raw in reading.resources.items()}
    changed = []
    for raw in resources:
        before = snapshot.appointment.get(key := known.get(raw["id"], ""))
        if before and raw == reading.resources[key] and f"{key}#2" not in snapshot.appointment:
            yield before
        else:
            changed.append(raw)
    for entry in reader.read(changed):
        if entry.resources or patients.intersection(entry.patients):
            before = snapshot.appointment.get(key := known.get(entry.raw["id"], ""))
            entry.id = key or (entry.raw["id"] if entry.id in reading.resources else entry.id)
            course = next((order for order in entry.orders if order in snapshot.course), None)
            kind = entry.coded_kind or ("fraction" if course and entry.resources else "other")
            yield from entry.appointments(*((before.kind, before.course) if before else (kind, course)), None)
