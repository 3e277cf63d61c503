"""Puts what was read from tables on the FHIR server."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date

from connector.config import Config
from connector.fhir.mapping.from_model import device_resources, protocol_resource
from connector.fhir.mapping.ids import name_of
from connector.fhir.transport.connect import connect
from connector.fhir.transport.memory import MemoryServer
from connector.fhir.transport.server import Server
from connector.fhir.write.upload import Upload, store
from connector.files.appointments import Appointments
from connector.files.importing import known
from connector.files.importing.batch import ImportBatch
from connector.files.importing.changes import TableChange
from connector.files.importing.diary import GonePolicy
from connector.files.importing.diary_import import DiaryImport, tally
from connector.files.importing.refused_rows import mark_refused_orders
from connector.files.importing.zeros import Twins, bare, find_twins
from connector.files.orders import Orders
from connector.files.patients import merged
from connector.files.protocols import Protocols
from connector.files.tables.row import RowProblem
from connector.runs.store import RunStore
from engine.model import Course, Frozen
from engine.model.words import counted

_KINDS = {
    "Device": "machines",
    "Practitioner": "oncologists",
    "ActivityDefinition": "protocols",
    "Patient": "patients",
    "ServiceRequest": "orders",
    "Appointment": "appointments",
}


class Counts(Frozen):
    created: int = 0
    updated: int = 0
    unchanged: int = 0
    refused: int = 0


class Imported(Frozen):
    server: str
    dry_run: bool
    counts: dict[str, Counts]
    """By kind: machines, oncologists, protocols, patients, orders and appointments."""
    problems: tuple[RowProblem, ...]
    notes: tuple[str, ...]
    changes: tuple[TableChange, ...] = ()
    """What is new, changed, moved, ignored and gone, by row and field."""

    @property
    def needs_person(self) -> bool:
        return bool(self.problems) or any(change.needs_person for change in self.changes)


def import_tables(
    config: Config,
    *,
    orders: Orders | None = None,
    appointments: Appointments | None = None,
    protocols: Protocols | None = None,
    since: date | None = None,
    until: date | None = None,
    gone: GonePolicy = "moved",
    dry_run: bool = False,
    progress: Callable[[str], None] = lambda _: None,
) -> Imported:
    """Also creates the machines' Devices. `since` and `until` choose orders by their day, both inclusive.

    `gone` says which imported appointments are cancelled if the table lacks them.
    """
    orders = orders or Orders()
    appointments = appointments or Appointments()
    protocols = protocols or Protocols()
    courses = [c for c in orders.courses if (since or date.min) <= c.ordered_on <= (until or date.max)]
    with _open(config, dry_run) as server:
        progress("Looking at what the server has")
        batch = _new_batch(server, config, courses, appointments)
        booked = batch.refuse_twins(appointments.appointments, appointments.rows)
        batch.add_orders(courses, orders.rows, _held_back(appointments, batch, courses))
        _note_other_orders(server, batch, orders, courses)
        upload = Upload(server, dry_run, batch.observe)
        published = (
            protocol_resource(p) for p in protocols.protocols if server.supports("ActivityDefinition")
        )
        upload.put((*device_resources(config.clinic), *published))
        diary = DiaryImport(server, config, appointments, batch, upload, dry_run)
        booked = diary.choose(booked, courses, gone)
        patients = batch.patient_resources(merged((*orders.patients, *appointments.patients)))
        held = known.held_patients(server, patients)
        advance = _counting(progress, len(patients) + len(batch.orders) + len(booked), dry_run)
        upload.put((*(batch.completed(p, held.get(p["id"], {})) for p in patients), *batch.orders), advance)
        batch.note_outcome(upload.stored, {})
        counted_so_far = tally(upload.stored) + diary.put(booked, advance)
        diary.settle(gone)
        if not dry_run:
            batch.notes += mark_refused_orders(server, orders, batch)
            _tie_earlier_appointments(server, batch, orders)
            batch.problems += _lost_availability(server, courses, orders)
    found = (*orders.problems, *appointments.problems, *batch.problems)
    problems = [*protocols.problems, *sorted(found, key=lambda problem: (problem.file, problem.row))]
    return Imported(
        server=server.name,
        dry_run=dry_run,
        counts=_counts(counted_so_far, batch.present, problems),
        problems=tuple(problems),
        notes=(*protocols.notes, *orders.notes, *appointments.notes, *batch.notes),
        changes=tuple(batch.changes),
    )


@contextmanager
def _open(config: Config, dry_run: bool) -> Iterator[Server]:
    """Holds the writer's lock: a run that saw an order before its appointments would book it again."""
    no_folder = not config.fhir.url and not config.fhir.folder.exists()
    if dry_run:
        with (
            MemoryServer(config.fhir, str(config.fhir.folder))
            if no_folder
            else connect(config.fhir) as server
        ):
            yield server
        return
    if no_folder:
        config.fhir.folder.mkdir(parents=True, exist_ok=True)
    with RunStore(config.store) as runs, runs.writer(), connect(config.fhir) as server:
        yield server


def _new_batch(
    server: Server, config: Config, courses: Sequence[Course], booked: Appointments
) -> ImportBatch:
    pairs = {(number, c.patient) for c in courses for number in (c.id, c.follows, c.same_visit_as) if number}
    pairs |= {(a.course, a.patient) for a in booked.appointments if a.course and a.patient}
    on_server = known.known_orders(server, {number for number, _ in pairs})
    patients = {course.patient for course in courses} | {patient.id for patient in booked.patients}
    is_doubted = config.imports.leading_zeros == "doubt"
    twins = find_twins(server, patients, pairs, on_server) if is_doubted else Twins()
    return ImportBatch(config.clinic, on_server, twins, notes=list(twins.notes))


def _held_back(booked: Appointments, batch: ImportBatch, courses: Sequence[Course]) -> dict[str, RowProblem]:
    """For each order that lacks an appointment because a row is refused, that row's problem."""
    named = {
        bare(order): problem
        for row, problem in batch.refused_appointments
        if (order := row.identifier("order"))
    }
    return {c.id: named[bare(c.id)] for c in courses if bare(c.id) in named} | dict(booked.incomplete)


def _note_other_orders(server: Server, batch: ImportBatch, orders: Orders, courses: Sequence[Course]) -> None:
    """Those that the table has outside the days asked for, and those that it no longer has."""
    for number in orders.rows.keys() - {course.id for course in courses}:
        batch.changes.of_row(
            "ignored", orders.rows[number], ["ordered_on"], "it is outside the days asked for"
        )
    if orders.file:
        for number in sorted(known.open_orders(server).keys() - orders.rows.keys() - orders.refused.keys()):
            reason = "the order stays open. To end it, import it with the status revoked or closed"
            batch.changes.of_name("gone", "orders", orders.file, number, reason)


def _counting(progress: Callable[[str], None], total: int, dry_run: bool) -> Callable[[int], None]:
    done = 0

    def advance(more: int) -> None:
        nonlocal done
        done += more
        progress(f"{'Compared' if dry_run else 'Stored'} {done:,} of {total:,} resources")

    return advance


def _tie_earlier_appointments(server: Server, batch: ImportBatch, orders: Orders) -> None:
    ties = list(known.ties(server, {number for number, _ in batch.ordered}))
    stored = store(server, [appointment for _, appointment in ties])
    if stored.updated:
        batch.notes.append(
            f"{counted(len(stored.updated), 'earlier appointment')} now based on the new orders"
        )
    for number, appointment in ties:
        if (reference := name_of(appointment)) in (*stored.kept, *stored.refused):
            message = f"{reference} is one of its fractions and may be booked twice: set its basedOn"
            batch.problems.append(orders.rows[number].problem("order", message))


def _lost_availability(server: Server, courses: Sequence[Course], orders: Orders) -> Iterator[RowProblem]:
    """An import never changes a Patient that someone else made or edited, and must say when that matters."""
    limited = {patient.id: patient for patient in orders.patients if patient.available}
    wishes = {course.id: limited[course.patient] for course in courses if course.patient in limited}
    for number, reference in known.without_availability(server, wishes):
        message = (
            f"plans will not keep these times, as {reference} is not the import's to change: add them there"
        )
        yield orders.rows[number].problem("available", message)


def _counts(
    stored: Counter[tuple[str, str]], present: Counter[str], problems: Sequence[RowProblem]
) -> dict[str, Counts]:
    refused = Counter(table for table, _ in {(problem.table, problem.row) for problem in problems})
    counts = {
        name: Counts(
            created=stored[kind, "created"],
            updated=stored[kind, "updated"],
            unchanged=stored[kind, "unchanged"] + present[kind],
            refused=refused[name],
        )
        for kind, name in _KINDS.items()
    }
    return {name: found for name, found in counts.items() if found != Counts()}
