"""Reading FHIR JSON as servers really send it: any element may be missing, empty or of the wrong type."""

import marshal
import re
from datetime import UTC, date, datetime, tzinfo
from typing import Any

Resource = dict[str, Any]

_ESCAPES = re.compile(r"\\(?:\\|ud[89ab]..\\ud[c-f]..|(?P<half>ud[89a-f]..))", re.IGNORECASE)
_YEARS = range(1900, 2199)


def parts(parent: Resource, key: str) -> list[Resource]:
    """The objects under a key, whether it holds one or a list."""
    if (value := parent.get(key)) is None:
        return []
    if isinstance(value, list):
        for item in value:
            if not isinstance(item, dict):
                return [item for item in value if isinstance(item, dict)]
        return value.copy()
    return [value] if isinstance(value, dict) else []


def part(parent: Resource, *keys: str) -> Resource:
    """The first object along a path, or an empty one."""
    for key in keys:
        if (value := parent.get(key)) is None:
            return {}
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


def codes(parent: Resource, *keys: str) -> set[str]:
    """Each code under these keys, bare and as system|code, and each concept's text."""
    found = set()
    for key in keys:
        for concept in parts(parent, key):
            found.add(text(concept, "text"))
            for coding in parts(concept, "coding"):
                if code := text(coding, "code"):
                    found |= {code, f"{text(coding, 'system')}|{code}"}
    found.discard("")
    return found


def concept(token: str) -> Resource:
    """The CodeableConcept for a code or system|code."""
    system, _, code = token.rpartition("|")
    return {"coding": [{"system": system, "code": code} if system else {"code": code}]}


def extensions(parent: Resource, url: str) -> list[Resource]:
    return [found for found in parts(parent, "extension") if found.get("url") == url]


def extension_urls(parent: Resource) -> set[str]:
    return {str(found.get("url")) for found in parts(parent, "extension")}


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


def time_of(resource: Resource, key: str) -> datetime | None:
    return moment(text(resource, key), UTC)


def last_updated(resource: Resource) -> str:
    return text(part(resource, "meta"), "lastUpdated")


def day_of(value: str, zone: tzinfo) -> date | None:
    """The clinic's date at a FHIR date or time."""
    parsed = moment(value, zone)
    return parsed.astimezone(zone).date() if parsed else None


def key_of(value: Any) -> bytes:
    """The same only for equal JSON values, and quick to make. It must not be stored."""
    return marshal.dumps(value, 2)  # Later versions also record which parts are one object.


def without_empty(resource: Resource) -> Resource:
    """FHIR forbids null, empty strings and empty lists."""
    return {key: value for key, value in resource.items() if value not in (None, "", [], {})}
