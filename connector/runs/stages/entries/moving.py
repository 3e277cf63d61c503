"""One appointment at a time that a person chooses."""

from datetime import datetime, timedelta

from connector.runs.errors import BadEntryError
from engine.model import Appointment, Course, Schedule, Snapshot, Span
from engine.model.timing import is_movable
from validators import Violation, validate

# It is a person who changes this appointment, and a plan that then sees to the steps around it.
_NOT_ASKED = ("fixed-appointment", "step-missing", "step-interval", "pet-interval", "exam-interval")


def can_be_moved(snapshot: Snapshot, appointment: Appointment) -> bool:
    """One of today can, even after its time: the patient may simply be late."""
    day = snapshot.clinic.calendar.local(appointment.start).date()
    return appointment.status in ("proposed", "booked") and day >= snapshot.today


def moved(
    snapshot: Snapshot, course: Course, before: Appointment, start: datetime, resource: str | None
) -> Appointment:
    resource, length, shift = resource or before.resource, before.end - before.start, start - before.start
    if not can_be_moved(snapshot, before):
        raise BadEntryError("this appointment is over or cancelled, or the patient has arrived for it")
    if resource not in snapshot.clinic.resources:
        raise BadEntryError(f"{resource!r} is none of: {', '.join(snapshot.clinic.resources)}")
    if resource != before.resource and course.machine_minutes and not before.is_step:
        is_first = not course.delivered and snapshot.fractions_of(course.id)[0] == before
        length = timedelta(minutes=course.minutes_on(resource, first=is_first))
    beam = before.beam and Span(start=before.beam.start + shift, end=before.beam.end + shift)
    times = {"start": start, "end": start + length, "beam": beam, "told": None, "first_offer": None}
    return before.replace(resource=resource, status="booked", fixed=True, doubt="", **times)


def _followers(snapshot: Snapshot, before: Appointment) -> set[str]:
    """The steps that are held next to it, and that a plan can move along."""
    clinic, local = snapshot.clinic, snapshot.clinic.calendar.local
    own = snapshot.appointments_of(before.course or "")
    steps = {a.id: clinic.step[a.kind] for a in own if a.kind in clinic.step and is_movable(a, snapshot)}
    if before.is_step:
        return {name for name, step in steps.items() if step.next_step == before.kind}
    that_day = {a.id for a in own if local(a.start).date() == local(before.start).date()}
    return {name for name, step in steps.items() if step.when == "during" and name in that_day}


def objections(snapshot: Snapshot, after: Appointment) -> list[Violation]:
    """The rules that this move breaks."""
    rest = snapshot.without(_followers(snapshot, snapshot.appointment[after.id]))
    errors = validate(rest, Schedule(appointments=(after,)), complete=False, touched_only=True).errors
    return [error for error in errors if error.rule not in _NOT_ASKED]
