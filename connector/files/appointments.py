"""A table of appointments that are already booked."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from hashlib import sha256
from pathlib import Path
from typing import get_args

from connector.files.patients import compare_rows, merged, patient_of
from connector.files.row import Problem, Row, problems_of, refuse_repeats
from connector.files.settings import AppointmentColumn, ImportSettings
from connector.files.table import Layout, read_table
from engine.model import Appointment, Calendar, Clinic, Patient
from engine.model.appointment import AppointmentKind, AppointmentStatus
from engine.model.base import MAX_MINUTES

_LAYOUT = Layout("appointments", get_args(AppointmentColumn), ("patient", "machine", "start"))


@dataclass(frozen=True)
class Appointments:
    appointments: tuple[Appointment, ...] = ()
    """All fixed. `course` is the order that the row names, whether or not there is such an order."""
    patients: tuple[Patient, ...] = ()
    problems: tuple[Problem, ...] = ()
    notes: tuple[str, ...] = ()
    rows: Mapping[str, Row] = field(default_factory=dict)
    """The row of each appointment."""
    incomplete: Mapping[str, Problem] = field(default_factory=dict)
    """For each order that lacks an appointment because a row is refused, that row's problem."""


def read_appointments(path: Path, clinic: Clinic, settings: ImportSettings) -> Appointments:
    """Rows without an id get one from their patient, order, machine and start, which lasts."""
    table = read_table(path, _LAYOUT, settings)
    read: list[tuple[Row, str, Appointment | None]] = []
    patients = {}
    alike: dict[str, dict[str, int]] = {}
    for row in table.rows:
        row.require("patient", "start")
        name, fields = row.identifier("appointment"), _fields(row, clinic)
        patients[row.number] = patient_of(row)
        if name is None and not row.problems:
            name = _derived_id(fields, row, alike)
        if name is not None:
            read.append((row, name, row.build(Appointment, {"id": name, **fields})))
    refuse_repeats(read, "appointment" if table.rows and "appointment" in table.rows[0].cells else "start")
    table.notes += compare_rows((row, patients[row.number]) for row in table.rows)

    taken = [(row, appointment) for row, _, appointment in read if appointment and not row.problems]
    covered = {tuple(row.whole) for row, _ in taken}
    lost = [row for row in table.rows if row.problems and tuple(row.whole) not in covered]
    return Appointments(
        appointments=tuple(appointment for _, appointment in taken),
        patients=merged(patient for row, _ in taken if (patient := patients[row.number])),
        problems=problems_of(table.rows),
        notes=tuple(table.notes),
        rows={appointment.id: row for row, appointment in taken},
        incomplete={order: row.problems[0] for row in lost if (order := row.identifier("order"))},
    )


def _derived_id(fields: Mapping[str, object], row: Row, alike: dict[str, dict[str, int]]) -> str:
    """Rows that differ only in other columns are kept apart by a number. Equal rows get the same id."""
    key = "\n".join(str(fields[name]) for name in ("patient", "course", "resource", "start"))
    numbers = alike.setdefault(key, {})
    number = numbers.setdefault(repr(row.whole), len(numbers) + 1)
    return f"{sha256(key.encode()).hexdigest()[:20]}-{number}"


def _fields(row: Row, clinic: Clinic) -> dict[str, object]:
    kind = row.keyword("kind", AppointmentKind)
    if kind != "other" and row.cell("machine") is None:
        row.refuse(
            "machine", "the cell is empty: name the machine, or set kind to other for a visit elsewhere"
        )
    start = row.instant("start", clinic.calendar, row.day("date", clinic.calendar))
    return {
        "kind": kind,
        "status": row.keyword("status", AppointmentStatus),
        "patient": row.identifier("patient"),
        "course": row.identifier("order"),
        "resource": row.name("machine", clinic.resources, "machine"),
        "start": start,
        "end": _end(row, start, clinic.calendar) if start else None,
        "fixed": True,
    }


def _end(row: Row, start: datetime, calendar: Calendar) -> datetime | None:
    if row.cell("end") is not None:
        end = row.instant("end", calendar, calendar.local(start).date())
        column, minutes = "end", (end - start) / timedelta(minutes=1) if end else None
    elif row.cell("minutes") is not None:
        column, minutes = "minutes", row.number_in("minutes")
    else:
        row.refuse("end", "the row has neither an end nor minutes: give one of them")
        return None
    if minutes is not None and not 1 <= minutes <= MAX_MINUTES:
        row.refuse(
            column, f"it would last {minutes:g} minutes, but must last 1 to {MAX_MINUTES}: correct the cell"
        )
        return None
    return None if minutes is None else start + timedelta(seconds=round(minutes * 60))
