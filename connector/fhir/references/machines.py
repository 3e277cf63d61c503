"""The clinic's machines and oncologists on the server."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from connector.errors import InputError, ServerError
from connector.fhir.mapping.elements import Resource, codes, part, parts, status_of, text
from connector.fhir.mapping.extensions import ID_SYSTEM
from connector.fhir.mapping.from_model import default_reference, type_of
from connector.fhir.mapping.ids import fhir_id, identifiers, identifiers_of, is_addressable, name_of
from connector.fhir.references.mentions import Directory, Mention, mention
from connector.fhir.transport.lookup import look_up
from connector.fhir.transport.query import Query
from connector.fhir.transport.server import Server
from engine.model import Clinic, Downtime, Span

_LARGER_THAN_A_ROOM = {"si", "bu", "wi", "wa", "lvl", "co", "area", "jdn"}


@dataclass
class Machines:
    """Ties the config's names of machines, beam, equipment and staff to resources."""

    reference: dict[str, str]
    found: dict[str, Resource]
    """Those that have a resource. In a folder they need none."""
    treating: frozenset[str]
    """The linacs and rooms."""
    ignored: frozenset[str]
    by_reference: dict[str, str] = field(default_factory=dict)
    in_location: dict[str, list[str]] = field(default_factory=dict)
    """The machines that stand in each Location, by its address or else its identifier."""
    _devices: Directory = field(default_factory=Directory)
    _locations: Directory = field(default_factory=Directory)
    _by_name: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, address in self.reference.items():
            if self.by_reference.setdefault(address, name) != name:
                other = self.by_reference[address]
                raise InputError(f"{other!r} and {name!r} are both {address}: correct the config")
            resource = self.found.get(name, {})
            self._devices.add(name, [("", name), *identifiers_of(resource)])
            for alias in (*identifiers(resource), *(text(n, "name") for n in parts(resource, "deviceName"))):
                self._by_name.setdefault(alias.casefold(), name)
        self._by_name |= {name.casefold(): name for name in self.reference}

    @property
    def addresses(self) -> list[str]:
        """Every address by which an appointment may name one of them."""
        return [*self.by_reference, *(key for key in self.in_location if key.startswith("Location/"))]

    @property
    def inactive(self) -> dict[str, Resource]:
        return {
            name: found
            for name, found in self.found.items()
            if status_of(found) in ("inactive", "entered-in-error") or found.get("active") is False
        }

    def place(self, name: str, location: Mention) -> None:
        key = location.address or repr(location.identifiers)
        self.in_location.setdefault(key, []).append(name)
        self._locations.add(key, location.identifiers)

    def meant_by(self, named: Mention) -> str | None:
        """The config's name of a Device or Practitioner. A mere name counts only where there is no id."""
        if named.address in self.by_reference:
            return self.by_reference[named.address]
        if not named.may_be("Device", "Practitioner") or named.address in self.ignored:
            return None
        found = self._devices.find(named.identifiers, exactly=bool(named.id))
        if found or named.id:
            return (
                found[0] if len(found) == 1 else next((v for _, v in named.identifiers if v in found), None)
            )
        return next(self._called(named), None)

    def named(self, reference: Resource, holder: Resource) -> str | None:
        return self.meant_by(mention(reference, holder))

    def at(self, named: Mention) -> list[str]:
        """The machines that stand in a Location."""
        if not named.may_be("Location") or named.address in self.ignored:
            return []
        keys = (
            [named.address] if named.address in self.in_location else self._locations.find(named.identifiers)
        )
        return [name for key in keys for name in self.in_location[key]]

    def doubt_about(self, named: Mention) -> str:
        """Why something that is none of the machines for certain may yet be one, with the fix. Else ""."""
        if possible := self.at(named) or self._resembled_by(named):
            fix = f", or list {named.address} in [fhir] not_machines" if named.address else ""
            what = named.address or "a participant"
            return f"{what} may stand for {' or '.join(possible)}: name the machine's Device{fix}"
        is_lost = named.leads_nowhere and named.may_be("Device", "Location")
        return "a reference leads nowhere, and may mean a machine: correct it" if is_lost else ""

    def _resembled_by(self, named: Mention) -> list[str]:
        """The machines whose name another Device or Location bears."""
        if not named.may_be("Device", "Location") or named.address in self.ignored:
            return []
        numbers = [value for _, value in named.identifiers if not named.id]
        alike = named._replace(names=(*named.names, *numbers, *([] if named.id.isdecimal() else [named.id])))
        return sorted(self.treating.intersection(self._called(alike)))

    def _called(self, named: Mention) -> Iterator[str]:
        return (
            self._by_name[key] for name in named.names if name and (key := name.casefold()) in self._by_name
        )

    def out_of_service(self, horizon: Span) -> list[Downtime]:
        return [
            Downtime(machine=name, reason=f"{name_of(found)} is not active", **dict(horizon))
            for name, found in self.inactive.items()
        ]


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
    machines = Machines(reference, found, frozenset(clinic.machines), frozenset(server.settings.not_machines))
    for name, location in _rooms(server, clinic, found):
        machines.place(name, location)
    return machines


def _rooms(server: Server, clinic: Clinic, found: dict[str, Resource]) -> Iterator[tuple[str, Mention]]:
    """Each machine's Location, unless that is known to be a site, a building or the like."""
    # An accessory is kept in a room without standing for it.
    roomless = clinic.shared.keys() - {name for step in clinic.step.values() for name in step.pool}
    roomless |= {clinic.ion.beam} if clinic.ion else set()
    places = {
        name: mention(part(device, "location"), device)
        for name, device in found.items()
        if "location" in device and name not in roomless
    }
    ids = {place.id for place in places.values() if place.id}
    known: dict[str, Resource] = {}
    with suppress(ServerError):  # Fractio's client need not have the right to read Locations.
        known = look_up(server, "Location", ids).found if ids and server.supports("Location") else {}
    sites = {word for site in clinic.sites for word in (site.id, site.name) if word}
    for name, place in places.items():
        location = known.get(place.id) or place.contained or {}
        is_site = sites.intersection([place.id, text(location, "name"), *place.names]) - {name}
        if not (is_site or codes(location, "physicalType") & _LARGER_THAN_A_ROOM):
            yield name, place._replace(identifiers=place.identifiers + identifiers_of(location))


def _find(server: Server, kind: str, names: list[str]) -> dict[str, Resource]:
    candidates = defaultdict(list)
    for resource in server.search(Query(kind).where("identifier", names)):
        for name in set(identifiers(resource)).intersection(names):
            candidates[name].append(resource)
    unsure = [f"{kind}/{name}" for name in names if len(candidates[name]) != 1 and is_addressable(name)]
    for resource in server.read(unsure).values():
        # A server that numbers its resources may have put another of the clinic's under this name.
        if identifiers(resource, ID_SYSTEM) in ([], [fhir_id(resource["id"])]):
            candidates[resource["id"]] = [resource]
    for name, resources in candidates.items():
        if len(resources) > 1:
            raise InputError(
                f"{' and '.join(map(name_of, resources))} all have the identifier {name!r}: "
                "use the id of the right one in the config"
            )
    return {name: resources[0] for name, resources in candidates.items() if resources}
