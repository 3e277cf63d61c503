"""Rules for the PET scans and exams that follow particle treatments."""

from collections.abc import Iterator

from engine.model import Appointment, Course
from engine.model.ion import FollowUp
from validators.nightly.course import about
from validators.nightly.ion.view import (
    MINUTE,
    beam_time,
    centre,
    is_current,
    particle_courses,
    spans,
    treatment_days,
)
from validators.nightly.view import View, overlap
from validators.rule import Cases

WORDS = {"pet": "PET", "exam": "exam"}


def _rules(view: View, kind: str) -> FollowUp:
    return centre(view).pet if kind == "pet" else centre(view).exam


def _current(view: View) -> Iterator[tuple[Course, Appointment, str]]:
    """Each coming PET and exam, with its course and its name in a message."""
    for course, _ in particle_courses(view):
        for appointment in view.after.appointments_of(course.id):
            if appointment.kind in WORDS and is_current(view, appointment):
                yield course, appointment, f"the {WORDS[appointment.kind]} of {view.when(appointment.start)}"


def _interval(view: View, course: Course, kind: str) -> Cases:
    treated, every = treatment_days(view, course), _rules(view, kind).every_days
    held = {view.day(a.start) for a in view.after.appointments_of(course.id) if a.kind == kind and a.is_live}
    for span in spans(view, treated, every):
        if not any(day in treated and day > view.after.today for day in span):
            continue
        first, last = (span[0], span[-1]) if len(span) == every else (min(treated), max(treated))
        has_one = any(first <= day <= last for day in held)
        yield None if has_one else about(course, f"it has no {WORDS[kind]} from {first} to {last}.")


def pet_interval(view: View) -> Cases:
    """Where the order asks for PET scans, any five consecutive open days of the course, or the centre's own
    number, hold one, and so does a shorter course. Those with no coming treatment are exempt."""
    for course, parts in particle_courses(view):
        if parts.pet:
            yield from _interval(view, course, "pet")


def exam_interval(view: View) -> Cases:
    """Where the centre lists oncologists, any five consecutive open days of a course, or the centre's own
    number, hold an exam, and so does a shorter course. Those with no coming treatment are exempt."""
    for course, _ in particle_courses(view):
        if centre(view).oncologists:
            yield from _interval(view, course, "exam")


def follow_up_length(view: View) -> Cases:
    """A PET or an exam has at least the centre's minutes for it."""
    for course, appointment, name in _current(view):
        minutes = _rules(view, appointment.kind).minutes
        yield (
            None
            if appointment.minutes >= minutes
            else about(course, f"{name} needs {minutes} minutes.", appointment)
        )


def follow_up_lag(view: View) -> Cases:
    """A PET or an exam follows that day's treatment: after the teardown, and at least its shortest lag after
    the beam. An exam keeps that lag after the day's PET too. Only a person may book one on another day."""
    for course, appointment, name in _current(view):
        day, minutes = view.day(appointment.start), _rules(view, appointment.kind).min_lag_minutes
        same_day = [
            a for a in view.after.appointments_of(course.id) if a.is_live and view.day(a.start) == day
        ]
        before = [a for a in same_day if a.kind == "fraction"][:1]
        if not before:
            by_hand = appointment.fixed and appointment.id not in view.placed
            yield None if by_hand else about(course, f"{name} follows no treatment.", appointment)
            continue
        before += [a for a in same_day if a.kind == "pet" and appointment.kind == "exam"][:1]
        for earlier in before:
            beam = beam_time(view, earlier) if earlier.kind == "fraction" else None
            earliest = max(earlier.end, (beam.off if beam else earlier.end) + minutes * MINUTE)
            message = f"{name} may start only at {view.when(earliest)}."
            yield None if appointment.start >= earliest else about(course, message, earlier, appointment)


def follow_up_resource(view: View) -> Cases:
    """A PET is on one of the centre's scanners, and an exam is with one of its oncologists."""
    for course, appointment, name in _current(view):
        known = centre(view).scanners if appointment.kind == "pet" else centre(view).oncologists
        message = f"{name} is with {appointment.resource or 'nobody'}, not with one of: {', '.join(known)}."
        yield None if appointment.resource in known else about(course, message, appointment)


def own_oncologist(view: View) -> Cases:
    """A plan gives an exam to another oncologist only if the patient's own is not free at that time."""
    for course, exam, name in _current(view):
        own = course.oncologist
        if exam.kind == "exam" and exam.id in view.placed and own and own in centre(view).oncologists:
            down = (span for span in view.after.all_downtime if span.machine == own)
            taken = any(overlap(exam, span) for span in (*view.by_resource.get(own, ()), *down))
            yield None if taken else about(course, f"{name} is not with {own}, who is free then.", exam)
