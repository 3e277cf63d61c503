"""What each night notes for the monthly statistics."""

from collections.abc import Iterable
from datetime import date
from hashlib import sha256

from connector.runs.store import RunStore
from connector.runs.store.figures import CourseFigures, MachineDay
from engine.booking.course_rules import target_day
from engine.chains import first_day
from engine.model import Course, Snapshot
from engine.model.opening import MachineDays
from engine.overall_time import prolongation


def note_figures(store: RunStore, snapshot: Snapshot, days: Iterable[date]) -> None:
    """Of every course that has begun, and of each machine on these days."""
    seen: dict[str, CourseFigures | None] = {}
    unchanged = []
    for course in snapshot.courses:
        key = sha256(course.id.encode()).hexdigest()[:32]
        # The first day of a course is not known if some of its appointments are not.
        if course.delivered or (course.status == "closed" and not snapshot.fractions_of(course.id)):
            unchanged.append(key)
        else:
            seen[key] = _of_course(snapshot, course)
    store.figures.put_courses(seen, unchanged)
    machines = MachineDays(snapshot)
    loads = (
        MachineDay(
            name,
            day,
            round(machines.available_minutes(name, day)),
            round(machines.booked.get((name, day), 0)),
        )
        for day in days
        for name in snapshot.clinic.machines
    )
    store.figures.put_days([load for load in loads if load.available or load.booked])


def _of_course(snapshot: Snapshot, course: Course) -> CourseFigures | None:
    start = first_day(snapshot, course)
    if start is None or snapshot.fractions_of(course.id)[0].start > snapshot.now:
        return None
    target = None if course.follows else target_day(snapshot, course)
    return CourseFigures(
        month=f"{start:%Y-%m}",
        priority=course.priority,
        protocol=course.protocol,
        wait=None if course.follows else max((start - (course.decided_on or course.ordered_on)).days, 0),
        within_target=start <= target if target else None,
        prolongation=prolongation(snapshot, course),
    )
