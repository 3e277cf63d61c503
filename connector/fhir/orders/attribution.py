"""Which treatment each appointment belongs to, and as what. Doubt stops the order rather than double it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from connector.fhir.mapping.elements import codes, day_of, parts, text
from connector.fhir.mapping.ids import name_of
from connector.fhir.mapping.vocabulary import ORDER_CODES
from connector.fhir.orders.diary_entries import DiaryEntry
from connector.fhir.orders.order_status import current
from connector.fhir.orders.request_sets import asks_for_fraction, in_requested_order
from connector.fhir.orders.series import predates, split_series, start_of
from connector.fhir.orders.steps import step_shown_by, takers
from connector.fhir.orders.treatments import Treatment, by_order
from connector.fhir.settings import FhirSettings
from engine.model import Clinic
from engine.model.appointment import AppointmentKind

_LOOKS_LIKE_A_COURSE = 3
"""So many appointments under an order are more than its consultation and planning CT."""


class Role(NamedTuple):
    treatment: Treatment | None
    kind: AppointmentKind


class Attribution:
    def __init__(
        self,
        treatments: Sequence[Treatment],
        stems: dict[str, Treatment],
        clinic: Clinic,
        settings: FhirSettings,
    ) -> None:
        self._treatments = treatments
        self._stems = stems
        self._clinic = clinic
        self._settings = settings
        self._by_order = by_order(treatments)
        self._of_sets = {entry.id: t for t in treatments if t.requested for entry in t.entries + t.requests}
        self._of_patient: dict[str | None, list[Treatment]] = defaultdict(list)
        for treatment in treatments:
            if treatment.is_ours:
                self._of_patient[treatment.patient].append(treatment)
        self.roles: dict[str, Role] = {}
        self._plain: dict[tuple[str | None, ...], Role] = {}
        """The roles that follow beyond doubt from an entry's coded kind, its order and its patients."""
        self._doubts: dict[Treatment, list[tuple[str, DiaryEntry]]] = defaultdict(list)
        self._unlinked_of: dict[str, list[DiaryEntry]] = defaultdict(list)

    def assign(self, entries: Iterable[DiaryEntry]) -> None:
        """Give each treatment its fractions and requests, anew."""
        self.roles.clear()
        self._doubts.clear()
        for treatment in self._treatments:
            treatment.entries, treatment.steps, treatment.requests = [], [], []
        self._unlinked_of.clear()
        loose = []
        for entry in entries:
            role = self.roles[entry.id] = self._role(entry)
            if role.treatment and role.kind == "fraction":
                (role.treatment.requests if entry.is_request else role.treatment.entries).append(entry)
            elif role.treatment and role.kind != "other":
                role.treatment.steps.append(entry)
            elif self._clinic.steps and entry.is_live and entry.start and not entry.orders:
                loose.append(entry)
        for patient, unlinked in self._unlinked_of.items():
            self._assign_unlinked(self._of_patient[patient], unlinked)
        for entry in sorted(loose, key=start_of, reverse=True):
            self._assign_loose_step(entry)
        for treatment in self._treatments:
            treatment.requests = in_requested_order(treatment.requests)

    def _role(self, entry: DiaryEntry) -> Role:
        if treatment := self._of_sets.get(entry.id):
            return Role(treatment, entry.coded_kind or "fraction")
        if role := self._plain.get(key := (entry.coded_kind, *entry.orders, "", *entry.patients)):
            return role
        linked = self._linked(entry)
        kind = self._kind(entry, linked)
        if not linked:
            return self._unlinked(entry)
        if kind == "other" and not entry.coded_kind:
            if not parts(entry.raw, "serviceType"):
                self._doubt(linked, "elsewhere", entry)
            return Role(None, kind)
        treatment = linked[0] if len(linked) == 1 else self._first_of_chain(entry, linked)
        if treatment is None:
            self._doubt(linked, "shared", entry)
        elif entry.patients and treatment.patient not in entry.patients:
            self._doubt(linked, "stranger", entry)
            treatment = None
        elif entry.coded_kind and [self._by_order.get(order) for order in entry.orders] == [[treatment]]:
            self._plain[key] = Role(treatment, kind)
        return Role(treatment, kind)

    def _linked(self, entry: DiaryEntry) -> list[Treatment]:
        """The most specific order decides, and an entry that two phases share counts for the first named."""
        named = [self._by_order[key] for key in entry.orders if key in self._by_order]
        if named:
            best = min(named, key=len)
            for others in named:
                if len(others) == 1 and others != best:
                    self._doubt(others, "shared", entry)
            return best
        stem = self._stems.get(entry.id.rsplit("-", 2)[0])
        return [stem] if stem else []

    def _on_machine(self, entry: DiaryEntry) -> bool:
        return bool(entry.resources) and entry.resources[0] in self._clinic.machines

    def _is_another_activity(self, entry: DiaryEntry) -> bool:
        """Once the config lists the types of a fraction, any other type is none."""
        types = codes(entry.raw, "serviceType")
        return bool(self._settings.fraction_types and types and not types & ORDER_CODES and not entry.planned)

    def _kind(self, entry: DiaryEntry, linked: list[Treatment]) -> AppointmentKind:
        if entry.coded_kind:
            return entry.coded_kind
        if entry.is_request:
            is_fraction = asks_for_fraction(entry, self._clinic, self._settings)
            return "fraction" if is_fraction or not parts(entry.raw, "serviceType") else "other"
        if self._on_machine(entry):
            return "other" if self._is_another_activity(entry) else "fraction"
        if step := next(filter(None, (step_shown_by(entry, t.course, self._clinic) for t in linked)), None):
            return step.id
        steps, is_particle = (
            list(self._clinic.ion_steps.values()),
            any(t.course and t.course.is_particle for t in linked),
        )
        if is_particle and entry.resources and self._clinic.is_of_ion_centre(entry.resources[0]):
            return next((step for step in steps if entry.resources[0] in step.pool), steps[-1]).id
        return "fraction" if entry.planned or codes(entry.raw, "serviceType") & ORDER_CODES else "other"

    def _unlinked(self, entry: DiaryEntry) -> Role:
        """One that may be a fraction is set aside, until all of its patient's are known."""
        if entry.planned and entry.start and entry.coded_kind == "fraction" and not entry.orders:
            theirs = (t for patient in entry.patients for t in self._of_patient.get(patient, ()))
            self._doubt((t for t in theirs if (t.authored_at or entry.start) <= entry.start), "lost", entry)
        is_fraction = entry.coded_kind == "fraction" and not entry.planned
        may_be = not entry.coded_kind and self._on_machine(entry) and not self._is_another_activity(entry)
        if entry.start and (is_fraction or may_be) and not entry.is_for_absent_order:
            for patient in self._of_patient.keys() & entry.patients:
                self._unlinked_of[patient or ""].append(entry)
        return Role(None, entry.coded_kind or "other")

    def _assign_loose_step(self, entry: DiaryEntry) -> None:
        """A step that names no order belongs to the patient's only order that can use it."""
        open_orders = (
            t
            for key in entry.patients
            for t in self._of_patient.get(key, ())
            if t.status in ("active", "held")
        )
        steps = {t: step for t in open_orders if (step := step_shown_by(entry, t.course, self._clinic))}
        wanting = takers(steps, entry, self._clinic, self._kind_of)
        if len(wanting) == 1:
            self.roles[entry.id] = Role(wanting[0], steps[wanting[0]].id)
            wanting[0].steps.append(entry)
        else:
            self._doubt((t for t in wanting if steps[t].when == "before"), "step", entry)

    def _kind_of(self, entry: DiaryEntry) -> str:
        return self.roles[entry.id].kind

    def _assign_unlinked(self, treatments: list[Treatment], entries: list[DiaryEntry]) -> None:
        """A fraction that names no order, as in ARIA, belongs to the patient's only order at that time."""
        live = [entry for entry in entries if entry.is_live]
        every = split_series(live, self._clinic.calendar, lambda first: _room_in(treatments, first))
        for series in [*every, *([entry] for entry in entries if not entry.is_live)]:
            for entry in series:
                candidates = [t for t in treatments if self._may_cover(t, series, entry)]
                if entry.coded_kind and len(candidates) == 1 and self._settings.profile == "aria":
                    self.roles[entry.id] = Role(candidates[0], "fraction")
                    candidates[0].entries.append(entry)
                else:
                    self._doubt(candidates, "recurring" if entry.recurs_until else "unlinked", entry)

    def _may_cover(self, treatment: Treatment, series: list[DiaryEntry], entry: DiaryEntry) -> bool:
        """An order that has ended still counts for a while, or its boost would be given its fractions."""
        if (written := treatment.authored_at) is None:
            return True
        age = (self._clinic.calendar.local(start_of(entry)).date() - written.date()).days
        if age < 0 or predates(series, entry, written, treatment.fractions):
            return False
        return treatment.status in ("active", "held") or age <= self._settings.max_order_age_days

    def _first_of_chain(self, entry: DiaryEntry, linked: list[Treatment]) -> Treatment | None:
        """What was booked on a prescription before it was planned anew belongs to the replaced plan."""
        replacing = {treatment.successor for treatment in linked}
        firsts = [treatment for treatment in linked if treatment not in replacing]
        if len(firsts) != 1 or not (successor := firsts[0].successor) or len({*map(current, linked)}) != 1:
            return self._stems.get(entry.id.rsplit("-", 2)[0])
        zone = self._clinic.calendar.zone
        made = day_of(text(entry.raw, "created") or text(entry.raw, "start"), zone)
        revised = day_of(text(successor.head, "authoredOn"), zone)
        return firsts[0] if entry.planned or (made and revised and made < revised) else None

    def _doubt(self, treatments: Iterable[Treatment], cause: str, entry: DiaryEntry) -> None:
        if entry.is_live and (cause != "elsewhere" or not entry.is_request):
            for treatment in treatments:
                self._doubts[treatment].append((cause, entry))

    def hold_doubtful(self) -> None:
        """Stop each treatment that lacks fractions which may well be booked already."""
        for treatment in self._treatments:
            for entry in treatment.live:
                if entry.start is None:
                    treatment.hold(f"its fraction {name_of(entry.raw)} has no usable start: correct that")
                elif entry.recurs_until:
                    self._doubt([treatment], "recurring", entry)
        for treatment, doubts in self._doubts.items():
            for cause, (least, advice) in _doubt_limits(treatment).items():
                found = [entry for why, entry in doubts if why == cause]
                if treatment.lacking > 0 and len(found) >= least:
                    more = f" and {len(found) - 1} more" if len(found) > 1 else ""
                    what = "a step" if cause == "step" else "it"
                    treatment.hold(
                        f"{what} may be booked already, as {name_of(found[0].raw)}{more}, {advice}"
                    )


def _room_in(treatments: list[Treatment], first: DiaryEntry) -> int | None:
    """The fractions that the last order before a series lacks. Any beyond those may be a later one's."""
    earlier = [(t.authored_at, t) for t in treatments if t.authored_at and t.authored_at <= start_of(first)]
    return max(earlier, key=lambda pair: pair[0])[1].lacking if earlier else None


def _doubt_limits(treatment: Treatment) -> dict[str, tuple[int, str]]:
    """For each cause of doubt: how many appointments it takes to stop the order, and what mends it."""
    return {
        "shared": (1, "based on several phases or on their course: base each appointment on one phase"),
        "stranger": (1, "based on it but for another patient: correct the patient or basedOn"),
        "step": (1, "which may be its step or that of another order of the patient: set basedOn"),
        "lost": (
            1,
            "whose order Fractio no longer knows: cancel what is to come of that one, or set basedOn",
        ),
        "recurring": (1, "which recurs: enter an Appointment for each fraction"),
        "unlinked": (
            min(2, treatment.lacking),
            "on a machine but based on no order: set basedOn, or tell the types apart in fraction_types",
        ),
        "elsewhere": (
            _LOOKS_LIKE_A_COURSE,
            "based on it but on no known machine: add the Device, or a serviceType if it is no fraction",
        ),
    }
