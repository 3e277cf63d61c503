"""From a diary back to a schedule: ids, statuses, and only what differs."""

from collections.abc import Iterator
from datetime import date

from engine.ion.problem.diary import CentreDiary
from engine.model import Appointment, Course, Schedule, Snapshot
from engine.model.calendar import DAY


def first_offer(diary: CentreDiary, course: Course) -> date:
    """The start day that the patient was first offered, or else the one that is offered now."""
    offers = (a.first_offer for a in diary.snapshot.appointments_of(course.id) if a.is_live and a.first_offer)
    return min(offers, default=None) or diary.treatment_days(course.id)[0]


def is_told(diary: CentreDiary, course: Course) -> bool:
    """Whether the patient knows, or must now be told, the course's times."""
    before = (a for a in diary.snapshot.appointments_of(course.id) if a.kind == "fraction")
    confirmed = any(a.status not in ("proposed", "cancelled") for a in before)
    if course.priority == "A" or course.delivered or confirmed:
        return True
    # However short the period, the last night before the start must not leave a course unconfirmed.
    next_day = [day for day in diary.days[:2] if day > diary.today][:1]
    soon = max([diary.today + diary.clinic.notification.days * DAY, *next_day])
    return all(start <= soon for start in diary.treatment_days(course.id)[:1])


def with_own_oncologists(snapshot: Snapshot, schedule: Schedule) -> Schedule:
    """Give each exam that is placed to the patient's own oncologist, if later changes have freed them."""
    placed = (change.after for change in snapshot.changes(schedule) if change.action in ("create", "move"))
    exams = [(a, snapshot.course[str(a.course)].oncologist) for a in placed if a.kind == "exam"]
    if not (exams := [(exam, own) for exam, own in exams if own and own != exam.resource]):
        return schedule
    diary = CentreDiary(snapshot.apply(schedule))
    for exam, own in exams:
        if own in diary.centre.oncologists and not diary.obstacles(("resource", own), exam.start, exam.end):
            handed_over = Schedule(appointments=(exam.replace(resource=own),))
            return with_own_oncologists(snapshot, schedule.then(handed_over))
    return schedule


def changes(diary: CentreDiary, course: Course) -> Iterator[Appointment]:
    """A course's new, moved, confirmed and cancelled appointments."""
    snapshot, after = diary.snapshot, diary.movable(course.id)
    before = [a for a in snapshot.appointments_of(course.id) if diary.is_movable(a)]
    state: dict[str, object] = {"status": "booked", "first_offer": None}
    if not is_told(diary, course):
        state = {"status": "proposed", "first_offer": first_offer(diary, course)}
    kept = {appointment.id for appointment in after} & snapshot.appointment.keys()
    if state["status"] == "booked":
        yield from (a.replace(**state) for a in after if a.id in kept and a.status == "proposed")
    for kind in diary.kinds:
        spare = [a for a in before if a.kind == kind and a.id not in kept]
        drafts = [a for a in after if a.kind == kind and a.id not in kept]
        days = {diary.day(a.start) for a in spare} & {diary.day(a.start) for a in drafts}
        ids = snapshot.new_ids(course, kind)
        # An appointment stays on its day if that day still has one. The others move in order of time.
        for draft in sorted(drafts, key=lambda a: diary.day(a.start) not in days):
            same_day = [a for a in spare if diary.day(a.start) == diary.day(draft.start)]
            old = next(iter(same_day or spare), None)
            if old:
                spare.remove(old)
            if (new := draft.replace(id=old.id if old else next(ids), **state)) != old:
                yield new
        yield from (a.replace(status="cancelled") for a in spare)
