"""The clinic's machines and oncologists on the server, and the times at which they are out."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime, timedelta

from connector.errors import InputError
from connector.fhir.query import During, Query
from connector.fhir.resource import (
    LEGAL_ID,
    Resource,
    identifiers,
    local_name,
    moment,
    name_of,
    part,
    parts,
    status_of,
    target_of,
    text,
)
from connector.fhir.resources import default_reference, type_of
from connector.fhir.server import Server
from engine.model import Clinic, Downtime, Skipped, Span

_LONGEST_DOWNTIME = timedelta(days=730)


@dataclass(frozen=True)
class Machines:
    """Ties the config's names of linacs, rooms, beam, scanners and oncologists to resources."""

    reference: dict[str, str]
    found: dict[str, Resource]
    """Those that have a resource. In a folder they need none."""
    by_reference: dict[str, str]
    by_identifier: dict[str, str]

    def named(self, actor: Resource) -> str | None:
        """The config's name of what a Reference points to."""
        if address := text(actor, "reference"):
            return self.by_reference.get(local_name(address))
        if text(actor, "type") not in ("", "Device", "Practitioner"):
            return None
        return self.by_identifier.get(text(part(actor, "identifier"), "value") or text(actor, "display"))

    def of(self, participant: Resource) -> str | None:
        return self.named(part(participant, "actor"))


def find_machines(server: Server, clinic: Clinic) -> Machines:
    found: dict[str, Resource] = {}
    for kind in ("Device", "Practitioner"):
        found |= _find(server, kind, [name for name in clinic.resources if type_of(name, clinic) == kind])
    if (missing := [name for name in clinic.resources if name not in found]) and not server.is_local:
        raise InputError(
            f"{server.name} has no {type_of(missing[0], clinic)} with the id or identifier "
            f"{', '.join(map(repr, missing))}: correct the config, or create them with fractio import"
        )
    reference = {name: default_reference(name, clinic) for name in missing}
    reference |= {name: name_of(resource) for name, resource in found.items()}
    by_reference: dict[str, str] = {}
    for name, address in reference.items():
        if by_reference.setdefault(address, name) != name:
            raise InputError(f"{by_reference[address]!r} and {name!r} are both {address}: correct the config")
    by_identifier = {value: name for name, resource in found.items() for value in identifiers(resource)}
    return Machines(reference, found, by_reference, by_identifier | {name: name for name in reference})


def _find(server: Server, kind: str, names: list[str]) -> dict[str, Resource]:
    candidates = defaultdict(list)
    for resource in server.search(Query(kind).where("identifier", names)):
        for name in set(identifiers(resource)).intersection(names):
            candidates[name].append(resource)
    unsure = [f"{kind}/{name}" for name in names if len(candidates[name]) != 1 and LEGAL_ID.match(name)]
    candidates |= {resource["id"]: [resource] for resource in server.read(unsure).values()}
    for name, resources in candidates.items():
        if len(resources) > 1:
            raise InputError(
                f"{' and '.join(map(name_of, resources))} all have the identifier {name!r}: "
                "use the id of the right one in the config"
            )
    return {name: resources[0] for name, resources in candidates.items() if resources}


def read_downtime(
    server: Server, machines: Machines, clinic: Clinic, horizon: Span
) -> tuple[list[Downtime], list[Skipped]]:
    """Inactive machines and busy-unavailable Slots, and the Slots that need a person."""
    downtime = [
        Downtime(machine=name, start=horizon.start, end=horizon.end, reason=f"{name_of(found)} is not active")
        for name, found in machines.found.items()
        if status_of(found) in ("inactive", "entered-in-error") or found.get("active") is False
    ]
    if not (server.supports("Schedule") and server.supports("Slot")):
        return downtime, []
    owners = {
        schedule["id"]: [name for actor in parts(schedule, "actor") if (name := machines.named(actor))]
        for schedule in server.search(Query("Schedule").where("actor", machines.by_reference))
    }
    query = Query("Slot", during=During("start", horizon.start - _LONGEST_DOWNTIME, horizon.end))
    skipped = []
    for slot in server.search(
        query.where("status", ["busy-unavailable"]).pointing("schedule", "Schedule", owners)
    ):
        start, end, problem = _slot_times(slot, clinic, horizon)
        if start and end and end > horizon.start:
            names = owners.get(target_of(part(slot, "schedule"), "Schedule") or "", [])
            downtime += [
                Downtime(machine=n, start=start, end=end, reason=text(slot, "comment")) for n in names
            ]
        if problem and (end is None or end > horizon.start):
            skipped.append(Skipped(resource=name_of(slot), reason=problem, needs_person=True))
    return downtime, skipped


def _slot_times(
    slot: Resource, clinic: Clinic, horizon: Span
) -> tuple[datetime | None, datetime | None, str]:
    calendar, written_end = clinic.calendar, text(slot, "end")
    start, end = moment(text(slot, "start"), calendar.zone), moment(written_end, calendar.zone)
    if start is None:
        return None, None, "this downtime has no usable start, so it is not kept free: correct its start"
    if written_end[:4].isdecimal() and int(written_end[:4]) > horizon.end.year:
        return start, max(horizon.end, start + timedelta(days=1)), ""
    if end and len(written_end) <= len("2000-01-01"):
        end += timedelta(days=1)
    if end and end > start:
        return start, end, ""
    end = calendar.at(calendar.local(start).date() + timedelta(days=1))
    return start, end, "this downtime has no usable end, so only the rest of its day is kept free: correct it"
