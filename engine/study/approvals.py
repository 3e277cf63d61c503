"""The approvals of a replay, each hidden from the planner until its day."""

from collections.abc import Callable
from datetime import date, timedelta

from engine.model import Course, Snapshot
from engine.preparation import scan_day

Hide = Callable[[Course], Course]


def unapproved(course: Course) -> Course:
    return course.replace(approved_on=None)


class Approvals:
    """`hide` gives an order as it is known before its approval."""

    def __init__(self, hide: Hide) -> None:
        self._hide = hide
        self.pending: dict[str, Course] = {}

    def arrived(self, state: Snapshot, course: Course) -> Course:
        if not state.clinic.protocol[course.protocol].needs_approval:
            return course
        self.pending[course.id] = course
        return self._hide(course)

    def given(self, state: Snapshot) -> dict[str, Course]:
        """The orders that are approved by now, and were not before."""
        days = {name: _day(state, course) for name, course in self.pending.items()}
        due = {name: day for name, day in days.items() if day and day <= state.today}
        return {name: self.pending.pop(name).replace(approved_on=day) for name, day in due.items()}


def _day(state: Snapshot, course: Course) -> date | None:
    """Where the planner books the scan, the approval comes as long after that as it came after the order."""
    if course.scanned_on or not state.clinic.scan_of(course):
        return course.approved_on or course.scanned_on or course.ordered_on
    delay = course.approved_on - course.ordered_on if course.approved_on else timedelta()
    scanned = scan_day(state, course)
    return scanned and scanned + max(delay, timedelta())
