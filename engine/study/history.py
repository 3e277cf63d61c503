"""What a clinic's server would still show on an evening."""

from datetime import timedelta

from engine.chains import first_day, is_whole
from engine.model import Course, Snapshot

EVENING = 22 * 60
"""The minute of the day at which a simulated nightly job runs."""


def forget_finished(snapshot: Snapshot) -> Snapshot:
    """Close the courses that are over, and drop whatever no later plan depends on."""
    courses = [_closed_if_over(snapshot, course) for course in snapshot.courses]
    running = [course for course in courses if course.status != "closed"]
    needed = {course.id for course in running} | {course.follows for course in running}
    recent = snapshot.today - timedelta(snapshot.clinic.reservation.history_days)
    kept = tuple(course for course in courses if course.id in needed or course.ordered_on >= recent)
    present = {course.patient for course in kept}
    midnight = snapshot.clinic.calendar.at(snapshot.today)
    tied = {course.patient for course in running if course.chemotherapy}
    unneeded = (a for a in snapshot.appointments if not (a.course and a.course in needed))
    unneeded = (a for a in unneeded if not (a.types and a.patient in tied))
    return snapshot.without({a.id for a in unneeded if a.end <= midnight}).replace(
        courses=kept, patients=tuple(patient for patient in snapshot.patients if patient.id in present)
    )


def _closed_if_over(snapshot: Snapshot, course: Course) -> Course:
    fractions = snapshot.fractions_of(course.id)
    if course.status != "active" or not fractions or not is_whole(snapshot, course):
        return course
    last = snapshot.clinic.calendar.local(fractions[-1].start).date()
    is_over = fractions[-1].end <= snapshot.now and last != snapshot.today
    held = (
        {a.kind for a in snapshot.appointments_of(course.id) if a.is_live and a.end <= snapshot.now}
        if is_over
        else ()
    )
    later = (step for step in snapshot.clinic.steps_of(course, "after") if step.id not in held)
    awaits_a_step = any((snapshot.today - last).days <= (step.most_days or 0) for step in later)
    if not is_over or awaits_a_step:
        return course
    return course.replace(status="closed", started_on=first_day(snapshot, course))
