"""What follows from an entry for the patient's courses. Other patients stay, unless they are tentative."""

from collections.abc import Iterable
from hashlib import sha256

from connector.runs import entries as kinds
from connector.runs.errors import BadEntryError
from connector.runs.store.entries import StoredEntry
from engine import chains, planner
from engine.model import Appointment, Change, Course, Effort, Schedule, Snapshot
from engine.model.timing import is_movable
from engine.preparation import awaited


def plan_entry(snapshot: Snapshot, stored: StoredEntry, effort: Effort) -> Schedule:
    """An order without times is left for offers or the night, unless the entry is a reason to book it."""
    theirs = {course.id for course in snapshot.courses if course.patient == stored.patient}
    entry, course = stored.entry, snapshot.course.get(stored.course or "")
    if isinstance(entry, kinds.Urgency) and course and snapshot.fractions_of(course.id):
        return _sooner(snapshot, course, theirs, effort)
    books = isinstance(entry, kinds.PlanApproval | kinds.Resumption | kinds.Replan | kinds.Urgency)
    if isinstance(entry, kinds.NewOrder) and course:
        books = not can_be_offered(snapshot, course) or course.emergency
    schedule = (planner.plan if books else planner.repair)(snapshot, effort, only=theirs)
    if isinstance(entry, kinds.Move):
        _require_whole(snapshot, schedule, stored.course)
    return schedule


def can_be_offered(snapshot: Snapshot, course: Course) -> bool:
    return course.status == "active" and not (course.is_particle or awaited(snapshot, course))


def _require_whole(snapshot: Snapshot, schedule: Schedule, course: str | None) -> None:
    """The steps that go with a moved appointment must be able to follow it."""
    for unbooked in schedule.unbooked:
        if unbooked.course == course and unbooked.rule.startswith(("step-", "follow-up-")):
            raise BadEntryError(f"It would break the rule {unbooked.rule}. {unbooked.message}")


def _sooner(snapshot: Snapshot, course: Course, theirs: set[str], effort: Effort) -> Schedule:
    """The course is booked anew under the ids that it has. It keeps its times unless that is sooner."""
    own = [a for a in snapshot.appointments_of(course.id) if a.kind != "other" and is_movable(a, snapshot)]
    anew = planner.plan(snapshot.without({a.id for a in own}), effort, only=theirs)
    spare = Schedule(appointments=tuple(a.replace(status="cancelled") for a in own))
    after = snapshot.apply(spare.then(anew))
    is_booked = not anew.unbooked and chains.is_whole(after, course)
    if is_booked and after.fractions_of(course.id)[0].start < snapshot.fractions_of(course.id)[0].start:
        return spare.then(anew)
    return planner.plan(snapshot, effort, only=theirs)


def fingerprint(snapshot: Snapshot, changes: Iterable[Change]) -> str:
    """The same for two plans that do the same to the same patients.

    A new time today may slip with the clock while a person reads the preview, so only its day counts.
    """

    def place(side: Appointment | None, is_new: bool = False) -> object:
        if side is None:
            return None
        day = snapshot.clinic.calendar.local(side.start).date()
        when = day if is_new and day == snapshot.today and not side.fixed else side.start
        return side.patient, side.kind, str(when), side.resources, side.status

    places = sorted(repr([place(change.before), place(change.after, True)]) for change in changes)
    return sha256("".join(places).encode()).hexdigest()[:32]
