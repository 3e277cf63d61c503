"""Telling that an Appointment or a Slot stands for a series. R4 has no such thing, so the forms vary."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from functools import lru_cache

from connector.fhir.mapping.elements import Resource, codes, parts, text, time_of, value_of

_RECURS = re.compile(r"recur(?!rence-?id)|rrule|repeat", re.IGNORECASE)
_ORIGIN = re.compile(r"originating-?appointment", re.IGNORECASE)
_LONGEST_STEP = {"d": 1, "wk": 7, "mo": 31, "a": 366}
_OPEN_ENDED = datetime(2199, 1, 1, tzinfo=UTC)


def _marks(resource: Resource, name: re.Pattern[str]) -> Iterator[Resource]:
    for key in ("extension", "modifierExtension"):
        yield from (
            found for found in parts(resource, key) if name.search(text(found, "url").rpartition("/")[2])
        )


def _as_elements(extension: Resource) -> Resource:
    """A complex extension in the shape of the R5 element that it stands for."""
    children = parts(extension, "extension")
    return {
        text(child, "url"): _as_elements(child) if "extension" in child else value_of(child)
        for child in children
    }


def may_recur(resource: Resource, extension_urls: frozenset[str]) -> bool:
    """False where `last_recurrence` is sure to find nothing, which is much quicker to tell."""
    return "recurrenceTemplate" in resource or "modifierExtension" in resource or _any_recurs(extension_urls)


@lru_cache(maxsize=256)
def _any_recurs(urls: frozenset[str]) -> bool:
    return any(map(_RECURS.search, urls))


def last_recurrence(resource: Resource, start: datetime) -> datetime | None:
    """A time by which the series is surely over. None if the resource is a single time."""
    templates = [_as_elements(mark) for mark in _marks(resource, _RECURS) if value_of(mark) is not False]
    templates += parts(resource, "recurrenceTemplate")
    return max((_end_of(template, start) for template in templates), default=None)


def _end_of(template: Resource, start: datetime) -> datetime:
    if last := time_of(template, "lastOccurrenceDate"):
        return last + timedelta(days=2)
    count = text(template, "occurrenceCount")
    steps = [days for unit, days in _LONGEST_STEP.items() if unit in codes(template, "recurrenceType")]
    # Intervals and excluded dates draw a series out in ways that are not worked out here.
    is_plain = template.keys() <= {"recurrenceType", "occurrenceCount", "timezone"}
    if is_plain and steps and count.isdecimal() and len(count) < 4:
        return start + timedelta(days=int(count) * steps[0])
    return _OPEN_ENDED


def origins(appointment: Resource) -> list[Resource]:
    """References to the recurring appointment of which this is one time."""
    marked = [value_of(mark) for mark in _marks(appointment, _ORIGIN)]
    return parts({"": marked}, "") + parts(appointment, "originatingAppointment")
