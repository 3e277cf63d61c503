"""One treatment can stand at six places: course, phase and plan, prescribed and planned. Find it once."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cached_property

from connector.fhir.mapping.elements import Resource, codes, status_of, text
from connector.fhir.mapping.extensions import PROTOCOL
from connector.fhir.mapping.ids import name_of, order_ids, subject_id
from connector.fhir.mapping.vocabulary import COURSE, ORDER_CODES, PLAN
from connector.fhir.orders.diary_entries import DiaryEntry
from connector.fhir.settings import FhirSettings, OrderRule
from engine.model import Course, Skipped
from engine.model.appointment import NOT_LIVE
from engine.model.course import CourseStatus

_NOT_YET_ORDERED = ("proposal", "plan", "directive", "option")


@dataclass(eq=False)
class Treatment:
    """The order that is booked, with the others that stand for it and what has happened so far."""

    head: Resource
    above: list[Resource] = field(default_factory=list)
    """The orders that it is based on, nearest first."""
    own: list[Resource] = field(default_factory=list)
    """The other orders that stand for this treatment alone."""
    shared: list[Resource] = field(default_factory=list)
    """Orders that stand for this and other treatments."""
    family: str = ""
    """The same for the phases of one course."""
    requested: int = 0
    """For a set of requests, whose head is on no server: how many it began with."""
    known_as: str = ""
    status: CourseStatus = "active"
    reason: str = ""
    """Why it is not booked."""
    needs_person: bool = False
    is_ours: bool = True
    """False for what is no order for external beams, such as a draft or brachytherapy."""
    is_old_news: bool = False
    """Finished so long ago that no report needs to mention it."""
    authored_at: datetime | None = None
    """When the phase was first ordered, in the clinic's time zone. Without a time of day, at midnight."""
    paused_by: list[Resource] = field(default_factory=list)
    """Its own order and those above it, if they say not to treat for now."""
    fractions: int | None = None
    course: Course | None = None
    problem: str = ""
    """Why no course could be made of it."""
    rule: OrderRule | None = None
    successor: "Treatment | None" = None
    primary: "Treatment | None" = None
    partner: "Treatment | None" = None
    """The one that it comes right after, in one visit."""
    entries: list[DiaryEntry] = field(default_factory=list)
    """Its fractions that have times, cancelled ones too."""
    steps: list[DiaryEntry] = field(default_factory=list)
    """The same of its steps."""
    requests: list[DiaryEntry] = field(default_factory=list)
    delivered: int = 0
    recorded_until: datetime | None = None
    """Procedures tell of its fractions up to this time."""
    record_agrees: bool = False
    """Whether they count every fraction that was booked by then."""
    days_not_done: set[date] = field(default_factory=set)
    notes: list[Skipped] = field(default_factory=list)
    """What needs a person without stopping it."""

    @property
    def id(self) -> str:
        return str(self.head["id"])

    @property
    def name(self) -> str:
        return self.known_as or name_of(self.head)

    @cached_property
    def patient(self) -> str | None:
        return subject_id(self.head)

    @property
    def authored_on(self) -> date | None:
        return self.authored_at and self.authored_at.date()

    @property
    def orders(self) -> list[Resource]:
        return [self.head, *self.own, *self.shared]

    @property
    def live(self) -> list[DiaryEntry]:
        return [entry for entry in self.entries if entry.status not in NOT_LIVE]

    @property
    def lacking(self) -> int:
        return (self.fractions or 1) - self.delivered - len(self.live)

    def coming(self, now: datetime, *, steps: bool = False) -> list[DiaryEntry]:
        own = self.entries + self.steps if steps else self.entries
        return [entry for entry in own if entry.is_live and entry.start and entry.start > now]

    def has_begun(self, now: datetime) -> bool:
        return bool(self.delivered) or any(entry.start and entry.start < now for entry in self.live)

    def is_dated_after(self, today: date) -> bool:
        """Whether its order counts as not yet written."""
        return bool(self.authored_on and self.authored_on > today and not self.entries)

    def has_record_of(self, entry: DiaryEntry) -> bool:
        return bool(entry.start and self.recorded_until and entry.start <= self.recorded_until)

    def is_recorded(self, entry: DiaryEntry) -> bool:
        """Whether Procedures confirm that this fraction was given."""
        return self.record_agrees and self.has_record_of(entry)

    def note(self, resource: str, reason: str, *, needs_person: bool = True) -> Skipped:
        return Skipped(
            resource=resource, reason=reason, needs_person=needs_person, patient=self.patient, course=self.id
        )

    def stop(self, status: CourseStatus, reason: str, *, needs_person: bool = False) -> None:
        """Only the first reason counts."""
        if self.status == "active":
            self.status, self.reason, self.needs_person = status, reason, needs_person

    def hold(self, reason: str) -> None:
        self.stop("held", reason, needs_person=True)


def mapped_codes(settings: FhirSettings) -> set[str]:
    return {rule.code for rule in settings.orders if rule.code}


def is_radiotherapy(order: Resource, settings: FhirSettings) -> bool:
    found = codes(order, "category", "code")
    return bool(found & ORDER_CODES or found & mapped_codes(settings) or PROTOCOL.read(order))


def is_course(order: Resource) -> bool:
    return COURSE in codes(order, "code")


def is_plan(order: Resource) -> bool:
    return PLAN in codes(order, "code")


def is_tentative(order: Resource) -> bool:
    return status_of(order) == "draft" or text(order, "intent").lower() in _NOT_YET_ORDERED


def phase_orders(treatment: Treatment) -> list[Resource]:
    """The order to book, and the prescription behind it if that is for this treatment alone."""
    own = {order["id"] for order in treatment.own}
    level = is_course(treatment.head)
    return [treatment.head, *(o for o in treatment.above if o["id"] in own and is_course(o) == level)]


def _reachable(start: str, edges: Callable[[str], Iterable[str]]) -> list[str]:
    found, seen = [start], {start}
    for key in found:
        fresh = [other for other in dict.fromkeys(edges(key)) if other not in seen]
        seen.update(fresh)
        found += fresh
    return found[1:]


class _Family:
    """The orders of one patient that basedOn ties together."""

    def __init__(self, keys: list[str], orders: dict[str, Resource], parents: dict[str, list[str]]) -> None:
        self.orders = {key: orders[key] for key in sorted(keys)}
        self.above = {key: _reachable(key, parents.__getitem__) for key in self.orders}
        self.plans = {key for key, order in self.orders.items() if is_plan(order)}
        self.courses = {key for key, order in self.orders.items() if is_course(order)} - self.plans
        self.phases = self.orders.keys() - self.plans - self.courses
        void = {
            key for key, o in self.orders.items() if is_tentative(o) or status_of(o) == "entered-in-error"
        }
        self.in_force = self.orders.keys() - void

    def heads(self) -> list[str]:
        """The last word on each phase. A plan counts only without a phase, and a course without either."""
        lone_plans = {key for key in self.plans if self.phases.isdisjoint(self.above[key])}
        found = self._lowest(self.phases) + self._lowest(lone_plans)
        if self.in_force.isdisjoint(found):
            found += self._lowest(self.courses)
        return found or list(self.orders)[:1]

    def _lowest(self, keys: set[str]) -> list[str]:
        covered = {upper for key in keys & self.in_force for upper in self.above[key]}
        return sorted(key for key in keys - covered if not self._only_repeats(key, keys))

    def _only_repeats(self, key: str, level: set[str]) -> bool:
        """A draft or mistaken refinement of an order that stands."""
        return key not in self.in_force and bool(level & self.in_force & set(self.above[key]))

    def heads_for(self, key: str, heads: list[str]) -> list[str]:
        """The treatments that an order which is no head stands for."""
        for upper in [key, *self.above[key]]:
            if found := [head for head in heads if upper == head or upper in self.above[head]]:
                return found
        return heads

    def treatments(self) -> list[Treatment]:
        heads = self.heads()
        family = next(iter(self.orders))
        found = {
            key: Treatment(self.orders[key], [self.orders[upper] for upper in self.above[key]], family=family)
            for key in heads
        }
        for key in sorted(self.orders.keys() - found.keys()):
            concerned = self.heads_for(key, heads)
            for head in concerned:
                (found[head].own if len(concerned) == 1 else found[head].shared).append(self.orders[key])
        return list(found.values())


def group_orders(orders: dict[str, Resource]) -> list[Treatment]:
    patient = {key: subject_id(order) for key, order in orders.items()}
    parents = {
        key: [upper for upper in order_ids(order) if upper in orders and patient[upper] == patient[key]]
        for key, order in orders.items()
    }
    neighbours = defaultdict(list)
    for key, order in orders.items():
        for upper in order_ids(order):
            # Phases belong together even if their course is not on the server.
            link = upper if upper in parents[key] else f"{patient[key]} {upper}"
            neighbours[key].append(link)
            neighbours[link].append(key)
    treatments: list[Treatment] = []
    seen: set[str] = set()
    for key in sorted(orders):
        if key not in seen:
            keys = [key, *(other for other in _reachable(key, neighbours.__getitem__) if other in orders)]
            seen.update(keys)
            treatments += _Family(keys, orders, parents).treatments()
    return treatments


def by_order(treatments: Iterable[Treatment]) -> dict[str, list[Treatment]]:
    """The treatments that each order stands for."""
    index = defaultdict(list)
    for treatment in treatments:
        for order in treatment.orders:
            index[order["id"]].append(treatment)
    return dict(index)
