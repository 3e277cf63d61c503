"""New courses, and the days that they can use, as arrays for the compiled code."""

from bisect import bisect_right
from collections import namedtuple
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.ion.problem import orders
from engine.ion.problem.diary import CentreDiary, Owner, treatment_of
from engine.ion.problem.hours import DAY_MINUTES
from engine.ion.problem.objective import week_of
from engine.ion.problem.slack import slack_minutes
from engine.ion.search.minute_bits import Bits, Flags, packed
from engine.model import PARTICLES, Course
from engine.model.ion import IonWeights

Records = NDArray[Any]
Numbers = NDArray[np.int64]

EXAM = 1
"""The place among the steps of the one that prefers the patient's own oncologist."""
FIRST_ROOM = len(PARTICLES)
"""The rows of `IonProblem.busy` are the beam for each particle, the rooms, the scanners, the oncologists."""
NO = -1
"""In place of a minute, an index or a cost: none, or not allowed."""
START_DAYS = 10
"""The search tries this many of a course's first possible start days."""


def records(names: str) -> np.dtype[Any]:
    return np.dtype([(name, np.int64) for name in names.split()])


COURSE = records("particle setup beam teardown treatments steps oncologist fault_cost")
"""`steps`: a bit for each step that it needs. `fault_cost`: of one appointment that finds no time."""
DAY = records("opens beam_opens closes booked_until obstructed")
"""`booked_until`: when the last beam that is already booked ends. `obstructed`: the rooms or the beam
have something besides the night in their way."""
Weights = namedtuple("Weights", IonWeights.model_fields)  # type: ignore[misc]


class StepRules(NamedTuple):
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
    weights: Any
    """`Weights`: the fields of `IonWeights`, in a form that kernels can read."""
    steps: tuple[StepRules, ...]


class IonProblem(NamedTuple):
    rules: Rules
    courses: Records
    days: Records
    weeks: Numbers
    busy: Bits
    """By day and row."""
    away: Bits
    """By profile. Profile 0 is a day on which the patient can come at any time."""
    profile: Numbers
    """By course and day. NO: no treatment that day."""
    start_cost: Numbers
    """By course and day."""
    last_day: Numbers
    """By course and start day: the last day that its overall time allows."""
    room_cost: Numbers
    """By course and room."""
    slack: Numbers
    """By course and day: the minutes for which the beam is to be free before the treatment has it."""


def compile_problem(
    diary: CentreDiary, courses: Sequence[Course], latest: Mapping[str, date]
) -> tuple[IonProblem, list[date]]:
    """Each course must have a start day, and no movable appointment. `latest` may cut its start days."""
    starts = [_starts(diary, course, latest.get(course.id, date.max)) for course in courses]
    reaches = []
    for course, own in zip(courses, starts, strict=True):
        stop = diary.days.index(own[-1]) + orders.longest_days(diary, course.fractions - course.delivered)
        reaches.append(diary.days[diary.days.index(own[0]) : stop])
    days = [day for day in diary.days if min(r[0] for r in reaches) <= day <= max(r[-1] for r in reaches)]
    index = {day: n for n, day in enumerate(days)}
    start_cost, profile = np.full((2, len(courses), len(days)), NO)
    last_day = np.full_like(start_cost, len(days))
    profiles = {bytes(DAY_MINUTES): 0}
    for n, course in enumerate(courses):
        for day in starts[n]:
            start_cost[n, index[day]] = (index[day] - index[starts[n][0]]) * orders.wait_cost(diary, course)
            last_day[n, index[day]] = bisect_right(days, orders.last_day(diary, course, day)) - 1
        for day in (day for day in reaches[n] if orders.may_treat(diary, course, day)):
            away = diary.busy(("patient", course.patient), day) | diary.busy(
                ("protocol", course.protocol), day
            )
            profile[n, index[day]] = profiles.setdefault(away.tobytes(), len(profiles))
    rooms = [room.id for room in diary.centre.rooms]
    owners: list[Owner] = [("beam", particle) for particle in PARTICLES]
    owners += [("resource", name) for name in sum((s.pool for s in diary.steps.values()), (*rooms,))]
    busy = np.array([[diary.busy(owner, day) for owner in owners] for day in days])
    problem = IonProblem(
        rules=_rules(diary),
        courses=np.array([_course(diary, course) for course in courses], COURSE),
        days=_without_dips(np.array([_day(diary, day, busy[n]) for n, day in enumerate(days)], DAY)),
        weeks=np.array([week_of(day) for day in days]),
        busy=packed(busy),
        away=packed(np.array([np.frombuffer(away, np.bool_) for away in profiles])),
        profile=profile,
        start_cost=start_cost,
        last_day=last_day,
        room_cost=np.array([[orders.room_costs(diary, c).get(room, NO) for room in rooms] for c in courses]),
        slack=slack_minutes(diary, courses, days),
    )
    return problem, days


def _starts(diary: CentreDiary, course: Course, latest: date) -> list[date]:
    days = orders.start_days(diary, course)
    # A course that is under way goes on at once.
    return [day for day in days[: 1 if course.delivered else START_DAYS] if day <= latest] or days[:1]


def _course(diary: CentreDiary, course: Course) -> tuple[int, ...]:
    parts, oncologists = treatment_of(course), diary.centre.oncologists
    return (
        PARTICLES.index(course.modality),
        parts.setup_minutes,
        parts.beam_minutes,
        parts.teardown_minutes,
        course.fractions - course.delivered,
        sum(1 << n for n, kind in enumerate(diary.steps) if kind in orders.steps(diary, course)),
        oncologists.index(course.oncologist) if course.oncologist in oncologists else NO,
        10**9 * (4 if course.delivered else 3 - "ABC".index(course.priority)),
    )


def _day(diary: CentreDiary, day: date, busy: Flags) -> tuple[int, ...]:
    (opens, closes), beam_opens = diary.hours.span(day), diary.beam_opens(day)
    rooms = busy[FIRST_ROOM : FIRST_ROOM + len(diary.centre.rooms)]
    obstructed = busy[:FIRST_ROOM, beam_opens:closes].any() or rooms[:, opens:closes].any()
    return opens, beam_opens, closes, diary.beam_ends(day), int(obstructed)


def _without_dips(days: Records) -> Records:
    """A day counts as booked for as long as both of its neighbours are. Otherwise a day that one course has
    skipped looks dear to the next, until nearly everybody has it off."""
    ends = days["booked_until"]
    ends[1:-1] = np.maximum(ends[1:-1], np.minimum(ends[:-2], ends[2:]))
    return days


def _rules(diary: CentreDiary) -> Rules:
    centre, row, steps = diary.centre, FIRST_ROOM + len(diary.centre.rooms), []
    for step in diary.steps.values():
        lags = step.min_lag_minutes, step.max_lag_minutes
        steps.append(StepRules(step.minutes, step.every_days, *lags, row, len(step.pool)))
        row += len(step.pool)
    return Rules(
        switch=centre.switch_minutes,
        span_days=centre.span_days,
        days_off=diary.days_off,
        within_week=centre.stable_times.within_week_minutes,
        across_weeks=centre.stable_times.across_weeks_minutes,
        weights=Weights(**centre.weights.model_dump()),
        steps=tuple(steps),
    )
