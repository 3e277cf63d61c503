"""A clinic's files as the input of a replay."""

import csv
from pathlib import Path
from typing import NamedTuple

from connector.config import Config
from connector.errors import InputError
from connector.files.appointments import read_appointments
from connector.files.orders import read_orders
from connector.files.patients import merged
from connector.files.tables.row import RowProblem
from connector.report.csv import as_text
from engine.model import Course, Snapshot


class ReplayInput(NamedTuple):
    start: Snapshot
    """The start of the first order's day, with the patients and what is booked already."""
    arrivals: tuple[Course, ...]
    problems: tuple[RowProblem, ...]
    """The rows that were refused."""


def read_arrivals(config: Config, orders: Path, appointments: Path | None = None) -> ReplayInput:
    clinic = config.clinic
    read = read_orders(orders, clinic, config.imports, config.unusable_protocols)
    if not read.courses:
        raise InputError(
            "\n".join([f"{orders} holds no order that can be used", *map(str, read.problems[:20])])
        )
    now = clinic.calendar.at(min(course.ordered_on for course in read.courses))
    start, problems = Snapshot(clinic=clinic, now=now, patients=read.patients), read.problems
    if appointments is not None:
        booked = read_appointments(appointments, clinic, config.imports)
        patients = merged((*read.patients, *booked.patients))
        start = start.replace(appointments=booked.appointments, patients=patients)
        problems += booked.problems
    return ReplayInput(start, read.courses, problems)


def write_fractions(path: Path, snapshot: Snapshot) -> None:
    """The live appointments of the snapshot's courses, as a table that `read_appointments` reads."""
    local = snapshot.clinic.calendar.local
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_ALL)
        writer.writerow(("order", "patient", "kind", "machine", "start", "end", "status"))
        for course in snapshot.courses:
            for a in snapshot.appointments_of(course.id):
                if a.is_live:
                    times = (local(moment).isoformat(timespec="minutes") for moment in (a.start, a.end))
                    writer.writerow(map(as_text, (a.course, a.patient, a.kind, a.resource, *times, a.status)))
