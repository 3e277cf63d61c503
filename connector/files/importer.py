"""Puts what was read from tables on the FHIR server."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date

from connector.config import Config
from connector.fhir.memory import MemoryServer
from connector.fhir.resource import name_of
from connector.fhir.resources import device_resources, protocol_resource
from connector.fhir.server import Server, connect
from connector.fhir.store import Stored, store
from connector.files import known
from connector.files.appointments import Appointments
from connector.files.batch import Batch
from connector.files.orders import Orders
from connector.files.patients import merged
from connector.files.protocols import Protocols
from connector.files.row import Problem
from connector.report.verdict import counted
from connector.runs.store import RunStore
from engine.model import Course, Frozen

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
    problems: tuple[Problem, ...]
    notes: tuple[str, ...]


def import_tables(
    config: Config,
    *,
    orders: Orders | None = None,
    appointments: Appointments | None = None,
    protocols: Protocols | None = None,
    since: date | None = None,
    until: date | None = None,
    dry_run: bool = False,
    progress: Callable[[str], None] = lambda _: None,
) -> Imported:
    """Also creates the machines' Devices. `since` and `until` choose orders by their day, both inclusive."""
    orders = orders or Orders()
    appointments = appointments or Appointments()
    protocols = protocols or Protocols()
    courses = [c for c in orders.courses if (since or date.min) <= c.ordered_on <= (until or date.max)]
    with _open(config, dry_run) as server:
        progress("Looking at what the server has")
        batch = Batch(config.clinic, known.known_orders(server, _order_numbers(courses, appointments)))
        batch.add_orders(courses, orders.rows, appointments.incomplete)
        batch.add_appointments(appointments, known.booked_by_others(server, appointments.appointments))
        patients = batch.patient_resources(merged((*orders.patients, *appointments.patients)))
        resources = [
            *device_resources(config.clinic),
            *(protocol_resource(p) for p in protocols.protocols if server.supports("ActivityDefinition")),
            *known.with_known_details(server, patients),
            *batch.resources,
        ]
        stored = store(server, resources, _counting(progress, len(resources)), dry_run=dry_run)
        batch.note_outcome(stored)
        if not dry_run:
            _tie_earlier_appointments(server, batch, orders)
            batch.problems += _lost_availability(server, courses, orders)
    found = (*orders.problems, *appointments.problems, *batch.problems)
    problems = [*protocols.problems, *sorted(found, key=lambda problem: (problem.file, problem.row))]
    return Imported(
        server=server.name,
        dry_run=dry_run,
        counts=_counts(stored, batch.present, problems),
        problems=tuple(problems),
        notes=(*protocols.notes, *orders.notes, *appointments.notes, *batch.notes),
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


def _order_numbers(courses: Sequence[Course], booked: Appointments) -> set[str]:
    named = [number for course in courses for number in (course.id, course.follows)]
    return {number for number in (*named, *(a.course for a in booked.appointments)) if number}


def _counting(progress: Callable[[str], None], total: int) -> Callable[[int], None]:
    done = 0

    def advance(more: int) -> None:
        nonlocal done
        done += more
        progress(f"Stored {done:,} of {total:,} resources")

    return advance


def _tie_earlier_appointments(server: Server, batch: Batch, orders: Orders) -> None:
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


def _lost_availability(server: Server, courses: Sequence[Course], orders: Orders) -> Iterator[Problem]:
    """An import never changes a Patient that someone else made or edited, and must say when that matters."""
    limited = {patient.id: patient for patient in orders.patients if patient.available}
    wishes = {course.id: limited[course.patient] for course in courses if course.patient in limited}
    for number, reference in known.without_availability(server, wishes):
        message = (
            f"plans will not keep these times, as {reference} is not the import's to change: add them there"
        )
        yield orders.rows[number].problem("available", message)


def _counts(stored: Stored, present: Counter[str], problems: Sequence[Problem]) -> dict[str, Counts]:
    def by_type(references: Iterable[str]) -> Counter[str]:
        return Counter(reference.partition("/")[0] for reference in references)

    created, updated, unchanged = map(by_type, (stored.created, stored.updated, stored.unchanged))
    refused = Counter(table for table, _ in {(problem.table, problem.row) for problem in problems})
    counts = {
        name: Counts(
            created=created[kind],
            updated=updated[kind],
            unchanged=unchanged[kind] + present[kind],
            refused=refused[name],
        )
        for kind, name in _KINDS.items()
    }
    return {name: found for name, found in counts.items() if found != Counts()}
