"""Whether the server says that a treatment's plan is approved, and since when."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, tzinfo

from connector.fhir.mapping.elements import (
    Resource,
    codes,
    day_of,
    last_updated,
    moment,
    part,
    parts,
    status_of,
    text,
)
from connector.fhir.mapping.vocabulary import PHASE
from connector.fhir.orders.treatments import Treatment
from connector.fhir.references.mentions import mention
from connector.fhir.references.resolver import Resolver
from connector.fhir.settings import FhirSettings
from engine.model import Clinic

_VOID = ("cancelled", "entered-in-error")


def needing_approval(treatments: Iterable[Treatment], clinic: Clinic) -> list[Treatment]:
    """Recently closed ones too, as they show how long an approval takes."""
    known = (t for t in treatments if t.course and not (t.is_old_news or t.requested))
    return [t for t in known if t.course and clinic.protocol[t.course.protocol].needs_approval]


def own_orders(treatment: Treatment) -> list[Resource]:
    """What is said of an order that several phases share approves none of them."""
    return [treatment.head, *treatment.own]


def _when(task: Resource) -> str:
    done = text(part(task, "executionPeriod"), "end")
    return done or text(task, "lastModified") or text(task, "authoredOn") or last_updated(task)


def _by_task(tasks: Sequence[Resource], zone: tzinfo, otherwise: date) -> date | None:
    """The newest Task decides, so one that is opened for a new plan takes the approval back."""

    def age(task: Resource) -> tuple[datetime, bool]:
        is_open = status_of(task) != "completed"
        undated = datetime.max.replace(tzinfo=UTC) if is_open else datetime.min.replace(tzinfo=UTC)
        return moment(_when(task), zone) or undated, is_open

    newest = max((task for task in tasks if status_of(task) not in _VOID), key=age, default={})
    return day_of(_when(newest), zone) or otherwise if status_of(newest) == "completed" else None


def _by_planned_phase(treatment: Treatment, zone: tzinfo, otherwise: date) -> date | None:
    for order in own_orders(treatment):
        is_planned = text(order, "intent") == "filler-order" and PHASE in codes(order, "code")
        if is_planned and status_of(order) in ("active", "completed"):
            return day_of(text(order, "authoredOn") or last_updated(order), zone) or otherwise
    return None


def settle_approvals(
    treatments: Sequence[Treatment],
    tasks: Iterable[Resource],
    resolver: Resolver,
    settings: FhirSettings,
    zone: tzinfo,
) -> None:
    """A day that the order itself states stands."""
    about = defaultdict(list)
    for task in (task for task in tasks if codes(task, "code").intersection(settings.approval_types)):
        for reference in (*parts(task, "focus"), *parts(task, "basedOn")):
            for key in resolver.orders(mention(reference, task)):
                about[key].append(task)
    for treatment in treatments:
        if (course := treatment.course) and not course.approved_on:
            if settings.approval == "task":
                own = [task for order in own_orders(treatment) for task in about[order["id"]]]
                day = _by_task(own, zone, course.ordered_on)
            else:
                day = _by_planned_phase(treatment, zone, course.ordered_on)
            treatment.course = course.replace(approved_on=day and max(day, date(1990, 1, 1)))
