"""The searches that Fractio makes, and the same tests done locally, since servers ignore parameters."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from math import inf, nextafter

from connector.fhir.mapping.elements import (
    Resource,
    codes,
    last_updated,
    moment,
    part,
    parts,
    status_of,
    text,
)
from connector.fhir.mapping.ids import actors_in, identifier_tokens, names_in

_DATE_ELEMENTS = {"date": "start", "start": "start", "authored": "authoredOn"}
_ANY_OFFSET = timedelta(hours=14)
LOOK_BACK = timedelta(days=14)
"""Servers search by the start alone, so one that began earlier is found only within this."""

_TOKENS: dict[str, Callable[[Resource], Iterable[str]]] = {
    "_id": lambda resource: [resource["id"]],
    "status": lambda resource: [status_of(resource)],
    "identifier": identifier_tokens,
    "category": lambda resource: codes(resource, "category"),
    "code": lambda resource: codes(resource, "code"),
    "service-type": lambda resource: codes(resource, "serviceType"),
    "based-on": lambda resource: names_in(parts(resource, "basedOn")),
    "focus": lambda resource: names_in(parts(resource, "focus")),
    "schedule": lambda resource: names_in(parts(resource, "schedule")),
    "patient": lambda resource: names_in(
        parts(resource, "subject") + parts(resource, "actor") + actors_in(resource)
    ),
    "actor": lambda resource: names_in(parts(resource, "actor") + actors_in(resource)),
    "link": lambda resource: names_in(part(link, "other") for link in parts(resource, "link")),
}


def addresses(kind: str, ids: Iterable[str]) -> list[str]:
    return [f"{kind}/{key}" for key in ids]


def _date_text(resource: Resource, parameter: str) -> str:
    if parameter == "_lastUpdated":
        return last_updated(resource)
    return text(resource, _DATE_ELEMENTS[parameter])


def extent(resource: Resource, parameter: str) -> tuple[float, float]:
    """The first and last timestamp at which a search by this date finds the resource.

    A date that can't be read is found at any time, and one without an offset in any zone: the reader decides.
    """
    written = _date_text(resource, parameter)
    # Some servers search an appointment by its whole span, and a folder can.
    return _extent(written, text(resource, "end") if parameter in ("date", "start") else "")


@lru_cache(maxsize=1 << 15)
def _extent(written: str, written_end: str) -> tuple[float, float]:
    if (found := moment(written, UTC)) is None:
        return (-inf, inf) if written else (inf, -inf)
    slack = 0 if written.endswith("Z") or written[10:][-6:-5] in ("+", "-") else _ANY_OFFSET.total_seconds()
    start, end = found.timestamp(), moment(written_end, UTC)
    return start - slack, max(start + 2 * slack, nextafter(end.timestamp(), -inf) if end else -inf)


@dataclass(frozen=True)
class During:
    parameter: str
    since: datetime | None = None
    before: datetime | None = None

    def holds(self, resource: Resource) -> bool:
        (since, before), (first, last) = self.edges, extent(resource, self.parameter)
        return last >= since and first < before

    @property
    def edges(self) -> tuple[float, float]:
        return self.since.timestamp() if self.since else -inf, self.before.timestamp() if self.before else inf


@dataclass(frozen=True)
class Query:
    kind: str
    among: tuple[tuple[str, frozenset[str]], ...] = ()
    """Each parameter must have one of its values."""
    during: During | None = None
    missing: str | None = None
    """A date parameter that must have no value."""

    def where(self, parameter: str, values: Collection[str]) -> "Query":
        kept = tuple(pair for pair in self.among if pair[0] != parameter)
        return Query(self.kind, (*kept, (parameter, frozenset(values))), self.during, self.missing)

    def pointing(self, parameter: str, kind: str, ids: Iterable[str]) -> "Query":
        return self.where(parameter, addresses(kind, ids))

    @property
    def names(self) -> list[str]:
        """Of its parameters."""
        missing = [f"{self.missing}:missing"] if self.missing else []
        return [name for name, _ in self.among] + missing + ([self.during.parameter] if self.during else [])

    def halves(self, sample: Collection[Resource]) -> list["Query"]:
        """Two queries that together find the same, and each only some of the sample, if there are such."""
        during = self.during or During("_lastUpdated")
        found = (moment(_date_text(resource, during.parameter), UTC) for resource in sample)
        times = sorted({time.replace(microsecond=0) for time in found if time})
        if len(times) < 2 or not all(map(during.holds, sample)):
            return []
        middle = times[len(times) // 2]
        if (during.since and middle <= during.since) or (during.before and middle >= during.before):
            return []
        return [
            replace(self, during=replace(during, before=middle)),
            replace(self, during=replace(during, since=middle)),
        ]

    def may_match(self, partial: Resource) -> bool:
        """For a copy from which elements are left out: only what it shows can speak against it."""
        for parameter, values in self.among:
            shown = set(_TOKENS[parameter](partial)) - {""}
            if shown and values.isdisjoint(shown) and not self._may_hide(parameter):
                return False
        if self.missing and _date_text(partial, self.missing):
            return False
        during = self.during
        return during is None or not _date_text(partial, during.parameter) or during.holds(partial)

    def _may_hide(self, parameter: str) -> bool:
        """One participant can be left out while the others are shown."""
        return self.kind == "Appointment" and parameter in ("actor", "patient")

    def matches(self, resource: Resource) -> bool:
        if self.missing and _date_text(resource, self.missing):
            return False
        for parameter, values in self.among:
            if values.isdisjoint(_TOKENS[parameter](resource)):
                return False
        return self.during is None or self.during.holds(resource)

    def parameters(self) -> list[tuple[str, str]]:
        pairs = [(name, ",".join(map(_escaped, sorted(values)))) for name, values in self.among]
        if self.missing:
            pairs.append((f"{self.missing}:missing", "true"))
        if during := self.during:
            bounds = (("ge", during.since), ("lt", during.before))
            pairs += [
                (during.parameter, f"{prefix}{bound.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}")
                for prefix, bound in bounds
                if bound
            ]
        return pairs


def _escaped(value: str) -> str:
    return value.replace("\\", "\\\\").replace(",", "\\,").replace("$", "\\$")
