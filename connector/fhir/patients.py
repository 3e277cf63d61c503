"""The few things that Fractio keeps of a patient."""

from pydantic import ValidationError

from connector.fhir.extensions import ID_SYSTEM, ON_PATIENTS, read_fields
from connector.fhir.resource import Resource, name_of, parts, strings, text
from connector.fhir.stated import explain
from engine.model import Patient


def read_patient(raw: Resource, system: str | None) -> tuple[Patient, str]:
    """The patient, and what forbids booking them, if anything."""
    numbers = [
        found
        for found in parts(raw, "identifier")
        if found.get("system") != ID_SYSTEM and system in (None, found.get("system"))
    ]
    phones = [found for found in parts(raw, "telecom") if text(found, "system") in ("phone", "sms")]
    patient = Patient(
        id=raw["id"],
        name=_name(_in_use(parts(raw, "name"))),
        identifier=text(_in_use(numbers), "value"),
        phone=text(_in_use(phones), "value"),
    )
    if raw.get("deceasedBoolean") is True or text(raw, "deceasedDateTime"):
        return patient, f"{name_of(raw)} is recorded as deceased: revoke the order"
    if any(text(link, "type") == "replaced-by" for link in parts(raw, "link")):
        return patient, f"{name_of(raw)} is merged into another record: move the order to that one"
    try:
        return patient.replace(**read_fields(raw, ON_PATIENTS)), ""
    except ValidationError as error:
        return (
            patient,
            f"the times at which {name_of(raw)} can come are wrong ({explain(error)}): correct them",
        )


def _in_use(entries: list[Resource]) -> Resource:
    return next((entry for entry in entries if text(entry, "use") not in ("old", "maiden")), {})


def _name(name: Resource) -> str:
    written = text(name, "text") or " ".join([*strings(name, "given"), text(name, "family")])
    return " ".join(written.replace("\0", "").split())
