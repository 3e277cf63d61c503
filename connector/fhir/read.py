"""Read a clinic's state from a server, a folder or a Bundle."""

import gc
import json
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, timedelta
from itertools import islice

from connector.errors import InputError
from connector.fhir.assemble import Findings, assemble
from connector.fhir.attribution import Attribution
from connector.fhir.courses import CourseMaker
from connector.fhir.delivered import by_order_id, settle_delivered
from connector.fhir.documents import merged, unpack
from connector.fhir.fetch import Diary, OrderBook, counted_as_given, fetch_procedures, horizon_of, read_all
from connector.fhir.machines import find_machines, read_downtime
from connector.fhir.memory import MemoryServer
from connector.fhir.patients import read_patient
from connector.fhir.progress import settle_progress
from connector.fhir.query import During, Query
from connector.fhir.reading import Reading
from connector.fhir.request_sets import asks_for_fraction, request_sets, stored_set
from connector.fhir.resource import Resource, well_formed
from connector.fhir.sequence import link_primaries, settle_sequence
from connector.fhir.server import Server
from connector.fhir.settings import FhirSettings
from connector.fhir.standing import settle_standing
from connector.fhir.treatments import Treatment, group_orders
from connector.fhir.visits import VisitReader
from engine.model import Appointment, Clinic, Patient, Snapshot
from engine.model.base import MAX_FRACTIONS

_DAY = timedelta(days=1)
_PROBED_AT_ONCE = MAX_FRACTIONS // 10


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
def read(server: Server, clinic: Clinic, now: datetime, recent: Iterable[str] = ()) -> Reading:
    """`recent` names appointments just written, as Appointment/id, which a search may not show yet."""
    return _Reader(server, clinic, now).read(recent)


def read_bundle(bundle: object, clinic: Clinic, now: datetime, settings: FhirSettings) -> Reading:
    if not isinstance(bundle, dict) or bundle.get("resourceType") != "Bundle":
        raise InputError("this is no FHIR Bundle: send a JSON object whose resourceType is Bundle")
    resources = merged(unpack(json.loads(well_formed(json.dumps(bundle))), "the Bundle"))
    return read(MemoryServer(settings, "the Bundle", resources.values()), clinic, now)


@_without_cycle_collection()
def read_days(server: Server, reading: Reading, days: Iterable[date]) -> list[Appointment]:
    """How the clinic's machines and patients are booked on these local days now."""
    snapshot, wanted = reading.snapshot, set(days)
    if not wanted:
        return []
    calendar, patients = snapshot.clinic.calendar, {course.patient for course in snapshot.courses}
    during = During("date", calendar.at(min(wanted) - _DAY), calendar.at(max(wanted) + _DAY))
    query = Query("Appointment", during=during)
    narrow = [
        query.where("actor", reading.machines.by_reference),
        query.pointing("patient", "Patient", patients),
    ]
    queries = narrow if server.settings.narrow_search else [query]
    current = {raw["id"]: raw for each in queries for raw in server.search(each)}
    spans = [(calendar.at(day), calendar.at(day + _DAY)) for day in wanted]
    found = _as_appointments(current.values(), reading, patients)
    return [a for a in found if any(a.start < end and start < a.end for start, end in spans)]


def _as_appointments(
    resources: Iterable[Resource], reading: Reading, patients: set[str]
) -> Iterator[Appointment]:
    snapshot = reading.snapshot
    reader = VisitReader(snapshot.clinic, reading.machines, reading.settings)
    known = {raw["id"]: key for key, raw in reading.resources.items()}
    for raw in resources:
        key = known.get(raw["id"], "")
        before = snapshot.appointment.get(key)
        if before and raw == reading.resources[key] and f"{key}#2" not in snapshot.appointment:
            yield before
        elif (visit := reader.read(raw)).resources or patients.intersection(visit.patients):
            visit.id = key or (raw["id"] if visit.id in reading.resources else visit.id)
            course = next((order for order in visit.orders if order in snapshot.course), None)
            kind = visit.stated_kind or ("fraction" if course and visit.resources else "other")
            yield from visit.appointments(*((before.kind, before.course) if before else (kind, course)), None)


class _Reader:
    def __init__(self, server: Server, clinic: Clinic, now: datetime) -> None:
        self.server, self.clinic, self.settings = server, clinic, server.settings
        self.empty = Snapshot(clinic=clinic, now=now)
        self.horizon = horizon_of(clinic, now)
        self.history_start = self.empty.today - clinic.reservation.history_days * _DAY
        self.machines = find_machines(server, clinic)
        self.book = OrderBook(server)
        self.diary = Diary(server, VisitReader(clinic, self.machines, self.settings), self.horizon)

    def read(self, recent: Iterable[str]) -> Reading:
        self.diary.fetch_horizon(self.machines.by_reference)
        if not self.server.is_local:
            names = (reference.partition("/") for reference in recent)
            self.diary.read((key for kind, _, key in names if kind == "Appointment"), batched=True)
        treatments = self._treatments()
        attribution = self._with_appointments(treatments)
        patients = self._settle(treatments, attribution)
        downtime, notes = read_downtime(self.server, self.machines, self.clinic, self.horizon)
        findings = Findings(treatments, self.diary.visits, attribution.roles, patients, self.book.others)
        base = self.empty.replace(downtime=tuple(downtime), skipped=tuple(notes))
        return assemble(base, findings, self.server, self.machines)

    def _treatments(self) -> list[Treatment]:
        book, clinic = self.book, self.clinic
        book.fetch_current(clinic.calendar.at(self.history_start))
        book.fetch_relatives()
        concerned = (v for v in self.diary.visits if v.resources or v.planned or v.is_request)
        book.fetch_named(key for visit in concerned for key in visit.orders)
        treatments = group_orders(book.orders) + self._request_sets()
        settle_standing(treatments)
        maker = CourseMaker(clinic, self.machines, self.settings, self.empty.today)
        for treatment in treatments:
            maker.resolve(treatment)
        link_primaries(treatments)
        return treatments

    def _request_sets(self) -> list[Treatment]:
        begun = [(visit, found) for visit in self.diary.visits if (found := stored_set(visit))]
        if begun:
            since = self.clinic.calendar.at(min(found.ordered_on for _, found in begun))
            patients = {patient for visit, _ in begun for patient in visit.patients}
            self.diary.fetch_outside("patient", "Patient", patients, since)
        visits = self.diary.visits
        requests = [
            visit
            for visit in visits
            if visit.is_request
            and self.book.orders.keys().isdisjoint(visit.orders)
            and asks_for_fraction(visit, self.clinic, self.settings)
        ]
        return request_sets(visits, requests, self.clinic)

    def _with_appointments(self, treatments: list[Treatment]) -> Attribution:
        stems = {next(self.empty.new_ids(t.course)).rsplit("-", 2)[0]: t for t in treatments if t.course}
        attribution = Attribution(treatments, stems, self.clinic, self.settings)
        self.diary.fetch_other_departments(_patients(t for t in treatments if t.status != "closed"))
        attribution.assign(self.diary.visits)
        self._close_long_finished(treatments)
        unfinished = [t for t in treatments if t.status != "closed" and not self._is_ahead(t)]
        needed = unfinished + [t.primary for t in unfinished if t.primary and not t.primary.is_old_news]
        if self.settings.profile != "aria":
            ids = {order["id"] for t in needed if not t.requested for order in t.orders}
            self.diary.fetch_outside("based-on", "ServiceRequest", ids)
            attribution.assign(self.diary.visits)
            needed = [t for t in needed if t.status == "active" and t.lacking > 0]
        self._fetch_by_patient(needed)
        attribution.assign(self.diary.visits)
        while self._finds_unindexed(treatments):
            attribution.assign(self.diary.visits)
        return attribution

    def _is_ahead(self, treatment: Treatment) -> bool:
        return bool(
            treatment.authored_on and treatment.authored_on > self.empty.today and not treatment.visits
        )

    def _close_long_finished(self, treatments: list[Treatment]) -> None:
        dormant = [
            treatment
            for treatment in treatments
            if treatment.status == "active"
            and (course := treatment.course)
            and max(course.ordered_on, course.not_before or date.min) < self.history_start
            and treatment.lacking > 0
            and not (treatment.visits or treatment.requests)
        ]
        for treatment in counted_as_given(self.server, dormant if self.settings.profile != "aria" else []):
            treatment.stop("closed", "all its fractions are given")
            treatment.is_old_news = True

    def _fetch_by_patient(self, treatments: Collection[Treatment]) -> None:
        """Fractions that name no order. Each patient's are read back to the month of their order."""
        by_month: dict[date | None, list[Treatment]] = {}
        for treatment in treatments:
            by_month.setdefault(treatment.authored_on and treatment.authored_on.replace(day=1), []).append(
                treatment
            )
        for month, group in by_month.items():
            since = self.clinic.calendar.at(month) if month else None
            self.diary.fetch_outside("patient", "Patient", _patients(group), since)

    def _finds_unindexed(self, treatments: list[Treatment]) -> bool:
        """Read the ids that booking would use next: a search that lags must not get a course booked twice."""
        if self.server.is_local or not self.server.keeps_ids:
            return False
        taken = {visit.id for visit in self.diary.visits}
        found = False
        for treatment in treatments:
            if (course := treatment.course) and treatment.status == "active" and treatment.lacking > 0:
                for kind in ("fraction", "pet", "exam") if course.is_particle else ("fraction",):
                    unused = (key for key in self.empty.new_ids(course, kind) if key not in taken)
                    size = 1
                    while self.diary.read(islice(unused, size), batched=size > 1):
                        found, size = True, _PROBED_AT_ONCE
        return found

    def _settle(self, treatments: list[Treatment], attribution: Attribution) -> list[Patient]:
        """Decide what is booked, and return the patients concerned."""
        now, zone = self.empty.now, self.clinic.calendar.zone
        unfinished = [t for t in treatments if t.status == "active" and not self._is_ahead(t)]
        procedures = by_order_id(fetch_procedures(self.server, unfinished))
        for treatment in unfinished:
            settle_delivered(treatment, procedures, now, zone)
        for treatment in treatments:
            settle_progress(treatment, self.empty, self.settings)
        attribution.hold_doubtful()
        coming = (v for v in self.diary.visits if v.resources and v.end and v.end > self.horizon.start)
        wanted = _patients(t for t in treatments if t.status != "closed" and not self._is_ahead(t))
        wanted.update(patient for visit in coming for patient in visit.patients)
        raw = read_all(self.server, "Patient", wanted)
        patients = {key: read_patient(found, self.settings.patient_system) for key, found in raw.items()}
        for treatment in treatments:
            if treatment.problem:
                treatment.hold(treatment.problem)
            elif treatment.patient not in patients:
                treatment.hold(f"Patient/{treatment.patient} is not in {self.server.name}: add or correct it")
            elif obstacle := patients[treatment.patient][1]:
                treatment.hold(obstacle)
        settle_sequence(treatments)
        return [patient for patient, _ in patients.values()]


def _patients(treatments: Iterable[Treatment]) -> set[str]:
    return {treatment.patient for treatment in treatments if treatment.patient}
