"""The search parameters that a server has. What it lacks is left out of the request, and tested locally."""

import re
from collections.abc import Iterator
from dataclasses import replace

from connector.fhir.mapping.elements import Resource, parts, text
from connector.fhir.transport.answers import issues, own_words
from connector.fhir.transport.capability import Abilities
from connector.fhir.transport.query import Query

Parameters = list[tuple[str, str]]

_STEADYING = {"_sort": "_id", "_total": "accurate"}
"""Without these, some servers page in no fixed order and give no total to check the pages against."""
_FEW = ("Device", "Schedule", "Location")
"""The types that may be read in full."""
_UNKNOWN = re.compile(r"unknown|unsupported|not supported|unrecogni[sz]ed", re.I)

_IN_ARIA = {
    "ServiceRequest": {"_id", "based-on", "category", "code", "authored", "patient", "status", "subject"},
    "Appointment": {
        "_id",
        "_lastUpdated",
        "actor",
        "date",
        "identifier",
        "patient",
        "service-type",
        "status",
    },
    "Procedure": {"_id", "category", "code", "date", "patient", "status", "subject"},
    "Patient": {"_id", "identifier"},
    "Device": {"_id", "identifier"},
}
_ARIA_NAMES = {"authored": "created-on", "authored:missing": "created-on:missing"}
_ARIA_ACTIVITY = "ServiceRequest/ActivityInstance-"


class Dialect:
    def __init__(self, abilities: Abilities) -> None:
        self._abilities = abilities
        self._is_aria = abilities.settings.profile == "aria"
        self._accepted: set[tuple[str, str]] = set()
        self._refused: set[tuple[str, str]] = set()

    def has(self, kind: str, name: str) -> bool:
        """False if the parameter is known to be lacking, or the server lists others and not this."""
        listed = {text(entry, "name") for entry in parts(self._abilities.kinds.get(kind, {}), "searchParam")}
        return not self._lacks(kind, name) and (not listed or self._spelt(name).partition(":")[0] in listed)

    def is_activity(self, reference: str) -> bool:
        """ARIA's appointments are based on these. They are no orders, and asking for one is an error."""
        return self._is_aria and reference.startswith(_ARIA_ACTIVITY)

    def askable(self, query: Query, without: frozenset[str] = frozenset()) -> Query | None:
        """A query that finds at least as much. None if that would be to read a hospital's whole table."""
        kind = query.kind
        dropped = {name for name in query.names if name in without or self._lacks(kind, name)}
        during = query.during if query.during and query.during.parameter not in dropped else None
        among = tuple((name, self._values(kind, name, of)) for name, of in query.among if name not in dropped)
        asked = replace(query, among=among, during=during)
        if f"{query.missing}:missing" in dropped:
            return replace(asked, missing=None) if during else None
        return asked if asked.names or not dropped or kind in _FEW else None

    def parameters(self, query: Query, without: frozenset[str] = frozenset()) -> Parameters:
        steadying = [
            pair
            for pair in _STEADYING.items()
            if pair[0] not in without and not self._lacks(query.kind, pair[0])
        ]
        return [(self._spelt(name), value) for name, value in query.parameters()] + steadying

    def suspects(self, query: Query, refusal: Resource) -> Iterator[frozenset[str]]:
        """What to leave out of a search that was refused: each doubtful parameter alone, and then all."""
        kind, words = query.kind, own_words(refusal)
        says_unknown = _UNKNOWN.search(words) or any(
            text(i, "code") == "not-supported" for i in issues(refusal)
        )
        named = set(re.findall(r"[\w-]+", words)) if says_unknown else set()
        doubtful = [
            name
            for name in (*_STEADYING, *query.names)
            if name != "_id"
            and (kind, name) not in self._accepted
            and not self._lacks(kind, name)
            and (name in _STEADYING or ":" in name or name in named or not self.has(kind, name))
        ]
        yield from (frozenset([name]) for name in doubtful)
        if len(doubtful) > len(_STEADYING) and _STEADYING.keys() <= set(doubtful):
            yield frozenset(_STEADYING)
        if len(doubtful) > 1:
            yield frozenset(doubtful)

    def learn(self, query: Query, without: frozenset[str]) -> None:
        """The server has answered this query once these were left out."""
        self._refused |= {(query.kind, name) for name in without}
        self._accepted |= {(query.kind, name) for name in (*_STEADYING, *query.names)} - self._refused

    def _lacks(self, kind: str, name: str) -> bool:
        is_known = self._is_aria and (name in _STEADYING or kind in _IN_ARIA)
        is_absent = is_known and name.partition(":")[0] not in _IN_ARIA.get(kind, ())
        return is_absent or (kind, name) in self._refused

    def _spelt(self, name: str) -> str:
        return _ARIA_NAMES.get(name, name) if self._is_aria else name

    def _values(self, kind: str, name: str, values: frozenset[str]) -> frozenset[str]:
        if self._is_aria and (kind, name) == ("Appointment", "status"):
            return values - {"pending"}
        if name == "_id":
            return frozenset(key for key in values if not self.is_activity(f"{kind}/{key}"))
        return values
