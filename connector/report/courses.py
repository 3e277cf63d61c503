"""Each course in brief: its length against its plan and its cap, and the special hours that it uses."""

from collections.abc import Iterator, Sequence, Set
from datetime import date
from typing import Literal

from connector.report.model import CourseSummary
from engine.chains import first_day, last_day
from engine.model import Course, Snapshot
from engine.model.opening import MachineDays
from engine.overall_time import latest_end, prolongation
from engine.preparation import lacks_approval


def summaries(
    after: Snapshot, courses: Sequence[Course], changed: Set[str | None]
) -> Iterator[CourseSummary]:
    holds = {note.course: note.reason for note in reversed(after.skipped) if note.course}
    machines = MachineDays(after)
    for course in courses:
        start = first_day(after, course)
        yield CourseSummary(
            title=course.title,
            changed=course.id in changed,
            hold=holds.get(course.id, "an offer for it is held") if course.status == "held" else "",
            last_day=last_day(after, course),
            prolongation=prolongation(after, course),
            latest_end=latest_end(after.clinic, course, start) if start else None,
            make_up_days=_days_in(machines, course, "make-up"),
            lacks_approval=lacks_approval(after, course),
            on_call_days=_days_in(machines, course, "on-call"),
            **course.model_dump(include=set(CourseSummary.model_fields)),
        )


def _days_in(machines: MachineDays, course: Course, kind: Literal["make-up", "on-call"]) -> tuple[date, ...]:
    """The days on which it needs hours of this kind. Where both kinds hold, an emergency is on call."""
    if not any(entry.kind == kind for entry in machines.snapshot.all_special_hours):
        return ()
    days = []
    for fraction in machines.snapshot.fractions_of(course.id):
        if opening := machines.opening.get(fraction.resource or ""):
            day = machines.day_of(fraction)
            usual, on_call, special = (
                any(start <= fraction.start and fraction.end <= end for start, end in hours)
                for hours in (
                    opening.intervals(day),
                    opening.intervals(day, "on-call"),
                    opening.intervals(day, kind),
                )
            )
            if special and not usual and (kind == "on-call") == (course.emergency and on_call):
                days.append(day)
    return tuple(dict.fromkeys(days))
