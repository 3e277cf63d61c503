"""What tells resources apart and ties them together: ids, identifiers, references and digests."""

import json
import re
from collections.abc import Iterable, Iterator
from hashlib import sha256

from connector.fhir.mapping.elements import Resource, part, parts, text

LEGAL_ID = re.compile(r"(?!\.+\Z)[A-Za-z0-9.-]{1,64}\Z")
_REFERENCE = re.compile(r"(?:^|/)([A-Z][A-Za-z]+/[^/?#]+)(?:/_history/[^/]+)?/?\Z")

Identifier = tuple[str, str]
"""System and value. The system may be empty."""


def name_of(resource: Resource) -> str:
    """Such as Patient/123."""
    return f"{resource['resourceType']}/{resource['id']}"


def by_id(resources: Iterable[Resource]) -> dict[str, Resource]:
    return {resource["id"]: resource for resource in resources}


def version_of(resource: Resource) -> str:
    return text(part(resource, "meta"), "versionId")


def local_name(address: str) -> str:
    """Type/id of a relative, absolute or versioned address, else the address itself."""
    if address.count("/") == 1:
        return address
    found = _REFERENCE.search(address)
    return found[1] if found else address


def target_of(reference: Resource, kind: str) -> str | None:
    """The id that a Reference points to, if it is of that type."""
    found, _, key = local_name(text(reference, "reference")).partition("/")
    return key if found == kind and key else None


def _targets(references: Iterable[Resource], kind: str) -> list[str]:
    return [found for reference in references if (found := target_of(reference, kind))]


def order_ids(resource: Resource, element: str = "basedOn") -> list[str]:
    return _targets(parts(resource, element), "ServiceRequest")


def subject_id(resource: Resource) -> str | None:
    return target_of(part(resource, "subject"), "Patient")


def actors_in(appointment: Resource) -> list[Resource]:
    return [part(participant, "actor") for participant in parts(appointment, "participant")]


def actor_ids(appointment: Resource, kind: str) -> list[str]:
    return _targets(actors_in(appointment), kind)


def names_in(references: Iterable[Resource]) -> set[str]:
    """The Type/id of each that has an address."""
    return {local_name(address) for reference in references if (address := text(reference, "reference"))}


def references_in(node: object) -> Iterator[Resource]:
    """Every literal Reference at any depth."""
    pending = [node]
    while pending:
        item = pending.pop()
        if isinstance(item, dict):
            if isinstance(item.get("reference"), str):
                yield item
            pending.extend(item.values())
        elif isinstance(item, list):
            pending.extend(item)


def fhir_id(name: str) -> str:
    """The name itself if it is a legal resource id, else a legal one that no other name gets."""
    if LEGAL_ID.match(name):
        return name
    return f"{re.sub(r'[^A-Za-z0-9]+', '-', name)[:40]}-{digest(name)[:16]}"


def is_addressable(key: str) -> bool:
    """Whether a server may hold a resource under this id. Some issue longer ones than FHIR allows."""
    return bool(key.strip(".")) and key.isprintable() and not re.search(r"[\s/]", key)


def reference_to(kind: str, name: str) -> Resource:
    return {"reference": f"{kind}/{fhir_id(name)}"}


def identifiers(resource: Resource, system: str | None = None) -> list[str]:
    found = (i for i in parts(resource, "identifier") if system is None or i.get("system") == system)
    return [value for identifier in found if (value := text(identifier, "value"))]


def identifiers_of(holder: Resource) -> tuple[Identifier, ...]:
    pairs = ((text(found, "system"), text(found, "value")) for found in parts(holder, "identifier"))
    return tuple(pair for pair in pairs if pair[1])


def identifier_tokens(resource: Resource) -> set[str]:
    """Each identifier, bare and as system|value."""
    return {token for system, value in identifiers_of(resource) for token in (value, f"{system}|{value}")}


def digest(value: object) -> str:
    return sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def content_digest(resource: Resource) -> str:
    """The same for two resources that differ only in what the server itself assigns."""
    return digest({key: value for key, value in resource.items() if key not in ("id", "meta", "text")})
