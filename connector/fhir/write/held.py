"""Finds the server's copy of a resource. What stands under its id may be another: HAPI numbers its own."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from connector.fhir.mapping.elements import (
    Resource,
    codes,
    fhir_id,
    identifier_tokens,
    identifiers,
    name_of,
    part,
    parts,
    text,
)
from connector.fhir.mapping.extensions import ID_SYSTEM
from connector.fhir.transport.query import Query
from connector.fhir.transport.server import SearchRefusedError, Server
from connector.fhir.transport.writes import Write
from connector.fhir.write.send import locate

SHARED = ("Device", "Practitioner", "Patient")
"""The types of which the hospital's own resource is used, if it has one."""
_TREATS = re.compile(r"linac|accelerat|radiother|particle", re.IGNORECASE)


class Held(NamedTuple):
    """Each by the id under which it was given."""

    copies: dict[str, Resource]
    displaced: set[str]
    """These have no copy, and another resource has their id."""
    doubled: dict[str, str]
    """For those that have two copies, the message."""


def spare_id(key: str) -> str:
    """Where a resource goes whose own id is taken."""
    return fhir_id(f"fractio-{key}")


def find_held(server: Server, resources: Sequence[Resource]) -> Held:
    """All are of one type. An identifier counts for more than an id that the server may have given."""
    held = Held({}, set(), {})
    if not resources:
        return held
    kind, wanted = resources[0]["resourceType"], {resource["id"]: resource for resource in resources}
    at_id = locate(server, [Write.model_construct(id=key, after=one) for key, one in wanted.items()], {})
    held.copies.update({key: found for key, found in at_id.items() if _says_so(wanted[key], found)})
    numbered = [key for key in wanted if key.isdecimal() and key not in held.copies]
    if numbered:
        found = server.read([f"{kind}/{spare_id(key)}" for key in numbered], batched=True).values()
        held.copies.update({key: one for one in found for key in identifiers(one, ID_SYSTEM)})
    # One refused id makes a server number all that follows, which a later run cannot know beforehand.
    if server.keeps_ids and not server.is_local and "identifier" in resources[0]:
        tokens = [f"{ID_SYSTEM}|{key}" for key in wanted if key not in held.copies]
        with suppress(SearchRefusedError):
            for one in server.search(Query(kind).where("identifier", tokens)):
                held.copies.update(dict.fromkeys(wanted.keys() & identifiers(one, ID_SYSTEM), one))
    _add_namesakes(server, [one for key, one in wanted.items() if key not in held.copies], held)
    if kind in SHARED and not server.keeps_ids:
        left = [f"{kind}/{key}" for key in wanted if key not in held.copies and kind != "Patient"]
        at_id = {one["id"]: one for one in server.read(left, batched=True).values()}
    claimed = {one["id"] for one in held.copies.values()}
    for key in at_id.keys() - held.copies.keys():
        if key not in claimed and _is_named_by_id(server, at_id[key]):
            held.copies[key] = at_id[key]
        else:
            held.displaced.add(key)
    return held


def _says_so(ours: Resource, found: Resource) -> bool:
    """A server gives only numbers, so any other id is word enough."""
    key, stated = ours["id"], identifiers(found, ID_SYSTEM)
    if stated or not key.isdecimal():
        return key in stated or not key.isdecimal()
    number = part(ours, "identifier")
    token = f"{number['system']}|{text(number, 'value')}" if "system" in number else text(number, "value")
    return ours["resourceType"] in SHARED and token in identifier_tokens(found)


def _is_named_by_id(server: Server, found: Resource) -> bool:
    """A config may name the hospital's machine by its id. A second one would hide that machine's diary."""
    if found["resourceType"] not in ("Device", "Practitioner") or identifiers(found, ID_SYSTEM):
        return False
    words = [*codes(found, "type"), *(text(name, "name") for name in parts(found, "deviceName"))]
    if not (words or identifiers(found) or found.get("name")) or _TREATS.search(" ".join(words)):
        return True
    booked = Query("Appointment").where("actor", [name_of(found)])
    return server.count(booked) != 0 and bool(server.search(booked))


def _add_namesakes(server: Server, resources: Sequence[Resource], held: Held) -> None:
    """Those that the hospital has under ids of its own. A patient number counts only with its system."""
    tokens = {}
    for resource in resources:
        kind, number = resource["resourceType"], part(resource, "identifier")
        system = text(number, "system")
        if kind in SHARED and system != ID_SYSTEM and (system or kind != "Patient"):
            tokens[f"{system}|{number['value']}" if system else text(number, "value")] = resource["id"]
    for found in server.search(Query(kind).where("identifier", tokens)) if tokens else ():
        for key in (tokens[token] for token in tokens.keys() & identifier_tokens(found)):
            if (other := held.copies.setdefault(key, found)) is not found:
                held.doubled[key] = (
                    f"{name_of(other)} and {name_of(found)} both have its identifier: mend one"
                )
