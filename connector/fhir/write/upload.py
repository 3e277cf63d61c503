"""Put many resources on a server, so that doing it again changes nothing."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter

from connector.errors import InputError, ServerError
from connector.fhir.mapping.elements import Resource, part, text
from connector.fhir.mapping.extensions import ID_SYSTEM, IMPORTED, UNSETTLED, with_extensions
from connector.fhir.mapping.ids import content_digest, identifiers, name_of, references_in
from connector.fhir.transport.server import Reply, Server
from connector.fhir.transport.writes import Write
from connector.fhir.write.send import may_double, pause, transmit
from connector.fhir.write.server_copies import SHARED, find_copies, locate, spare_id

_AT_ONCE = 500
Observer = Callable[[str, Resource, Resource], None]
"""Is given the Type/id, the resource and the server's copy, where those two may differ."""


@dataclass
class Stored:
    """Each resource by the Type/id under which it was given."""

    created: list[str] = field(default_factory=list)
    updated: list[str] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)
    kept: list[str] = field(default_factory=list)
    """These differ from what was last stored, but someone else made or has edited the server's copy."""
    refused: dict[str, str] = field(default_factory=dict)
    """With the reason. Whatever refers to one of these is refused too."""


def store(
    server: Server,
    resources: Iterable[Resource],
    progress: Callable[[int], object] | None = None,
    *,
    dry_run: bool = False,
) -> Stored:
    """Each resource goes after those that it refers to. `progress` is told how many more are done."""
    upload = Upload(server, dry_run)
    upload.put(resources, progress)
    return upload.stored


def _make_folder(server: Server) -> None:
    try:
        server.settings.folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ServerError(f"cannot create the folder {server.settings.folder}: {error.strerror}") from None


def _addresses(resource: Resource) -> list[str]:
    return [reference["reference"] for reference in references_in(resource)]


def _groups(resources: dict[str, Resource]) -> Iterator[list[Resource]]:
    """Runs of one type, none of which refers to a later one."""
    sorter = TopologicalSorter(
        {
            name: [other for other in _addresses(resource) if other in resources and other != name]
            for name, resource in resources.items()
        }
    )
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


def _unstamped_digest(resource: Resource) -> str:
    """An order's mark of a refused row comes and goes without making it another order."""
    own = (IMPORTED, UNSETTLED) if resource["resourceType"] == "ServiceRequest" else (IMPORTED,)
    return content_digest(with_extensions(resource, dict.fromkeys(own)))


def _is_another_person(ours: Resource, theirs: Resource) -> bool:
    number = part(ours, "identifier")
    return number.get("system") != ID_SYSTEM and text(number, "value") not in (
        identifiers(theirs) or [theirs["id"]]
    )


def is_untouched(held: Resource) -> bool:
    """Whether it was stored from here, and nobody has edited it since."""
    return bool(IMPORTED.read(held) == _unstamped_digest(held))


class Upload:
    """Stores in several steps, of which a later one may refer to what an earlier one stored."""

    def __init__(self, server: Server, dry_run: bool, observe: Observer | None = None) -> None:
        if server.is_local and not dry_run:
            _make_folder(server)
        self.stored = Stored()
        self.moved: dict[str, str] = {}
        """Where the server keeps those that do not stand under the id given."""
        self._server = server
        self._dry_run = dry_run
        self._observe = observe

    def put(self, resources: Iterable[Resource], progress: Callable[[int], object] | None = None) -> None:
        for group in _groups({name_of(resource): resource for resource in resources}):
            self._add(group)
            if progress:
                progress(len(group))

    def _add(self, group: list[Resource]) -> None:
        kind = group[0]["resourceType"]
        wanted = [self._adapted(resource) for resource in group if self._may_go(resource)]
        held = find_copies(self._server, wanted)
        self.stored.refused |= {f"{kind}/{key}": reason for key, reason in held.doubled.items()}
        places = {key: name_of(current) for key, current in held.copies.items()}
        writes = []
        for resource in wanted:
            if (key := resource["id"]) in held.displaced:
                resource = {**resource, "id": spare_id(key)}
                places[key] = name_of(resource)
            if write := self._needed(Write(id=key, after=resource), held.copies.get(key)):
                writes.append(write)
        places |= {} if self._dry_run else self._send(writes)
        for write in writes:
            if (name := _given_name(write)) not in self.stored.refused:
                (self.stored.updated if write.before else self.stored.created).append(name)
        self.moved |= {f"{kind}/{key}": place for key, place in places.items() if place != f"{kind}/{key}"}

    def _may_go(self, resource: Resource) -> bool:
        refused = self.stored.refused
        if not self._server.supports(resource["resourceType"]):
            refused[name_of(resource)] = f"the server keeps no {resource['resourceType']}"
        elif refused and (missing := next((name for name in _addresses(resource) if name in refused), None)):
            refused[name_of(resource)] = f"it refers to {missing}, which was refused"
        return name_of(resource) not in refused

    def _adapted(self, resource: Resource) -> Resource:
        """With the server's own ids and patient number system, and stamped so that a later edit shows."""
        kind, system = resource["resourceType"], self._server.settings.patient_system
        if self.moved or (system and kind == "Patient"):
            resource = deepcopy(resource)
            for reference in references_in(resource):
                reference["reference"] = self.moved.get(reference["reference"], reference["reference"])
        if kind == "Patient" and system:
            part(resource, "identifier").setdefault("system", system)
        if kind not in IMPORTED.on:
            return resource
        return with_extensions(resource, {IMPORTED: _unstamped_digest(resource)})

    def _needed(self, write: Write, current: Resource | None) -> Write | None:
        stored, name = self.stored, _given_name(write)
        if name in stored.refused:
            return None
        if current is None:
            return write
        kind, stamp = current["resourceType"], IMPORTED.read(current)
        if kind == "Patient" and not stamp and _is_another_person(write.after, current):
            stored.refused[name] = (
                "its id is taken by a patient with another number: set [fhir] patient_system"
            )
            return None
        is_same, is_edited = stamp == IMPORTED.read(write.after), not is_untouched(current)
        if self._observe and (is_edited or not is_same):
            self._observe(name, write.after, current)
        if is_same or (kind in SHARED and not stamp):
            stored.unchanged.append(name)
        elif is_edited:
            stored.kept.append(name)
        else:
            own = {key: current[key] for key in ("id", "meta") if key in current}
            return Write(id=write.id, before=current, after={**write.after, **own})
        return None

    def _send(self, writes: list[Write]) -> dict[str, str]:
        """Where each write now stands. Raises ServerError if the server stops answering."""
        server, attempt = self._server, 0
        places: dict[str, str] = {}
        while writes:
            replies = transmit(server, writes)
            places |= {key: reply.reference for key, reply in replies.items() if reply.state == "written"}
            failed = [(w, replies[w.id]) for w in writes if w.id in replies and w.id not in places]
            places |= self._after_failure(failed)
            left = [w for w in writes if w.id not in places and _given_name(w) not in self.stored.refused]
            attempt = attempt + 1 if len(left) == len(writes) else 1
            unsure = [reply for _, reply in failed if reply.state in ("busy", "unknown")]
            if left and unsure and attempt > server.settings.retries:
                raise _interrupted(unsure[0])
            if left and unsure:
                pause(server, attempt, unsure)
            writes = left
        return places

    def _after_failure(self, failed: list[tuple[Write, Reply]]) -> dict[str, str]:
        """Find those that landed after all. A refusal may be another entry's, so those are sent alone."""
        held = locate(self._server, [write for write, _ in failed], {})
        places = {}
        for write, reply in failed:
            if (current := held.get(write.id)) and IMPORTED.read(current) == IMPORTED.read(write.after):
                places[write.id] = name_of(current)
            elif may_double(self._server, write, reply):
                raise _interrupted(reply)
            elif reply.state in ("refused", "conflict") and len(failed) > 1:
                places |= self._send([write])
            elif reply.state in ("refused", "conflict"):
                self.stored.refused[_given_name(write)] = reply.message or "someone changed it meanwhile"
        return places


def _given_name(write: Write) -> str:
    return f"{write.after['resourceType']}/{write.id}"


def _interrupted(reply: Reply) -> ServerError:
    return ServerError(f"{reply.message}. What came before is stored, and running again adds only the rest")
