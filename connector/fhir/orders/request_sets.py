"""A set of proposed or waitlisted appointments without times is an order too, and is read as one."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from pydantic import ValidationError

from connector.fhir.mapping.elements import Resource, codes, concept, part, parts, text
from connector.fhir.mapping.extensions import ON_ORDERS, PROTOCOL, REQUEST_SET, RequestSet
from connector.fhir.mapping.ids import digest, name_of
from connector.fhir.mapping.vocabulary import MODALITY_CODES, ORDER_CODES, SNOMED
from connector.fhir.orders.diary_entries import DiaryEntry
from connector.fhir.orders.treatments import Treatment, mapped_codes
from connector.fhir.settings import FhirSettings
from engine.model import Clinic, Course

_CODED = ("serviceType", "serviceCategory", "appointmentType", "reasonCode")


def stored_set(entry: DiaryEntry) -> RequestSet | None:
    if REQUEST_SET.url not in entry.urls:
        return None
    try:
        return RequestSet.model_validate(REQUEST_SET.read(entry.raw))
    except ValidationError:
        return None


def as_request_set(course: Course, requested: int) -> RequestSet:
    return RequestSet(
        **{name: getattr(course, name) for name in RequestSet.model_fields} | {"fractions": requested}
    )


def asks_for_fraction(entry: DiaryEntry, clinic: Clinic, settings: FhirSettings) -> bool:
    """Whether a request is for radiotherapy by its own word."""
    if entry.coded_kind:
        return entry.coded_kind == "fraction"
    known = ORDER_CODES | mapped_codes(settings) | clinic.protocol.keys()
    on_machine = any(name in clinic.machines for name in entry.resources)
    return bool(on_machine or PROTOCOL.read(entry.raw) or codes(entry.raw, *_CODED) & known)


def in_requested_order(requests: Iterable[DiaryEntry]) -> list[DiaryEntry]:
    """By requested day, then the longer first fraction, then by id with numbers as numbers."""

    def rank(entry: DiaryEntry) -> tuple[str, int, str]:
        padded = re.sub(r"\d+", lambda digits: digits[0].zfill(20), entry.id)
        return text(part(entry.raw, "requestedPeriod"), "start") or "9", -(_minutes(entry) or 0), padded

    return sorted(requests, key=rank)


def _minutes(entry: DiaryEntry) -> int | None:
    minutes = entry.raw.get("minutesDuration")
    return minutes if isinstance(minutes, int) else None


def request_sets(
    entries: Iterable[DiaryEntry], requests: Sequence[DiaryEntry], clinic: Clinic
) -> list[Treatment]:
    """The sets that have their times already, then the new ones among `requests`."""
    members: dict[str, list[DiaryEntry]] = defaultdict(list)
    stored = {}
    for entry in entries:
        if found := stored_set(entry):
            stored[found.id] = found
            members[found.id].append(entry)
    groups = defaultdict(list)
    for entry in in_requested_order(entry for entry in requests if not stored_set(entry)):
        marks = (str(PROTOCOL.read(entry.raw)), *sorted(codes(entry.raw, "serviceType")))
        groups[tuple(entry.patients), marks, tuple(entry.orders)].append(entry)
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


def _fractions(members: list[DiaryEntry]) -> list[DiaryEntry]:
    return [entry for entry in members if entry.coded_kind in (None, "fraction")]


def _treatment(
    key: str, members: list[DiaryEntry], fractions: int, values: dict[str, object], **order: object
) -> Treatment:
    first = members[0]
    urls = {known.url for known in ON_ORDERS}
    given = [
        found for entry in members for found in parts(entry.raw, "extension") if str(found.get("url")) in urls
    ]
    patient = first.patients[0] if len(first.patients) == 1 else ""
    of_order = [
        found for known in ON_ORDERS if known.field in values for found in known.write(values[known.field])
    ]
    head: Resource = {
        "resourceType": "ServiceRequest",
        "id": key,
        "status": "active",
        "subject": {"reference": f"Patient/{patient}"},
        "orderDetail": [found for name in _CODED for found in parts(first.raw, name)],
        "occurrenceTiming": {"repeat": {"count": fractions}},
        "extension": of_order + given,
        **order,
    }
    treatment = Treatment(head, family=f"Patient/{patient}", requested=fractions, known_as=name_of(first.raw))
    treatment.entries = [entry for entry in members if not entry.is_request]
    treatment.requests = [entry for entry in members if entry.is_request]
    return treatment


def _new_set(requests: list[DiaryEntry], clinic: Clinic) -> Treatment:
    first = requests[0]
    later = [minutes for entry in requests[1:] or requests if (minutes := _minutes(entry)) is not None]
    values: dict[str, object] = {
        "first_minutes": _minutes(first),
        "later_minutes": max(later, default=None),
        "machines": sorted(
            {name for entry in requests for name in entry.resources if name in clinic.machines}
        ),
    }
    return _treatment(
        f"requests-{digest(min(entry.id for entry in requests))[:20]}",
        requests,
        len(requests),
        values,
        authoredOn=text(first.raw, "created"),
        occurrenceDateTime=text(part(first.raw, "requestedPeriod"), "start"),
    )


def _begun_set(stored: RequestSet, members: list[DiaryEntry]) -> Treatment | None:
    """A set has no order to revoke, so cancelling one of its appointments withdraws that fraction."""
    withdrawn = sum(
        e.status == "cancelled" and not (e.planned and e.planned.status == "cancelled")
        for e in _fractions(members)
    )
    if withdrawn >= stored.fractions:
        return None
    values = {name: getattr(stored, name) for name in RequestSet.model_fields}
    treatment = _treatment(
        stored.id,
        members,
        stored.fractions - withdrawn,
        values,
        authoredOn=stored.ordered_on.isoformat(),
        code=concept(f"{SNOMED}|{MODALITY_CODES[stored.modality]}"),
    )
    treatment.requested = stored.fractions
    return treatment
