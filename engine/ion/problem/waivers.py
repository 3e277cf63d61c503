"""What people have allowed a course."""

from collections.abc import Iterable
from datetime import date

from engine.model import Course, Snapshot, Waiver


def of_course(snapshot: Snapshot, course: Course) -> list[Waiver]:
    return [waiver for waiver in snapshot.waivers if waiver.course == course.id]


def allowance(waivers: Iterable[Waiver], rule: str, day: date, machine: str | None = None) -> int:
    """By how much a rule may be bent on that day."""
    holding = (w for w in waivers if w.rule == rule and w.first <= day <= w.last)
    return max((w.amount for w in holding if w.machine in (None, machine)), default=0)


def is_covered(waivers: Iterable[Waiver], needed: Waiver) -> bool:
    lasting = (w for w in waivers if w.course == needed.course and needed.last <= w.last)
    return allowance(lasting, needed.rule, needed.first, needed.machine) >= needed.amount
