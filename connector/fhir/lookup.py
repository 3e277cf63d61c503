"""Fetching resources by id or identifier, so that one which the server will not show fails alone."""

from collections.abc import Collection

from connector.fhir.query import Query
from connector.fhir.resource import Resource, is_addressable
from connector.fhir.server import Reads, SearchRefusedError, Server, WithheldError


def look_up(server: Server, kind: str, ids: Collection[str]) -> Reads:
    """By search, and by read for those that the search lacks. The answer is by id, without the type."""
    wanted = {key for key in ids if server.is_local or is_addressable(key)}
    try:
        found = {resource["id"]: resource for resource in server.search(Query(kind).where("_id", wanted))}
    except (SearchRefusedError, WithheldError):
        found = {}
    rest = server.try_read([f"{kind}/{key}" for key in sorted(wanted - found.keys())])
    skip = len(kind) + 1
    return Reads(
        found | {name[skip:]: resource for name, resource in rest.found.items()},
        {name[skip:]: cause for name, cause in rest.refused.items()},
        {name[skip:]: resource for name, resource in rest.merged_into.items()},
    )


def search_identifiers(server: Server, kind: str, values: Collection[str]) -> list[Resource]:
    """Those that have one of these values as an identifier, as far as the server shows them."""
    if not values:
        return []
    try:
        return server.search(Query(kind).where("identifier", values))
    except SearchRefusedError:
        return []
    except WithheldError:
        singly = sorted(values) if len(values) > 1 else ()
        return [found for value in singly for found in search_identifiers(server, kind, [value])]
