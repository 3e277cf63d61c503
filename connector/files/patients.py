"""The patients that the rows of a table name."""

from collections.abc import Iterable

from connector.files import values
from connector.files.row import Row
from engine.model import Hours, Patient


def patient_of(row: Row) -> Patient | None:
    number = row.identifier("patient")
    available = row.parsed("available", _to_stretches) or ()
    if number is None:
        return None
    name, phone = row.text("patient_name"), row.text("phone")
    return Patient(id=number, identifier=number, name=name, phone=phone, available=available)


def merged(patients: Iterable[Patient]) -> tuple[Patient, ...]:
    """One Patient for each id, with the first value that any row gives for each field."""
    found: dict[str, Patient] = {}
    for patient in patients:
        known = found.setdefault(patient.id, patient)
        if added := {name: value for name, value in patient if value and not getattr(known, name)}:
            found[patient.id] = known.replace(**added)
    return tuple(found.values())


def _to_stretches(cell: object) -> tuple[Hours, ...]:
    return tuple(values.to_hours(part) for part in str(cell).split(";") if part.strip())
