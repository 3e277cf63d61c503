"""How the open courses stand against each waiting target."""

from collections.abc import Iterator
from datetime import date

from connector.report.model import MissedTarget, TargetShare
from engine.booking.course_rules import earliest_day
from engine.chains import first_day
from engine.model import Course, Snapshot, WaitingTarget


def shares(snapshot: Snapshot) -> Iterator[TargetShare]:
    for target in snapshot.clinic.waiting_targets:
        met, missed, undated = 0, [], []
        for course in (course for course in snapshot.courses if _counts(target, course)):
            since, start = _counted_from(snapshot, target, course), first_day(snapshot, course)
            if since is None:
                undated.append(course.id)
            elif (waited := ((start or snapshot.today) - since).days) > target.days:
                missed.append(MissedTarget(course=course.id, days=waited, start=start))
            elif start:
                met += 1
        yield TargetShare(
            name=target.name,
            days=target.days,
            counted_from=target.counted_from,
            required=target.share,
            share=met / (met + len(missed)) if met or missed else None,
            counted=met + len(missed),
            met=met,
            missed=tuple(missed),
            without_referral=tuple(undated),
        )


def _counts(target: WaitingTarget, course: Course) -> bool:
    """The first day of a course that began without appointments is not known."""
    return (
        course.status in ("active", "held")
        and not (course.follows or course.delivered)
        and course.priority in (target.priorities or (course.priority,))
        and course.protocol in (target.protocols or (course.protocol,))
    )


def _counted_from(snapshot: Snapshot, target: WaitingTarget, course: Course) -> date | None:
    if target.counted_from == "ready":
        return earliest_day(snapshot, course)
    return course.referred_on if target.counted_from == "referral" else course.decided_on or course.ordered_on
