"""The resources of one import, and the row that each came from."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

from connector.fhir.mapping.elements import Resource
from connector.fhir.mapping.extensions import IMPORTED, SAME_VISIT
from connector.fhir.mapping.from_model import appointment_resource, order_resource, patient_resource
from connector.fhir.mapping.ids import digest, name_of
from connector.fhir.write.upload import Stored, is_untouched
from connector.files.cells.text import listed, quoted
from connector.files.importing.changes import TableChanges, column_values, differences, former_values
from connector.files.importing.known import (
    ROW_SYSTEM,
    KnownOrder,
    awaited_number,
    awaiting_order,
    own_id,
    with_known_details,
)
from connector.files.importing.zeros import Twins
from connector.files.orders import machines_left
from connector.files.protocols import ION_MINUTES
from connector.files.tables.row import Row, RowProblem
from engine.model import Appointment, Clinic, Course, Patient
from engine.model.words import counted

_BOTH_CHANGED = "differs from the server's copy, which someone has changed. That copy stays: edit it there"
_EDITED = "someone has changed the server's copy, which stays"
_NOT_OURS = "another system put it on the server, and an import never changes that"
_PATIENT_COLUMNS = ("patient_name", "phone", "available")
_FROM_PROTOCOL = ("modality", "priority", "fractions", "first_minutes", "later_minutes", "chemotherapy")
_HARD_LIMITS = (
    "machines",
    "excluded_machines",
    "latest_start",
    "max_days",
    "max_extra_days",
    "needs",
    "chemotherapy",
    "approved_on",
)


def _digest_of_row(course: Course, row: Row) -> str:
    """Leaves out what came from the protocol: a change to a protocol must not change orders under way."""
    left_out = {
        "ion",
        "delivery",
        "machine_minutes",
        *(column for column in _FROM_PROTOCOL if row.cell(column) is None),
    }
    particle = [str(row.cell(column)) for column in (*ION_MINUTES, "pet")]
    return digest([course.model_dump(mode="json", exclude=left_out, exclude_defaults=True), particle])[:20]


@dataclass
class ImportBatch:
    clinic: Clinic
    known: Mapping[str, list[KnownOrder]]
    twins: Twins
    orders: list[Resource] = field(default_factory=list)
    changes: TableChanges = field(default_factory=TableChanges)
    ordered: dict[tuple[str, str], tuple[str, str]] = field(default_factory=dict)
    """For the numbers of each order that is taken and its patient, their ids."""
    problems: list[RowProblem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    present: Counter[str] = field(default_factory=Counter)
    """Rows whose resource is on the server and stays as it is, by its type."""
    refused_appointments: list[tuple[Row, RowProblem]] = field(default_factory=list)
    _differing: dict[str, tuple[list[str], str]] = field(default_factory=dict)
    """For a resource, the fields in which the server's copy differs, and what that says or why it stays."""
    _rows: dict[str, Row] = field(default_factory=dict)
    _patients: dict[str, Row] = field(default_factory=dict)

    def add_orders(
        self, courses: Iterable[Course], rows: Mapping[str, Row], held_back: Mapping[str, RowProblem]
    ) -> None:
        """`held_back` has, for an order, a refused row of the appointments that it already has."""
        waiting = {course.id: course for course in courses}
        while waiting:
            ready = [
                course
                for course in waiting.values()
                if waiting.keys().isdisjoint((course.follows, course.same_visit_as))
            ]
            for course in ready:
                self._add_order(waiting.pop(course.id), rows[course.id], held_back.get(course.id))

    def _add_order(self, course: Course, row: Row, missing: RowProblem | None) -> None:
        there = self._known_order(course.id, course.patient)
        primary = self._order_ids(course.follows, course.patient)
        partner = self._order_ids(course.same_visit_as, course.patient)
        course = self._as_on_server(course, row, there) if there and course.excluded_machines else course
        row_digest = _digest_of_row(course, row)
        if twin := self.twins.fault(course.id, course.patient):
            self._refuse(row, *twin)
        elif there and not there.imported:
            self._pass_over(course, row, there)
        elif there and row_digest in there.row_digests:
            self._pass_over(course, row, there)
            self.ordered[course.id, course.patient] = there.id, there.patient
            self._name_patient(row, course.patient, own_id("patient", course.patient))
        elif not there and any(order.imported for order in self.known.get(course.id, ())):
            self._refuse(row, "order", "this number was imported for another patient: correct it")
        elif course.follows and not primary:
            message = (
                f"this patient has no order {quoted(course.follows)} to follow: import it, or clear the cell"
            )
            self._refuse(row, "follows", message)
        elif course.same_visit_as and not partner:
            message = (
                f"this patient has no order {quoted(course.same_visit_as)}: import it, or clear the cell"
            )
            self._refuse(row, "same_visit_as", message)
        elif missing and not there:
            message = f"a fraction would be booked twice: correct {missing.file}, row {missing.row}, first"
            self._refuse(row, "order", message)
        else:
            _, patient = primary or partner or (None, own_id("patient", course.patient))
            renamed = course.replace(
                id=own_id("order", course.id),
                label=course.id,
                patient=patient,
                follows=primary and primary[0],
                same_visit_as=partner and partner[0],
            )
            resource = order_resource(renamed)
            resource["identifier"].append({"system": ROW_SYSTEM, "value": row_digest})
            self.orders.append(resource)
            self._rows[name_of(resource)] = row
            self._name_patient(row, course.patient, patient)
            self.ordered[course.id, course.patient] = renamed.id, patient

    def _as_on_server(self, course: Course, row: Row, there: KnownOrder) -> Course:
        """An order may list the machines that are left, not the excluded ones, as earlier imports did."""
        listing = course.replace(machines=machines_left(course, self.clinic), excluded_machines=())
        if there.imported:
            return listing if _digest_of_row(listing, row) in there.row_digests else course
        return course if differences(order_resource(listing), there.resource, ["machines"]) else listing

    def _pass_over(self, course: Course, row: Row, there: KnownOrder) -> None:
        """The server's order stays as it is. What the row says otherwise is told."""
        self.present["ServiceRequest"] += 1
        if there.imported and is_untouched(there.resource):
            return
        given = {name for name in row.source.places if row.cell(name) is not None} - {
            "follows",
            "same_visit_as",
        }
        given |= {"status"} if there.imported else set()
        given |= {"machines"} if "excluded_machines" in given and course.machines else set()
        fields = differences(order_resource(course), there.resource, given)
        unkept = [name for name in fields if name in _HARD_LIMITS]
        unkept += ["same_visit_as"] if course.same_visit_as and not SAME_VISIT.read(there.resource) else []
        if unkept and not there.imported:
            column = unkept[0] if row.cell(unkept[0]) is not None else "excluded_machines"
            self._refuse(
                row,
                column,
                f"plans will not keep to this, as {_NOT_OURS}: set it on {name_of(there.resource)}",
            )
        if fields or not there.imported:
            self.changes.of_row("ignored", row, fields, _EDITED if there.imported else _NOT_OURS)

    def refuse_twins(self, appointments: Iterable[Appointment], rows: Mapping[str, Row]) -> list[Appointment]:
        """Returns the others."""
        if not (self.twins.patients or self.twins.orders):
            return list(appointments)
        clear = []
        for appointment in appointments:
            if twin := self.twins.fault(appointment.course, appointment.patient):
                self._refuse(rows[appointment.id], *twin)
            else:
                clear.append(appointment)
        return clear

    def choose_appointments(
        self, appointments: Iterable[Appointment], rows: Mapping[str, Row], already_booked: Collection[str]
    ) -> list[Appointment]:
        """Those to store. Their resources are made a few at a time, as a diary may be very long."""
        chosen, alone = [], 0
        for appointment in appointments:
            row, number = rows[appointment.id], appointment.patient
            if appointment.id in already_booked:
                self.present["Appointment"] += 1
                self.changes.of_row("ignored", row, (), "the patient already has an appointment at that time")
                continue
            chosen.append(appointment)
            if number:
                order = self._order_ids(appointment.course, number)
                alone += bool(appointment.course and not order)
                if number not in self._patients:
                    self._name_patient(row, number, order[1] if order else own_id("patient", number))
        if blocks := {rows[one.id].number for one in chosen if not one.patient}:
            self.notes.append(f"{counted(len(blocks), 'row')} with no patient: the machine is blocked then")
        if alone:
            self.notes.append(
                f"{counted(alone, 'appointment')} with an order number that the patient has no order for: "
                "their time is kept free, and an order that is imported later takes them over"
            )
        return chosen

    def appointment_resource(self, appointment: Appointment, held: Mapping[str, Resource]) -> Resource:
        key, number = own_id("appointment", appointment.id), appointment.patient
        order = self._order_ids(appointment.course, number or "")
        course, patient = order or (None, number and own_id("patient", number))
        renamed = appointment.model_copy(update={"id": key, "course": course, "patient": patient})
        resource = appointment_resource(renamed, self.clinic)
        if appointment.course and not order:
            resource["basedOn"] = awaiting_order(appointment.course)
            # In a newer form, an unchanged row would seem to clash with someone's edit.
            if (
                key in held
                and awaited_number(held[key]) == appointment.course
                and not is_untouched(held[key])
            ):
                resource["basedOn"] = held[key]["basedOn"]
        return resource

    def _known_order(self, number: str, patient: str) -> KnownOrder | None:
        return next((order for order in self.known.get(number, ()) if patient in order.patient_numbers), None)

    def _order_ids(self, number: str | None, patient: str) -> tuple[str, str] | None:
        """The ids of this patient's order and of its Patient, in the batch or on the server."""
        if number is None:
            return None
        there = self._known_order(number, patient)
        return self.ordered.get((number, patient)) or (there and (there.id, there.patient))

    def _name_patient(self, row: Row, number: str, key: str) -> None:
        if key == own_id("patient", number):
            self._patients.setdefault(number, row)
            self._rows.setdefault(f"Patient/{key}", row)

    def _refuse(self, row: Row, column: str | None, message: str) -> None:
        self.problems.append(row.problem(column, message))
        if row.source.kind == "appointments":
            self.refused_appointments.append((row, self.problems[-1]))

    def patient_resources(self, patients: Iterable[Patient]) -> list[Resource]:
        """For those that the batch refers to."""
        return [
            patient_resource(p.replace(id=own_id("patient", p.id)))
            for p in patients
            if p.id in self._patients
        ]

    def completed(self, patient: Resource, held: Resource) -> Resource:
        row, new, old = (
            self._rows[name_of(patient)],
            column_values(patient),
            column_values(held) if held else {},
        )
        if emptied := [
            n for n in ("phone", "available") if n in row.source.places and old.get(n) and not new.get(n)
        ]:
            self.changes.of_row(
                "ignored", row, emptied, f"an empty cell erases nothing: edit {name_of(held)}"
            )
        return with_known_details(patient, held)

    def observe(self, name: str, ours: Resource, theirs: Resource) -> None:
        if ours["resourceType"] == "Patient":
            fields = differences(ours, theirs, [n for n in _PATIENT_COLUMNS if column_values(ours).get(n)])
        elif ours["resourceType"] in ("ServiceRequest", "Appointment"):
            fields = differences(ours, theirs)
        else:
            return
        why = _EDITED if IMPORTED.read(theirs) else _NOT_OURS
        self._differing[name] = fields, former_values(theirs, fields) if is_untouched(theirs) else why

    def note_outcome(self, stored: Stored, booked: Mapping[str, Row]) -> None:
        """Ties what became of each resource to its row. For appointments, `booked` has the rows."""
        rows = booked or self._rows
        for name in stored.created:
            if name in rows and not name.startswith("Patient/"):
                self.changes.of_row("new", rows[name])
        for name in stored.updated:
            if name in rows:
                fields, before = self._differing[name]
                self.changes.of_row(
                    "changed", rows[name], fields, before if fields else "only in how it is stored"
                )
        kept = {}
        for name in stored.kept:
            if not name.startswith("Patient/"):
                fields = self._differing.pop(name, ([], ""))[0]
                kept[name] = f"{f'in {listed(fields)} ' if fields else ''}it {_BOTH_CHANGED}"
        for name in (*stored.unchanged, *stored.kept):
            if name in rows and (found := self._differing.get(name)) and found[0]:
                self.changes.of_row("ignored", rows[name], *found)
        for name, message in (kept | stored.refused).items():
            if name not in rows or name.startswith("Patient/"):
                self.notes.append(f"{name}: {message}")
            else:
                self._refuse(rows[name], None, f"{name}: {message}")
        self._differing.clear()
