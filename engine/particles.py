"""The rooms and hours that a particle course may use, for the ion plan and the beam day alike."""

from collections.abc import Sequence
from typing import Literal

from engine.model import WEEKDAYS, Appointment, Clinic, Course, Snapshot
from engine.model.calendar import DAY

Kinds = tuple[Literal["make-up", "on-call"], ...]
"""Of special hours that are not open to all."""


def allowed_rooms(clinic: Clinic, course: Course, needs_gantry: bool) -> tuple[str, ...]:
    protocol = clinic.protocol[course.protocol]
    lists = (protocol.preferred_machines + protocol.allowed_machines, course.machines)
    return tuple(
        room.id
        for room in (clinic.ion.rooms if clinic.ion else ())
        if course.modality in room.modalities
        and (room.kind == "gantry" or not needs_gantry)
        and all(room.id in named for named in lists if named)
        and room.id not in course.excluded_machines
    )


def preferred_rooms(clinic: Clinic, course: Course) -> tuple[str, ...]:
    """With none, each room is as good as another."""
    own = course.preferred_machine
    return (own,) if own else clinic.protocol[course.protocol].preferred_machines


def has_cap(clinic: Clinic, course: Course) -> bool:
    protocol = clinic.protocol[course.protocol]
    caps = (course.max_days, course.max_extra_days, protocol.max_days, protocol.max_extra_days)
    return any(cap is not None for cap in caps)


def hour_kinds(
    snapshot: Snapshot, course: Course, fractions: Sequence[Appointment], *, first: bool = False
) -> Kinds:
    """The reserved hours that a course with these live fractions may use, for its `first` or a later one."""
    may_make_up = has_cap(snapshot.clinic, course) or _has_lost_a_day(snapshot, course, fractions)
    make_up: Kinds = ("make-up",) if may_make_up and (course.delivered or not first) else ()
    return (*make_up, "on-call") if course.emergency else make_up


def _has_lost_a_day(snapshot: Snapshot, course: Course, fractions: Sequence[Appointment]) -> bool:
    """Whether, once begun, it has lost a fraction or passes over a weekday that its protocol would use."""
    if not fractions:
        return False
    lost = (a for a in snapshot.appointments_of(course.id) if a.kind == "fraction" and not a.is_live)
    if any(course.delivered or a.start > fractions[0].start for a in lost):
        return True
    calendar, protocol = snapshot.clinic.calendar, snapshot.clinic.protocol[course.protocol]
    weekdays = {day for hours in calendar.hours for day in hours.days}.intersection(protocol.weekdays)
    days = {calendar.local(fraction.start).date() for fraction in fractions}
    passed = {min(days) + n * DAY for n in range((max(days) - min(days)).days)} - days
    return protocol.cadence == "daily" and any(WEEKDAYS[day.weekday()] in weekdays for day in passed)
