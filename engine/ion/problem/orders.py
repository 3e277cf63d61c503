"""What an order and its protocol ask for: the rooms, and the days on which the course may start and end."""

import math
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from engine import chains, particles
from engine.ion.problem import waivers
from engine.ion.problem.diary import CentreDiary, treatment_of
from engine.ion.problem.hours import EVERY_KIND
from engine.model import WEEKDAYS, Course, Snapshot, Unbooked
from engine.model.calendar import DAY
from engine.overall_time import latest_end
from engine.particles import Kinds, allowed_rooms, preferred_rooms


class Limit(NamedTuple):
    """The last day on which a course may start, and the rule that sets it."""

    day: date
    rule: str

    def exceeded(self, diary: CentreDiary, start: date) -> int:
        """By how many days a start is too late. The wait of a boost counts in working days."""
        if self.rule == "boost-interval":
            return len(diary.calendar.working_days(self.day, start))
        return max((start - self.day).days, 0)


def room_costs(diary: CentreDiary, course: Course) -> dict[str, int]:
    """The rooms that a course may use, each with the cost of a treatment in it."""
    rooms = allowed_rooms(diary.clinic, course, bool(course.delivery and course.delivery.needs_gantry))
    preferred = preferred_rooms(diary.clinic, course) or rooms
    return {room: diary.centre.weights.non_preferred_room * (room not in preferred) for room in rooms}


def steps(diary: CentreDiary, course: Course) -> list[str]:
    return [step.id for step in diary.clinic.ion_steps_of(course)]


def wait_cost(diary: CentreDiary, course: Course) -> int:
    return diary.centre.weights.wait * diary.clinic.booking.weights.priority.get(course.priority, 1)


def may_treat(diary: CentreDiary, course: Course, day: date) -> bool:
    if course.delivered:
        primary_end = end_day(diary, chains.primary_of(diary.snapshot, course))
        if any(day <= end for end in (course.last_delivered, primary_end) if end):
            return False
    on_weekday = WEEKDAYS[day.weekday()] in diary.clinic.protocol[course.protocol].weekdays
    return on_weekday or may_bend(diary, course, "treatment-weekday", day)


def is_new(snapshot: Snapshot, course: Course) -> bool:
    """Whether a course has no appointments, or only cancelled ones."""
    return all(a.status == "cancelled" or a.kind == "other" for a in snapshot.appointments_of(course.id))


def is_whole(diary: CentreDiary, course: Course) -> bool:
    return course.delivered + len(diary.treatments(course.id)) >= course.fractions


def end_day(diary: CentreDiary, course: Course | None) -> date | None:
    if course is None:
        return None
    return max(filter(None, [*diary.treatment_days(course.id)[-1:], course.last_delivered]), default=None)


def start_limits(diary: CentreDiary, course: Course) -> tuple[date, list[Limit]]:
    """The first day for a course's first appointment and each limit to it, whatever day it is today."""
    primary_end = end_day(diary, chains.primary_of(diary.snapshot, course))
    first, last = chains.start_days(diary.snapshot, course, primary_end)
    limits = [Limit(last, "boost-interval")] * (last < date.max)
    if not course.delivered:
        if course.emergency:
            first = max(
                filter(None, [course.ordered_on, course.not_before, primary_end and primary_end + DAY])
            )
            ready, most = (
                diary.calendar.add_working_days(first, 0),
                diary.clinic.protocol[course.protocol].max_boost_gap_days,
            )
            limits = [Limit(diary.calendar.add_working_days(ready, most), "boost-interval") for _ in limits]
        days = diary.clinic.protocol[course.protocol].target_days
        if due := course.target or (
            None
            if days is None
            else diary.calendar.add_working_days(diary.calendar.add_working_days(first, 0), days)
        ):
            limits.append(Limit(due, "due-day"))
        if course.latest_start:
            limits.append(Limit(course.latest_start, "latest-start"))
    return first, [limit for limit in limits if limit.rule not in diary.ignored]


def start_days(diary: CentreDiary, course: Course, *, special: bool = False) -> list[date]:
    """The days from today on which a course's first appointment may be, `special` ones too if asked."""
    (first, limits), allowed = start_limits(diary, course), waivers.of_course(diary.snapshot, course)
    if is_new(diary.snapshot, course) and not (diary.clinic.booking.same_day_start or course.emergency):
        first = max(first, diary.today + DAY)
    weekdays = WEEKDAYS if course.delivered else diary.clinic.protocol[course.protocol].start_weekdays
    limits = [limit for limit in limits if limit.rule not in diary.bent]
    last = max([min(limits).day, *(waiver.last for waiver in allowed)]) if limits else date.max

    def may_start(day: date) -> bool:
        if any(limit.exceeded(diary, day) > waivers.allowance(allowed, limit.rule, day) for limit in limits):
            return False
        on_weekday = WEEKDAYS[day.weekday()] in weekdays or may_bend(diary, course, "start-weekday", day)
        return on_weekday and may_treat(diary, course, day)

    days = usable_days(diary, course) if special else diary.days
    return [
        day
        for day in days
        if (first <= day or _may_be_early(diary, course, day)) and day <= last and may_start(day)
    ]


def _may_be_early(diary: CentreDiary, course: Course, day: date) -> bool:
    """Whether people have allowed a start before the preparation is over, or before the order's date."""
    allowed = waivers.of_course(diary.snapshot, course)
    waived = {rule for rule in ("pre-treatment", "earliest-date") if waivers.allowance(allowed, rule, day)}
    if not waived or day <= (end_day(diary, chains.primary_of(diary.snapshot, course)) or date.min):
        return False
    prepared = "pre-treatment" in waived or day >= chains.ready_day(
        diary.snapshot, course.replace(not_before=None)
    )
    return prepared and ("earliest-date" in waived or day >= (course.not_before or day))


def hour_kinds(diary: CentreDiary, course: Course) -> Kinds:
    """The reserved hours in which to search. Only the plan that is found shows if a day is lost."""
    if not diary.hours.kinds:
        return ()
    could_lose = particles.has_cap(diary.clinic, course) or not is_new(diary.snapshot, course)
    wanted = {"make-up": could_lose and diary.makes_up, "on-call": course.emergency}
    return tuple(kind for kind in EVERY_KIND if wanted[kind] and kind in diary.hours.kinds)


def usable_days(diary: CentreDiary, course: Course) -> list[date]:
    """The coming days that the rules count, and those that special hours or a waiver open to a course."""
    if "opening-hours" in diary.bent:
        return [diary.today + n * DAY for n in range((diary.horizon - diary.today).days)]
    special = diary.hours.special_days(diary.today, diary.horizon, hour_kinds(diary, course))
    waived = (
        w.first for w in waivers.of_course(diary.snapshot, course) if w.machine and w.first >= diary.today
    )
    return sorted({*diary.days, *special, *waived})


def may_bend(diary: CentreDiary, course: Course, rule: str, day: date) -> bool:
    return rule in diary.bent or bool(waivers.allowance(waivers.of_course(diary.snapshot, course), rule, day))


def last_day(diary: CentreDiary, course: Course, start: date) -> date:
    """The last day that its overall time allows a course with this start. One up to today binds no more."""
    if "overall-time" in diary.ignored or not particles.has_cap(diary.clinic, course):
        return date.max
    latest = latest_end(diary.clinic, course, start)
    if latest is None or latest <= diary.today:
        return date.max
    allowed = (w for w in waivers.of_course(diary.snapshot, course) if w.rule == "overall-time")
    return max([latest, *(min(w.last, latest + w.amount * DAY) for w in allowed if w.first <= start)])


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


def by_hand(diary: CentreDiary, course: Course) -> Unbooked | None:
    """The rule of a course that the ion plan does not know how to keep."""
    protocol = diary.clinic.protocol[course.protocol]
    if protocol.cadence != "daily":
        rule, lack = "cadence", f"gives one treatment a day, but the protocol's cadence is {protocol.cadence}"
    elif (
        protocol.planned_break
        and course.delivered <= protocol.planned_break.after_fractions < course.fractions
    ):
        rule, lack = "planned-break", "plans no break, but the protocol has a planned_break"
    elif protocol.preferred_per_week:
        rule, lack = "preferred-per-week", "does not count by weeks, but the protocol has preferred_per_week"
    elif course.same_visit_as:
        rule, lack = "same-visit", "does not join two courses in one visit, but the order asks for that"
    else:
        return None
    return refusal(course, rule, f"The ion plan {lack}. Book it by hand.")


def unfit(diary: CentreDiary, course: Course) -> Unbooked | None:
    """Why the centre cannot plan this course on any day."""
    if refused := by_hand(diary, course):
        return refused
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
    if start_days(diary, course, special=True):
        return None
    first, limits = start_limits(diary, course)
    limit = min(limits, default=Limit(date.max, "due-day"))
    if first >= diary.horizon or limit.day == date.max:
        message = f"It has no day to start on before {diary.horizon}, where the horizon ends."
        return refusal(course, "earliest-date", f"{message} Check its dates, or raise booking.horizon_days.")
    if any(first <= day <= limit.day and day > diary.today for day in diary.days):
        message = f"No open day up to {limit.day} is a weekday on which its protocol starts."
        return refusal(course, "start-weekday", f"{message} Set a later target, or allow another weekday.")
    message = f"It must start by {limit.day}, but cannot before {max(first, diary.today + DAY)}."
    setting = "latest start" if limit.rule == "latest-start" else "target date"
    return refusal(course, limit.rule, f"{message} Set a later {setting}, or book it by hand.")
