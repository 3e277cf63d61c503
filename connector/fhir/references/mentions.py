"""What a Reference says about its target, in whichever form it is written, and finding that by identifier."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple
from urllib.parse import parse_qsl

from connector.fhir.mapping.elements import Resource, parts, strings, text
from connector.fhir.mapping.ids import Identifier, identifiers_of, local_name


class Mention(NamedTuple):
    kind: str = ""
    """The resource type, if the reference shows it."""
    id: str = ""
    identifiers: tuple[Identifier, ...] = ()
    names: tuple[str, ...] = ()
    """Its display, and what a contained resource calls itself."""
    contained: Resource | None = None
    leads_nowhere: bool = False
    """It has an address that can't be followed, such as that of a contained resource which is not there."""

    @property
    def address(self) -> str:
        return f"{self.kind}/{self.id}" if self.id else ""

    def may_be(self, *kinds: str) -> bool:
        return not self.kind or self.kind in kinds


def mention(reference: Resource, holder: Resource) -> Mention:
    """`holder` is the resource in which the reference stands."""
    address, display = text(reference, "reference"), text(reference, "display")
    named = Mention(
        kind=text(reference, "type").rpartition("/")[2],
        identifiers=identifiers_of(reference) if "identifier" in reference else (),
        names=(display,) if display else (),
    )
    if not address:
        return named
    if address.startswith("#"):
        return _contained(named, address[1:], holder)
    if "?" in address:
        return _conditional(named, address)
    kind, _, key = local_name(address).partition("/")
    if key and kind.isalpha():
        return Mention(kind, key, named.identifiers, named.names)
    return named._replace(leads_nowhere=True)


def _contained(named: Mention, key: str, holder: Resource) -> Mention:
    inner = next((found for found in parts(holder, "contained") if text(found, "id") == key), None)
    if inner is None:
        return named._replace(leads_nowhere=True)
    return Mention(
        kind=text(inner, "resourceType"),
        identifiers=named.identifiers + identifiers_of(inner),
        names=(*named.names, *names_of(inner)),
        contained=inner,
    )


def names_of(resource: Resource) -> list[str]:
    """What a Location, a Device or a person calls itself."""
    names = [text(resource, "name"), *strings(resource, "alias"), *map(full_name, parts(resource, "name"))]
    return list(filter(None, [*names, *(text(name, "name") for name in parts(resource, "deviceName"))]))


def _conditional(named: Mention, address: str) -> Mention:
    """Such as Patient?identifier=system|value."""
    path, _, query = address.partition("?")
    tokens = (value.rpartition("|") for name, value in parse_qsl(query) if name == "identifier")
    found = tuple((system, value) for system, _, value in tokens)
    return Mention(path.rpartition("/")[2], "", named.identifiers + found, named.names, None, not found)


def full_name(name: Resource) -> str:
    written = text(name, "text") or " ".join([*strings(name, "given"), text(name, "family")])
    return " ".join(written.replace("\0", "").split())


class Directory:
    """Who has which identifier."""

    def __init__(self) -> None:
        self._owners: dict[str, dict[tuple[str, str], None]] = defaultdict(dict)

    def add(self, owner: str, identifiers: Iterable[Identifier]) -> None:
        for system, value in identifiers:
            self._owners[value][system, owner] = None

    def owners(self, value: str) -> list[str]:
        """Those with this value, in whichever system."""
        return [owner for _, owner in self._owners.get(value, ())]

    def find(self, identifiers: Iterable[Identifier], *, exactly: bool = False) -> list[str]:
        """Those with one of these identifiers. Failing that, the value decides where a system is left out."""
        exact, loose = {}, {}
        for system, value in identifiers:
            for theirs, owner in self._owners.get(value, ()):
                if theirs == system:
                    exact[owner] = True
                elif not (exactly or (system and theirs)):
                    loose[owner] = True
        return list(exact or loose)
