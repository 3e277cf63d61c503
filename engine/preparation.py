"""What a course waits for before it can start: its scan, its preparation and the approval of its plan."""

from datetime import date

from engine.model import Appointment, Clinic, Course, Snapshot, Step
from engine.model.timing import is_movable


def appointment_for(snapshot: Snapshot, course: Course, step: Step) -> Appointment | None:
    """For a step that is held once. One that has happened, or that a person made, counts before a plan's."""
    live = (a for a in snapshot.appointments_of(course.id) if a.kind == step.id and a.is_live)
    return max(live, key=lambda a: (not is_movable(a, snapshot), a.start), default=None)


def scan_day(snapshot: Snapshot, course: Course) -> date | None:
    """The day of its planning scan, be that past or booked."""
    step = snapshot.clinic.scan_of(course) if snapshot.clinic.steps else None
    scan = step and appointment_for(snapshot, course, step)
    return snapshot.clinic.calendar.local(scan.start).date() if scan else course.scanned_on


def preparation_ends(clinic: Clinic, course: Course, scanned: date | None) -> date:
    """The first day that meets the pre-treatment days, if it is scanned on that day."""
    protocol = clinic.protocol[course.protocol]
    if course.emergency or not protocol.pre_treatment_days:
        return course.ordered_on
    since = scanned if protocol.pre_treatment_from and scanned else course.ordered_on
    return max(clinic.calendar.add_working_days(since, protocol.pre_treatment_days), course.ordered_on)


def prepared_at_best(snapshot: Snapshot, course: Course) -> date:
    """The same with the soonest scan there could be, so that a queue for the scanner counts as waiting."""
    clinic = snapshot.clinic
    if not clinic.protocol[course.protocol].pre_treatment_from:
        return preparation_ends(clinic, course, None)
    soonest = clinic.calendar.add_working_days(course.ordered_on, int(not clinic.booking.same_day_start))
    return preparation_ends(clinic, course, min(soonest, scan_day(snapshot, course) or soonest))


def lacks_approval(snapshot: Snapshot, course: Course) -> bool:
    is_needed = snapshot.clinic.protocol[course.protocol].needs_approval
    return is_needed and not (course.approved_on and course.approved_on <= snapshot.today)


def starts_after_approval(clinic: Clinic, course: Course) -> bool:
    at_order = course.emergency or course.priority in clinic.approval.start_at_order
    return clinic.protocol[course.protocol].needs_approval and not at_order


def released_on(snapshot: Snapshot, course: Course) -> date | None:
    """The first day that its approval allows, if its start waited for one."""
    clinic = snapshot.clinic
    if course.approved_on and starts_after_approval(clinic, course) and not lacks_approval(snapshot, course):
        return clinic.calendar.add_working_days(course.approved_on, clinic.approval.days_to_start)
    return None


def awaited(snapshot: Snapshot, course: Course) -> Course | None:
    """The course for whose approval this one's fractions wait: the first of its chain that does."""
    link: Course | None = course
    found, seen = None, set()
    while link and link.id not in seen and link.status == "active":
        if link.delivered or snapshot.fractions_of(link.id):
            break
        if starts_after_approval(snapshot.clinic, link) and lacks_approval(snapshot, link):
            found = link
        seen.add(link.id)
        link = snapshot.course.get(link.follows or "")
    return found
