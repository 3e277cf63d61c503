"""The steps of courses whose fractions no planner has to place: they await approval, or are all given."""

from collections.abc import Set
from functools import partial

from engine import chains
from engine.model import Appointment, Course, Schedule, Snapshot, Unbooked
from engine.pathway.diary import PathwayDiary
from engine.pathway.fit import Fitting, has_pathway, most_urgent_first
from engine.preparation import awaited


def _is_due(snapshot: Snapshot, course: Course, new_courses: bool) -> bool:
    fractions = snapshot.fractions_of(course.id)
    if fractions:
        return fractions[-1].start < snapshot.now and chains.is_whole(snapshot, course)
    # A boost's steps wait until it is known when its primary ends.
    primary = chains.primary_of(snapshot, course)
    is_ready = primary is None or primary.status == "closed" or chains.is_whole(snapshot, primary)
    has_steps = any(appointment.is_step for appointment in snapshot.appointments_of(course.id))
    return awaited(snapshot, course) is course and is_ready and (new_courses or has_steps)


def steps_alone(snapshot: Snapshot, listed: Set[str], *, new_courses: bool) -> Schedule:
    """Book or mend them, for all but the `listed` courses. Without `new_courses`, only mend."""
    diary, changes, unbooked = PathwayDiary(snapshot), list[Appointment](), []
    active = (c for c in snapshot.courses if c.status == "active" and c.id not in listed)
    due = [
        Fitting(diary, c) for c in active if _is_due(snapshot, c, new_courses) and has_pathway(snapshot, c)
    ]
    for fitting in sorted(due, key=partial(most_urgent_first, snapshot)):
        course, primary = fitting.course, chains.primary_of(snapshot, fitting.course)
        earliest = chains.earliest_after(
            snapshot, course, chains.last_day(snapshot, primary) if primary else None
        )
        if misfit := fitting.claim(earliest):
            message = (
                f"It awaits approval, but {misfit.cause} up to {diary.horizon}. Free some time for that."
            )
            unbooked.append(Unbooked(course=course.id, rule=misfit.rule, message=message))
        else:
            changes += fitting.finish(earliest)
    return Schedule(appointments=tuple(changes), unbooked=tuple(unbooked))
