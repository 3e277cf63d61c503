"""Rules on when each machine is open, and to whom."""

from collections.abc import Iterator
from functools import cache

from engine.model import Appointment
from validators.nightly import pace
from validators.nightly.open_hours import RESERVED
from validators.nightly.pathway.ties import needs_of
from validators.nightly.view import View, shared
from validators.rule import Breach, Cases


@shared
def _within_our_hours(view: View) -> list[tuple[str, Appointment]]:
    """An oncologist's other work keeps its own hours, and a machine may be blocked at any time."""
    return [
        (resource, a)
        for resource, diary in view.by_resource.items()
        for a in diary
        if (a.kind != "other" and (resource == a.resource or _is_held_to(view, resource, a)))
        or (resource in view.clinic.machines and not a.is_block)
    ]


def _is_held_to(view: View, resource: str, appointment: Appointment) -> bool:
    """Whether the hours of one of its further resources bind it. Others may name a doctor who is not
    needed."""
    if resource not in view.clinic.shared:
        return not appointment.fixed
    course = view.after.course.get(appointment.course or "")
    is_needed = course and any(resource in need.pool for need in needs_of(view, course, appointment))
    return view.clinic.has_own_hours(resource) and bool(is_needed or not appointment.fixed)


def _fits(view: View, resource: str, appointment: Appointment, *also: str, holidays: bool = True) -> bool:
    start, end = view.minutes(appointment)
    for opens, closes in view.open_hours.on(resource, view.day(appointment.start), also, holidays):
        if opens <= start and end <= closes:
            return True
    return False


def _breach(view: View, resource: str, appointment: Appointment, problem: str) -> Breach:
    return view.breach(appointment, problem, resource).bent(view.day(appointment.start), machine=resource)


def opening_hours(view: View) -> Cases:
    """An appointment lies within the opening hours of its machine, as special hours change them."""
    for resource, a in _within_our_hours(view):
        inside = _fits(view, resource, a, *RESERVED, holidays=False) or _fits(view, resource, a, *RESERVED)
        yield None if inside else _breach(view, resource, a, "is outside opening hours")


def holiday(view: View) -> Cases:
    """Nothing is booked on a holiday, except within special hours that hold on it."""
    is_holiday = cache(view.calendar.is_holiday)
    for resource, a in _within_our_hours(view):
        closed = is_holiday(view.day(a.start)) and not _fits(view, resource, a, *RESERVED)
        yield _breach(view, resource, a, "is on a holiday") if closed else None


def _in_reserved_hours(view: View) -> Iterator[tuple[str, Appointment, list[str]]]:
    """Each appointment that needs make-up or on-call hours, with those of the two that it may use."""
    for resource, a in _within_our_hours(view) if view.after.all_special_hours else ():
        if _fits(view, resource, a) or not _fits(view, resource, a, *RESERVED):
            continue
        kinds = []
        if course := view.after.course.get(a.course or ""):
            is_first = not course.delivered and view.fractions(course)[:1] == [a]
            if not is_first and (pace.has_cap(view, course) or pace.has_lost_a_day(view, course)):
                kinds.append("make-up")
            if view.is_emergency(course):
                kinds.append("on-call")
        yield resource, a, kinds


def make_up_hours(view: View) -> Cases:
    """Make-up hours are only for a course whose overall time is capped or that has lost a day, and never for
    its first fraction. A course has lost a day if it has missed a fraction or passes over a day that its
    protocol would use, be that a holiday."""
    for resource, a, kinds in _in_reserved_hours(view):
        # Where the two kinds overlap, one breach is enough, and it is this one.
        takes_them = _fits(view, resource, a, *kinds, "make-up") or not _fits(
            view, resource, a, *kinds, "on-call"
        )
        problem = "is in make-up hours, which are only for later fractions of a capped or interrupted course"
        is_wrong = takes_them and not _fits(view, resource, a, *kinds)
        yield _breach(view, resource, a, problem) if is_wrong else None


def on_call_hours(view: View) -> Cases:
    """On-call hours are only for an emergency."""
    for resource, a, kinds in _in_reserved_hours(view):
        problem = "is in on-call hours, which are only for an emergency"
        yield None if _fits(view, resource, a, *kinds, "make-up") else _breach(view, resource, a, problem)
