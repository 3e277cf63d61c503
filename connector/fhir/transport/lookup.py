"""Fetching resources by id or identifier, so that one which the server will not show fails alone."""

from collections.abc import Collection

from connector.fhir.mapping.elements import Resource
from connector.fhir.mapping.ids import by_id, is_addressable
from connector.fhir.transport.query import Query
from connector.fhir.transport.server import Reads, SearchRefusedError, Server, WithheldError

_MOST_WITHHELD = 50
"""Beyond so many, it is Fractio's rights that are lacking, and not some records that are restricted."""


def look_up(server: Server, kind: str, ids: Collection[str]) -> Reads:
    """By search, and by read for those that the search lacks. The answer is by id, without the type."""
    wanted = {key for key in ids if server.is_local or is_addressable(key)}
    try:
        found = by_id(server.search(Query(kind).where("_id", wanted)))
    except (SearchRefusedError, WithheldError):
        found = {}
    rest = server.try_read([f"{kind}/{key}" for key in sorted(wanted - found.keys())])
    skip = len(kind) + 1
    return Reads(
        found | {name[skip:]: resource for name, resource in rest.found.items()},
        {name[skip:]: cause for name, cause in rest.refused.items()},
        {name[skip:]: resource for name, resource in rest.merged_into.items()},
    )


def search_each(
    server: Server, query: Query, parameter: str, values: Collection[str], withheld: dict[str, str]
) -> list[Resource]:
    """Search for any of the values. Those for which the server keeps something back go to `withheld`."""
    try:
        return server.search(query.where(parameter, values))
    except WithheldError as error:
        if len(values) == 1:
            withheld.update(dict.fromkeys(values, str(error)))
            return []
        if len(withheld) > _MOST_WITHHELD:
            raise
    ordered, half = sorted(values), len(values) // 2
    halves = (ordered[:half], ordered[half:])
    return [found for some in halves for found in search_each(server, query, parameter, some, withheld)]


def search_identifiers(server: Server, kind: str, values: Collection[str]) -> list[Resource]:
    """Those that have one of these values as an identifier, as far as the server shows them."""
    try:
        return search_each(server, Query(kind), "identifier", values, {})
    except SearchRefusedError:
        return []
