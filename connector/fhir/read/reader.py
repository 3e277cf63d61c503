"""Read a clinic's state from a server, a folder or a Bundle."""

import gc
import json
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, timedelta
from itertools import islice

from connector.errors import InputError
from connector.fhir.mapping.elements import Resource, name_of, part, well_formed
from connector.fhir.orders.attribution import Attribution
from connector.fhir.orders.courses import CourseMaker
from connector.fhir.orders.delivered import by_order_id, settle_delivered
from connector.fhir.orders.doubts import Doubts, Hindsight
from connector.fhir.orders.order_status import settle_standing
from connector.fhir.orders.progress import settle_progress
from connector.fhir.orders.request_sets import asks_for_fraction, request_sets, stored_set
from connector.fhir.orders.sequence import link_primaries, settle_sequence
from connector.fhir.orders.treatments import Treatment, group_orders
from connector.fhir.orders.visits import VisitReader, on_machines
from connector.fhir.read.assemble import Findings, assemble
from connector.fhir.read.fetch import (
    LOOK_BACK,
    Diary,
    OrderBook,
    counted_as_given,
    fetch_procedures,
    horizon_of,
)
from connector.fhir.read.patients import read_people
from connector.fhir.read.result import Reading
from connector.fhir.read.unshown import hold_partly_shown
from connector.fhir.references.machines import find_machines
from connector.fhir.references.mentions import Mention, mention
from connector.fhir.references.resolver import Resolver, order_mentions
from connector.fhir.settings import FhirSettings
from connector.fhir.transport.documents import merged, unpack
from connector.fhir.transport.memory import MemoryServer
from connector.fhir.transport.query import During, Query, addresses
from connector.fhir.transport.server import Server
from engine.model import Appointment, Clinic, Snapshot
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
def read(
    server: Server,
    clinic: Clinic,
    now: datetime,
    recent: Iterable[str] = (),
    hindsight: Hindsight | None = None,
) -> Reading:
    """`recent` names appointments just written, as Appointment/id, which a search may not show yet."""
    return _Reader(server, clinic, now, hindsight or Hindsight()).read(recent)


def read_bundle(bundle: object, clinic: Clinic, now: datetime, settings: FhirSettings) -> Reading:
    if not isinstance(bundle, dict) or bundle.get("resourceType") != "Bundle":
        raise InputError("this is no FHIR Bundle: send a JSON object whose resourceType is Bundle")
    resources = merged(unpack(json.loads(well_formed(json.dumps(bundle))), "the Bundle"))
    return read(MemoryServer(settings, "the Bundle", resources.values()), clinic, now)


@_without_cycle_collection()
def read_days(server: Server, reading: Reading, days: Iterable[date]) -> list[Appointment]:
    """How the clinic's machines and patients are booked on these local days now."""
    snapshot, wanted, resolver = reading.snapshot, set(days), reading.resolver
    if not wanted:
        return []
    calendar, patients = snapshot.clinic.calendar, {course.patient for course in snapshot.courses}
    during = During("date", calendar.at(min(wanted) - _DAY), calendar.at(max(wanted) + _DAY))
    query = Query("Appointment", during=during)
    narrow = [
        query.where("actor", resolver.machines.addresses),
        query.pointing("patient", "Patient", resolver.people.records_of(patients)),
    ]
    queries = narrow if server.settings.narrow_search else [query]
    current = {raw["id"]: raw for each in queries for raw in server.search(each)}
    resolver.slots.fetch_named(current.values())
    spans = [(calendar.at(day), calendar.at(day + _DAY)) for day in wanted]
    found = _as_appointments(current.values(), reading, patients)
    return [a for a in found if any(a.start < end and start < a.end for start, end in spans)]


def _as_appointments(
    resources: Iterable[Resource], reading: Reading, patients: set[str]
) -> Iterator[Appointment]:
    snapshot = reading.snapshot
    reader = VisitReader(snapshot.clinic, reading.resolver, reading.settings)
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
    def __init__(self, server: Server, clinic: Clinic, now: datetime, hindsight: Hindsight) -> None:
        self.server, self.clinic, self.settings, self.hindsight = server, clinic, server.settings, hindsight
        self.empty = Snapshot(clinic=clinic, now=now)
        self.horizon = horizon_of(clinic, now)
        self.history_start = self.empty.today - clinic.reservation.history_days * _DAY
        self.resolver = Resolver(server, find_machines(server, clinic))
        self.book = OrderBook(server, self.resolver)
        self.diary = Diary(server, VisitReader(clinic, self.resolver, self.settings), self.horizon)

    def read(self, recent: Iterable[str]) -> Reading:
        self._fetch(recent)
        people = self.resolver.people
        while True:  # A patient's record may show that they have another, and that changes whose is what.
            treatments = self._treatments()
            attribution = self._with_appointments(treatments)
            known = people.news
            self._meet_patients(treatments, attribution)
            if people.news == known:
                break
        visits = self.diary.visits
        taken = self.resolver.slots.taken(on_machines(visits), self.clinic.calendar, self.horizon)
        patients, obstacles = read_people(people, self.settings.patient_system)
        doubts = Doubts(
            self.empty, self.settings, self.hindsight, self.resolver.machines, taken.downtime, patients
        )
        self._settle(treatments, attribution, doubts, obstacles)
        findings = Findings(treatments, visits, attribution.roles, patients, self.book, taken, doubts.watched)
        return assemble(self.empty, findings, self.server, self.resolver)

    def _fetch(self, recent: Iterable[str]) -> None:
        since = self.clinic.calendar.at(self.history_start)
        self.resolver.slots.fetch(self.horizon)
        self.diary.fetch_horizon()
        for down in (down for down in self.hindsight.breakdowns if down.end > since):
            self.diary.fetch_earlier(down.start - _DAY, down.end)
        self.diary.fetch_watched(entry.appointment for entry in self.hindsight.watched)
        if not self.server.is_local:
            names = (reference.partition("/") for reference in recent)
            self.diary.read((key for kind, _, key in names if kind == "Appointment"), batched=True)
        self.book.fetch_current(since)

    def _treatments(self) -> list[Treatment]:
        book, resolver = self.book, self.resolver
        book.fetch_relatives()
        concerned = [v for v in self.diary.visits if v.resources or v.planned or v.is_request]
        named = [Mention("ServiceRequest", key) for key in {key for v in concerned for key in v.orders}]
        book.fetch_named(
            named + [found for v in concerned if v.is_indirect for found in order_mentions(v.raw)]
        )
        orders = {key: resolver.by_id(order) for key, order in book.orders.items()}
        treatments = group_orders(orders) + self._request_sets()
        settle_standing(treatments, book.unreadable)
        maker = CourseMaker(self.clinic, resolver.machines, self.settings, self.empty.today)
        for treatment in treatments:
            maker.resolve(treatment)
        link_primaries(treatments)
        return treatments

    def _records(self, treatments: Iterable[Treatment]) -> set[str]:
        return self.resolver.people.records_of({t.patient for t in treatments if t.patient})

    def _request_sets(self) -> list[Treatment]:
        begun = [(visit, found) for visit in self.diary.visits if (found := stored_set(visit))]
        if begun:
            since = self.clinic.calendar.at(min(found.ordered_on for _, found in begun))
            patients = {patient for visit, _ in begun for patient in visit.patients}
            self.diary.fetch_outside("patient", "Patient", self.resolver.people.records_of(patients), since)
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
        self.diary.fetch_other_departments(self._records(t for t in treatments if t.status != "closed"))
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
        since = self.settings.marks_fractions_since
        oldest = since - self.settings.max_order_age_days * _DAY if since else date.max
        for marked in (False, True) if self.settings.profile != "aria" else ():
            group = [t for t in dormant if t.course and (t.course.ordered_on >= oldest) == marked]
            for treatment in counted_as_given(self.server, group, marked=marked):
                treatment.stop("closed", "all its fractions are given")
                treatment.is_old_news = True

    def _fetch_by_patient(self, treatments: Collection[Treatment]) -> None:
        """Fractions that name no order. Each patient's are read back to before the month of their order."""
        by_month: dict[date | None, list[Treatment]] = {}
        for treatment in treatments:
            month = treatment.authored_on and (treatment.authored_on - LOOK_BACK).replace(day=1)
            by_month.setdefault(month, []).append(treatment)
        for month, group in by_month.items():
            since = self.clinic.calendar.at(month) if month else None
            self.diary.fetch_outside("patient", "Patient", self._records(group), since)
        if treatments and not self.server.is_local and self._sees_indirect_references():
            oldest = self.empty.today - self.settings.max_order_age_days * _DAY
            first = min(treatment.authored_on or oldest for treatment in treatments)
            self.diary.fetch_earlier(self.clinic.calendar.at(max(first, oldest)))

    def _sees_indirect_references(self) -> bool:
        """If so, a search by patient or order may miss fractions."""
        visits = (visit for visit in self.diary.visits if visit.resources and not visit.is_for_absent_order)
        subjects = (mention(part(order, "subject"), order) for order in self.book.orders.values())
        return any(visit.is_indirect for visit in visits) or any(s.identifiers and not s.id for s in subjects)

    def _finds_unindexed(self, treatments: list[Treatment]) -> bool:
        """Read the ids that booking would use next: a search that lags must not get a course booked twice."""
        if self.server.is_local or not self.server.keeps_ids:
            return False
        taken = {visit.id for visit in self.diary.visits}
        found = False
        for treatment in treatments:
            if (course := treatment.course) and treatment.status == "active" and treatment.lacking > 0:
                for kind in ("fraction", *(self.clinic.steps if course.is_particle else ())):
                    unused = (key for key in self.empty.new_ids(course, kind) if key not in taken)
                    size = 1
                    while self.diary.read(islice(unused, size), batched=size > 1):
                        found, size = True, _PROBED_AT_ONCE
        return found

    def _meet_patients(self, treatments: list[Treatment], attribution: Attribution) -> None:
        """Those with an unfinished order, and those on the machines who are yet to come or have no order."""
        people = self.resolver.people
        unfinished = [t for t in treatments if t.status != "closed" and not self._is_ahead(t)]
        people.meet(self._records(unfinished), with_older_records=True)
        people.meet(
            patient
            for visit in self.diary.visits
            if visit.resources and visit.end
            if visit.end > self.horizon.start or (unfinished and not attribution.roles[visit.id].treatment)
            for patient in visit.patients
        )

    def _settle(
        self, treatments: list[Treatment], attribution: Attribution, doubts: Doubts, obstacles: dict[str, str]
    ) -> None:
        """Decide what is given, and what is booked."""
        now, zone = self.empty.now, self.clinic.calendar.zone
        unfinished = [t for t in treatments if t.status in ("active", "held") and not self._is_ahead(t)]
        counted = [t for t in unfinished if t.status == "active" or t.paused_by]
        found = fetch_procedures(
            self.server, self.resolver, counted, indirect=self._sees_indirect_references()
        )
        recorded = [self.resolver.by_id(procedure) for procedure in found]
        hold_partly_shown(treatments, recorded)
        procedures = by_order_id(recorded)
        for treatment in counted:
            settle_delivered(treatment, procedures, now, zone)
        for treatment in (t for t in unfinished if t.status != "closed"):
            doubts.settle(treatment)
        for visit in self.diary.visits if self.hindsight.watched else ():
            if not attribution.roles[visit.id].treatment:
                doubts.keep_watching(visit)
        for treatment in treatments:
            settle_progress(treatment, self.empty, self.settings)
        attribution.hold_doubtful()
        for treatment in treatments:
            if (
                obstacle := treatment.problem
                or self._about_record(treatment)
                or obstacles.get(treatment.patient or "")
            ):
                treatment.hold(obstacle)
        settle_sequence(treatments)

    def _about_record(self, treatment: Treatment) -> str:
        """Why nothing can be booked on the Patient record that an order names."""
        people, order = self.resolver.people, self.book.orders.get(treatment.id)
        record = (self.resolver.subject(order) if order else treatment.patient) or ""
        if record in people.merged_away:
            return f"Patient/{record} is merged into another record: move the order to that one"
        if record in people.unreadable:
            return f"Patient/{record} can't be read ({people.unreadable[record]})"
        if withheld := self.resolver.withheld:
            names = [*addresses("Patient", self._records([treatment])), *map(name_of, treatment.orders)]
            for name in sorted(withheld.keys() & names):
                return f"not all that concerns {name} can be read ({withheld[name]})"
        return (
            ""
            if record in people.records
            else f"Patient/{record} is not in {self.server.name}: add or correct it"
        )
