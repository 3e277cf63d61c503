"""What $find, $hold and $book answer.

IHE offers one Appointment for each choice, but a course has many. So an offer is one Appointment at the time
of the first fraction, and contains the appointments of the whole course.
"""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Any, Literal
from uuid import uuid4

from pydantic import BaseModel, Field

from connector.fhir.mapping.elements import Resource, without_empty
from connector.fhir.mapping.extensions import OFFER, Offered
from connector.fhir.mapping.ids import name_of
from connector.fhir.operations.outcome import outcome
from connector.runs.store.offers import StoredOffer
from engine.model import Appointment
from engine.model.words import counted

_SHARED = ("serviceType", "start", "end", "basedOn", "participant")
_NOT_WHEN_CONTAINED = ("meta", "text", "contained", "extension", "identifier")


class SearchSet(BaseModel):
    """A FHIR R4 Bundle of Appointments. An OperationOutcome among them tells what else there is to know."""

    resourceType: Literal["Bundle"]
    type: Literal["searchset"]
    total: int
    entry: list[dict[str, Any]] = Field(default_factory=list)


def first_fraction(offer: StoredOffer) -> Appointment:
    live = [appointment for appointment in offer.schedule.appointments if appointment.is_live]
    return min(live, key=lambda appointment: (appointment.kind != "fraction", appointment.start))


def offer_resource(
    offer: StoredOffer,
    resources: Sequence[Resource],
    first_day: date | None = None,
    last_day: date | None = None,
) -> Resource:
    """`resources` are the offer's appointments as they would be written. The days are those asked for."""
    status = "pending" if offer.status == "held" else "proposed"
    live = [appointment for appointment in offer.schedule.appointments if appointment.is_live]
    timed = sorted((r for r in resources if r["status"] != "cancelled"), key=_start)
    contained = [
        {key: value for key, value in resource.items() if key not in _NOT_WHEN_CONTAINED}
        | {"id": f"visit-{number}", "status": status, "requestedPeriod": [_period(resource)]}
        for number, resource in enumerate(timed, 1)
    ]
    start = first_fraction(offer).start
    first = min(timed, key=lambda resource: abs(_start(resource) - start))
    fractions = [appointment for appointment in live if appointment.kind == "fraction"]
    terms = Offered(
        expires=offer.expires.replace(microsecond=0),
        fractions=len(fractions),
        ends=max(fraction.end for fraction in fractions),
        costs=offer.costs,
    )
    return without_empty(
        {
            "resourceType": "Appointment",
            "id": offer.id,
            "contained": contained,
            "extension": OFFER.write(terms),
            "status": status,
            "description": f"{counted(len(fractions), 'fraction')} from {first['start'][:10]}",
            "supportingInformation": [{"reference": f"#{resource['id']}"} for resource in contained],
            "comment": "; ".join(offer.costs),
            "requestedPeriod": [_period(first, first_day, last_day)],
            **{key: first.get(key) for key in _SHARED},
        }
    )


def _period(resource: Resource, first_day: date | None = None, last_day: date | None = None) -> Resource:
    """IHE wants a requestedPeriod on each offer. Where none was asked for, it is the offered day."""
    day = _start(resource).date()
    return {"start": (first_day or day).isoformat(), "end": (last_day or day).isoformat()}


def _start(resource: Resource) -> datetime:
    return datetime.fromisoformat(resource["start"])


def search_set(resources: Sequence[Resource], base: str | None, issues: Sequence[Resource] = ()) -> Resource:
    """`base` is the address of the server that has the resources, if it has one."""
    entries = [
        {
            "fullUrl": f"{base.rstrip('/')}/{name_of(resource)}" if base else uuid4().urn,
            "resource": resource,
            "search": {"mode": "match"},
        }
        for resource in resources
    ]
    if issues:
        entries.append({"fullUrl": uuid4().urn, "resource": outcome(issues), "search": {"mode": "outcome"}})
    return without_empty(
        {"resourceType": "Bundle", "type": "searchset", "total": len(resources), "entry": entries}
    )
