"""What an order and its protocol ask for: the rooms, and the days on which the course may start and end."""

import math
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from engine import chains
from engine.ion.problem.diary import CentreDiary, treatment_of
from engine.model import WEEKDAYS, Course, Snapshot, Unbooked
from engine.model.calendar import DAY
from engine.particles import allowed_rooms


class Limit(NamedTuple):
    """The last day on which a course may start, and the rule that sets it."""

    day: date
    rule: str


def room_costs(diary: CentreDiary, course: Course) -> dict[str, int]:
    """The rooms that a course may use, each with the cost of a treatment in it."""
    rooms = allowed_rooms(diary.clinic, course, bool(course.delivery and course.delivery.needs_gantry))
    preferred = diary.clinic.protocol[course.protocol].preferred_machines or rooms
    return {room: diary.centre.weights.non_preferred_room * (room not in preferred) for room in rooms}


def steps(diary: CentreDiary, course: Course) -> list[str]:
    return [step.id for step in diary.clinic.steps_of(course)]


def wait_cost(diary: CentreDiary, course: Course) -> int:
    return diary.centre.weights.wait * diary.clinic.booking.weights.priority.get(course.priority, 1)


def may_treat(diary: CentreDiary, course: Course, day: date) -> bool:
    if course.delivered:
        primary_end = end_day(diary, chains.primary_of(diary.snapshot, course))
        if any(day <= end for end in (course.last_delivered, primary_end) if end):
            return False
    return WEEKDAYS[day.weekday()] in diary.clinic.protocol[course.protocol].weekdays


def is_new(snapshot: Snapshot, course: Course) -> bool:
    """Whether a course has no appointments, or only cancelled ones."""
    return all(a.status == "cancelled" or a.kind == "other" for a in snapshot.appointments_of(course.id))


def is_whole(diary: CentreDiary, course: Course) -> bool:
    return course.delivered + len(diary.treatments(course.id)) >= course.fractions


def end_day(diary: CentreDiary, course: Course | None) -> date | None:
    if course is None:
        return None
    return max(filter(None, [*diary.treatment_days(course.id)[-1:], course.last_delivered]), default=None)


def own_range(diary: CentreDiary, course: Course) -> tuple[date, Limit]:
    """The first and the last day for a course's first appointment, whatever day it is today."""
    primary_end = end_day(diary, chains.primary_of(diary.snapshot, course))
    first, last = chains.start_days(diary.snapshot, course, primary_end)
    limits = [Limit(last, "boost-interval")] * (last < date.max)
    if not course.delivered:
        days = diary.clinic.protocol[course.protocol].target_days
        if due := course.target or (None if days is None else diary.calendar.add_working_days(first, days)):
            limits.append(Limit(due, "due-day"))
    binding = (limit for limit in limits if limit.rule not in diary.ignored)
    return first, min(binding, default=Limit(date.max, "due-day"))


def start_days(diary: CentreDiary, course: Course) -> list[date]:
    """The days from today on which a course's first appointment may be."""
    first, limit = own_range(diary, course)
    if is_new(diary.snapshot, course) and not diary.clinic.booking.same_day_start:
        first = max(first, diary.today + DAY)
    weekdays = WEEKDAYS if course.delivered else diary.clinic.protocol[course.protocol].start_weekdays
    return [
        day
        for day in diary.days
        if first <= day <= limit.day and WEEKDAYS[day.weekday()] in weekdays and may_treat(diary, course, day)
    ]


def end_days(diary: CentreDiary, course: Course, staying: Sequence[Course]) -> chains.Days:
    """The days on which a course may end, if these boosts keep their times."""
    each = [chains.Days()] + [
        chains.end_days(diary.snapshot, course, boost, first)
        for boost in staying
        for first in diary.treatment_days(boost.id)[:1]
    ]
    return chains.Days(max(days.first for days in each), min(days.last for days in each))


def longest_days(diary: CentreDiary, treatments: int) -> int:
    """The most days from the first to the last of so many treatments."""
    return treatments + math.ceil((treatments - 1) / diary.centre.min_treatments) * diary.days_off


def refusal(course: Course, rule: str, message: str) -> Unbooked:
    return Unbooked(course=course.id, rule=rule, message=message)


def unfit(diary: CentreDiary, course: Course) -> Unbooked | None:
    """Why the centre cannot plan this course on any day."""
    if (cadence := diary.clinic.protocol[course.protocol].cadence) != "daily":
        message = f"The ion plan gives one treatment a day, but the protocol's cadence is {cadence}."
        return refusal(course, "cadence", f"{message} Book it by hand.")
    if not room_costs(diary, course):
        gantry = " gantry" if course.delivery and course.delivery.needs_gantry else ""
        message = f"No{gantry} room with {course.modality} is allowed by both the protocol and the order."
        return refusal(course, "allowed-machine", f"{message} Allow one.")
    if treatment_of(course).pet and not diary.centre.scanners:
        message = "It needs PET scans, but no scanner is set. Add one to ion.scanners."
        return refusal(course, "pet-interval", message)
    return None


def cannot_start(diary: CentreDiary, course: Course) -> Unbooked | None:
    """Why a course has no day to start on."""
    primary = chains.primary_of(diary.snapshot, course)
    whole = primary is not None and is_whole(diary, primary)
    if fault := chains.obstacle(diary.snapshot, course, primary_is_whole=whole):
        return refusal(course, *fault)
    if start_days(diary, course):
        return None
    first, limit = own_range(diary, course)
    if first >= diary.horizon or limit.day == date.max:
        message = f"It has no day to start on before {diary.horizon}, where the horizon ends."
        return refusal(course, "earliest-date", f"{message} Check its dates, or raise booking.horizon_days.")
    if any(first <= day <= limit.day and day > diary.today for day in diary.days):
        message = f"No open day up to {limit.day} is a weekday on which its protocol starts."
        return refusal(course, "start-weekday", f"{message} Set a later target, or allow another weekday.")
    message = f"It must start by {limit.day}, but cannot before {max(first, diary.today + DAY)}."
    return refusal(course, limit.rule, f"{message} Set a later target date, or book it by hand.")
