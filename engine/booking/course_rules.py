"""What its order and protocol allow a course: its linacs, and the days that it is measured by."""

from datetime import date, timedelta
from math import ceil
from typing import Literal

from engine.chains import earliest_after, last_day, primary_of
from engine.model import WEEKDAYS, Appointment, Calendar, Clinic, Course, Protocol, Snapshot
from engine.model.calendar import minute_of
from engine.model.opening import opening_of
from engine.overall_time import rest_from


def is_active_on_linacs(course: Course) -> bool:
    return course.status == "active" and not course.is_particle


def allowed_linacs(clinic: Clinic, course: Course) -> frozenset[str]:
    protocol = clinic.protocol[course.protocol]
    linacs = frozenset(clinic.machines_with(course.modality)).intersection(clinic.linac)
    named = protocol.preferred_machines + protocol.allowed_machines
    return linacs.intersection(named or linacs, course.machines or linacs).difference(
        course.excluded_machines
    )


def horizon_of(snapshot: Snapshot) -> date:
    """The last day on which anything is booked."""
    return snapshot.today + timedelta(snapshot.clinic.booking.horizon_days)


def rest_after(calendar: Calendar, protocol: Protocol, given: int, day: date) -> int:
    """The fewest calendar days from a treatment day to the next, once so many fractions are given."""
    pause = protocol.planned_break
    return max(
        rest_from(calendar, protocol, day), pause.days + 1 if pause and pause.after_fractions == given else 0
    )


def in_make_up_hours(snapshot: Snapshot, course: Course, fraction: Appointment) -> bool:
    """Whether a fraction has a minute that only make-up hours open to its course."""
    if fraction.resource not in snapshot.clinic.linac:
        return False
    opening = opening_of(snapshot.clinic, fraction.resource, snapshot.special_hours)
    start = snapshot.clinic.calendar.local(fraction.start)
    begin, end = minute_of(start), minute_of(start) + ceil(fraction.minutes)
    own: list[Literal["on-call"]] = ["on-call"] if course.emergency else []
    without, within = (
        sum(max(0, min(end, last) - max(begin, first)) for first, last in stretches)
        for stretches in (opening.on(start.date(), *own), opening.on(start.date(), "make-up", *own))
    )
    return within > without


def unused_days(calendar: Calendar, protocol: Protocol, before: date, after: date, given: int = 0) -> int:
    """The treatment days between two fractions on which the cadence would have allowed one.

    `given` counts the fractions up to the first of the two, so that a planned break is left out.
    """
    if (apart := (after - before).days) <= 1:
        return 0
    if apart <= (rest := rest_after(calendar, protocol, given, before)):
        return 0
    days = calendar.working_days(before + timedelta(rest), after)
    return sum(WEEKDAYS[day.weekday()] in protocol.weekdays for day in days)


def earliest_day(snapshot: Snapshot, course: Course) -> date:
    """The day from which waiting is counted. For a boost, it lies after the primary's end."""
    primary = primary_of(snapshot, course)
    return earliest_after(snapshot, course, last_day(snapshot, primary) if primary else None)


def target_day(snapshot: Snapshot, course: Course) -> date | None:
    """The day by which a course should start, if it has one."""
    if course.target:
        return course.target
    clinic, days = snapshot.clinic, snapshot.clinic.protocol[course.protocol].target_days
    targets = [] if days is None else [clinic.calendar.add_working_days(earliest_day(snapshot, course), days)]
    for target in () if course.follows else clinic.waiting_targets:
        holds = course.priority in (target.priorities or [course.priority])
        if holds and course.protocol in (target.protocols or [course.protocol]):
            origin = {
                "referral": course.referred_on,
                "decision": course.decided_on or course.ordered_on,
                "ready": earliest_day(snapshot, course),
            }[target.counted_from]
            targets += [origin + timedelta(target.days)] if origin else []
    return min(targets, default=None)
