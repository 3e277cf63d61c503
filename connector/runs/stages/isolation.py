"""Keeping one patient's trouble from the others: what breaks a rule is dropped, and the rest stands."""

from collections.abc import Callable, Mapping
from datetime import date

from engine.model import Schedule, Snapshot, Unbooked
from validators import Validation, Violation, validate

_REPLANS = 2
Blamed = dict[str, Violation]
"""By patient, with the first rule that their changes broke."""


def sound_part(
    snapshot: Snapshot, schedule: Schedule, plan: Callable[[Snapshot], Schedule], *, complete: bool
) -> tuple[Schedule, Validation]:
    """The schedule without the patients to blame. It is valid unless a violation can be pinned on nobody.

    Others may have been given times that a dropped patient now keeps. They are planned again around those.
    """
    blamed: Blamed = {}
    replans = _REPLANS
    while True:
        rest = _without(snapshot, schedule, blamed)
        validation = validate(snapshot, rest, complete=complete)
        found = _to_blame(snapshot, rest, validation, blamed)
        if not found:
            return rest, validation
        if blamed and replans:
            replans -= 1
            schedule = plan(_leaving_alone(snapshot, blamed))
            rest = _without(snapshot, schedule, blamed)
            found = _to_blame(snapshot, rest, validate(snapshot, rest, complete=complete), blamed)
        blamed |= found


def _to_blame(snapshot: Snapshot, schedule: Schedule, validation: Validation, earlier: Blamed) -> Blamed:
    """Of several patients in one violation, the least urgent gives way."""
    changed = {change.after.id: change.after for change in snapshot.changes(schedule)}

    def urgency(course_id: str | None) -> tuple[str, date, str]:
        course = snapshot.course.get(course_id or "")
        return (course.priority, course.ordered_on, course.id) if course else ("Z", date.max, "")

    found: Blamed = {}
    for error in validation.errors:
        involved = sorted(
            (changed[name] for name in error.appointments if name in changed), key=lambda a: urgency(a.course)
        )
        suspects = [_owner(snapshot, a.course, a.patient) for a in involved] or [
            _owner(snapshot, error.course, error.patient)
        ]
        if (patient := suspects[-1]) and patient not in earlier and found.keys().isdisjoint(suspects):
            found[patient] = error
    return found


def _owner(snapshot: Snapshot, course_id: str | None, patient: str | None) -> str | None:
    """An appointment that names the wrong patient still goes with the rest of its course."""
    course = snapshot.course.get(course_id or "")
    return course.patient if course else patient


def _without(snapshot: Snapshot, schedule: Schedule, blamed: Mapping[str, Violation]) -> Schedule:
    if not blamed:
        return schedule
    kept = tuple(a for a in schedule.appointments if _owner(snapshot, a.course, a.patient) not in blamed)
    touched = {appointment.course for appointment in schedule.appointments}
    dropped = {
        course.id: _dropped(course.id, blamed[course.patient])
        for course in snapshot.courses
        if course.patient in blamed
        and (course.status == "active" or course.id in touched or _has_coming(snapshot, course.id))
    }
    listed = (unbooked for unbooked in schedule.unbooked if unbooked.course not in dropped)
    return schedule.replace(appointments=kept, unbooked=(*dropped.values(), *listed))


def _has_coming(snapshot: Snapshot, course_id: str) -> bool:
    return any(fraction.start >= snapshot.now for fraction in snapshot.fractions_of(course_id))


def _dropped(course_id: str, error: Violation) -> Unbooked:
    message = (
        f"The plan broke a rule, so nothing was changed for this patient: see to it by hand. {error.message}"
    )
    return Unbooked(course=course_id, rule=error.rule, message=message, dropped=True)


def _leaving_alone(snapshot: Snapshot, blamed: Mapping[str, Violation]) -> Snapshot:
    return snapshot.replace(
        courses=tuple(
            course.replace(status="held")
            if course.patient in blamed and course.status != "closed"
            else course
            for course in snapshot.courses
        )
    )
