"""Rules on when a course starts."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date

from engine.model import WEEKDAYS, Appointment, Course
from engine.model.calendar import DAY
from engine.model.words import counted
from validators.nightly.course import about
from validators.nightly.preparation import prepared, released
from validators.nightly.view import View
from validators.rule import Cases


def _starts(view: View) -> Iterator[tuple[Course, Appointment, date]]:
    """Each course whose very first fraction is known, with that fraction and its day."""
    for course in view.courses:
        if not course.delivered and (fractions := view.fractions(course)):
            yield course, fractions[0], view.day(fractions[0].start)


def ready_day(view: View, course: Course) -> date:
    """The first working day on which a course could start, leaving aside its primary."""
    at_once = view.clinic.booking.same_day_start or course.emergency
    bookable = course.ordered_on if at_once else course.ordered_on + DAY
    days = prepared(view, course, at_best=True), released(view, course), course.not_before, bookable
    return view.calendar.add_working_days(max(filter(None, days)), 0)


def last_day(view: View, course: Course, fractions: list[Appointment] | None = None) -> date | None:
    """The day of a course's last fraction as far as it is known, or if it had just these fractions."""
    last = (view.fractions(course) if fractions is None else fractions)[-1:]
    return max(filter(None, [*(view.day(a.start) for a in last), course.last_delivered]), default=None)


def pre_treatment(view: View) -> Cases:
    """A course starts no sooner than the protocol's pre-treatment days after its order, or after the step
    that they count from. An emergency may start on the day of its order."""
    for course, first, day in _starts(view):
        ready = prepared(view, course)
        message = f"it starts on {day}, but its preparation takes until {ready}."
        yield None if day >= ready else about(course, message, first).bent(day)


def earliest_date(view: View) -> Cases:
    """A course starts no sooner than the earliest date in its order."""
    for course, first, day in _starts(view):
        if course.not_before:
            message = f"it starts on {day}, but may not start before {course.not_before}."
            yield None if day >= course.not_before else about(course, message, first).bent(day)


def latest_start(view: View) -> Cases:
    """A course starts no later than the latest start in its order."""
    for course, first, day in _starts(view):
        if course.latest_start:
            late = (day - course.latest_start).days
            message = f"it starts on {day}, but must start by {course.latest_start}."
            yield None if late <= 0 else about(course, message, first).bent(day, day, late)


def start_weekday(view: View) -> Cases:
    """A course starts on a weekday that its protocol allows."""
    for course, first, day in _starts(view):
        allowed = view.protocol(course).start_weekdays
        message = f"it starts on {day}, but may start only on {', '.join(allowed)}."
        yield None if WEEKDAYS[day.weekday()] in allowed else about(course, message, first).bent(day)


def boost_order(view: View) -> Cases:
    """A course that follows another starts on a later day than that one ends, and that one is whole."""
    for course in view.courses:
        if not course.follows or not (fractions := view.fractions(course)):
            continue
        first, primary = fractions[0], view.after.course.get(course.follows)
        if primary is None:
            yield about(course, f"the order that it follows, {course.follows}, is not known.", first)
        elif (
            primary.status != "closed"
            and primary.delivered + len(view.fractions(primary)) < primary.fractions
        ):
            yield about(course, f"it has times, but {primary.title} before it is not wholly booked.", first)
        elif (end := last_day(view, primary)) and view.day(first.start) <= end:
            message = f"it starts on {view.day(first.start)}, but {primary.title} lasts until {end}."
            yield about(course, message, first)
        else:
            yield None


def boost_interval(view: View) -> Cases:
    """Once a course that follows another could start, it waits at most the protocol's working days."""
    for course, first, day in _starts(view):
        primary = view.after.course.get(course.follows or "")
        if primary and (end := last_day(view, primary)):
            unused = len(view.calendar.working_days(max(end + DAY, ready_day(view, course)), day))
            most = view.protocol(course).max_boost_gap_days
            late = counted(unused, "working day")
            message = f"it starts {late} after it could follow {primary.title}; the most is {most}."
            yield None if unused <= most else about(course, message, first).bent(day, day, unused - most)


def start_order(view: View) -> Cases:
    """If the clinic asks for it, courses of one protocol and priority that could start on the same day
    start in the order of their orders. An emergency waits for nobody."""
    if not view.clinic.booking.start_order:
        return
    queues = defaultdict(list)
    for course in sorted(view.after.courses, key=lambda course: (course.ordered_on, course.id)):
        queued = course.status == "active" and not (course.follows or course.delivered or course.is_particle)
        if queued and not course.emergency and (fractions := view.fractions(course)):
            queues[course.protocol, course.priority, ready_day(view, course)].append((course, fractions[0]))
    for queue in queues.values():
        for place, (course, first) in enumerate(queue):
            for ahead, theirs in queue[:place]:
                in_turn = view.day(theirs.start) <= view.day(first.start)
                message = f"it starts before {ahead.title}, which is ahead of it."
                yield None if in_turn else about(course, message, first, theirs).bent(view.day(first.start))
