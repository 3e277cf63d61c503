"""Rules on the days, lengths and rooms of a particle course's treatments."""

from datetime import date, timedelta

from engine.model import Course
from validators.nightly import pace
from validators.nightly.course import about
from validators.nightly.ion.view import beam_time, centre, is_current, particle_courses, spans, treatment_days
from validators.nightly.rhythm import on_weekdays
from validators.nightly.start import last_day, ready_day
from validators.nightly.view import MINUTE, View
from validators.rule import Cases


def _due(view: View, course: Course) -> date | None:
    days = view.protocol(course).target_days
    if course.target or days is None:
        return course.target
    earliest, primary = ready_day(view, course), view.after.course.get(course.follows or "")
    if primary and (end := last_day(view, primary)):
        earliest = view.calendar.add_working_days(max(earliest, end + timedelta(days=1)), 0)
    return view.calendar.add_working_days(earliest, days)


def due_day(view: View) -> Cases:
    """A particle course starts by its due day: the order's target, or else the protocol's."""
    for course, _ in particle_courses(view):
        treatments = view.fractions(course)
        if treatments and not course.delivered and (due := _due(view, course)):
            start = view.day(treatments[0].start)
            message = f"it starts on {start}, but is due by {due}."
            late = (start - due).days
            yield None if late <= 0 else about(course, message, treatments[0]).bent(start, start, late)


def days_off(view: View) -> Cases:
    """Any five consecutive open days of a daily particle course hold at least four treatments, or the
    centre's own numbers. Days lost up to today cannot be helped, but then no further day off is taken.
    The days of a planned break are no days off."""
    length, least = centre(view).span_days, centre(view).min_treatments
    for course, _ in particle_courses(view):
        treated, pause = treatment_days(view, course), pace.break_of(view, course)
        for span in spans(view, treated, length) if view.protocol(course).cadence == "daily" else ():
            off = [day for day in span if day not in treated and not pace.is_in_break(pause, day, day)]
            if len(off) <= length - least or off[-1] <= view.after.today:
                yield None
            else:
                message = f"{len(off)} days from {span[0]} to {span[-1]} have no treatment"
                breach = about(course, f"{message}; {length - least} may have none.")
                yield breach.bent(span[0], span[-1], len(off) - (length - least))


def treatment_weekday(view: View) -> Cases:
    """A particle treatment falls on one of its protocol's weekdays."""
    for course, _ in particle_courses(view):
        yield from on_weekdays(view, course)


def treatment_length(view: View) -> Cases:
    """A treatment has at least its order's minutes of setup, beam and teardown, and one that a plan places
    says when it has the beam. Once the beam day has timed it, that day's rules hold instead."""
    for course, parts in particle_courses(view):
        needed = (parts.setup_minutes, parts.beam_minutes, parts.teardown_minutes)
        for treatment in view.fractions(course):
            if treatment.told or not is_current(view, treatment) or not (beam := beam_time(view, treatment)):
                continue
            lengths = (beam.on - treatment.start, beam.off - beam.on, treatment.end - beam.off)
            stated = (treatment.beam.start, treatment.beam.end) if treatment.beam else None
            if treatment.id in view.placed and stated != beam:
                problem = "has no beam time within it"
            elif any(length < minutes * MINUTE for length, minutes in zip(lengths, needed, strict=True)):
                problem = "is short of its {}, {} and {} minutes of setup, beam and teardown".format(*needed)
            else:
                yield None
                continue
            yield about(course, f"the treatment of {view.when(treatment.start)} {problem}.", treatment)


def gantry(view: View) -> Cases:
    """A course that needs a gantry is not treated in a fixed-beam room."""
    fixed = {room.id for room in centre(view).rooms if room.kind == "fixed"}
    for course, _ in particle_courses(view):
        for treatment in view.fractions(course) if course.delivery and course.delivery.needs_gantry else ():
            message = f"it needs a gantry, but is in {treatment.resource} on {view.when(treatment.start)}."
            breach = about(course, message, treatment)._replace(resource=treatment.resource)
            yield breach if treatment.resource in fixed else None
