"""The resources of one import, and the row that each came from."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

from connector.fhir.resource import Resource, digest, name_of
from connector.fhir.resources import appointment_resource, order_resource, patient_resource
from connector.fhir.store import Stored
from connector.files.appointments import Appointments
from connector.files.known import ROW_SYSTEM, KnownOrder, awaiting_order, own_id
from connector.files.protocols import ION_MINUTES
from connector.files.row import Problem, Row
from connector.files.text import listed, quoted
from connector.report.verdict import counted
from engine.model import Appointment, Clinic, Course, Patient

_BOTH_CHANGED = "it differs from the server's copy, which someone has changed. That copy stays: edit it there"

_FROM_PROTOCOL = ("modality", "priority", "fractions", "first_minutes", "later_minutes")


def _stated_digest(course: Course, row: Row) -> str:
    """Leaves out what came from the protocol: a change to a protocol must not change orders under way."""
    left_out = {"ion", "delivery", *(column for column in _FROM_PROTOCOL if row.cell(column) is None)}
    particle = [str(row.cell(column)) for column in (*ION_MINUTES, "pet")]
    return digest([course.model_dump(mode="json", exclude=left_out, exclude_defaults=True), particle])[:20]


@dataclass
class Batch:
    clinic: Clinic
    known: Mapping[str, list[KnownOrder]]
    resources: list[Resource] = field(default_factory=list)
    ordered: dict[tuple[str, str], tuple[str, str]] = field(default_factory=dict)
    """For the numbers of each order that is taken and its patient, their ids."""
    problems: list[Problem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    present: Counter[str] = field(default_factory=Counter)
    """Rows whose resource is on the server and stays as it is, by its type."""
    _made_by_others: int = 0
    _rows: dict[str, Row] = field(default_factory=dict)
    _patients: set[str] = field(default_factory=set)

    def add_orders(
        self, courses: Iterable[Course], rows: Mapping[str, Row], held_back: Mapping[str, Problem]
    ) -> None:
        """`held_back` has, for an order, a refused row of the appointments that it already has."""
        waiting = {course.id: course for course in courses}
        while waiting:
            ready = [course for course in waiting.values() if course.follows not in waiting]
            for course in ready:
                self._add_order(waiting.pop(course.id), rows[course.id], held_back.get(course.id))
        if count := self._made_by_others:
            self.notes.append(f"{counted(count, 'order')} left as another system put them on the server")

    def _add_order(self, course: Course, row: Row, missing: Problem | None) -> None:
        there = self._known_order(course.id, course.patient)
        primary = self._order_ids(course.follows, course.patient)
        stated = _stated_digest(course, row)
        if there and not there.imported:
            self.present["ServiceRequest"] += 1
            self._made_by_others += 1
        elif there and stated in there.row_digests:
            self.present["ServiceRequest"] += 1
            self.ordered[course.id, course.patient] = there.id, there.patient
            self._patients.add(course.patient)
        elif not there and any(order.imported for order in self.known.get(course.id, ())):
            self._refuse(row, "order", "this number was imported for another patient: correct it")
        elif course.follows and not primary:
            message = (
                f"this patient has no order {quoted(course.follows)} to follow: import it, or clear the cell"
            )
            self._refuse(row, "follows", message)
        elif missing and not there:
            message = f"a fraction would be booked twice: correct {missing.file}, row {missing.row}, first"
            self._refuse(row, "order", message)
        else:
            follows, patient = primary or (None, own_id("patient", course.patient))
            renamed = course.replace(
                id=own_id("order", course.id), label=course.id, patient=patient, follows=follows
            )
            resource = order_resource(renamed)
            resource["identifier"].append({"system": ROW_SYSTEM, "value": stated})
            self._add(resource, row, course.patient, patient)
            self.ordered[course.id, course.patient] = renamed.id, patient

    def add_appointments(self, table: Appointments, already_booked: Collection[str]) -> None:
        alone = 0
        for appointment in table.appointments:
            row = table.rows[appointment.id]
            if appointment.id in already_booked:
                self.present["Appointment"] += 1
            elif not self._add_appointment(appointment, row) and appointment.course:
                alone += 1
        if already_booked:
            self.notes.append(
                f"{counted(len(already_booked), 'appointment')} not added: the patient has one then"
            )
        if alone:
            self.notes.append(
                f"{counted(alone, 'appointment')} with an order number that the patient has no order for: "
                "their time is kept free, and an order that is imported later takes them over"
            )

    def _add_appointment(self, appointment: Appointment, row: Row) -> bool:
        """Whether it is based on an order."""
        number = appointment.patient or ""
        order = self._order_ids(appointment.course, number)
        course, patient = order or (None, own_id("patient", number))
        renamed = appointment.replace(
            id=own_id("appointment", appointment.id), course=course, patient=patient
        )
        resource = appointment_resource(renamed, self.clinic)
        if appointment.course and not order:
            resource["basedOn"] = awaiting_order(appointment.course)
        self._add(resource, row, number, patient)
        return order is not None

    def _known_order(self, number: str, patient: str) -> KnownOrder | None:
        return next((order for order in self.known.get(number, ()) if patient in order.patient_numbers), None)

    def _order_ids(self, number: str | None, patient: str) -> tuple[str, str] | None:
        """The ids of this patient's order and of its Patient, in the batch or on the server."""
        if number is None:
            return None
        there = self._known_order(number, patient)
        return self.ordered.get((number, patient)) or (there and (there.id, there.patient))

    def _add(self, resource: Resource, row: Row, patient_number: str, patient_id: str) -> None:
        self.resources.append(resource)
        self._rows[name_of(resource)] = row
        if patient_id == own_id("patient", patient_number):
            self._patients.add(patient_number)

    def _refuse(self, row: Row, column: str, message: str) -> None:
        self.problems.append(row.problem(column, message))

    def patient_resources(self, patients: Iterable[Patient]) -> list[Resource]:
        """For those that the batch refers to."""
        return [
            patient_resource(p.replace(id=own_id("patient", p.id)))
            for p in patients
            if p.id in self._patients
        ]

    def note_outcome(self, stored: Stored) -> None:
        """Ties what the server did not take to its rows."""
        changed = [self._rows[reference] for reference in stored.updated if reference in self._rows]
        for file in dict.fromkeys(row.source.file for row in changed):
            numbers = listed(row.number for row in changed if row.source.file == file)
            self.notes.append(f"{file}: these rows replace what an earlier import stored: {numbers}")
        for reference, message in (dict.fromkeys(stored.kept, _BOTH_CHANGED) | stored.refused).items():
            if row := self._rows.get(reference):
                self.problems.append(row.problem(None, f"{reference}: {message}"))
            else:
                self.notes.append(f"{reference}: {message}")
