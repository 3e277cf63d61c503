"""Taking a run's changes back, course by course, where nobody has touched them since."""

from collections import defaultdict
from collections.abc import Collection, Generator, Iterable
from dataclasses import dataclass, field

from connector.errors import InputError
from connector.fhir.transport.server import Server
from connector.fhir.transport.writes import Receipt, Write, WriteResult, WriteUnit
from connector.fhir.write.send import reverse
from connector.report.model import Attention
from connector.runs.errors import BadEntryError, ConflictError
from connector.runs.stages.batch import add_changes, has_begun, landed_batches
from connector.runs.stages.plan import Proposal, schedule_of
from connector.runs.store import RunRecord, RunStore
from engine.model import Change, Snapshot
from validators import Validation, Violation, validate

# A course's own rules may break again, as they did before the run. Any other rule keeps it from going back.
_OWN_GROUPS = ("Course", "Ion course", "PET and exam")
_CONCERNS_ANOTHER_COURSE = "boost-order"
# The rules that bind a plan, but not a person.
CHANGES_THE_FIXED, MARKS_THE_PAST = "fixed-appointment", "no-past-booking"


@dataclass
class CourseWrites:
    """All that a run wrote for one course. It may have written an appointment more than once."""

    patient: str | None = None
    writes: dict[str, Write] = field(default_factory=dict)
    results: dict[str, WriteResult] = field(default_factory=dict)
    changes: dict[str, Change] = field(default_factory=dict)
    depends_on: set[str] = field(default_factory=set)

    def add(self, unit: WriteUnit, receipt: Receipt, changes: Iterable[Change]) -> None:
        self.patient = unit.patient
        for write in unit.writes:
            self.writes[write.id] = write.replace(before=self.writes.get(write.id, write).before)
        self.results |= {result.id: result for result in receipt.results}
        self.depends_on.update(unit.depends_on)
        ids = {write.id for write in unit.writes}
        add_changes(self.changes, (change for change in changes if change.after.id in ids))


def check_undoable(store: RunStore, run_id: str) -> RunRecord:
    record = store.runs.get(run_id)
    if record.kind == "undo":
        raise InputError(f"run {run_id} is an undo, which is not undone in turn: plan again instead")
    if record.purged:
        raise InputError(f"run {run_id} is older than store.retention_days, and its journal is gone")
    if record.status == "queued" or record.outcome == "awaiting-approval":
        raise ConflictError(f"run {run_id} has not written yet: cancel or reject it instead")
    stored = store.breakdowns.of_run(run_id) or store.hours.of_run(run_id) or store.entries.find(run_id)
    if not (record.writing or record.undone_by or stored):
        raise InputError(f"run {run_id} wrote nothing, so there is nothing to undo")
    if record.kind == "enter" and (entry := store.entries.find(run_id)):
        theirs = [other for other in store.entries.all() if other.patient == entry.patient]
        if theirs[-1].id != run_id:
            raise BadEntryError(
                "more was entered for this patient since: undo that first, or withdraw this entry"
            )
    return record


def written_by(store: RunStore, run_id: str) -> dict[str, CourseWrites]:
    written: dict[str, CourseWrites] = defaultdict(CourseWrites)
    for batch in landed_batches(store, run_id):
        for unit, receipt in zip(batch.units, batch.receipts, strict=True):
            written[unit.course].add(unit, receipt, batch.changes)
    return dict(written)


def _kept(course: str, mine: CourseWrites, why: str, rule: str | None = None) -> Attention:
    return Attention(
        kind="write", message=f"Not undone: {why}", rule=rule, course=course, patient=mine.patient
    )


def reversals(
    server: Server, snapshot: Snapshot, written: dict[str, CourseWrites], marks: Collection[str] = ()
) -> Generator[Attention, None, dict[str, WriteUnit]]:
    """`marks` are the past appointments that a person marked as kept or missed."""
    units = {}
    for course, mine in written.items():
        unit = WriteUnit(course=course, patient=mine.patient, writes=tuple(mine.writes.values()))
        reversal = reverse(server, unit, Receipt(results=tuple(mine.results.values())))
        if reversal.kept:
            yield _kept(course, mine, f"{reversal.kept[0].message}, so the whole course stays as it is.")
        elif any(
            has_begun(mine.changes[w.id], snapshot.now) for w in reversal.unit.writes if w.id not in marks
        ):
            yield _kept(course, mine, "it would change the past, so the whole course stays as it is.")
        elif reversal.unit.writes:
            # Whoever took this course's times, or follows it, must go back first.
            first = tuple(other for other, theirs in written.items() if course in theirs.depends_on)
            units[course] = reversal.unit.replace(depends_on=first)
    return units


def backwards(change: Change) -> Change:
    return Change(before=change.after, after=change.before or change.after.replace(status="cancelled"))


def sound_reversals(
    snapshot: Snapshot,
    written: dict[str, CourseWrites],
    units: dict[str, WriteUnit],
    excused: Collection[str] = (),
) -> Generator[Attention, None, tuple[Proposal, Validation, list[WriteUnit]]]:
    """Leave out each course that cannot go back, say because its old times are taken."""
    units = dict(units)
    while True:
        course_of = {write.id: course for course, unit in units.items() for write in unit.writes}
        changes = tuple(backwards(written[course].changes[name]) for name, course in course_of.items())
        plan = Proposal(schedule=schedule_of(changes), changes=changes)
        validation = _excusing_own_rules(validate(snapshot, plan.schedule, complete=False), excused)
        blamed = {
            course: error for error in validation.errors for course in _blame(snapshot, error, course_of)
        }
        if not blamed:
            return plan, validation, list(units.values())
        for course, error in blamed.items():
            del units[course]
            yield _kept(course, written[course], f"it would break a rule. {error.message}", error.rule)


def _blame(snapshot: Snapshot, error: Violation, course_of: dict[str, str]) -> set[str]:
    course = snapshot.course.get(error.course or "")
    undone = set(course_of.values())
    named = {course_of[name] for name in error.appointments if name in course_of} | ({error.course} & undone)
    return {name for name in named or ({course.follows if course else None} & undone) if name}


def _excusing_own_rules(validation: Validation, excused: Collection[str]) -> Validation:
    own = {
        check.rule
        for check in validation.checks
        if check.group in _OWN_GROUPS and check.rule != _CONCERNS_ANOTHER_COURSE
    }
    return Validation(
        checks=tuple(
            check.replace(errors=0, warnings=check.warnings + check.errors) if check.rule in own else check
            for check in validation.checks
            if check.rule not in excused
        ),
        violations=tuple(
            v.replace(severity="warning") if v.rule in own else v
            for v in validation.violations
            if v.rule not in excused
        ),
    )
