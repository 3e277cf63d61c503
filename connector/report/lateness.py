"""The courses that are booked to start later than they should."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date

from connector.report.choices import with_handle
from connector.report.model import Attention, LateStart
from engine.booking.course_rules import earliest_day, target_day
from engine.model import Appointment, Course, Snapshot, Waiver
from engine.model.calendar import DAY
from engine.model.words import counted

_LONG_MINUTES = 240
# A late start breaks no rule, so a waiver of this name concerns the report alone.
_LATE_START = "late-start"
_ALLOW_A_LATE_START = (_LATE_START, "latest-start", "due-day")


def late_starts(snapshot: Snapshot) -> Iterator[LateStart]:
    """Of the courses that have not begun."""
    long: dict[str | None, list[Appointment]] = defaultdict(list)
    for other in snapshot.appointments:
        if other.kind == "other" and other.patient and other.is_live and other.minutes >= _LONG_MINUTES:
            long[other.patient].append(other)
    for course in snapshot.courses:
        fractions = snapshot.fractions_of(course.id) if course.status == "active" else []
        if not fractions or course.delivered or fractions[0].start < snapshot.now:
            continue
        start = snapshot.clinic.calendar.local(fractions[0].start).date()
        target = target_day(snapshot, course)
        reasons = [_past_target(start, target), _kept_waiting(snapshot, course, start, long[course.patient])]
        if any(reasons):
            reason = " ".join([f"It starts on {start}.", *filter(None, reasons)])
            yield LateStart(
                course=course.id,
                patient=course.patient,
                priority=course.priority,
                start=start,
                target=target,
                reason=reason,
            )


def _past_target(start: date, target: date | None) -> str:
    if target is None or start <= target:
        return ""
    return f"That is {counted((start - target).days, 'day')} after its target, {target}."


def _kept_waiting(snapshot: Snapshot, course: Course, start: date, others: list[Appointment]) -> str:
    """Whether a long appointment lies on a working day on which the course could have started."""
    if not others:
        return ""
    calendar = snapshot.clinic.calendar
    soonest = snapshot.today if snapshot.clinic.booking.same_day_start else snapshot.today + DAY
    waited = calendar.working_days(max(earliest_day(snapshot, course), soonest), start)
    for other in others:
        if any(other.start < calendar.at(day + DAY) and calendar.at(day) < other.end for day in waited):
            first, last = (calendar.local(edge).date() for edge in (other.start, other.end))
            return (
                f"It may wait for the patient's Appointment/{other.id}, from {first} to {last}. If they can "
                "be treated during such an appointment, list its type in [fhir] non_blocking_types."
            )
    return ""


def late_waiver(start: LateStart) -> Waiver:
    return Waiver(rule=_LATE_START, course=start.course, first=start.start, last=start.start)


def _is_accepted(snapshot: Snapshot, start: LateStart) -> bool:
    return any(
        waiver.rule in _ALLOW_A_LATE_START and waiver.course == start.course and start.start <= waiver.last
        for waiver in snapshot.waivers
    )


def needing_a_person(run_id: str, snapshot: Snapshot, late: Iterable[LateStart]) -> Iterator[Attention]:
    """The most urgent, unless a person has set that start, or has accepted it or a later one."""
    advice = "Make room and cancel its fractions to have it booked sooner, give it later dates, or accept it."
    for start in late:
        is_settled = snapshot.fractions_of(start.course)[0].fixed or _is_accepted(snapshot, start)
        if start.priority == "A" and not is_settled:
            yield Attention(
                kind="late",
                message=f"{start.reason} {advice}",
                course=start.course,
                patient=start.patient,
                options=(with_handle(run_id, text=start.reason, waivers=[late_waiver(start)]),),
            )
