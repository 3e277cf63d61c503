"""From what a person enters to what is stored, and to the appointments that it changes by itself."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

from connector.fhir.orders.entered import ENTERED_PREFIX, Twins, course_of
from connector.runs import entries as kinds
from connector.runs.entries import Entry
from connector.runs.errors import BadEntryError, BrokenRuleError
from connector.runs.stages.entries.moving import moved, objections
from connector.runs.stages.entries.names import appointment_named, order_named, patient_named
from connector.runs.stages.entries.overlay import DeskState, in_force, open_pauses, order_resource
from connector.runs.store.database import now
from connector.runs.store.entries import StoredEntry
from engine.model import Appointment, Course, Schedule, Snapshot, Span
from engine.model.timing import is_ahead, overlap
from engine.model.words import counted
from validators import validate

_CANNOT_TAKE_PLACE = ("patient-availability", "downtime", "beam-downtime", "opening-hours")

Reread = Callable[[Sequence[StoredEntry]], DeskState]
"""Reads the server again, with these entries in place of the stored ones."""


@dataclass(frozen=True)
class Action:
    stored: StoredEntry
    """With ids for numbers, and with every default filled in."""
    desk: DeskState
    """With the entry."""
    by_hand: Schedule = Schedule()  # noqa: RUF009
    """What the person has changed. A plan is made on top of it."""

    @cached_property
    def base(self) -> Snapshot:
        return self.desk.snapshot.apply(self.by_hand)


def prepare(desk: DeskState, entry: Entry, run_id: str, actor: str, reread: Reread) -> Action:
    """Raises a BadEntryError unless the entry fits the clinic as it is."""
    try:
        return _Preparer(desk, run_id, actor, reread).of(entry)
    except LookupError as error:
        if type(error) is not LookupError:
            raise
        raise BadEntryError(error.args[0]) from None


class _Preparer:
    def __init__(self, desk: DeskState, run_id: str, actor: str, reread: Reread) -> None:
        self.desk, self.snapshot, self.reread = desk, desk.snapshot, reread
        self.run_id, self.actor, self.paused = run_id, actor, open_pauses(desk.entries)

    def of(self, entry: Entry) -> Action:
        match entry:
            case kinds.Attendance():
                return self._attendance(entry)
            case kinds.Move():
                return self._move(entry)
            case kinds.Withdrawal():
                return self._withdrawal(entry)
            case kinds.PlanApproval() | kinds.Urgency() | kinds.Recount() | kinds.SameOrder():
                course = order_named(self.snapshot, entry.order)
                return self._of_order(entry.replace(order=course.id), course)
        return self._of_patient(entry.replace(patient=patient_named(self.snapshot, entry.patient).id))

    def _action(
        self, entry: Entry, patient: str, course: str | None = None, by_hand: Iterable[Appointment] = ()
    ) -> Action:
        stored = StoredEntry(
            id=self.run_id, patient=patient, course=course, entry=entry, actor=self.actor, entered=now()
        )
        entries = (*self.desk.entries, stored) if kinds.lasts(entry) else self.desk.entries
        return Action(stored, replace(self.desk, entries=entries), Schedule(appointments=tuple(by_hand)))

    def _of_patient(
        self,
        entry: kinds.Absence
        | kinds.PatientHours
        | kinds.Pause
        | kinds.Resumption
        | kinds.Replan
        | kinds.NewOrder,
    ) -> Action:
        moment, patient = self.snapshot.now, entry.patient
        match entry:
            case kinds.NewOrder():
                return self._order(entry)
            case kinds.Pause():
                return self._pause(entry, entry.since or moment)
            case kinds.Absence():
                self._doubt(patient, Span(start=entry.start, end=entry.end))
            case kinds.Resumption():
                if patient not in self.paused:
                    raise BadEntryError("this patient's treatment is not paused")
                entry = entry.replace(at=max(entry.at or moment, self.paused[patient]))
        action = self._action(entry, patient)
        return replace(action, by_hand=_released(action.desk.snapshot, patient))

    def _courses_of(self, patient: str) -> list[Course]:
        return [course for course in self.snapshot.courses if course.patient == patient]

    def _reopen(self, course: Course, **changes: object) -> None:
        """A course that was counted out is open again."""
        plain = self.desk.plain.course[course.id]
        status = "active" if course.id in self.desk.counted_out else plain.status
        self.desk = self.desk.with_course(plain.replace(status=status, **changes))

    def _doubt(self, patient: str, away: Span) -> None:
        """As the next read will."""
        for course in self._courses_of(patient):
            past = (a for a in self.snapshot.fractions_of(course.id) if a.start < self.snapshot.now)
            doubtful = [a for a in past if a.status == "booked" and not a.doubt and overlap(a, away)]
            if doubtful and (course.status in ("active", "held") or course.id in self.desk.counted_out):
                self._reopen(course)
                marked = tuple(a.replace(doubt="the patient was away") for a in doubtful)
                self.desk = self.desk.apply(Schedule(appointments=marked))

    def _pause(self, entry: kinds.Pause, since: datetime) -> Action:
        snapshot, patient = self.snapshot, entry.patient
        courses = [course for course in self._courses_of(patient) if course.status in ("active", "held")]
        if patient in self.paused or not courses:
            raise BadEntryError(f"this patient {'is paused already' if courses else 'has no open course'}")
        if since > snapshot.now:
            raise BadEntryError("a pause begins now or earlier: for days that are to come, record an absence")
        if since < snapshot.now:
            self._doubt(patient, Span(start=since, end=snapshot.now))
        theirs = (a for course in courses for a in snapshot.appointments_of(course.id) if a.kind != "other")
        # They are no longer fixed, so that the same days can be booked again.
        cancelled = (a.replace(status="cancelled", fixed=False) for a in theirs if is_ahead(a, snapshot.now))
        return self._action(entry.replace(since=since), patient, by_hand=cancelled)

    def _order(self, entry: kinds.NewOrder) -> Action:
        snapshot, theirs = self.snapshot, self._courses_of(entry.patient)
        if (protocol := snapshot.clinic.protocol.get(entry.protocol)) is None:
            raise BadEntryError(f"there is no protocol {entry.protocol!r}: choose one of the config's")
        if entry.emergency and entry.patient in self.paused:
            raise BadEntryError("treatment is paused, so nothing can be booked: end the pause first")
        if (number := entry.number.strip()) and any(number == c.title for c in snapshot.courses):
            raise BadEntryError(f"there is an order {number!r} already: open it, or give another number")
        if (primary := entry.follows and order_named(snapshot, entry.follows)) and primary not in theirs:
            raise BadEntryError("the order that it follows is another patient's: correct it")
        if (day := entry.ordered_on or snapshot.today) > snapshot.today:
            raise BadEntryError(f"{day} is still to come: give the day on which the doctor ordered it")
        entry = entry.replace(
            number=number,
            ordered_on=day,
            fractions=entry.fractions or protocol.fractions,
            priority="A" if entry.emergency else entry.priority or protocol.priority,
            follows=primary.id if primary else None,
            apart_from=(
                *(course.id for course in theirs),
                *(note.course for note in snapshot.skipped if note.patient == entry.patient and note.course),
            ),
        )
        action = self._action(entry, entry.patient, ENTERED_PREFIX + self.run_id)
        try:
            course = course_of(order_resource(action.stored, entry), snapshot.clinic, snapshot.today)
        except ValueError as error:
            raise BadEntryError(str(error)) from None
        return replace(action, desk=action.desk.with_course(course))

    def _of_order(
        self, entry: kinds.PlanApproval | kinds.Urgency | kinds.Recount | kinds.SameOrder, course: Course
    ) -> Action:
        snapshot, name = self.snapshot, f"order {course.title}"
        if course.status in ("closed", "revoked") and course.id not in self.desk.counted_out:
            raise BadEntryError(f"{name} is {course.status} on the server: enter a new order")
        begun = course.delivered + sum(a.start < snapshot.now for a in snapshot.fractions_of(course.id))
        match entry:
            case kinds.PlanApproval():
                if not snapshot.clinic.protocol[course.protocol].needs_approval:
                    raise BadEntryError(f"{name} has the protocol {course.protocol}, which needs no approval")
                if (day := entry.on or snapshot.today) > snapshot.today:
                    raise BadEntryError(f"{day} is still to come: record an approval once it is given")
                entry = entry.replace(on=day)
            case kinds.Urgency() if begun or course.status != "active":
                state = "has begun" if begun else "is on hold or paused"
                raise BadEntryError(f"{name} {state}: for more treatment at once, enter an emergency order")
            case kinds.Recount():
                if entry.fractions < begun or entry.fractions == course.fractions:
                    raise BadEntryError(
                        f"{name} has {counted(course.fractions, 'fraction')}, with {begun} given: give "
                        "another number, which counts those too"
                    )
                self._reopen(course, fractions=entry.fractions)
                entry = entry.replace(was=course.fractions)
            case kinds.SameOrder():
                if Twins(course.id, entry.entered) not in self.desk.twins:
                    raise BadEntryError(f"{name} does not wait to be compared with {entry.entered!r}")
                return self._read_again(self._action(entry, course.patient, entry.entered))
        return self._action(entry, course.patient, course.id)

    def _read_again(self, action: Action) -> Action:
        return replace(action, desk=self.reread(action.desk.entries))

    def _withdrawal(self, entry: kinds.Withdrawal) -> Action:
        target = next((stored for stored in in_force(self.desk.entries) if stored.id == entry.entry), None)
        if target is None:
            raise BadEntryError(f"there is no entry {entry.entry!r}, or it is withdrawn already")
        if reason := why_it_stays(self.desk, target):
            raise BadEntryError(reason)
        return self._read_again(self._action(entry, target.patient, target.course))

    def _attendance(self, entry: kinds.Attendance) -> Action:
        snapshot, is_missed = self.snapshot, entry.kind == "no-show"
        named = [appointment_named(snapshot, name) for name in dict.fromkeys(entry.appointments)]
        if len({course.patient for _, course in named}) > 1:
            raise BadEntryError("these appointments are of several patients: enter each patient's alone")
        for appointment, course in named:
            start = snapshot.clinic.calendar.local(appointment.start)
            what = f"the appointment of {start:%Y-%m-%d %H:%M}"
            if appointment.status not in ("proposed", "booked", "arrived"):
                raise BadEntryError(f"{what} is marked {appointment.status} already")
            if start.date() > snapshot.today or (start > snapshot.now and not is_missed):
                raise BadEntryError(f"{what} is still to come" + ": record an absence" * is_missed)
            if is_missed:
                self._reopen(course)
        marked = (a.replace(status="missed" if is_missed else "done", doubt="") for a, _ in named)
        return self._action(entry, named[0][1].patient, by_hand=marked)

    def _move(self, entry: kinds.Move) -> Action:
        before, course = appointment_named(self.snapshot, entry.appointment)
        after = moved(self.snapshot, course, before, entry.start, entry.resource)
        if (after.start, after.resource) == (before.start, before.resource):
            raise BadEntryError("the appointment is at that time already: choose another")
        if errors := objections(self.snapshot, after):
            raise BrokenRuleError(errors)
        return self._action(entry, course.patient, course.id, [after])


def _released(snapshot: Snapshot, patient: str) -> Schedule:
    """A time that was set by hand may be planned again, once a person's entry finds it breaking a rule."""
    active = (c.id for c in snapshot.courses if c.patient == patient and c.status == "active")
    own = (a for course in active for a in snapshot.appointments_of(course) if a.kind != "other")
    fixed = [a for a in own if a.fixed and is_ahead(a, snapshot.now)]
    found = validate(snapshot).violations if fixed else ()
    hit = {name for one in found if one.rule in _CANNOT_TAKE_PLACE for name in one.appointments}
    return Schedule(appointments=tuple(a.replace(fixed=False) for a in fixed if a.id in hit))


def why_it_stays(desk: DeskState, target: StoredEntry) -> str:
    """Why an entry cannot be withdrawn, if so."""
    if isinstance(target.entry, kinds.Pause | kinds.Resumption):
        return "a pause is not withdrawn: end it, or pause again"
    if isinstance(target.entry, kinds.Recount):
        return "a number of fractions is not withdrawn: enter the right one"
    if isinstance(target.entry, kinds.NewOrder) and target.course not in desk.snapshot.course:
        return "this order is over, or the server's own has taken its place: revoke that one"
    return ""
