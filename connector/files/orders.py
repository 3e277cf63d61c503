"""A table of orders."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar, get_args

from connector.fhir.mapping.lengths import minutes_by_machine, usual_minutes
from connector.files.cells import values
from connector.files.cells.grid import ROWS_PER_STEP, Progress
from connector.files.cells.text import as_declared, quoted
from connector.files.patients import compare_rows, merged, patient_of
from connector.files.protocols import ion_treatment
from connector.files.settings import ImportSettings, OrderColumn
from connector.files.tables.columns import Layout
from connector.files.tables.row import Row, RowProblem, problems_of, refuse_repeats
from connector.files.tables.table import read_table
from engine.model import Clinic, Course, Modality, Patient, Priority, Protocol
from engine.model.course import CourseStatus

Value = TypeVar("Value")
LAYOUT = Layout("orders", get_args(OrderColumn), ("order", "patient", "protocol", "ordered_on"))
DATES = (
    "ordered_on",
    "not_before",
    "target",
    "last_delivered",
    "latest_start",
    "referred_on",
    "decided_on",
    "scanned_on",
    "approved_on",
)
_SHARED_NUMBER = ', or tell them apart by more columns, as in order = ["Patient", "Protocol"]'


@dataclass(frozen=True)
class Orders:
    courses: tuple[Course, ...] = ()
    """In the file's order. Their ids, and those of the patients, are the file's own."""
    patients: tuple[Patient, ...] = ()
    problems: tuple[RowProblem, ...] = ()
    notes: tuple[str, ...] = ()
    rows: Mapping[str, Row] = field(default_factory=dict)
    """The row of each course."""
    file: str = ""
    refused: Mapping[str, RowProblem] = field(default_factory=dict)
    """For each order of which no row is taken, the reason."""


def read_orders(
    path: Path,
    clinic: Clinic,
    settings: ImportSettings,
    unusable: Mapping[str, str] | None = None,
    progress: Progress = lambda _: None,
) -> Orders:
    """`unusable` holds the reason for each protocol that the config had to leave out."""
    table = read_table(path, LAYOUT, settings, clinic, progress)
    read, patients = [], {}
    for count, row in enumerate(table.rows, 1):
        if count % ROWS_PER_STEP == 0:
            progress(f"Checked {count:,} of {len(table.rows):,} orders")
        row.require(*LAYOUT.required)
        name, patients[row.number] = row.identifier("order"), patient_of(row)
        if name is not None:
            read.append((row, name, _course(row, name, clinic, unusable or {})))
    by_patient = table.source.places["order"] == table.source.places["patient"]
    refuse_repeats(read, "order", _SHARED_NUMBER * by_patient)
    table.notes += compare_rows((row, patients[row.number]) for row in table.rows)

    rows = {name: row for row, name, _ in read if not row.problems}
    courses = {name: course for row, name, course in read if course and not row.problems}
    _refuse_broken_chains(courses, rows, refused={name for _, name, _ in read} - set(rows))
    _refuse_broken_visits(courses, rows, listed={name for _, name, _ in read})
    rows = {name: row for name, row in rows.items() if not row.problems}
    return Orders(
        courses=tuple(courses[name] for name in rows),
        patients=merged(patient for row in rows.values() if (patient := patients[row.number])),
        problems=problems_of(table.rows),
        notes=tuple(table.notes),
        rows=rows,
        file=table.source.file,
        refused={name: row.problems[0] for row, name, _ in read if name not in rows},
    )


def _protocol(row: Row, clinic: Clinic, unusable: Mapping[str, str]) -> Protocol | None:
    name = as_declared(row.text("protocol"), [*clinic.protocol, *unusable] if unusable else ())
    if name in unusable:
        row.refuse("protocol", f"protocol {name} must be corrected first: {unusable[name]}")
        return None
    return clinic.protocol.get(row.name("protocol", clinic.protocol, "protocol") or "")


def _course(row: Row, name: str, clinic: Clinic, unusable: Mapping[str, str]) -> Course | None:
    protocol = _protocol(row, clinic, unusable)
    follows, partner = row.identifier("follows"), row.identifier("same_visit_as")
    fields: dict[str, object] = {
        "id": name,
        "patient": row.identifier("patient"),
        "status": row.keyword("status", CourseStatus),
        "delivered": row.whole_number("delivered"),
        "follows": None if follows == name else follows,  # Some systems mark the head of a chain this way.
        "machines": row.names("machines", clinic.machines, "machine"),
        "same_visit_as": None if partner == name else partner,
        "excluded_machines": row.names("excluded_machines", clinic.machines, "machine"),
        "preferred_machine": row.name("preferred_machine", clinic.machines, "machine"),
        "emergency": row.parsed("emergency", values.to_flag),
        "max_days": row.whole_number("max_days"),
        "max_extra_days": row.whole_number("max_extra_days"),
        "preferred_site": row.name("preferred_site", clinic.site, "site"),
        "preferred_time": row.parsed("preferred_time", values.to_clock),
        "oncologist": row.name("oncologist", clinic.people, "oncologist"),
        "needs": row.names("needs", clinic.need, "need"),
        "chemotherapy": row.name("chemotherapy", clinic.chemotherapy_by_id, "chemotherapy")
        or (protocol and protocol.chemotherapy),
    }
    for column in DATES:
        fields[column] = row.day(column, clinic.calendar)
    course = row.build(Course, fields | _treatment(row, protocol)) if protocol else None
    if course:
        _refuse_contradictions(course, row, clinic)
    return None if row.problems else course


def machines_left(course: Course, clinic: Clinic) -> tuple[str, ...]:
    """Those that the order itself leaves, whatever its protocol allows."""
    named = course.machines or clinic.machines_with(course.modality)
    return tuple(machine for machine in named if machine not in course.excluded_machines)


def _refuse_contradictions(course: Course, row: Row, clinic: Clinic) -> None:
    able, protocol = clinic.machines_with(course.modality), clinic.protocol[course.protocol]
    allowed = protocol.preferred_machines + protocol.allowed_machines or able
    usable = set(machines_left(course, clinic)).intersection(able, allowed)
    if course.excluded_machines and not usable:
        message = (
            f"this leaves no machine that protocol {protocol.id} allows: correct the cell or the protocol"
        )
        row.refuse("excluded_machines", message)
    elif course.preferred_machine and course.preferred_machine not in usable:
        message = f"the row or protocol {protocol.id} does not allow {course.preferred_machine}: correct one"
        row.refuse("preferred_machine", message)
    if course.latest_start and course.latest_start < (earliest := course.not_before or course.ordered_on):
        row.refuse("latest_start", f"the course cannot start before {earliest}: correct one of the dates")


def _treatment(row: Row, protocol: Protocol) -> dict[str, object]:
    """The values that the row may leave to its protocol."""

    def needed(column: str, *choices: Value | None) -> Value | None:
        value = next((choice for choice in choices if choice is not None), None)
        if value is None:
            row.refuse(
                column, f"neither the row nor protocol {protocol.id} gives a value: fill in one of them"
            )
        return value

    fractions = needed("fractions", row.whole_number("fractions"), protocol.fractions)
    ion = ion_treatment(row, protocol.ion)
    first, later = row.whole_number("first_minutes"), row.whole_number("later_minutes")
    if fractions == 1:
        later = later or None
    usual = later if later is not None else ion.minutes if ion else usual_minutes(protocol)
    by_machine = () if ion else minutes_by_machine(protocol, first, later)
    first = needed("first_minutes", first, protocol.first_minutes, usual)
    return {
        "protocol": protocol.id,
        "modality": row.keyword("modality", Modality) or protocol.modality,
        "priority": needed("priority", row.keyword("priority", Priority), protocol.priority),
        "fractions": fractions,
        "first_minutes": first,
        "later_minutes": (later or first) if fractions == 1 else needed("later_minutes", usual),
        "machine_minutes": by_machine,
        "ion": ion,
        "delivery": protocol.delivery,
    }


def _refuse_broken_chains(courses: Mapping[str, Course], rows: Mapping[str, Row], refused: set[str]) -> None:
    """A boost must not be booked without its primary. A primary outside the file is left to the caller."""
    for name, course in courses.items():
        seen = {name}
        while primary := course.follows:
            if primary in refused:
                fault = f"it must follow order {quoted(primary)}, whose row is refused: correct that row"
            elif primary not in courses:
                break
            elif primary in seen:
                fault = (
                    f"order {quoted(primary)} follows itself by way of others: clear the first order's cell"
                )
            elif courses[primary].patient != course.patient:
                fault = f"order {quoted(primary)} is another patient's: name this patient's earlier order"
            else:
                seen.add(primary)
                course = courses[primary]
                continue
            rows[name].refuse("follows", fault)
            break


def _refuse_broken_visits(courses: Mapping[str, Course], rows: Mapping[str, Row], listed: set[str]) -> None:
    """An order is stored after those that it names, so what is left waits for itself or a refused row."""
    waiting = {name: course for name, course in courses.items() if not rows[name].problems}
    for name, course in list(waiting.items()):
        if (partner := courses.get(course.same_visit_as or "")) and partner.patient != course.patient:
            message = f"order {quoted(partner.id)} is another patient's: name one of this patient's"
            rows[name].refuse("same_visit_as", message)
            del waiting[name]
    untaken = set(listed)
    while ready := [n for n, c in waiting.items() if untaken.isdisjoint((c.follows, c.same_visit_as))]:
        untaken.difference_update(ready)
        waiting = {name: course for name, course in waiting.items() if name in untaken}
    for name, course in waiting.items():
        column = "same_visit_as" if course.same_visit_as in untaken else "follows"
        message = (
            f"order {quoted(getattr(course, column))} is refused, or in turn comes after this one: "
            "correct that row, and name the other order only in the row of the later one"
        )
        rows[name].refuse(column, message)
