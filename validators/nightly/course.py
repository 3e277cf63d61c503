"""Rules on what a course consists of, and where it is given."""

from itertools import pairwise, product

from engine.model import Appointment, Course
from engine.model.calendar import stretches
from validators.nightly.preparation import has_no_fraction, is_waiting
from validators.nightly.view import MINUTE, View, diaries
from validators.rule import Breach, Cases


def about(course: Course, message: str, *appointments: Appointment) -> Breach:
    """A breach by a course."""
    ids = tuple(appointment.id for appointment in appointments)
    return Breach(f"Order {course.title}: {message}", ids, course.id, course.patient)


def fraction_count(view: View) -> Cases:
    """A course has exactly the number of fractions ordered, counting those already given."""
    for course in view.courses:
        fractions = view.fractions(course)
        is_touched = course.id in view.touched_courses
        if not fractions and (
            not is_touched or (is_waiting(view, course) and has_no_fraction(view.before, course))
        ):
            continue
        count = course.delivered + len(fractions)
        placed = (fraction for fraction in fractions if fraction.id in view.placed)
        message = f"the number of fractions given or booked is {count}, not {course.fractions}."
        yield None if count == course.fractions else about(course, message, *placed)


def _lengths(view: View, *, by_machine: bool) -> Cases:
    for course in view.linac_courses:
        own = {entry.machine for entry in course.machine_minutes}
        if by_machine and not own:
            continue
        for number, fraction in enumerate(view.fractions(course), course.delivered + 1):
            if (fraction.resource in own) != by_machine:
                continue
            needed = course.minutes_on(fraction.resource, first=number == 1)
            if fraction.minutes >= needed:
                yield None
            else:
                message = f"the fraction of {view.when(fraction.start)} has {fraction.minutes:g} minutes"
                where = f" on {fraction.resource}" if by_machine else ""
                yield about(course, f"{message}, but needs {needed}{where}.", fraction)


def fraction_length(view: View) -> Cases:
    """The first fraction and each later one get at least the minutes that the order asks for."""
    return _lengths(view, by_machine=False)


def machine_minutes(view: View) -> Cases:
    """On a linac for which a course has lengths of its own, a fraction gets at least those instead."""
    return _lengths(view, by_machine=True)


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


def excluded_machine(view: View) -> Cases:
    """No coming fraction is on a machine that its order excludes."""
    for course in view.courses:
        for fraction in view.coming_fractions(course) if course.excluded_machines else ():
            message = (
                f"the fraction of {view.when(fraction.start)} is on {fraction.resource}, which it excludes."
            )
            breach = about(course, message, fraction)._replace(resource=fraction.resource)
            yield breach if fraction.resource in course.excluded_machines else None


def protocol_hours(view: View) -> Cases:
    """Where a protocol is limited to some hours, each coming fraction lies wholly within them."""
    for course in view.courses:
        hours = view.protocol(course).hours
        for fraction in view.coming_fractions(course) if hours else ():
            day, (start, end) = view.day(fraction.start), view.minutes(fraction)
            inside = any(opens <= start and end <= closes for opens, closes in stretches(hours, day))
            message = f"the fraction of {view.when(fraction.start)} is outside the hours of its protocol."
            yield None if inside else about(course, message, fraction).bent(day)


def same_visit(view: View) -> Cases:
    """On each coming day on which a course and the one that it shares a visit with both have a fraction, it
    starts in the minute in which that one ends, on the same linac."""
    for course in view.linac_courses:
        lead = view.after.course.get(course.same_visit_as or "")
        if lead is None or lead.is_particle:
            continue
        ours, theirs = (
            diaries(view.coming_fractions(c), lambda a: [view.day(a.start)]) for c in (course, lead)
        )
        for day in sorted(ours.keys() & theirs.keys()):
            joined = sum(
                first.resource == second.resource and first.end <= second.start < first.end + MINUTE
                for first, second in product(theirs[day], ours[day])
            )
            if joined >= min(len(ours[day]), len(theirs[day])):
                yield None
            else:
                message = f"on {day} it does not follow {lead.title} at once on the same linac."
                yield about(course, message, *theirs[day], *ours[day]).bent(day)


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
