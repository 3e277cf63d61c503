"""The patients that the rows of a table name."""

from collections.abc import Iterable
from typing import Any

from connector.files.cells import values
from connector.files.cells.text import fold
from connector.files.tables.row import Row
from engine.model import Hours, Patient


def patient_of(row: Row) -> Patient | None:
    number = row.identifier("patient")
    available = row.parsed("available", _to_stretches) or ()
    if number is None:
        return None
    name, phone = row.text("patient_name"), row.text("phone")
    return _shared_patient(number, name, phone, available, row.source.memory)


def _shared_patient(
    number: str, name: str, phone: str, available: tuple[Hours, ...], memory: dict[tuple[object, ...], Any]
) -> Patient:
    key = (Patient, number, name, phone, available)
    patient: Patient | None = memory.get(key)
    if patient is None:
        patient = memory[key] = Patient(
            id=number, identifier=number, name=name, phone=phone, available=available
        )
    return patient


def compare_rows(named: Iterable[tuple[Row, Patient | None]]) -> list[str]:
    """Refuses a row whose free times contradict an earlier one's. Returns a note for each second name."""
    times: dict[str, tuple[Row, Patient]] = {}
    names: dict[str, tuple[Row, Patient]] = {}
    notes = {}
    for row, patient in named:
        if patient is None or row.problems or not (patient.available or patient.name):
            continue
        first, earlier = times.setdefault(patient.id, (row, patient)) if patient.available else (row, patient)
        if earlier.available != patient.available:
            row.refuse("available", f"row {first.number} gives this patient other times: make them the same")
        first, earlier = names.setdefault(patient.id, (row, patient)) if patient.name else (row, patient)
        if fold(earlier.name) != fold(patient.name):
            where = f"{row.source.file}, rows {first.number} and {row.number}"
            notes[patient.id] = f"{where}: one patient number has two names. Check that it is one person"
    return list(notes.values())


def merged(patients: Iterable[Patient]) -> tuple[Patient, ...]:
    """One Patient for each id, with the first value that any row gives for each field."""
    found: dict[str, Patient] = {}
    for patient in patients:
        known = found.setdefault(patient.id, patient)
        if known is patient or not (patient.name or patient.phone or patient.available or patient.away):
            continue
        if added := {name: value for name, value in patient if value and not getattr(known, name)}:
            found[patient.id] = known.replace(**added)
    return tuple(found.values())


def _to_stretches(cell: object) -> tuple[Hours, ...]:
    return tuple(values.to_hours(part) for part in str(cell).split(";") if part.strip())
