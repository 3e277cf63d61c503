"""A set of proposed or waitlisted appointments without times is an order too, and is read as one."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from pydantic import ValidationError

from connector.fhir.mapping.elements import Resource, codes, concept, digest, name_of, part, parts, text
from connector.fhir.mapping.extensions import ON_ORDERS, PROTOCOL, REQUEST_SET, RequestSet
from connector.fhir.mapping.vocabulary import MODALITY_CODES, ORDER_CODES, SNOMED
from connector.fhir.orders.treatments import Treatment, mapped_codes
from connector.fhir.orders.visits import Visit
from connector.fhir.settings import FhirSettings
from engine.model import Clinic, Course

_CODED = ("serviceType", "serviceCategory", "appointmentType", "reasonCode")


def stored_set(visit: Visit) -> RequestSet | None:
    fields = REQUEST_SET.read(visit.raw)
    try:
        return None if fields is None else RequestSet.model_validate(fields)
    except ValidationError:
        return None


def as_request_set(course: Course, requested: int) -> RequestSet:
    return RequestSet(
        **{name: getattr(course, name) for name in RequestSet.model_fields} | {"fractions": requested}
    )


def asks_for_fraction(visit: Visit, clinic: Clinic, settings: FhirSettings) -> bool:
    """Whether a request is for radiotherapy by its own word."""
    if visit.stated_kind:
        return visit.stated_kind == "fraction"
    known = ORDER_CODES | mapped_codes(settings) | clinic.protocol.keys()
    on_machine = any(name in clinic.machines for name in visit.resources)
    return bool(on_machine or PROTOCOL.read(visit.raw) or codes(visit.raw, *_CODED) & known)


def in_requested_order(requests: Iterable[Visit]) -> list[Visit]:
    """By requested day, then the longer first fraction, then by id with numbers as numbers."""

    def rank(visit: Visit) -> tuple[str, int, str]:
        padded = re.sub(r"\d+", lambda digits: digits[0].zfill(20), visit.id)
        return text(part(visit.raw, "requestedPeriod"), "start") or "9", -(_minutes(visit) or 0), padded

    return sorted(requests, key=rank)


def _minutes(visit: Visit) -> int | None:
    minutes = visit.raw.get("minutesDuration")
    return minutes if isinstance(minutes, int) else None


def request_sets(visits: Iterable[Visit], requests: Sequence[Visit], clinic: Clinic) -> list[Treatment]:
    """The sets that have their times already, then the new ones among `requests`."""
    members: dict[str, list[Visit]] = defaultdict(list)
    stored = {}
    for visit in visits:
        if found := stored_set(visit):
            stored[found.id] = found
            members[found.id].append(visit)
    groups = defaultdict(list)
    for visit in in_requested_order(visit for visit in requests if not stored_set(visit)):
        marks = (str(PROTOCOL.read(visit.raw)), *sorted(codes(visit.raw, "serviceType")))
        groups[tuple(visit.patients), marks, tuple(visit.orders)].append(visit)
    half_written = {
        (tuple(members[key][0].patients), found.fractions - len(_fractions(members[key]))): key
        for key, found in stored.items()
    }
    new = []
    for (patients, _, _), group in groups.items():
        if key := half_written.pop((patients, len(group)), None):
            members[key] += group
        else:
            new.append(_new_set(group, clinic))
    begun = (_begun_set(found, members[key]) for key, found in stored.items())
    return [*filter(None, begun), *new]


def _fractions(members: list[Visit]) -> list[Visit]:
    return [visit for visit in members if visit.stated_kind in (None, "fraction")]


def _treatment(
    key: str, members: list[Visit], fractions: int, stated: dict[str, object], **order: object
) -> Treatment:
    first = members[0]
    urls = {entry.url for entry in ON_ORDERS}
    given = [
        found for visit in members for found in parts(visit.raw, "extension") if str(found.get("url")) in urls
    ]
    patient = first.patients[0] if len(first.patients) == 1 else ""
    known = [
        found for entry in ON_ORDERS if entry.field in stated for found in entry.write(stated[entry.field])
    ]
    head: Resource = {
        "resourceType": "ServiceRequest",
        "id": key,
        "status": "active",
        "subject": {"reference": f"Patient/{patient}"},
        "orderDetail": [found for name in _CODED for found in parts(first.raw, name)],
        "occurrenceTiming": {"repeat": {"count": fractions}},
        "extension": known + given,
        **order,
    }
    treatment = Treatment(head, family=f"Patient/{patient}", requested=fractions, known_as=name_of(first.raw))
    treatment.visits = [visit for visit in members if not visit.is_request]
    treatment.requests = [visit for visit in members if visit.is_request]
    return treatment


def _new_set(requests: list[Visit], clinic: Clinic) -> Treatment:
    first = requests[0]
    later = [minutes for visit in requests[1:] or requests if (minutes := _minutes(visit)) is not None]
    stated: dict[str, object] = {
        "first_minutes": _minutes(first),
        "later_minutes": max(later, default=None),
        "machines": sorted(
            {name for visit in requests for name in visit.resources if name in clinic.machines}
        ),
    }
    return _treatment(
        f"requests-{digest(min(visit.id for visit in requests))[:20]}",
        requests,
        len(requests),
        stated,
        authoredOn=text(first.raw, "created"),
        occurrenceDateTime=text(part(first.raw, "requestedPeriod"), "start"),
    )


def _begun_set(stored: RequestSet, members: list[Visit]) -> Treatment | None:
    """A set has no order to revoke, so cancelling one of its appointments withdraws that fraction."""
    withdrawn = sum(
        v.status == "cancelled" and not (v.planned and v.planned.status == "cancelled")
        for v in _fractions(members)
    )
    if withdrawn >= stored.fractions:
        return None
    stated = {name: getattr(stored, name) for name in RequestSet.model_fields}
    treatment = _treatment(
        stored.id,
        members,
        stored.fractions - withdrawn,
        stated,
        authoredOn=stored.ordered_on.isoformat(),
        code=concept(f"{SNOMED}|{MODALITY_CODES[stored.modality]}"),
    )
    treatment.requested = stored.fractions
    return treatment
