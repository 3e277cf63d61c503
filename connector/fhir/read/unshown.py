"""What goes to a person because the server shows only part of an order, a Procedure or an appointment."""

from collections.abc import Iterable, Iterator
from datetime import datetime

from connector.fhir.mapping.elements import Resource, codes, name_of, part, parts, target_of, targets, text
from connector.fhir.orders.treatments import Treatment
from connector.fhir.orders.visits import Visit
from connector.fhir.transport.partial import label_of, why_partial
from engine.model import Skipped


def hold_partly_shown(treatments: Iterable[Treatment], procedures: Iterable[Resource]) -> None:
    """What is left out may be the number of fractions, whether ordered or given."""
    partial = list(filter(label_of, procedures))
    for treatment in (treatment for treatment in treatments if treatment.status == "active"):
        for resource in (*treatment.orders, *(found for found in partial if _may_record(found, treatment))):
            if why := why_partial(resource):
                treatment.hold(f"it rests on {name_of(resource)}, and {why}")
                break


def _may_record(procedure: Resource, treatment: Treatment) -> bool:
    if orders := targets(procedure, "basedOn", "ServiceRequest"):
        return any(order["id"] in orders for order in treatment.orders)
    is_theirs = target_of(part(procedure, "subject"), "Patient") in (treatment.patient, None)
    return is_theirs and not codes(procedure, "category", "code")


def unplaced(other_orders: Iterable[Resource], visits: Iterable[Visit], now: datetime) -> Iterator[Skipped]:
    """Those that show too little to tell whether they are the clinic's."""
    for order in other_orders:
        if not codes(order, "category", "code") and (why := why_partial(order)):
            reason = f"it may be an order for radiotherapy, but {why}"
            yield Skipped(resource=name_of(order), reason=reason, needs_person=True)
    for visit in visits:
        is_open = visit.problem and visit.is_live and not (visit.end and visit.end <= now)
        if is_open and not (visit.resources or _shows_a_place(visit.raw)) and (why := why_partial(visit.raw)):
            reason = f"it may take up one of the machines, but {why}"
            yield Skipped(resource=name_of(visit.raw), reason=reason, needs_person=True)


def _shows_a_place(appointment: Resource) -> bool:
    actors = (text(part(entry, "actor"), "reference") for entry in parts(appointment, "participant"))
    return any("Device/" in actor or "Location/" in actor for actor in actors)
