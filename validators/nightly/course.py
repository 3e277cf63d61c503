"""Rules on what a course consists of, and where it is given."""

from itertools import pairwise

from engine.model import Appointment, Course
from validators.nightly.view import View
from validators.rule import Breach, Cases


def about(course: Course, message: str, *appointments: Appointment) -> Breach:
    """A breach by a course."""
    ids = tuple(appointment.id for appointment in appointments)
    return Breach(f"Order {course.title}: {message}", ids, course.id, course.patient)


def fraction_count(view: View) -> Cases:
    """A course has exactly the number of fractions ordered, counting those already given."""
    for course in view.courses:
        fractions = view.fractions(course)
        if not fractions and course.id not in view.touched_courses:
            continue
        count = course.delivered + len(fractions)
        placed = (fraction for fraction in fractions if fraction.id in view.placed)
        message = f"the number of fractions given or booked is {count}, not {course.fractions}."
        yield None if count == course.fractions else about(course, message, *placed)


def fraction_length(view: View) -> Cases:
    """The first fraction and each later one get at least the minutes that the order asks for."""
    for course in view.linac_courses:
        for number, fraction in enumerate(view.fractions(course), course.delivered + 1):
            needed = course.first_minutes if number == 1 else course.later_minutes
            if fraction.minutes >= needed:
                yield None
            else:
                message = f"the fraction of {view.when(fraction.start)} has {fraction.minutes:g} minutes"
                yield about(course, f"{message}, but needs {needed}.", fraction)


def allowed_machine(view: View) -> Cases:
    """Each fraction is on a machine that has the modality and that the protocol and the order allow."""
    for course in view.courses:
        allowed = view.allowed_machines(course)
        for fraction in view.fractions(course):
            if fraction.resource in allowed:
                yield None
            else:
                machine = fraction.resource or "no machine of this clinic"
                message = (
                    f"the fraction of {view.when(fraction.start)} is on {machine}, which is not allowed."
                )
                yield about(course, message, fraction)._replace(resource=fraction.resource)


def beam_matched(view: View) -> Cases:
    """All fractions of a course are on one linac, or on linacs of one beam-matched group."""
    for course in view.linac_courses:
        on_linacs = (a for a in view.fractions(course) if a.resource in view.clinic.linac)
        for before, after in pairwise(on_linacs):
            pair = {before.resource, after.resource}
            if len(pair) == 1 or any(pair <= set(group) for group in view.clinic.beam_matched):
                yield None
            else:
                message = f"{before.resource} and, on {view.day(after.start)}, {after.resource} do not match."
                yield about(course, message, before, after)
