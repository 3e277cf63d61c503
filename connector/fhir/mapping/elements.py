"""Reading FHIR JSON as servers really send it: any element may be missing, empty or of the wrong type."""

import json
import re
from collections.abc import Iterator
from datetime import date, datetime, tzinfo
from hashlib import sha256
from typing import Any

Resource = dict[str, Any]

LEGAL_ID = re.compile(r"(?!\.+\Z)[A-Za-z0-9.-]{1,64}\Z")
_REFERENCE = re.compile(r"(?:^|/)([A-Z][A-Za-z]+/[^/?#]+)(?:/_history/[^/]+)?/?\Z")
_ESCAPES = re.compile(r"\\(?:\\|ud[89ab]..\\ud[c-f]..|(?P<half>ud[89a-f]..))", re.IGNORECASE)
_YEARS = range(1900, 2199)


def parts(parent: Resource, key: str) -> list[Resource]:
    """The objects under a key, whether it holds one or a list."""
    value = parent.get(key)
    if isinstance(value, list):
        return [item for item in value if isinstance(item, dict)]
    return [value] if isinstance(value, dict) else []


def part(parent: Resource, *keys: str) -> Resource:
    """The first object along a path, or an empty one."""
    for key in keys:
        value = parent.get(key)
        parent = value if isinstance(value, dict) else next(iter(parts(parent, key)), {})
    return parent


def well_formed(content: str) -> str:
    """JSON text without halves of surrogate pairs, as a cut-off emoji leaves, which can't be stored."""
    return _ESCAPES.sub(lambda found: "\\ufffd" if found["half"] else found[0], content)


def text(parent: Resource, key: str) -> str:
    value = parent.get(key)
    if isinstance(value, str):
        return value.strip()
    return str(value) if type(value) is int else ""


def strings(parent: Resource, key: str) -> list[str]:
    value = parent.get(key)
    return [
        item for item in (value if isinstance(value, list) else [value]) if isinstance(item, str) and item
    ]


def status_of(resource: Resource) -> str:
    return text(resource, "status").lower()


def name_of(resource: Resource) -> str:
    """Such as Patient/123."""
    return f"{resource['resourceType']}/{resource['id']}"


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


def targets(parent: Resource, key: str, kind: str) -> list[str]:
    return [found for reference in parts(parent, key) if (found := target_of(reference, kind))]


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


def identifier_tokens(resource: Resource) -> set[str]:
    """Each identifier, bare and as system|value."""
    pairs = ((text(found, "system"), text(found, "value")) for found in parts(resource, "identifier"))
    return {token for system, value in pairs for token in (value, f"{system}|{value}")}


def codes(parent: Resource, *keys: str) -> set[str]:
    """Each code under these keys, bare and as system|code, and each concept's text."""
    found = set()
    for concept in (concept for key in keys for concept in parts(parent, key)):
        found.add(text(concept, "text"))
        for coding in parts(concept, "coding"):
            if code := text(coding, "code"):
                found |= {code, f"{text(coding, 'system')}|{code}"}
    return found - {""}


def concept(token: str) -> Resource:
    """The CodeableConcept for a code or system|code."""
    system, _, code = token.rpartition("|")
    return {"coding": [{"system": system, "code": code} if system else {"code": code}]}


def extensions(parent: Resource, url: str) -> list[Resource]:
    return [found for found in parts(parent, "extension") if found.get("url") == url]


def value_of(extension: Resource) -> Any:
    for key in extension:
        if key[:5] == "value":
            return extension[key]
    return None


def moment(value: str, zone: tzinfo) -> datetime | None:
    """A FHIR date or time. Without an offset it is local, and a date is its first moment."""
    try:
        parsed = datetime.fromisoformat(value.upper())
    except ValueError:
        return None
    if parsed.year not in _YEARS:
        return None
    return parsed if parsed.tzinfo else parsed.replace(tzinfo=zone)


def day_of(value: str, zone: tzinfo) -> date | None:
    """The clinic's date at a FHIR date or time."""
    parsed = moment(value, zone)
    return parsed.astimezone(zone).date() if parsed else None


def digest(value: object) -> str:
    return sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def content_digest(resource: Resource) -> str:
    """The same for two resources that differ only in what the server itself assigns."""
    return digest({key: value for key, value in resource.items() if key not in ("id", "meta", "text")})


def without_empty(resource: Resource) -> Resource:
    """FHIR forbids null, empty strings and empty lists."""
    return {key: value for key, value in resource.items() if value not in (None, "", [], {})}
