"""Put many resources on a server, so that doing it again changes nothing."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter

from connector.errors import InputError, ServerError
from connector.fhir.extensions import ID_SYSTEM, IMPORTED, with_extensions
from connector.fhir.query import Query
from connector.fhir.resource import Resource, content_digest, identifiers, name_of, part, references_in, text
from connector.fhir.send import locate, may_double, pause, transmit
from connector.fhir.server import Server
from connector.fhir.units import Write

_AT_ONCE = 500
_SHARED = ("Device", "Practitioner", "Patient")


@dataclass
class Stored:
    created: int = 0
    updated: int = 0
    unchanged: int = 0
    kept: list[str] = field(default_factory=list)
    """Resources that differ on the server and were left alone, because someone else made or edited them."""


def store(
    server: Server, resources: Iterable[Resource], progress: Callable[[int], object] | None = None
) -> Stored:
    """Each resource goes after those that it refers to. `progress` is told how many more are done."""
    if server.is_local:
        _make_folder(server)
    stored = Stored()
    moved: dict[str, str] = {}
    for group in _groups({name_of(resource): resource for resource in resources}):
        if group[0]["resourceType"] != "Provenance" or server.supports("Provenance"):
            _store_group(server, [_adapted(server, resource, moved) for resource in group], moved, stored)
        if progress:
            progress(len(group))
    return stored


def _make_folder(server: Server) -> None:
    try:
        server.settings.folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ServerError(f"cannot create the folder {server.settings.folder}: {error.strerror}") from None


def _groups(resources: dict[str, Resource]) -> Iterator[list[Resource]]:
    """Runs of one type, none of which refers to a later one."""
    needs = {
        name: [
            found for r in references_in(resource) if (found := r["reference"]) in resources and found != name
        ]
        for name, resource in resources.items()
    }
    sorter = TopologicalSorter(needs)
    try:
        sorter.prepare()
    except CycleError as error:
        raise InputError(f"these refer to each other in a circle: {', '.join(error.args[1])}") from None
    while ready := sorter.get_ready():
        by_kind = defaultdict(list)
        for name in ready:
            by_kind[resources[name]["resourceType"]].append(resources[name])
        for group in by_kind.values():
            yield from (group[start : start + _AT_ONCE] for start in range(0, len(group), _AT_ONCE))
        sorter.done(*ready)


def _adapted(server: Server, resource: Resource, moved: dict[str, str]) -> Resource:
    """With the server's own ids and patient number system, and stamped so that a later edit shows."""
    kind, system = resource["resourceType"], server.settings.patient_system
    if moved or system:
        resource = deepcopy(resource)
        for reference in references_in(resource):
            reference["reference"] = moved.get(reference["reference"], reference["reference"])
    if kind == "Patient" and system:
        part(resource, "identifier").setdefault("system", system)
    if kind not in IMPORTED.on:
        return resource
    return with_extensions(resource, {IMPORTED: _unstamped_digest(resource)})


def _unstamped_digest(resource: Resource) -> str:
    return content_digest(with_extensions(resource, {IMPORTED: None}))


def _store_group(server: Server, group: list[Resource], moved: dict[str, str], stored: Stored) -> None:
    wanted = [Write(id=resource["id"], after=resource) for resource in group]
    held = locate(server, wanted, {})
    held |= _namesakes(server, [write for write in wanted if write.id not in held])
    writes = []
    for write in wanted:
        if (current := held.get(write.id)) is None:
            stored.created += 1
            writes.append(write)
        elif update := _update(write, current, stored):
            writes.append(update)
    places = {key: name_of(current) for key, current in held.items()} | _send(server, writes)
    moved |= {w.reference: places[w.id] for w in wanted if places.get(w.id, w.reference) != w.reference}


def _namesakes(server: Server, writes: list[Write]) -> dict[str, Resource]:
    """The machines, oncologists and patients that the server already has under their own names."""
    kind = writes[0].after["resourceType"] if writes else ""
    if kind not in _SHARED or (kind == "Patient" and not server.settings.patient_system):
        return {}
    system = server.settings.patient_system if kind == "Patient" else None
    names = {name: write.id for write in writes for name in identifiers(write.after, system)[:1]}
    query = Query(kind).where("identifier", {f"{system}|{name}" if system else name for name in names})
    found: dict[str, Resource] = {}
    for resource in server.search(query):
        for name in names.keys() & set(identifiers(resource, system)):
            if (other := found.setdefault(names[name], resource)) is not resource:
                raise InputError(
                    f"{name_of(other)} and {name_of(resource)} have the same identifier: mend one"
                )
    return found


def _update(write: Write, current: Resource, stored: Stored) -> Write | None:
    kind, stamp = current["resourceType"], IMPORTED.read(current)
    if kind == "Patient" and not stamp:
        _require_same_person(write.after, current)
    if stamp == IMPORTED.read(write.after) or (kind in _SHARED and not stamp):
        stored.unchanged += 1
        return None
    if stamp != _unstamped_digest(current):
        stored.kept.append(name_of(current))
        return None
    stored.updated += 1
    own = {key: current[key] for key in ("id", "meta") if key in current}
    return Write(id=write.id, before=current, after={**write.after, **own})


def _require_same_person(ours: Resource, theirs: Resource) -> None:
    number = part(ours, "identifier")
    if number.get("system") != ID_SYSTEM and text(number, "value") not in (
        identifiers(theirs) or [theirs["id"]]
    ):
        raise InputError(
            f"{name_of(theirs)} is on the server with another patient number, so it may be another person: "
            "set [fhir] patient_system, or correct the number"
        )


def _send(server: Server, writes: list[Write]) -> dict[str, str]:
    """Where each write now stands. Raises ServerError unless all have landed."""
    places: dict[str, str] = {}
    attempt = 0
    while writes:
        replies = transmit(server, writes)
        landed = {key: reply.reference for key, reply in replies.items() if reply.state == "written"}
        failed = [
            (write, replies[write.id]) for write in writes if write.id in replies.keys() - landed.keys()
        ]
        held = locate(server, [write for write, _ in failed], {}) if failed else {}
        for write, reply in failed:
            current = held.get(write.id)
            if current and IMPORTED.read(current) == IMPORTED.read(write.after):
                landed[write.id] = name_of(current)
            elif (
                reply.state in ("refused", "conflict")
                or may_double(server, write, reply)
                or (attempt >= server.settings.retries and not landed)
            ):
                raise ServerError(
                    f"{write.reference} was not stored: {reply.message or 'someone changed it meanwhile'}. "
                    "What came before it is stored, and running again adds only the rest"
                )
        places |= {key: reference for key, reference in landed.items() if reference}
        writes = [write for write in writes if write.id not in landed]
        attempt = 1 if landed else attempt + 1
        if writes:
            pause(server, attempt, replies.values())
    return places
