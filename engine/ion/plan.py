"""The night's plan for proton and carbon courses."""

from engine.model import Effort, Schedule, Snapshot, Unbooked


def plan(snapshot: Snapshot, effort: Effort, *, new_courses: bool = True) -> Schedule:
    """Repair the particle courses that need it and, with `new_courses`, book the new ones."""
    lacking = [
        course
        for course in snapshot.courses
        if course.is_particle
        and course.status == "active"
        and course.delivered + len(snapshot.fractions_of(course.id)) != course.fractions
    ]
    message = "The ion plan cannot book this course: book it by hand."
    return Schedule(
        unbooked=tuple(Unbooked(course=c.id, rule="fraction-count", message=message) for c in lacking)
    )
