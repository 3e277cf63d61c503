"""The few things that Fractio keeps of a patient."""

from pydantic import ValidationError

from connector.fhir.mapping.elements import Resource, parts, text
from connector.fhir.mapping.extensions import ID_SYSTEM, ON_PATIENTS, read_fields
from connector.fhir.mapping.ids import name_of
from connector.fhir.orders.order_fields import first_fault
from connector.fhir.references.mentions import full_name
from connector.fhir.references.people import People
from engine.model import Patient


def read_people(people: People, system: str | None) -> tuple[dict[str, Patient], dict[str, str]]:
    """Each person, and what forbids booking some of them. An absence counts on any of a person's records."""
    patients: dict[str, Patient] = {}
    obstacles: dict[str, str] = {}
    for key in sorted(people.records, key=lambda record: people.person(record) != record):
        person, (patient, obstacle) = people.person(key), read_patient(people.records[key], system)
        if first := patients.get(person):
            patient = first.replace(
                away=first.away + patient.away,
                available=first.available or patient.available,
                deceased=first.deceased or patient.deceased,
            )
        patients[person] = patient if patient.id == person else patient.replace(id=person)
        if obstacle:
            obstacles.setdefault(person, obstacle)
    return patients, obstacles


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
        name=full_name(_in_use(parts(raw, "name"))),
        identifier=text(_in_use(numbers), "value"),
        phone=text(_in_use(phones), "value"),
    )
    if raw.get("deceasedBoolean") is True or text(raw, "deceasedDateTime"):
        return patient.replace(deceased=True), f"{name_of(raw)} is recorded as deceased: revoke the order"
    try:
        return patient.replace(**read_fields(raw, ON_PATIENTS)), ""
    except ValidationError as error:
        return (
            patient,
            f"the times at which {name_of(raw)} can come are wrong ({first_fault(error)}): correct them",
        )


def _in_use(entries: list[Resource]) -> Resource:
    return next((entry for entry in entries if text(entry, "use") not in ("old", "maiden")), {})
