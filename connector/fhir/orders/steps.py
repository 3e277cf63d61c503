"""The appointments that others have made for a protocol's steps, and whether a follow-up is still to come."""

from collections.abc import Callable, Mapping

from connector.fhir.orders.diary_entries import DiaryEntry
from connector.fhir.orders.series import start_of
from connector.fhir.orders.treatments import Treatment
from engine.model import Clinic, Course, Snapshot, Step


def step_shown_by(entry: DiaryEntry, course: Course | None, clinic: Clinic) -> Step | None:
    """The step of a course that an appointment is, by its type or else its equipment.

    A person's name alone shows nothing, since a doctor's review looks like any consultation.
    """
    steps = clinic.steps_of(course) if course else []
    if entry.coded_kind or not (course and steps):
        return next((step for step in steps if step.id == entry.coded_kind), None)
    equipment = set(entry.resources).difference(clinic.people)
    fitting = [step for step in steps if equipment.intersection(step.pool) and not step.types]
    if equipment.intersection(clinic.machines):
        return None
    return (
        clinic.scan_of(course)
        if clinic.scan_of(course) in fitting
        else fitting[0]
        if len(fitting) == 1
        else None
    )


def can_use(treatment: Treatment, step: Step, entry: DiaryEntry, clinic: Clinic) -> bool:
    """One from before the order's day may have been for an earlier course, and is not counted on."""
    start, starts = start_of(entry), [fraction.start for fraction in treatment.live if fraction.start]
    if not treatment.course or clinic.calendar.local(start).date() < treatment.course.ordered_on:
        return False
    if step.when == "during":
        return bool(starts) and min(starts).date() <= start.date() <= max(starts).date()
    return not treatment.has_begun(start) if step.when == "before" else bool(starts) and max(starts) < start


def takers(
    steps: Mapping[Treatment, Step], entry: DiaryEntry, clinic: Clinic, kind_of: Callable[[DiaryEntry], str]
) -> list[Treatment]:
    """Those that lack the step. Failing any, one before the fractions is a repeat, such as a second CT."""
    able = [treatment for treatment, step in steps.items() if can_use(treatment, step, entry, clinic)]
    lacking = [
        t
        for t in able
        if steps[t].when == "during"
        or not any(own.is_live and kind_of(own) == steps[t].id for own in t.steps)
    ]
    return lacking or [treatment for treatment in able if steps[treatment].when == "before"]


def awaits_a_step(treatment: Treatment, empty: Snapshot, kinds: Mapping[str, str]) -> bool:
    """Whether a step after its fractions could still be held, and has not been. `kinds` is by entry."""
    course, local = treatment.course, empty.clinic.calendar.local
    starts = [entry.start for entry in treatment.live if entry.start]
    held = {kinds[e.id] for e in treatment.steps if e.is_live and e.start and e.start < empty.now}
    steps = empty.clinic.steps_of(course, "after") if course and starts else []
    return any(
        step.id not in held and (empty.today - local(max(starts)).date()).days <= (step.most_days or 0)
        for step in steps
    )
