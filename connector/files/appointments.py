"""A table of appointments that are already booked, and of times at which a machine is blocked."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from hashlib import sha256
from operator import itemgetter
from pathlib import Path
from typing import Any, get_args

from connector.files.cells.grid import ROWS_PER_STEP, Progress
from connector.files.cells.text import listed
from connector.files.cells.values import to_keyword
from connector.files.patients import compare_rows, merged, patient_of
from connector.files.settings import AppointmentColumn, ImportSettings
from connector.files.tables.columns import Layout
from connector.files.tables.row import Row, RowProblem, Source, problems_of, refuse_repeats
from connector.files.tables.table import read_table
from connector.files.tables.when import When, when_of
from engine.model import Appointment, Clinic, Patient
from engine.model.appointment import AppointmentStatus
from engine.model.base import MAX_MINUTES
from engine.model.opening import opening_of

LAYOUT = Layout("appointments", get_args(AppointmentColumn), ("machine", "start"), expected=("patient",))
LONGEST_PIECE = timedelta(days=7)
"""Servers find an appointment by its start, so a longer block is stored in pieces."""
_OF_ONE_ROW = ("appointment", "date", "start", "end", "minutes")
_REMEMBERED = 100_000
_MINUTE = timedelta(minutes=1)
_FILLED = {"id", "kind", "status", "patient", "course", "resource", "start", "end", "fixed", "types"}
_STATE = Appointment.model_construct(_FILLED).__getstate__()  # type: ignore[call-arg]
_BLANK = dict.fromkeys(Appointment.model_fields) | _STATE["__dict__"]


@dataclass(frozen=True)
class Appointments:
    appointments: tuple[Appointment, ...] = ()
    """All fixed. `course` is the order that the row names, whether or not there is such an order."""
    patients: tuple[Patient, ...] = ()
    problems: tuple[RowProblem, ...] = ()
    notes: tuple[str, ...] = ()
    rows: Mapping[str, Row] = field(default_factory=dict)
    """The row of each appointment."""
    incomplete: Mapping[str, RowProblem] = field(default_factory=dict)
    """For each order that lacks an appointment because a row is refused, that row's problem."""
    file: str = ""
    refused: tuple[Row, ...] = ()
    """The rows that are refused, other than for repeating one that is taken."""


def read_appointments(
    path: Path, clinic: Clinic, settings: ImportSettings, progress: Progress = lambda _: None
) -> Appointments:
    """Rows without an id get one from their patient, order, machine and start, which lasts."""
    table = read_table(path, LAYOUT, settings, clinic, progress)
    read: list[tuple[Row, str, Appointment | None]] = []
    patients: list[Patient | None] = []
    alike: dict[str, Row | list[Row]] = {}
    subjects, has_ids = _Subjects(table.source, clinic), "appointment" in table.source.places
    for count, row in enumerate(table.rows, 1):
        row.require("start")
        name = row.identifier("appointment") if has_ids else None
        subject, patient, is_block = subjects.of(row)
        fields = subject | _times(row, clinic, subject["resource"], is_block)
        patients.append(patient)
        if name is None and not row.problems:
            name = _derived_id(fields, row, alike)
        if name is not None:
            read.append((row, name, None if row.problems else _appointment(name, fields)))
        if count % ROWS_PER_STEP == 0:
            progress(f"Checked {count:,} of {len(table.rows):,} rows")
    del alike, subjects
    table.source.memory.clear()
    read = list(_without_repeated_blocks(read, table.notes))
    refuse_repeats(read, "appointment" if has_ids else "start")
    table.notes += compare_rows(zip(table.rows, patients, strict=True))

    taken, rows = [], {}
    for row, _, appointment in read:
        for piece in pieces(appointment) if appointment and not row.problems else ():
            taken.append(piece)
            rows[piece.id] = row
    repeats = {id(row) for row, name, _ in read if row.problems and name in rows}
    lost = tuple(row for row in table.rows if row.problems and id(row) not in repeats)
    return Appointments(
        appointments=tuple(taken),
        patients=merged(p for row, p in zip(table.rows, patients, strict=True) if p and not row.problems),
        problems=problems_of(table.rows),
        notes=tuple(table.notes),
        rows=rows,
        incomplete={order: row.problems[0] for row in lost if (order := row.identifier("order"))},
        file=table.source.file,
        refused=lost,
    )


def _appointment(name: str, fields: Mapping[str, Any]) -> Appointment:
    """Made as pickle makes it: checking the values again would double the memory of a long diary."""
    made = Appointment.__new__(Appointment)
    made.__setstate__({**_STATE, "__dict__": {**_BLANK, "id": name, **fields}})
    return made


def pieces(whole: Appointment) -> list[Appointment]:
    if whole.end - whole.start <= LONGEST_PIECE:
        return [whole]
    starts = (whole.start + n * LONGEST_PIECE for n in range(-((whole.start - whole.end) // LONGEST_PIECE)))
    return [
        whole.replace(
            id=f"{whole.id}-week-{n}" if n > 1 else whole.id,
            start=start,
            end=min(start + LONGEST_PIECE, whole.end),
        )
        for n, start in enumerate(starts, 1)
    ]


def _without_repeated_blocks(
    read: list[tuple[Row, str, Appointment | None]], notes: list[str]
) -> Iterator[tuple[Row, str, Appointment | None]]:
    """A diary that leaves out its patients has equal rows, and blocking a time once is enough."""
    blocks: dict[str, Appointment] = {}
    repeated = []
    for entry in read:
        row, name, block = entry
        if (
            block
            and not block.patient
            and (first := blocks.setdefault(name, block)) is not block
            and first == block
        ):
            repeated.append(row)
        else:
            yield entry
    if repeated:
        numbers = listed(row.number for row in repeated)
        notes.append(f"{repeated[0].source.file}: these rows repeat a block that is taken: {numbers}")


def _derived_id(fields: Mapping[str, object], row: Row, alike: dict[str, Row | list[Row]]) -> str:
    """Rows that differ only in other columns are kept apart by a number. Equal rows get the same id."""
    key = f"{fields['patient']}\n{fields['course']}\n{fields['resource']}\n{fields['start']}"
    stem = sha256(key.encode()).hexdigest()[:20]
    name = f"{stem}-1"
    if (earlier := alike.setdefault(name, row)) is row:
        return name
    rows = alike[name] = earlier if isinstance(earlier, list) else [earlier]
    if all(other.whole != row.whole for other in rows):
        rows.append(row)
    return f"{stem}-{[other.whole for other in rows].index(row.whole) + 1}"


_Subject = tuple[dict[str, Any], Patient | None, bool]
"""The fields other than the times, the patient, and whether the row is a block."""


class _Subjects:
    """Whom and what rows are about. All rows of a course say the same of that, so it is read once."""

    def __init__(self, source: Source, clinic: Clinic) -> None:
        places = [at for name, found in source.places.items() if name not in _OF_ONE_ROW for at in found]
        self._cells, self._width, self._clinic = itemgetter(*places), max(places) + 1, clinic
        self._known: dict[object, _Subject] = {}

    def of(self, row: Row) -> _Subject:
        if len(row.whole) < self._width:
            return _subject(row, self._clinic)
        if (found := self._known.get(key := self._cells(row.whole))) is None:
            found = _subject(row, self._clinic)
            if not row.problems and len(self._known) < _REMEMBERED:
                self._known[key] = found
        return found


def _subject(row: Row, clinic: Clinic) -> _Subject:
    kind, patient, order = (
        row.parsed("kind", to_keyword, (*clinic.kinds, *clinic.chemotherapy_by_id)),
        patient_of(row),
        row.identifier("order"),
    )
    machine, is_block = row.name("machine", clinic.resources, "machine"), row.cell("patient") is None
    tie = None if kind in clinic.kinds else clinic.chemotherapy_by_id.get(kind or "")
    kind = "other" if tie else kind or _kind_on(machine, clinic)
    if (is_block or kind != "other") and row.cell("machine") is None:
        other = "" if is_block else ", or set kind to other for a visit elsewhere"
        row.refuse("machine", f"the cell is empty: name the machine{other}")
    if is_block and (order or row.cell("patient_name")):
        row.refuse("patient", "the cell is empty, though the row names an order or a person: fill it in")
    fields = {
        "kind": "other" if is_block else kind,
        "types": tie.types[:1] if tie else (),
        "status": row.keyword("status", AppointmentStatus) or "booked",
        "patient": patient and patient.id,
        "course": order,
        "resource": machine,
        "fixed": True,
    }
    return fields, patient, is_block


def _kind_on(resource: str | None, clinic: Clinic) -> str:
    """For a row that names none. On equipment it is the step that uses it, if that is clear."""
    if resource not in clinic.shared:
        return "fraction"
    steps = [step for step in clinic.steps if resource in step.pool and resource not in clinic.people]
    before = [step for step in steps if step.when == "before" and not step.next_step]
    return before[0].id if len(before) == 1 else steps[0].id if len(steps) == 1 else "other"


def _times(row: Row, clinic: Clinic, machine: str | None, is_block: bool) -> dict[str, datetime | None]:
    when = when_of(row, clinic.calendar)
    if when.is_midnight and not is_block and not _opens_at_midnight(clinic, machine or "", when.start):
        row.refuse("start", "00:00 stands for a date with no time of day: give the time, or add its offset")
    return {"start": when.start, "end": _checked_end(row, when, is_block)}


def _opens_at_midnight(clinic: Clinic, machine: str, start: datetime | None) -> bool:
    """On-call hours often cover the whole night, so they would let every bare date through."""
    opening = opening_of(clinic, machine)
    special = opening.on(clinic.calendar.local(start).date(), "make-up") if start else ()
    return any(hours.start == time() for hours in opening.hours) or any(opens == 0 for opens, _ in special)


def _checked_end(row: Row, when: When, is_block: bool) -> datetime | None:
    if when.start is None or when.end is None:
        return None
    minutes = (when.end - when.start) / _MINUTE
    if is_block and minutes == 0 and not when.is_midnight:
        return when.start + _MINUTE
    if not (minutes > 0 if is_block else 1 <= minutes <= MAX_MINUTES):
        allowed = "end after it starts" if is_block else f"last 1 to {MAX_MINUTES}"
        column = "minutes" if row.cell("end") is None and row.cell("minutes") is not None else "end"
        row.refuse(column, f"it would last {minutes:g} minutes, but must {allowed}: correct the cell")
    return when.end
