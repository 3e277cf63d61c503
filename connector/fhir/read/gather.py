"""Fetch orders, appointments and patients in turn, until none of them points to more."""

from collections.abc import Collection, Iterable
from datetime import date, datetime
from itertools import islice

from connector.fhir.mapping.elements import part
from connector.fhir.orders.attribution import Attribution
from connector.fhir.orders.courses import CourseMaker
from connector.fhir.orders.diary_entries import EntryReader
from connector.fhir.orders.doubts import Hindsight
from connector.fhir.orders.entered import is_entered
from connector.fhir.orders.order_status import apply_order_status
from connector.fhir.orders.request_sets import asks_for_fraction, request_sets, stored_set
from connector.fhir.orders.sequence import link_primaries
from connector.fhir.orders.treatments import Treatment, group_orders
from connector.fhir.read.fetch import OrderBook, ServerDiary, counted_as_given, horizon_of
from connector.fhir.references.machines import find_machines
from connector.fhir.references.mentions import Mention, mention
from connector.fhir.references.resolver import Resolver, order_mentions
from connector.fhir.transport.query import LOOK_BACK
from connector.fhir.transport.server import Server
from engine.booking.course_rules import target_day
from engine.model import Clinic, Snapshot
from engine.model.base import MAX_FRACTIONS
from engine.model.calendar import DAY
from engine.model.snapshot import id_stem

_PROBED_AT_ONCE = MAX_FRACTIONS // 10


class Gatherer:
    """Building it fetches all. `empty` is a snapshot of only the clinic and the time."""

    def __init__(
        self, server: Server, clinic: Clinic, now: datetime, hindsight: Hindsight, recent: Iterable[str]
    ) -> None:
        self.server, self.clinic, self.settings, self.hindsight = server, clinic, server.settings, hindsight
        self.empty = Snapshot(clinic=clinic, now=now)
        self.horizon = horizon_of(clinic, now)
        self.history_start = self.empty.today - clinic.reservation.history_days * DAY
        self.resolver = Resolver(server, find_machines(server, clinic))
        self.book = OrderBook(server, self.resolver)
        self.diary = ServerDiary(server, EntryReader(clinic, self.resolver, self.settings), self.horizon)

        self.entered, self.heirs = hindsight.entered, dict[Treatment, Treatment]()
        self._fetch(recent)
        while True:  # A patient's record may show that they have another, and that changes whose is what.
            self.treatments = self._treatments()
            self.attribution = self._with_appointments(self.treatments)
            known = self.resolver.people.news
            self._meet_patients()
            if self.resolver.people.news == known:
                break
        self.entries = self.diary.entries

    def unfinished(self) -> list[Treatment]:
        return [t for t in self.treatments if t.status != "closed" and not t.is_dated_after(self.empty.today)]

    def _fetch(self, recent: Iterable[str]) -> None:
        since = self.clinic.calendar.at(self.history_start)
        self.resolver.slots.fetch(self.horizon)
        self.diary.fetch_horizon()
        for down in (down for down in self.hindsight.breakdowns if down.end > since):
            self.diary.fetch_earlier(down.start - DAY, down.end)
        self.diary.fetch_watched(watch.appointment for watch in self.hindsight.watched)
        if not self.server.is_local:
            names = (reference.partition("/") for reference in recent)
            self.diary.read((key for kind, _, key in names if kind == "Appointment"), batched=True)
        self.book.fetch_current(since)
        if self.entered.orders:
            self.book.fetch_named(self.entered.mentions())
        self.resolver.people.meet(self.entered.patients, with_older_records=True)

    def _treatments(self) -> list[Treatment]:
        book, resolver = self.book, self.resolver
        book.fetch_relatives()
        concerned = [e for e in self.diary.entries if e.resources or e.planned or e.is_request]
        named = [Mention("ServiceRequest", key) for key in {key for e in concerned for key in e.orders}]
        book.fetch_named(
            named + [found for e in concerned if e.is_indirect for found in order_mentions(e.raw)]
        )
        entered = {key: order.resource for key, order in self.entered.orders.items()}
        orders = {key: resolver.by_id(order) for key, order in (book.orders | entered).items()}
        treatments = group_orders(orders) + self._request_sets()
        apply_order_status(treatments, book.unreadable)
        maker = CourseMaker(
            self.clinic, resolver.machines, self.settings, self.empty.today, book.others | orders
        )
        for treatment in treatments:
            maker.resolve(treatment)
            if treatment.id in entered and treatment.course:
                treatment.known_as = f"order {treatment.course.title}"
        self.heirs = self.entered.take_over(treatments)
        self.entered.recount(treatments)
        link_primaries(treatments)
        return treatments

    def records(self, treatments: Iterable[Treatment]) -> set[str]:
        return self.resolver.people.records_of({t.patient for t in treatments if t.patient})

    def _request_sets(self) -> list[Treatment]:
        begun = [(entry, found) for entry in self.diary.entries if (found := stored_set(entry))]
        if begun:
            since = self.clinic.calendar.at(min(found.ordered_on for _, found in begun))
            patients = {patient for entry, _ in begun for patient in entry.patients}
            self.diary.fetch_outside("patient", "Patient", self.resolver.people.records_of(patients), since)
        entries = self.diary.entries
        requests = [
            entry
            for entry in entries
            if entry.is_request
            and self.book.orders.keys().isdisjoint(entry.orders)
            and asks_for_fraction(entry, self.clinic, self.settings)
        ]
        return request_sets(entries, requests, self.clinic)

    def _with_appointments(self, treatments: list[Treatment]) -> Attribution:
        owners = {treatment: treatment for treatment in treatments} | self.heirs
        stems = {id_stem(t.id): owner for t, owner in owners.items() if t.course or is_entered(t.id)}
        self._fetch_by_patient([treatment for treatment in owners if is_entered(treatment.id)])
        attribution = Attribution(treatments, stems, self.clinic, self.settings)
        self.diary.fetch_other_departments(self.records(t for t in treatments if t.status != "closed"))
        attribution.assign(self.diary.entries)
        self._close_long_finished(treatments)
        unfinished = self.unfinished()
        needed = unfinished + [t.primary for t in unfinished if t.primary and not t.primary.is_old_news]
        if self.settings.profile != "aria":
            wanted = [*needed, *filter(self._had_urgent_target, treatments)]
            ids = {order["id"] for t in wanted if not t.requested for order in t.orders}
            self.diary.fetch_outside("based-on", "ServiceRequest", ids)
            attribution.assign(self.diary.entries)
            needed = [t for t in needed if t.status == "active" and (t.lacking > 0 or self._looks_back(t))]
        self._fetch_by_patient(needed)
        attribution.assign(self.diary.entries)
        while self._finds_unindexed(treatments):
            attribution.assign(self.diary.entries)
        return attribution

    def _had_urgent_target(self, treatment: Treatment) -> bool:
        """Whether the reserve learns from the day on which this finished course started."""
        course = treatment.course
        if not course or treatment.status != "closed" or self.clinic.reservation.policy != "dynamic":
            return False
        is_recent = course.priority == "A" and course.ordered_on >= self.history_start
        return is_recent and not course.is_particle and target_day(self.empty, course) is not None

    def _looks_back(self, treatment: Treatment) -> bool:
        """Whether its start depends on a step or an infusion, which may lie before the horizon."""
        course = treatment.course
        is_tied = course and (course.chemotherapy or self.clinic.steps_of(course, "before"))
        return bool(is_tied) and not treatment.has_begun(self.empty.now)

    def _close_long_finished(self, treatments: list[Treatment]) -> None:
        dormant = [
            treatment
            for treatment in treatments
            if treatment.status == "active"
            and (course := treatment.course)
            and max(course.ordered_on, course.not_before or date.min) < self.history_start
            and treatment.lacking > 0
            and not (treatment.entries or treatment.requests or treatment.steps)
        ]
        since = self.settings.marks_fractions_since
        oldest = since - self.settings.max_order_age_days * DAY if since else date.max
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
            self.diary.fetch_outside("patient", "Patient", self.records(group), since)
        if treatments and not self.server.is_local and self.sees_indirect_references():
            oldest = self.empty.today - self.settings.max_order_age_days * DAY
            first = min(treatment.authored_on or oldest for treatment in treatments)
            self.diary.fetch_earlier(self.clinic.calendar.at(max(first, oldest)))

    def sees_indirect_references(self) -> bool:
        """If so, a search by patient or order may miss fractions."""
        entries = (entry for entry in self.diary.entries if entry.resources and not entry.is_for_absent_order)
        subjects = (mention(part(order, "subject"), order) for order in self.book.orders.values())
        return any(entry.is_indirect for entry in entries) or any(
            s.identifiers and not s.id for s in subjects
        )

    def _finds_unindexed(self, treatments: list[Treatment]) -> bool:
        """Read the ids that booking would use next: a search that lags must not get a course booked twice."""
        if self.server.is_local or not self.server.keeps_ids:
            return False
        taken = {entry.id for entry in self.diary.entries}
        found = False
        for treatment in treatments:
            if (course := treatment.course) and treatment.status == "active" and treatment.lacking > 0:
                steps = (*self.clinic.ion_steps_of(course), *self.clinic.steps_of(course))
                for kind in ("fraction", *(step.id for step in steps)):
                    unused = (key for key in self.empty.new_ids(course, kind) if key not in taken)
                    size = 1
                    while self.diary.read(islice(unused, size), batched=size > 1):
                        found, size = True, _PROBED_AT_ONCE
        return found

    def _meet_patients(self) -> None:
        """Those with an unfinished order, and those on the machines who are yet to come or have no order."""
        people, roles, unfinished = self.resolver.people, self.attribution.roles, self.unfinished()
        people.meet(self.records(unfinished), with_older_records=True)
        people.meet(
            patient
            for entry in self.diary.entries
            if entry.resources and entry.end
            if entry.end > self.horizon.start or (unfinished and not roles[entry.id].treatment)
            for patient in entry.patients
        )
