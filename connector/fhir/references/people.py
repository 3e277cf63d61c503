"""The patients' records, and which of them are one person."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from contextlib import suppress

from connector.fhir.mapping.elements import Resource, part, parts, text
from connector.fhir.mapping.ids import Identifier, identifiers_of
from connector.fhir.references.mentions import Directory, Mention, full_name, mention
from connector.fhir.transport.lookup import look_up, search_each, search_identifiers
from connector.fhir.transport.query import Query, addresses
from connector.fhir.transport.server import SearchRefusedError, Server, WithheldError


def _words(name: str) -> frozenset[str]:
    return frozenset(re.findall(r"\w+", name.casefold()))


class People:
    """A person goes by the id of the record into which their others are merged."""

    def __init__(self, server: Server) -> None:
        self._server = server
        self.records: dict[str, Resource] = {}
        self.unreadable: dict[str, str] = {}
        """Why the server does not show a record."""
        self.merged_away: set[str] = set()
        self.news = 0
        """Rises whenever something is learnt that may change an earlier answer."""
        self._same_as: dict[str, str] = {}
        self._directory = Directory()
        self._by_name: dict[frozenset[str], set[str]] = {}
        self._read: set[str] = set()
        self._searched_links: set[str] = set()
        self._searched_values: set[str] = set()
        self._mentioned: dict[str, set[str]] = defaultdict(set)
        """For each identifier value in a reference, the ids that stood beside it."""

    def person(self, record: str) -> str:
        while record in self._same_as:
            record = self._same_as[record]
        return record

    def records_of(self, people: Collection[str]) -> set[str]:
        return {*people, *(record for record in self._same_as if self.person(record) in people)}

    def meant_by(self, named: Mention) -> list[str]:
        """The records that a reference may mean: one, unless several people have its identifier."""
        if not named.may_be("Patient"):
            return []
        if named.id and (named.id in self.records or not named.identifiers):
            return [named.id]
        for _, value in named.identifiers:
            self._mentioned[value].add(named.id)
        system = self._server.settings.patient_system or ""
        found = self._directory.find(
            ((own or system, value) for own, value in named.identifiers), exactly=True
        ) or self._directory.find(named.identifiers, exactly=bool(named.id))
        # Records that were merged often keep the same number.
        found.sort(key=lambda record: record not in self.merged_away)
        return list({self.person(record): record for record in found}.values()) or [named.id] * bool(named.id)

    def resembling(self, named: Mention) -> set[str]:
        """Those with its name, in any order of the words, or its number under a system that they lack."""
        records = {record for name in named.names for record in self._by_name.get(_words(name), ())}
        for system, value in named.identifiers:
            for record in self._directory.owners(value):
                if all(theirs != system for theirs, _ in identifiers_of(self.records[record])):
                    records.add(record)
        return set(map(self.person, records))

    def find(self, identifiers: Iterable[Identifier]) -> None:
        """Read the records that have these identifiers."""
        values = {value for _, value in identifiers} - self._searched_values
        self._searched_values |= values
        self._learn(search_identifiers(self._server, "Patient", values))

    def meet(self, records: Iterable[str], *, with_older_records: bool = False) -> None:
        """Read these records and all that they link to. A merge may also show on the older record alone."""
        wanted = set(records)
        while True:
            fresh = self.records_of({self.person(record) for record in wanted}) - self._read
            self._read |= fresh
            reads = look_up(self._server, "Patient", fresh - self.records.keys())
            self.unreadable |= reads.refused
            for record, survivor in reads.merged_into.items():
                self._join(record, survivor["id"], merged=True)
            self._learn([*reads.found.values(), *reads.merged_into.values()])
            if with_older_records:
                self._learn(self._linking_to(fresh))
            if not fresh:
                return

    def _linking_to(self, records: set[str]) -> list[Resource]:
        fresh = records - self._searched_links
        self._searched_links |= fresh
        if fresh and self._server.can_search("Patient", "link"):
            with suppress(SearchRefusedError, WithheldError):
                return search_each(self._server, Query("Patient"), "link", addresses("Patient", fresh), {})
        return []

    def _learn(self, found: Iterable[Resource]) -> None:
        fresh = {record["id"]: record for record in found if record["id"] not in self.records}
        self.records |= fresh
        for key, record in fresh.items():
            identifiers = identifiers_of(record)
            self._directory.add(key, identifiers)
            self.news += any(self._mentioned.get(value, {key}) != {key} for _, value in identifiers)
            for name in parts(record, "name"):
                self._by_name.setdefault(_words(full_name(name)), set()).add(key)
        for key, record in fresh.items():
            for link in parts(record, "link"):
                self._follow(key, text(link, "type"), mention(part(link, "other"), record))

    def _follow(self, record: str, relation: str, named: Mention) -> None:
        if relation == "replaced-by":
            self.merged_away.add(record)
        if not named.id and named.may_be("Patient"):
            self.find(named.identifiers)
        for other in self.meant_by(named)[:1]:
            if relation in ("replaced-by", "refer"):
                self._join(record, other, merged=relation == "replaced-by")
            elif other != record:
                self._join(other, record, merged=relation == "replaces")

    def _join(self, old: str, new: str, *, merged: bool) -> None:
        if merged:
            self.merged_away.add(old)
        if self.person(old) != self.person(new):
            self._same_as[self.person(old)] = self.person(new)
            self.news += 1
