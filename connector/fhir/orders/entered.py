"""What people have entered in Fractio, as far as it bears on how the server's data is read."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import NamedTuple

from connector.fhir.mapping.elements import Resource, status_of
from connector.fhir.mapping.ids import identifiers
from connector.fhir.orders.courses import CourseMaker
from connector.fhir.orders.treatments import Treatment
from connector.fhir.references.machines import Machines
from connector.fhir.references.mentions import Mention
from connector.fhir.references.resolver import order_mentions
from connector.fhir.settings import FhirSettings
from engine.model import Clinic, Course, Span

ENTERED_PREFIX = "fractio-desk-"
_PAPERWORK = timedelta(days=28)
"""For this long after an entered order's last fraction, the server's own order for it may still come."""
_OVER = ("completed", "revoked", "entered-in-error")


def is_entered(order: str | None) -> bool:
    """Such an order is on no server, so its appointments name none. They are known by their ids."""
    return bool(order and order.startswith(ENTERED_PREFIX))


class EnteredOrder(NamedTuple):
    resource: Resource
    number: str
    apart_from: frozenset[str]
    """The server's orders that are other treatments."""
    same_as: str | None
    """The server's order that has taken its place."""


class Twins(NamedTuple):
    """Two orders that may be one treatment."""

    order: str
    entered: str


@dataclass(frozen=True)
class Entered:
    patients: frozenset[str] = frozenset()
    """Those who must be read, even without an order."""
    away: Sequence[tuple[str, Span]] = ()
    orders: Mapping[str, EnteredOrder] = field(default_factory=dict)
    recounts: Sequence[tuple[str, int, int]] = ()
    """An order, a number of fractions, and the number that replaces it. The oldest first."""

    def mentions(self) -> Iterator[Mention]:
        """The server's orders that must be read, however old they are."""
        for order in self.orders.values():
            yield from (named for named in order_mentions(order.resource) if not is_entered(named.id))
            if order.same_as:
                yield Mention("ServiceRequest", order.same_as)
            elif order.number:
                yield Mention("ServiceRequest", identifiers=(("", order.number),))

    def take_over(self, treatments: list[Treatment]) -> dict[Treatment, Treatment]:
        """Remove each entered order for which the server now has its own, and give that one for it."""
        heirs: dict[Treatment, Treatment] = {}
        for old in [treatment for treatment in treatments if treatment.id in self.orders]:
            order = self.orders[old.id]
            theirs = (t for t in treatments if t.patient == old.patient and not is_entered(t.id))
            named = [t for t in theirs if old.status != "revoked" and _stands_for(t, order)]
            if len(named) == 1:
                heirs[old] = _since(named[0], old)
                treatments.remove(old)
            elif order.same_as:
                old.hold(f"ServiceRequest/{order.same_as} took its place, and is gone: restore it")
        renamed = {old.id: heir.id for old, heir in heirs.items()}
        for treatment in treatments if heirs else ():
            if treatment.course and treatment.course.follows in renamed:
                treatment.course = treatment.course.replace(follows=renamed[treatment.course.follows])
        return heirs

    def recount(self, treatments: Sequence[Treatment]) -> None:
        by_id = {treatment.id: treatment for treatment in treatments} if self.recounts else {}
        for order, was, fractions in self.recounts:
            treatment = by_id.get(order)
            if treatment and treatment.course and treatment.fractions == was:
                treatment.fractions = max(fractions, treatment.course.delivered)
                treatment.course = treatment.course.replace(fractions=treatment.fractions)

    def hold_twins(self, treatments: Sequence[Treatment], heirs: Sequence[Treatment]) -> list[Twins]:
        """A new order of a patient who has an entered one waits, until a person says if the two are one."""
        found = []
        for ours in (t for t in treatments if t.id in self.orders and t.status != "revoked"):
            for other in (t for t in treatments if t.patient == ours.patient and t not in heirs):
                is_new = other.status == "active" and not (other.live or other.delivered)
                is_known = is_entered(other.id) or other.id in self.orders[ours.id].apart_from
                if is_new and not is_known and (other.authored_on or date.min) <= _last_copy(ours):
                    found.append(Twins(other.id, ours.id))
                    other.hold(
                        f"it may be the same treatment as {ours.name}, which was entered in Fractio: "
                        "say on the patient's page whether it is"
                    )
        return found


def _stands_for(treatment: Treatment, order: EnteredOrder) -> bool:
    if order.same_as:
        return any(own["id"] == order.same_as for own in (treatment.head, *treatment.own))
    is_apart = treatment.id in order.apart_from or not treatment.is_ours
    return not is_apart and order.number in identifiers(treatment.head)


def _since(heir: Treatment, old: Treatment) -> Treatment:
    """Its wait and its preparation began with the entered order."""
    if heir.course and old.course and old.course.ordered_on < heir.course.ordered_on:
        heir.course, heir.authored_at = heir.course.replace(ordered_on=old.course.ordered_on), old.authored_at
    return heir


def _last_copy(entered: Treatment) -> date:
    ends = [entry.start.date() for entry in entered.live if entry.start]
    return max(ends) + _PAPERWORK if entered.status == "closed" and ends else date.max


def orders_in_use(
    treatments: Sequence[Treatment], heirs: Mapping[Treatment, Treatment], twins: Sequence[Twins]
) -> frozenset[str]:
    """Without what was entered about one of these, it might be booked again."""

    def is_open(treatment: Treatment) -> bool:
        if is_entered(treatment.id):
            return treatment.status in ("active", "held")
        return status_of(treatment.head) not in _OVER

    found = {treatment.id for treatment in treatments if is_open(treatment)}
    return frozenset(
        found | {old.id for old, heir in heirs.items() if heir.id in found} | {pair.entered for pair in twins}
    )


def course_of(order: Resource, clinic: Clinic, today: date) -> Course:
    """The course that a read makes of an entered order. Raises a ValueError that says why there is none."""
    treatment = Treatment(order)
    CourseMaker(clinic, Machines({}, {}, frozenset(), frozenset()), FhirSettings(), today).resolve(treatment)
    if treatment.course is None:
        raise ValueError(treatment.problem)
    return treatment.course
