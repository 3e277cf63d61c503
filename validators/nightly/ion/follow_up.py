"""Rules for the PET scans and exams that follow particle treatments."""

from collections.abc import Iterator
from itertools import takewhile

from engine.model import Appointment, Course
from engine.model.step import Step
from validators.nightly.course import about
from validators.nightly.ion.view import beam_time, is_current, particle_courses, spans, treatment_days
from validators.nightly.view import MINUTE, View, overlap
from validators.rule import Cases


def _current(view: View) -> Iterator[tuple[Course, Appointment, Step, str]]:
    """Each coming appointment for a step, with its course, its step and its name in a message."""
    for course, _ in particle_courses(view):
        for a in view.after.appointments_of(course.id):
            if (step := view.clinic.ion_steps.get(a.kind)) and is_current(view, a):
                yield course, a, step, f"the {step.title} of {view.when(a.start)}"


def _intervals(view: View, kind: str) -> Cases:
    for course in view.courses:
        if view.clinic.ion_steps[kind] in view.clinic.ion_steps_of(course):
            yield from _interval(view, course, kind)


def _interval(view: View, course: Course, kind: str) -> Cases:
    treated, every = treatment_days(view, course), view.clinic.ion_steps[kind].every_days
    held = {view.day(a.start) for a in view.after.appointments_of(course.id) if a.kind == kind and a.is_live}
    for span in spans(view, treated, every):
        if not any(day in treated and day > view.after.today for day in span):
            continue
        first, last = (span[0], span[-1]) if len(span) == every else (min(treated), max(treated))
        has_one = any(first <= day <= last for day in held)
        message = f"it has no {view.clinic.ion_steps[kind].title} from {first} to {last}."
        yield None if has_one else about(course, message).bent(first, last)


def pet_interval(view: View) -> Cases:
    """Where the order asks for PET scans, any five consecutive open days of the course, or the centre's own
    number, hold one, and so does a shorter course. Those with no coming treatment are exempt."""
    return _intervals(view, "pet")


def exam_interval(view: View) -> Cases:
    """Where the centre lists oncologists, any five consecutive open days of a course, or the centre's own
    number, hold an exam, and so does a shorter course. Those with no coming treatment are exempt."""
    return _intervals(view, "exam")


def follow_up_length(view: View) -> Cases:
    """A PET or an exam has at least the centre's minutes for it."""
    for course, appointment, step, name in _current(view):
        is_short = appointment.minutes < step.minutes
        yield about(course, f"{name} needs {step.minutes} minutes.", appointment) if is_short else None


def follow_up_lag(view: View) -> Cases:
    """A PET or an exam follows that day's treatment: after the teardown, and at least its shortest lag after
    the beam. An exam keeps that lag after the day's PET too. Only a person may book one on another day."""
    for course, appointment, step, name in _current(view):
        day, minutes = view.day(appointment.start), step.min_lag_minutes
        same_day = [
            a for a in view.after.appointments_of(course.id) if a.is_live and view.day(a.start) == day
        ]
        before = [a for a in same_day if a.kind == "fraction"][:1]
        if not before:
            by_hand = appointment.fixed and appointment.id not in view.placed
            yield None if by_hand else about(course, f"{name} follows no treatment.", appointment).bent(day)
            continue
        for kind in takewhile(step.id.__ne__, view.clinic.ion_steps):
            before += [a for a in same_day if a.kind == kind][:1]
        for earlier in before:
            beam = beam_time(view, earlier) if earlier.kind == "fraction" else None
            earliest = max(earlier.end, (beam.off if beam else earlier.end) + minutes * MINUTE)
            message = f"{name} may start only at {view.when(earliest)}."
            breach = about(course, message, earlier, appointment).bent(day)
            yield None if appointment.start >= earliest else breach


def follow_up_resource(view: View) -> Cases:
    """A PET is on one of the centre's scanners, and an exam is with one of its oncologists."""
    for course, appointment, step, name in _current(view):
        message = (
            f"{name} is with {appointment.resource or 'nobody'}, not with one of: {', '.join(step.pool)}."
        )
        breach = about(course, message, appointment).bent(view.day(appointment.start))
        yield None if appointment.resource in step.pool else breach


def own_oncologist(view: View) -> Cases:
    """A plan gives an exam to another oncologist only if the patient's own is not free at that time."""
    for course, exam, step, name in _current(view):
        own = course.oncologist
        if exam.id in view.placed and own and own in step.pool:
            taken = any(
                overlap(exam, span) for span in (*view.by_resource.get(own, ()), *view.downtime_of(own))
            )
            breach = about(course, f"{name} is not with {own}, who is free then.", exam)
            yield None if taken else breach.bent(view.day(exam.start))
