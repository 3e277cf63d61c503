"""Stores a table of appointments, and settles what it no longer has and what it has refused."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

from connector.config import Config
from connector.fhir.mapping.elements import Resource
from connector.fhir.mapping.extensions import UNSETTLED, with_extensions
from connector.fhir.mapping.from_model import default_reference
from connector.fhir.mapping.ids import name_of
from connector.fhir.transport.server import Server
from connector.fhir.write.upload import Stored, Upload, store
from connector.files.appointments import Appointments
from connector.files.importing.batch import ImportBatch
from connector.files.importing.changes import What, column_values
from connector.files.importing.diary import Comparison, DiaryComparer, GoneAppointment, GonePolicy
from connector.files.importing.known import editable, known_orders, own_id
from connector.files.importing.refused_rows import earlier_stand_ins, stand_ins
from connector.files.importing.zeros import bare
from engine.model import Appointment, Course
from engine.model.words import counted

_AT_ONCE = 5000
_CHOICE = "with --gone cancel if the table is the whole diary, or with --gone keep if it only adds to it"
_REASONS = {
    "moved": "cancelled, as a new row takes its place",
    "cancelled": "cancelled",
    "doubtful": f"it still counts as a fraction, but may have moved or been dropped. Import again {_CHOICE}",
    "stays": "it stays booked. If the table is the whole diary, --gone cancel frees its time",
}


def tally(stored: Stored) -> Counter[tuple[str, str]]:
    """By type and outcome."""
    counts: Counter[tuple[str, str]] = Counter()
    for outcome in ("created", "updated", "unchanged"):
        counts.update((name.partition("/")[0], outcome) for name in getattr(stored, outcome))
    return counts


@dataclass
class DiaryImport:
    server: Server
    config: Config
    table: Appointments
    batch: ImportBatch
    upload: Upload
    dry_run: bool
    now: datetime = field(default_factory=lambda: datetime.now(UTC))
    _found: Comparison = field(default_factory=lambda: Comparison({}, set(), [], {}))

    def choose(
        self, booked: Sequence[Appointment], courses: Sequence[Course], gone: GonePolicy
    ) -> list[Appointment]:
        """Those to store. The machines must be stored by now."""
        if not self.table.file and not booked:
            return []
        clinic, batch = self.config.clinic, self.batch
        places = {default_reference(name, clinic): name for name in clinic.resources}
        machines = {self.upload.moved.get(place, place): name for place, name in places.items()}
        fractions = {
            number: count
            for number, found in batch.known.items()
            if isinstance(count := column_values(found[0].resource)["fractions"], int)
        } | {course.id: course.fractions - course.delivered for course in courses}
        refused = [
            replace(row) for row in (*self.table.refused, *(row for row, _ in batch.refused_appointments))
        ]
        doubted = {bare(row.identifier("patient") or "") for row in refused}
        orders = {row.identifier("order") for row in refused} - {None}
        is_damaged = any(row.damage for row in refused)

        def may_be_refused(one: GoneAppointment) -> bool:
            """Its row may still be there."""
            return (
                is_damaged or one.order in orders or not doubted.isdisjoint(map(bare, one.patients or [""]))
            )

        self._found = DiaryComparer(self.server, clinic, machines, booked, self.now).compare(
            gone, may_be_refused, fractions
        )
        if former := self._found.orders:
            batch.known = {**known_orders(self.server, set(former.values())), **batch.known}
            booked = [one.replace(course=former[one.id]) if one.id in former else one for one in booked]
        return batch.choose_appointments(booked, self.table.rows, self._found.already_booked)

    def put(self, booked: Sequence[Appointment], progress: Callable[[int], None]) -> Counter[tuple[str, str]]:
        counts: Counter[tuple[str, str]] = Counter()
        refused = self.upload.stored.refused
        for start in range(0, len(booked), _AT_ONCE):
            some = {f"Appointment/{own_id('appointment', a.id)}": a for a in booked[start : start + _AT_ONCE]}
            self.upload.stored = stored = Stored(refused=refused)
            before, names = len(refused), list(some)
            if self.dry_run and self.server.is_local and not refused:  # What is new need not be made.
                names = list(self.server.read(names))
                stored.created += some.keys() - names
                progress(len(some) - len(names))
            self.upload.put(
                (self.batch.appointment_resource(some[n], self._found.held) for n in names), progress
            )
            rows = {name: self.table.rows[one.id] for name, one in some.items()}
            self.batch.note_outcome(replace(stored, refused=dict(list(refused.items())[before:])), rows)
            counts += tally(stored)
        return counts

    def settle(self, policy: GonePolicy) -> None:
        if not self.table.file:
            return
        refused = [*((row, row.problems[0]) for row in self.table.refused), *self.batch.refused_appointments]
        current = stand_ins(refused, self.table, self.config, self.now)
        self.upload.stored = Stored(refused=dict(self.upload.stored.refused))
        self.upload.put(current)
        if current:
            self.batch.notes.append(
                "each run reports the refused appointments, and keeps free what is known of their time"
            )
        if failed := list(filter(None, map(self.upload.stored.refused.get, map(name_of, current)))):
            self.batch.notes[-1] = (
                f"runs will NOT hear of {counted(len(failed), 'refused appointment')}: {failed[0]}"
            )

        mended, foreign = earlier_stand_ins(
            self.server,
            self._found.held,
            current,
            self.table,
            self.config.clinic.calendar,
            only_adds=policy == "keep",
        )
        if policy == "cancel":
            mended, foreign = mended + foreign, []
        if foreign:
            self.batch.notes.append(
                f"runs still report {counted(len(foreign), 'refused row')} of an earlier table: import that "
                "one mended, or use --gone cancel if this table replaces it"
            )
        edits = [_cancelled(one) for one in mended]
        not_stored = {row.number for row, _ in self.batch.refused_appointments}
        for one in self._found.gone:
            if any(self.table.rows[row.id].number in not_stored for row in one.successors):
                one.fate = "doubtful"
            edits += self._edits(one)
        # Apart from the others, since these already have the server's own references.
        outcome = store(self.server, edits, dry_run=self.dry_run)
        unchanged = {*outcome.kept, *outcome.refused}
        for one in self._found.gone:
            self._tell(one, name_of(editable(one.resource)) in unchanged)
        for held in mended:
            if name_of(editable(held)) in unchanged:
                reason = "it stood in for a refused row, and could not be withdrawn: cancel it on the server"
                self.batch.changes.of_name(
                    "gone", "appointments", self.table.file, name_of(held), reason, asks=True
                )

    def _edits(self, one: GoneAppointment) -> list[Resource]:
        if one.fate in ("moved", "cancelled"):
            return [_cancelled(one.resource)]
        doubt = f"it is gone from the imported diary and may have moved: import that again {_CHOICE}"
        wanted = doubt if one.fate == "doubtful" else None
        if UNSETTLED.read(one.resource) == wanted:
            return []
        return [with_extensions(editable(one.resource), {UNSETTLED: wanted})]

    def _tell(self, one: GoneAppointment, is_unchanged: bool) -> None:
        local = self.config.clinic.calendar.local(one.start)
        name = f"{local:%Y-%m-%d %H:%M}" + f" on {one.machine}" * bool(one.machine)
        name += f" (order {one.order})" * bool(one.order)
        reason, asks = _REASONS[one.fate], one.fate == "doubtful"
        if is_unchanged and one.fate != "stays":
            reason, asks = (
                f"it may have moved, but stays as the server has it: check {name_of(one.resource)}",
                True,
            )
        what: What = "moved" if one.fate == "moved" and not asks else "gone"
        self.batch.changes.of_name(what, "appointments", self.table.file, name, reason, asks=asks)


def _cancelled(held: Resource) -> Resource:
    return with_extensions({**editable(held), "status": "cancelled"}, {UNSETTLED: None})
