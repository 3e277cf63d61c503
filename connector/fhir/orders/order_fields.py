"""What one order states, in the base resource, CodeX's and mCODE's extensions, or Fractio's."""

import re
from datetime import datetime, tzinfo
from math import ceil
from typing import Any
from urllib.parse import unquote

from pydantic import ValidationError

from connector.fhir.mapping.elements import (
    Resource,
    codes,
    extensions,
    moment,
    part,
    parts,
    strings,
    text,
    value_of,
)
from connector.fhir.mapping.extensions import ON_ORDERS, ORDER_LINKS, PROTOCOL_BASE, read_fields
from connector.fhir.mapping.ids import target_of
from connector.fhir.mapping.vocabulary import CODEX, EMERGENCY, MCODE, MODALITIES, SNOMED
from connector.fhir.references.machines import Machines
from connector.fhir.settings import FhirSettings
from engine.model import Clinic
from engine.model.base import MAX_FRACTIONS

_DATES = (
    "not_before",
    "target",
    "last_delivered",
    "latest_start",
    "referred_on",
    "decided_on",
    "scanned_on",
    "approved_on",
)
_DAYS_PER = {"h": 1 / 24, "d": 1, "wk": 7, "mo": 30.4375}
_MINUTES_PER = {"s": 1 / 60, "min": 1, "h": 60}
_TREATMENT_DAYS_PER_WEEK = 5
_PER_WEEK = {"QD": 5, "DAILY": 5, "BID": 10, "TID": 15, "QID": 20, "QOD": 3, "WK": 1, "WEEKLY": 1}
_TIMES_A = re.compile(r"(\d{1,2}) ?(?:X|TIMES?) (?:A|PER) (DAY|WEEK)")


class OrderError(Exception):
    """Why one order can't be booked, and what would mend it."""


def first_fault(error: ValidationError) -> str:
    """The first fault, without the value, which may be personal."""
    first = error.errors()[0]
    where = ".".join(str(step) for step in first["loc"])
    message = first["msg"].removeprefix("Value error, ")
    return f"{where}: {message}" if where else message


def whole_number(value: object) -> int | None:
    found = re.fullmatch(r"([0-9]{1,9})(\.0+)?", str(value).strip())
    return int(found[1]) if found else None


def fractions_in(order: Resource) -> int | None:
    counts = [
        value_of(found)
        for name in ("fractions-planned", "fractions-prescribed")
        for found in extensions(order, CODEX + name)
    ]
    repeat = part(order, "occurrenceTiming", "repeat")
    counts += [repeat["count"]] if "count" in repeat else []
    if not counts:
        return None
    count = whole_number(counts[0])
    if not (count and count <= MAX_FRACTIONS):
        raise OrderError(
            f"the number of fractions must be a whole number from 1 to {MAX_FRACTIONS}: correct it"
        )
    return count


def modality_parts(order: Resource) -> list[Resource]:
    return [
        child
        for found in extensions(order, f"{MCODE}modality-and-technique")
        for child in parts(found, "extension")
    ]


def modality_codes(order: Resource) -> list[str]:
    """One code for each modality that an order names."""
    written = [
        {text(coding, "code") for coding in parts(part(child, "valueCodeableConcept"), "coding")}
        for child in modality_parts(order)
        if child.get("url") in (f"{MCODE}modality", "modality")
    ]
    chosen = [min(found & MODALITIES.keys() or found or {"no code"}) for found in written]
    return list(dict.fromkeys(chosen)) or sorted(codes(order, "code", "orderDetail") & MODALITIES.keys())


def checked_moment(value: object, element: str, zone: tzinfo) -> datetime:
    if (found := moment(value, zone) if isinstance(value, str) else None) is None:
        raise OrderError(f"{element} is no FHIR date from 1900 to 2198: write it as YYYY-MM-DD")
    return found.astimezone(zone)


def fractions_per_week(order: Resource) -> float | None:
    """Counted in treatment days, of which a week has five. Zero: the code is not understood."""
    timing = part(order, "occurrenceTiming")
    repeat = part(timing, "repeat")
    frequency, period = repeat.get("frequency", 1), repeat.get("period")
    days = len(strings(repeat, "dayOfWeek"))
    if isinstance(frequency, int) and isinstance(period, int | float) and period > 0 and 0 < frequency < 100:
        match text(repeat, "periodUnit"):
            case "d":
                return frequency * (days or _TREATMENT_DAYS_PER_WEEK) / period
            case "wk":
                return max(frequency, days) / period
        return 0
    for token in sorted(token.upper() for token in codes(timing, "code")):
        if found := _TIMES_A.fullmatch(token):
            return int(found[1]) * (_TREATMENT_DAYS_PER_WEEK if found[2] == "DAY" else 1)
        if token in _PER_WEEK:
            return _PER_WEEK[token]
    return days or (0 if "code" in timing else None)


def fields_of_order(
    order: Resource, clinic: Clinic, machines: Machines, settings: FhirSettings
) -> dict[str, Any]:
    """The fields of a course that an order fills. The base resource wins over Fractio's extensions."""
    fields = read_fields(order, ON_ORDERS)
    if empty := [entry.name for entry in ON_ORDERS if fields.get(entry.field, True) is None]:
        raise OrderError(f"the extension {empty[0]} has no value: give one, or remove it")
    for name in _DATES & fields.keys():
        fields[name] = checked_moment(fields[name], name.replace("_", "-"), clinic.calendar.zone).date()
    for link in (link for link in ORDER_LINKS if link.field in fields):
        fields[link.field] = target_of(part(fields, link.field), "ServiceRequest")
        if fields[link.field] is None:
            raise OrderError(
                f"the extension {link.name} must be a reference to one ServiceRequest: correct it"
            )
    performers = [machines.named(performer, order) for performer in parts(order, "performer")]
    doctors = [*performers, machines.named(part(order, "requester"), order)]
    base = {
        "protocol": _instantiated(order, clinic),
        "priority": next(
            (p for name, p in settings.priorities.items() if name == text(order, "priority")), None
        ),
        "preferred_site": _site(order, clinic),
        "machines": [name for name in performers if name in clinic.machines] or None,
        "oncologist": next((name for name in doctors if name in clinic.people), None),
        "emergency": f"{SNOMED}|{EMERGENCY}" in codes(order, "category", "orderDetail") or None,
        "max_days": _longest(part(order, "occurrenceTiming", "repeat")),
        **_occurrence(order, clinic.calendar.zone),
    }
    if "later_minutes" in base:
        fields.pop("machine_minutes", None)
    return fields | {name: value for name, value in base.items() if value is not None}


def _longest(repeat: Resource) -> int | None:
    """The calendar days that the timing's bounds allow. A plain duration only describes a course."""
    if not (bound := part(repeat, "boundsDuration") or part(repeat, "boundsRange", "high")):
        return None
    if "boundsDuration" in repeat and not text(bound, "comparator").startswith("<"):
        return None
    unit = text(bound, "code") or text(bound, "unit").lower().removesuffix("s")
    length, factor = (
        bound.get("value"),
        _DAYS_PER.get({"day": "d", "week": "wk", "month": "mo"}.get(unit, unit)),
    )
    if factor is None or not isinstance(length, int | float) or not 0 < length < 1e6:
        raise OrderError(
            "the bounds of occurrenceTiming need a length above zero, in d, wk or mo: correct it"
        )
    return ceil(round(length * factor, 3)) - (text(bound, "comparator") == "<")


def days_between(order: Resource) -> tuple[float, float] | None:
    """The fewest and most calendar days from one fraction to the next, if it is ordered once per period."""
    repeat = part(order, "occurrenceTiming", "repeat")
    period, factor = repeat.get("period"), _DAYS_PER.get(text(repeat, "periodUnit"))
    longest = repeat.get("periodMax", period)
    if repeat.get("frequency", 1) != 1 or len(strings(repeat, "dayOfWeek")) > 1 or factor is None:
        return None
    if isinstance(period, int | float) and isinstance(longest, int | float) and 0 < period <= longest < 1e6:
        return round(period * factor, 3), round(longest * factor, 3)
    return None


def _instantiated(order: Resource, clinic: Clinic) -> str | None:
    addresses = strings(order, "instantiatesCanonical") + strings(order, "instantiatesUri")
    for address in addresses:
        name = unquote(address.partition("|")[0].rpartition("/")[2])
        if name in clinic.protocol or address.startswith(PROTOCOL_BASE):
            return name
    return None


def _site(order: Resource, clinic: Clinic) -> str | None:
    names = codes(order, "locationCode")
    for place in parts(order, "locationReference"):
        names |= {
            target_of(place, "Location") or "",
            text(place, "display"),
            text(part(place, "identifier"), "value"),
        }
    return next((site.id for site in clinic.sites if (names - {""}) & {site.id, site.name}), None)


def _occurrence(order: Resource, zone: tzinfo) -> dict[str, Any]:
    timing = part(order, "occurrenceTiming")
    repeat = part(timing, "repeat")
    starts = [
        order.get("occurrenceDateTime"),
        part(order, "occurrencePeriod").get("start"),
        part(repeat, "boundsPeriod").get("start"),
        *strings(timing, "event"),
    ]
    days = [checked_moment(start, "the occurrence", zone).date() for start in starts if start]
    fields = {
        "not_before": min(days, default=None),
        "preferred_time": next(iter(strings(repeat, "timeOfDay")), None),
    }
    if "duration" not in repeat:
        return fields
    length, factor = repeat["duration"], _MINUTES_PER.get(text(repeat, "durationUnit"))
    if factor is None or type(length) not in (int, float) or not 0 < length < 1e6:
        raise OrderError("occurrenceTiming needs a duration above zero, in s, min or h: correct it")
    return {**fields, "later_minutes": ceil(round(length * factor, 3))}
