"""Resources held in memory and searched like a server."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from connector.fhir.mapping.elements import Resource
from connector.fhir.settings import FhirSettings
from connector.fhir.transport.partial import label_of
from connector.fhir.transport.query import During, Query, extent
from connector.fhir.transport.server import Reads, Reply, Server
from connector.fhir.transport.writes import Write


class MemoryServer(Server):
    """Read-only, as a posted Bundle is."""

    def __init__(self, settings: FhirSettings, name: str, resources: Iterable[Resource] = ()) -> None:
        super().__init__(settings, name)
        self._by_kind: defaultdict[str, dict[str, Resource]] = defaultdict(dict)
        self._partly_shown: set[str] = set()
        """The types of which a partial copy has been held."""
        self._extents: defaultdict[str, dict[str, dict[str, tuple[float, float]]]] = defaultdict(dict)
        """By type, date parameter and id, once it has been searched by."""
        self._hold(resources)

    def _hold(self, resources: Iterable[Resource]) -> None:
        for resource in resources:
            kind = resource["resourceType"]
            self._by_kind[kind][resource["id"]] = resource
            for parameter, extents in self._extents[kind].items():
                extents[resource["id"]] = extent(resource, parameter)
            if label_of(resource):
                self._partly_shown.add(kind)

    def _forget(self) -> None:
        self._by_kind.clear()
        self._extents.clear()

    def _get(self, reference: str) -> Resource | None:
        kind, _, key = reference.partition("/")
        return self._by_kind[kind].get(key)

    def search(self, query: Query) -> list[Resource]:
        if not all(values for _, values in query.among):
            return []
        held: Iterable[Resource] = self._by_kind[query.kind].values()
        if query.kind in self._partly_shown:
            return self._matching(query, held)
        if query.during:
            held, query = self._during(query.kind, query.during), replace(query, during=None)
        return list(filter(query.matches, held) if query.among or query.missing else held)

    def _during(self, kind: str, during: During) -> list[Resource]:
        held, extents, (since, before) = self._by_kind[kind], self._extents[kind], during.edges
        if (name := during.parameter) not in extents:
            extents[name] = {key: extent(resource, name) for key, resource in held.items()}
        return [held[key] for key, (first, last) in extents[name].items() if last >= since and first < before]

    def _shown(self, references: Collection[str], *, batched: bool = False) -> Reads:
        return Reads({name: found for name in references if (found := self._get(name))}, {}, {})

    def write(self, writes: Sequence[Write]) -> list[Reply]:
        return [Reply("refused", message=f"{self.name} can't be written to") for _ in writes]
