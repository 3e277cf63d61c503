"""The courses whose start nears while their plan is not approved."""

from collections.abc import Iterator
from datetime import date

from connector.report.model import Attention
from engine import chains
from engine.booking.course_rules import target_day
from engine.model import Course, Snapshot
from engine.model.calendar import DAY
from engine.pathway.fit import fixed_steps
from engine.preparation import awaited, lacks_approval


def _last_starts(snapshot: Snapshot, course: Course) -> Iterator[tuple[date, str]]:
    """For a course without times: each day by which it should start, and why. Failing any, when it could."""
    primary = chains.primary_of(snapshot, course)
    end = chains.last_day(snapshot, primary) if primary else None
    if course.latest_start:
        yield course.latest_start, "its latest start"
    for step, day in fixed_steps(snapshot, course).items():
        if step.most_days is not None:
            yield day + step.most_days * DAY, f"the last day that its {step.title} allows"
    if end:
        yield chains.earliest_after(snapshot, course, end), "the day after its primary ends"
    elif target := target_day(snapshot, course):
        yield target, "its target"
    elif not course.latest_start:
        yield chains.earliest_after(snapshot, course, None), "its earliest start"


def unapproved(snapshot: Snapshot) -> Iterator[Attention]:
    """One that has times is told of until it is approved or a fraction is marked as given."""
    calendar, settings = snapshot.clinic.calendar, snapshot.clinic.approval
    near = calendar.add_working_days(snapshot.today, settings.warn_days)
    for course in (c for c in snapshot.courses if c.status == "active" and lacks_approval(snapshot, c)):
        message, start = "", chains.first_day(snapshot, course)
        if course.delivered or any(a.status == "done" for a in snapshot.fractions_of(course.id)):
            continue
        if start and start <= near:
            message = f"It {'starts' if start >= snapshot.today else 'was to start'} on {start}"
        elif not start and awaited(snapshot, course) is course:
            day, why = min(_last_starts(snapshot, course))
            if day <= calendar.add_working_days(near, settings.days_to_start):
                message = f"It has no times yet. {why[0].upper()}{why[1:]} is {day}"
        if message:
            message += ", but its plan is not approved. Chase the approval, and have it recorded."
            yield Attention(
                kind="approval",
                message=message,
                rule="plan-approval",
                course=course.id,
                patient=course.patient,
            )
