"""New courses, and the days that they can use, as arrays for the compiled code."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.ion import needs
from engine.ion.diary import DAY_MINUTES, Diary, Owner, treatment_of
from engine.ion.score import week_of
from engine.model import PARTICLES, Course

Records = NDArray[Any]
Numbers = NDArray[np.int64]
Flags = NDArray[np.bool_]

FIRST_ROOM = len(PARTICLES)
"""The rows of `Problem.busy` are the beam for each particle, the rooms, the scanners, the oncologists."""
NO = -1
"""In place of a minute, an index or a cost: none, or not allowed."""
START_DAYS = 10
"""The search tries this many of a course's first possible start days."""


def records(names: str) -> np.dtype[Any]:
    return np.dtype([(name, np.int64) for name in names.split()])


COURSE = records("particle setup beam teardown treatments pet oncologist fault_cost")
DAY = records("opens beam_opens closes booked_until obstructed")
"""`booked_until`: when the last beam that is already booked ends. `obstructed`: the rooms or the beam
have something besides the night in their way."""


class FollowUps(NamedTuple):
    minutes: int
    every_days: int
    min_lag: int
    max_lag: int
    first_row: int
    resources: int


class Rules(NamedTuple):
    switch: int
    span_days: int
    days_off: int
    within_week: int
    across_weeks: int
    beam_weight: int
    unstable_weight: int
    late_weight: int
    day_off_weight: int
    pet: FollowUps
    exam: FollowUps


class Problem(NamedTuple):
    rules: Rules
    courses: Records
    days: Records
    weeks: Numbers
    busy: Flags
    """By day, row and minute."""
    away: Flags
    """By profile and minute. Profile 0 is a day on which the patient can come at any time."""
    profile: Numbers
    """By course and day. NO: no treatment that day."""
    start_cost: Numbers
    """By course and day."""
    room_cost: Numbers
    """By course and room."""


def compile_problem(
    diary: Diary, courses: Sequence[Course], latest: Mapping[str, date]
) -> tuple[Problem, list[date]]:
    """Each course must have a start day, and no movable appointment. `latest` may cut its start days."""
    starts = [_starts(diary, course, latest.get(course.id, date.max)) for course in courses]
    reaches = [
        diary.days[
            diary.days.index(own[0]) : diary.days.index(own[-1])
            + needs.longest_days(diary, c.fractions - c.delivered)
        ]
        for c, own in zip(courses, starts, strict=True)
    ]
    days = [day for day in diary.days if min(r[0] for r in reaches) <= day <= max(r[-1] for r in reaches)]
    index = {day: n for n, day in enumerate(days)}
    start_cost, profile = np.full((2, len(courses), len(days)), NO)
    profiles = {bytes(DAY_MINUTES): 0}
    for n, course in enumerate(courses):
        for day in starts[n]:
            start_cost[n, index[day]] = (index[day] - index[starts[n][0]]) * needs.wait_cost(diary, course)
        for day in (day for day in reaches[n] if needs.may_treat(diary, course, day)):
            away = diary.busy(("patient", course.patient), day).tobytes()
            profile[n, index[day]] = profiles.setdefault(away, len(profiles))
    centre, rooms = diary.centre, [room.id for room in diary.centre.rooms]
    owners: list[Owner] = [("beam", particle) for particle in PARTICLES]
    owners += [("resource", name) for name in (*rooms, *centre.scanners, *centre.oncologists)]
    busy = np.array([[diary.busy(owner, day) for owner in owners] for day in days])
    problem = Problem(
        rules=_rules(diary),
        courses=np.array([_course(diary, course) for course in courses], COURSE),
        days=np.array([_day(diary, day, busy[n]) for n, day in enumerate(days)], DAY),
        weeks=np.array([week_of(day) for day in days]),
        busy=busy,
        away=np.array([np.frombuffer(away, np.bool_) for away in profiles]),
        profile=profile,
        start_cost=start_cost,
        room_cost=np.array([[needs.room_costs(diary, c).get(room, NO) for room in rooms] for c in courses]),
    )
    return problem, days


def _starts(diary: Diary, course: Course, latest: date) -> list[date]:
    days = needs.start_days(diary, course)
    # A course that is under way goes on at once.
    return [day for day in days[: 1 if course.delivered else START_DAYS] if day <= latest] or days[:1]


def _course(diary: Diary, course: Course) -> tuple[int, ...]:
    parts, oncologists = treatment_of(course), diary.centre.oncologists
    return (
        PARTICLES.index(course.modality),
        parts.setup_minutes,
        parts.beam_minutes,
        parts.teardown_minutes,
        course.fractions - course.delivered,
        parts.pet,
        oncologists.index(course.oncologist) if course.oncologist in oncologists else NO,
        10**9 * (4 if course.delivered else 3 - "ABC".index(course.priority)),
    )


def _day(diary: Diary, day: date, busy: Flags) -> tuple[int, ...]:
    hours, beam_opens = diary.hours(day), diary.beam_opens(day)
    opens, closes = hours[0][0], hours[-1][1]
    rooms = busy[FIRST_ROOM : FIRST_ROOM + len(diary.centre.rooms)]
    obstructed = busy[:FIRST_ROOM, beam_opens:closes].any() or rooms[:, opens:closes].any()
    return opens, beam_opens, closes, diary.beam_ends(day), int(obstructed)


def _rules(diary: Diary) -> Rules:
    centre, weights = diary.centre, diary.centre.weights
    first_scanner = FIRST_ROOM + len(centre.rooms)
    pet, exam = (
        FollowUps(
            rules.minutes, rules.every_days, rules.min_lag_minutes, rules.max_lag_minutes, row, len(names)
        )
        for rules, row, names in (
            (centre.pet, first_scanner, centre.scanners),
            (centre.exam, first_scanner + len(centre.scanners), centre.oncologists),
        )
    )
    return Rules(
        switch=centre.switch_minutes,
        span_days=centre.span_days,
        days_off=centre.span_days - centre.min_treatments,
        within_week=centre.stable_times.within_week_minutes,
        across_weeks=centre.stable_times.across_weeks_minutes,
        beam_weight=weights.beam_time,
        unstable_weight=weights.unstable_time,
        late_weight=weights.late_follow_up,
        day_off_weight=weights.day_off,
        pet=pet,
        exam=exam,
    )
