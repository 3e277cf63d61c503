"""Rules on what a plan may do to orders and to the appointments that it finds."""

from collections import Counter

from engine.model import Appointment, Change
from engine.model.words import counted
from validators.nightly.course import about
from validators.nightly.preparation import is_waiting
from validators.nightly.view import View
from validators.rule import Breach, Cases


def _breach(view: View, appointment: Appointment, problem: str) -> Breach:
    message = f"The appointment of {view.when(appointment.start)} {problem}."
    return Breach(message, (appointment.id,), appointment.course, appointment.patient, appointment.resource)


def _is_revoked(view: View, appointment: Appointment) -> bool:
    course = view.after.course.get(appointment.course or "")
    return course is not None and course.status == "revoked"


def _is_ahead(view: View, appointment: Appointment) -> bool:
    return appointment.start >= view.before.now and appointment.status in ("proposed", "booked")


def every_order(view: View) -> Cases:
    """Each open order is wholly booked, awaits approval, or is listed for a person with its appointments
    left alone."""
    listed = {unbooked.course for unbooked in view.schedule.unbooked}
    for course in view.after.courses:
        if course.status != "active":
            continue
        touched = course.id in view.touched_courses
        if course.id in listed:
            yield about(course, "it is listed as not booked, yet the plan changes it.") if touched else None
        elif view.complete and not touched and not is_waiting(view, course):
            lacking = course.fractions - course.delivered - len(view.fractions(course))
            yield (
                about(course, f"it lacks times for {counted(lacking, 'fraction')}.") if lacking > 0 else None
            )


def right_order(view: View) -> Cases:
    """An appointment is for the patient of its order. A plan books only for open orders, and never hands
    an appointment to another order or patient."""
    owners = {c.after.id: (c.before.course, c.before.patient) for c in view.changes if c.before}
    times_planned = Counter(appointment.id for appointment in view.schedule.appointments)
    for appointment in view.coming:
        course = view.after.course.get(appointment.course or "")
        owner = appointment.course, appointment.patient
        if appointment.id in view.placed and (course is None or course.status != "active"):
            yield _breach(view, appointment, "is for no open order")
        elif appointment.kind not in view.clinic.kinds:
            yield _breach(view, appointment, f"is a {appointment.kind}, which is no step of this clinic")
        elif course and appointment.patient != course.patient:
            yield _breach(view, appointment, f"is for another patient than its order, {course.title}")
        elif owners.get(appointment.id, owner) != owner:
            yield _breach(view, appointment, "was another order's")
        elif times_planned[appointment.id] > 1:
            yield _breach(view, appointment, "has the id of another one in the plan")
        elif course:
            yield None


def revoked_order(view: View) -> Cases:
    """A revoked order has no coming appointment."""
    for course in view.after.courses:
        if course.status == "revoked":
            left = [a for a in view.after.appointments_of(course.id) if _is_ahead(view, a)]
            message = f"it is revoked, but has {len(left)} coming appointments."
            yield about(course, message, *left) if left else None


def _only_cancels(change: Change) -> bool:
    return change.before is not None and change.after == change.before.replace(status="cancelled")


def fixed_appointment(view: View) -> Cases:
    """A plan leaves alone what others made or moved, and whatever has begun or is over. It cancels only
    coming appointments of open or revoked orders; for a revoked order, whoever made them."""
    for change in view.changes:
        if (before := change.before) is None:
            continue
        course = view.after.course.get(before.course or "")
        if not _is_ahead(view, before):
            yield _breach(view, before, "has begun or is over, and may not be changed")
        elif _is_revoked(view, before) and _only_cancels(change):
            yield None
        elif before.fixed:
            yield _breach(view, before, "was made or moved by somebody else, and may not be changed")
        elif change.action == "cancel" and (course is None or course.status != "active"):
            yield _breach(view, before, "is for no open or revoked order, and may not be cancelled")
        else:
            yield None


def no_past_booking(view: View) -> Cases:
    """A plan puts nothing in the past."""
    for appointment in view.placed.values():
        yield None if appointment.start >= view.before.now else _breach(view, appointment, "is in the past")
