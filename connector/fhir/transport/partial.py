"""Copies of which the server says that they are not whole. None is written back, or planned from."""

from connector.fhir.mapping.elements import Resource, extensions, part, parts, text, value_of
from connector.fhir.mapping.extensions import UNSETTLED, with_extensions

_LABELS = ("SUBSETTED", "REDACTED", "MASKED", "ABSTRED", "ANONYED", "PSEUDED")
_ABSENT = "http://hl7.org/fhir/StructureDefinition/data-absent-reason"
_NEEDED = {
    "Appointment": (),
    "ServiceRequest": (),
    "Procedure": (),
    "Practitioner": (),
    "Device": ("status",),
    "Location": ("status",),
    "Schedule": ("actor",),
    "Slot": ("status", "schedule", "start"),
}
"""What a partial copy must show to be of use. The first three concern one patient, who goes to a person."""


def label_of(resource: Resource) -> str:
    """Such as SUBSETTED. Empty for a whole resource."""
    meta = part(resource, "meta")
    for coding in parts(meta, "tag") + parts(meta, "security") if "tag" in meta or "security" in meta else ():
        if (code := text(coding, "code").upper()) in _LABELS:
            return code
    for key in resource if "_" in "".join(resource) else ():
        if key[:1] == "_" and _is_masked(part(resource, key)):
            return "MASKED"
    for entry in parts(resource, "participant"):
        if "extension" in (actor := part(entry, "actor")) and _is_masked(actor):
            return "MASKED"
    return ""


def _is_masked(element: Resource) -> bool:
    return any(value_of(found) in ("masked", "not-permitted") for found in extensions(element, _ABSENT))


def why_partial(resource: Resource) -> str:
    label = label_of(resource)
    return label and f"only part of it is shown ({label}): give Fractio the right to read all of it"


def stand_in(partial: Resource, why: str) -> Resource | None:
    """What a reader is given for a resource that can't be had whole. None if it shows too little.

    An appointment asks for a person, so it stays where it is and keeps its time.
    """
    needed = _NEEDED.get(partial["resourceType"])
    if needed is None or not all(partial.get(key) for key in needed):
        return None
    if partial["resourceType"] == "Appointment":
        return with_extensions(partial, {UNSETTLED: f"it is left as it is, since {why}"})
    return partial


def as_subset(resource: Resource) -> Resource:
    """For a copy from a Bundle that bears the label in place of its entries."""
    meta = part(resource, "meta")
    return {**resource, "meta": {**meta, "tag": [*parts(meta, "tag"), {"code": "SUBSETTED"}]}}
