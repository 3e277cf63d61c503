"""Find what was written on the server, under whatever id and spelling it has there."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from connector.fhir.mapping.elements import (
    Resource,
    identifiers,
    local_name,
    moment,
    name_of,
    part,
    parts,
    status_of,
    text,
)
from connector.fhir.mapping.extensions import ID_SYSTEM, PLANNED
from connector.fhir.transport.query import During, Query
from connector.fhir.transport.server import Server
from connector.fhir.transport.writes import Write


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
    actors = frozenset(name for name in _actors(appointment) if name.startswith(("Patient/", "Device/")))
    is_off = status_of(appointment) in ("cancelled", "entered-in-error")
    return moment(text(appointment, "start"), UTC), actors, is_off


def _actors(resource: Resource) -> set[str]:
    return {local_name(text(part(entry, "actor"), "reference")) for entry in parts(resource, "participant")}


def _run_of(resource: Resource) -> object:
    return (PLANNED.read(resource) or {}).get("run")


def booking_of(resource: Resource) -> tuple[object, ...]:
    """What a write is about, in a form that survives a server's own spelling."""
    return (
        status_of(resource),
        moment(text(resource, "start"), UTC),
        moment(text(resource, "end"), UTC),
        _actors(resource),
    )


def author_of(resource: Resource) -> object:
    """The run that last wrote it and the status that it gave."""
    planned = PLANNED.read(resource)
    return planned and (planned.get("run"), planned.get("status"))
