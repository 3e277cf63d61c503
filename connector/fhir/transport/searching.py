"""One search over HTTP, in as many requests as the server's limits call for."""

from collections.abc import Collection, Iterator
from itertools import product
from urllib.parse import quote

from connector.fhir.mapping.elements import Resource
from connector.fhir.transport.dialect import Dialect
from connector.fhir.transport.paging import Pager, TooLongError, next_link, total_of
from connector.fhir.transport.query import Query
from connector.fhir.transport.server import SearchRefusedError, WithheldError

_VALUES_LENGTH = 3000
"""Characters of one parameter's values in a URL. Common servers and gateways take 8,000 in all."""
_MOST_VALUES = 100

Copies = dict[str, Resource | None]
"""By id. None: it was found once and then no more, so only a read can tell what it is now."""


def _chunks(values: Collection[str]) -> Iterator[list[str]]:
    chunk: list[str] = []
    length = 0
    for value in sorted(values):
        if chunk and (length + len(value) > _VALUES_LENGTH or len(chunk) == _MOST_VALUES):
            yield chunk
            chunk, length = [], 0
        chunk.append(value)
        length += len(quote(value)) + 1
    if chunk:
        yield chunk


def _split(query: Query) -> Iterator[Query]:
    """Searches with short enough URLs. There are none if a parameter has no value to match."""
    for choice in product(*(list(_chunks(values)) for _, values in query.among)):
        piece = query
        for (parameter, _), values in zip(query.among, choice, strict=True):
            piece = piece.where(parameter, values)
        yield piece


class Searcher:
    def __init__(self, pager: Pager, dialect: Dialect, base: str) -> None:
        self._pager = pager
        self._dialect = dialect
        self._base = base

    def find(self, query: Query) -> Copies:
        """At least all that match. A search that is refused is tried without what the server may lack."""
        if not all(values for _, values in query.among):
            return {}
        try:
            return self._find(query, frozenset())
        except SearchRefusedError as refusal:
            for without in self._dialect.suspects(query, refusal.outcome):
                try:
                    return self._find(query, without)
                except SearchRefusedError:
                    continue
            raise

    def count(self, query: Query) -> int | None:
        """None unless the server can be asked this very query, and gives a total that is no estimate."""
        if self._dialect.askable(query) != query:
            return None
        total = 0
        for piece in _split(query):
            parameters = self._dialect.parameters(piece, frozenset(["_sort"]))
            try:
                page = self._pager.first_page(query.kind, [*parameters, ("_summary", "count")])
            except (SearchRefusedError, WithheldError):
                return None
            if (counted := total_of(page)) is None or next_link(page):
                return None
            total += counted
        return total

    def _find(self, query: Query, without: frozenset[str]) -> Copies:
        if (asked := self._dialect.askable(query, without)) is None:
            raise SearchRefusedError(f"{self._base} cannot search {query.kind} by {', '.join(query.names)}")
        found: Copies = {}
        previous: Collection[str] = ()
        has_one_long_list = sum(len(list(_chunks(values))) > 1 for _, values in asked.among) == 1
        for piece in _split(asked):
            answer = self._pages(piece, without)
            self._dialect.learn(piece, without)
            found |= answer
            if (
                has_one_long_list
                and answer.keys() == previous
                and not all(map(piece.matches, filter(None, answer.values())))
            ):
                break  # The server ignores the parameter, so every piece would bring the same.
            previous = answer.keys()
        return found

    def _pages(self, query: Query, without: frozenset[str]) -> Copies:
        try:
            return self._pager.all(query.kind, self._dialect.parameters(query, without))
        except TooLongError as error:
            halves = query.halves(error.found)
            if not halves or any(self._dialect.askable(half, without) != half for half in halves):
                raise
            return self._pages(halves[0], without) | self._pages(halves[1], without)
