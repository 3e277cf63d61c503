"""Finds the server's copy of a resource, under whatever id and spelling it has there.

What stands under its id may be another resource: HAPI numbers its own.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

from connector.fhir.mapping.elements import Resource, codes, part, parts, status_of, text, time_of
from connector.fhir.mapping.extensions import ID_SYSTEM, PLANNED
from connector.fhir.mapping.ids import (
    actors_in,
    by_id,
    fhir_id,
    identifier_tokens,
    identifiers,
    name_of,
    names_in,
)
from connector.fhir.transport.query import During, Query
from connector.fhir.transport.server import SearchRefusedError, Server
from connector.fhir.transport.writes import Write

SHARED = ("Device", "Practitioner", "Patient")
"""The types of which the hospital's own resource is used, if it has one."""
_TREATS = re.compile(r"linac|accelerat|radiother|particle", re.IGNORECASE)


class ServerCopies(NamedTuple):
    """Each by the id under which it was given."""

    copies: dict[str, Resource]
    displaced: set[str]
    """These have no copy, and another resource has their id."""
    doubled: dict[str, str]
    """For those that have two copies, the message."""


def spare_id(key: str) -> str:
    """Where a resource goes whose own id is taken."""
    return fhir_id(f"fractio-{key}")


def find_copies(server: Server, resources: Sequence[Resource]) -> ServerCopies:
    """All are of one type. An identifier counts for more than an id that the server may have given."""
    held = ServerCopies({}, set(), {})
    if not resources:
        return held
    kind, wanted = resources[0]["resourceType"], by_id(resources)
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
        at_id = by_id(server.read(left, batched=True).values())
    claimed = {one["id"] for one in held.copies.values()}
    for key in at_id.keys() - held.copies.keys():
        if key not in claimed and _is_named_by_id(server, at_id[key]):
            held.copies[key] = at_id[key]
        else:
            held.displaced.add(key)
    return held


def _says_so(ours: Resource, found: Resource) -> bool:
    """A server gives only numbers, so any other id is word enough."""
    key, own_ids = ours["id"], identifiers(found, ID_SYSTEM)
    if own_ids or not key.isdecimal():
        return key in own_ids or not key.isdecimal()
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


def _add_namesakes(server: Server, resources: Sequence[Resource], held: ServerCopies) -> None:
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


def locate(server: Server, writes: Sequence[Write], places: dict[str, str]) -> dict[str, Resource]:
    """The current resource of each write that has one, by the write's id. All are of one type."""
    where = {write.id: places.get(write.id, write.reference) for write in writes}
    new = {w.id for w in writes if w.before is None and where[w.id] == w.reference}
    if new and not server.keeps_ids:
        query = Query(writes[0].after["resourceType"]).where(
            "identifier", {f"{ID_SYSTEM}|{key}" for key in new}
        )
        where = {key: reference for key, reference in where.items() if key not in new}
        for found in server.search(query) if "identifier" in writes[0].after else ():
            where |= dict.fromkeys(new.intersection(identifiers(found, ID_SYSTEM)), name_of(found))
        unfound = [write for write in writes if write.id in new and write.id not in where]
        where |= _by_place(server, unfound, set(where.values()))
    held = server.read(list(where.values()), batched=True)
    return {key: held[reference] for key, reference in where.items() if reference in held}


def _by_place(server: Server, writes: Sequence[Write], taken: set[str]) -> dict[str, str]:
    """A server may drop our identifier. An appointment is then known by its patient, Device and start."""
    wanted = {_place(w.after): w for w in writes if w.after["resourceType"] == "Appointment"}
    starts = [start for start, _, _ in wanted if start]
    patients = {name for _, actors, _ in wanted for name in actors if name.startswith("Patient/")}
    if not starts:
        return {}
    query = Query("Appointment", during=During("date", min(starts), max(starts) + timedelta(minutes=1)))
    places = {}
    for found in server.search(query.where("patient", patients)):
        write = wanted.get(_place(found))
        is_anothers = name_of(found) in taken or identifiers(found, ID_SYSTEM)
        if write and not is_anothers and _run_of(found) in (None, _run_of(write.after)):
            places[write.id] = name_of(found)
    return places


def _place(appointment: Resource) -> tuple[datetime | None, frozenset[str], bool]:
    """When, who and where, and whether it was called off."""
    actors = frozenset(
        name for name in names_in(actors_in(appointment)) if name.startswith(("Patient/", "Device/"))
    )
    is_off = status_of(appointment) in ("cancelled", "entered-in-error")
    return time_of(appointment, "start"), actors, is_off


def _run_of(resource: Resource) -> object:
    return (PLANNED.read(resource) or {}).get("run")


def booking_of(resource: Resource) -> tuple[object, ...]:
    """What a write is about, in a form that survives a server's own spelling."""
    times = time_of(resource, "start"), time_of(resource, "end")
    return status_of(resource), times, names_in(actors_in(resource))


def author_of(resource: Resource) -> object:
    """The run that last wrote it and the status that it gave."""
    planned = PLANNED.read(resource)
    return planned and (planned.get("run"), planned.get("status"))
