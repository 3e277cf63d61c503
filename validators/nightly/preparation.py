"""What a course waits for, as the validator works it out: its steps, its preparation and its approval."""

from datetime import date

from engine.model import Appointment, Course, Snapshot, Step
from validators.nightly.view import View


def visits(view: View, course: Course, step: Step) -> list[Appointment]:
    return [a for a in view.after.appointments_of(course.id) if a.kind == step.id and a.is_live]


def is_settled(view: View, visit: Appointment) -> bool:
    """Whether it has begun, or a person has set it."""
    return visit.fixed or visit.start < view.after.now or visit.status in ("arrived", "done")


def the_visit(view: View, course: Course, step: Step) -> Appointment | None:
    """Of several for a step that is held once: the last that is settled, or else the last."""
    found = visits(view, course, step)
    return next(reversed([visit for visit in found if is_settled(view, visit)] or found), None)


def scanned(view: View, course: Course) -> date | None:
    visit = (scan := view.clinic.scan_of(course)) and the_visit(view, course, scan)
    return view.day(visit.start) if visit else course.scanned_on


def prepared(view: View, course: Course, *, at_best: bool = False) -> date:
    """When its pre-treatment days are over. `at_best`: had it been scanned as soon as it could."""
    protocol, since = view.protocol(course), course.ordered_on
    if course.emergency or not protocol.pre_treatment_days:
        return since
    if protocol.pre_treatment_from:
        soonest = view.calendar.add_working_days(since, 0 if view.clinic.booking.same_day_start else 1)
        day = scanned(view, course)
        since = min(day or soonest, soonest) if at_best else day or since
    return max(view.calendar.add_working_days(since, protocol.pre_treatment_days), course.ordered_on)


def released(view: View, course: Course) -> date | None:
    """The first day on which its approval lets it start. None while it has none and must wait for one."""
    settings = view.clinic.approval
    at_order = course.emergency or course.priority in settings.start_at_order
    if at_order or not view.protocol(course).needs_approval:
        return date.min
    if course.approved_on is None or course.approved_on > view.after.today:
        return None
    return view.calendar.add_working_days(course.approved_on, settings.days_to_start)


def has_no_fraction(snapshot: Snapshot, course: Course) -> bool:
    return not (course.delivered or snapshot.fractions_of(course.id))


def is_waiting(view: View, course: Course | None) -> bool:
    """Whether it has no fractions because its own plan, or that of a course before it, is not approved."""
    for _ in view.after.courses:
        if course is None or course.status != "active" or not has_no_fraction(view.after, course):
            break
        if released(view, course) is None:
            return True
        course = view.after.course.get(course.follows or "")
    return False
