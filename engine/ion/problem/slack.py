"""How many minutes the beam is left free before each new treatment.

A patient waits in the mask if they are ready before the previous beam has ended. One more free minute saves
the same waiting everywhere when each gap is the same multiple of its standard deviation, so that is how slack
is shared out. Booked patients never give theirs back, so it takes only hours that later orders will not need.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from datetime import date

import numpy as np
from numpy.typing import NDArray

from engine.ion.problem import orders
from engine.ion.problem.diary import CentreDiary, Owner, treatment_of
from engine.model import Course

Floats = NDArray[np.float64]
WEEK = 5
GOLDEN = (math.sqrt(5) - 1) / 2
"""The fractional parts of its multiples lie evenly, so rounding by them keeps the mean."""


def slack_minutes(diary: CentreDiary, courses: Sequence[Course], days: Sequence[date]) -> NDArray[np.int64]:
    """By course and day. The courses have no movable appointments, and each has a day to start on."""
    wanted = _wanted(diary, courses)
    if not any(wanted.values()):
        return np.zeros((len(courses), len(days)), np.int64)
    affordable = _affordable(diary, courses, wanted)[[diary.days.index(day) for day in days]]
    minutes = np.outer([wanted[course.id] for course in courses], affordable)
    turns = np.add.outer(np.arange(len(courses)), [day.toordinal() for day in days])
    setups = np.array([[treatment_of(course).setup_minutes] for course in courses])
    return np.asarray(np.minimum(minutes + turns * GOLDEN % 1, setups), np.int64)


def _wanted(diary: CentreDiary, new: Sequence[Course]) -> dict[str, float]:
    """By course, new or booked. The patient before is not known, and counts as an average one."""
    booked = (c for c in diary.snapshot.courses if c.is_particle and diary.treatments(c.id))
    squares = {course.id: _squared_steps(course) for course in (*new, *booked)}
    before = sum(map(sum, squares.values())) / len(squares)
    factor = diary.centre.slack.deviations * math.sqrt(math.expm1(diary.clinic.beam_day.spread**2))
    return {name: factor * math.sqrt(setup + before) for name, (setup, _) in squares.items()}


def _squared_steps(course: Course) -> tuple[float, float]:
    """The sums of the squared lengths before and of the beam. Their variances are proportional to these."""
    parts, steps = treatment_of(course), course.delivery
    if steps is None:
        return parts.setup_minutes**2, parts.beam_minutes**2
    setup = max(parts.setup_minutes - steps.entry_minutes, 0)
    return steps.entry_minutes**2 + setup**2, sum(minutes**2 for minutes in steps.field_minutes)


def _affordable(diary: CentreDiary, new: Sequence[Course], wanted: dict[str, float]) -> Floats:
    """By coming day, the share of the wanted slack that its hours can spare. Slack stretches the day of each
    room as it does the beam's. A day that is not yet as full as the busiest week is expected to become so."""
    rooms = [room.id for room in diary.centre.rooms]
    # By day: the minutes of slack, of the beam, and of each room.
    load = np.zeros((len(diary.days), 2 + len(rooms)))
    index = {day: n for n, day in enumerate(diary.days)}
    for name, slack in wanted.items():
        for treatment in diary.treatments(name):
            if (n := index.get(diary.day(treatment.start))) is not None and treatment.resource in rooms:
                load[n, :2] += slack, treatment_of(diary.snapshot.course[name]).beam_minutes
                load[n, 2 + rooms.index(treatment.resource)] += treatment.minutes
    for course in new:
        costs, parts = orders.room_costs(diary, course), treatment_of(course)
        best = np.array([costs.get(room) == min(costs.values()) for room in rooms])
        first = bisect_left(diary.days, orders.start_days(diary, course)[0])
        daily = [wanted[course.id], parts.beam_minutes, *(best * parts.minutes / best.sum())]
        load[first : first + course.fractions - course.delivered] += daily
    weeks = [load[n : n + WEEK].mean(axis=0) for n in range(max(len(load) - WEEK, 0) + 1)]
    load = np.maximum(load, np.max(weeks, axis=0))
    empty = diary.copy(ignoring=frozenset(["machine-overlap"]))
    hours = np.array([_free_minutes(empty, rooms, day) for day in diary.days])
    # A room that is out all day sets no limit: its patients go elsewhere.
    fullness = (load[:, 1:] / np.where(hours > 0, hours, np.inf)).max(axis=1)
    stretch = diary.centre.slack.full_at / np.maximum(fullness, 1e-9) - 1
    return np.asarray(np.clip(stretch * load[:, 1] / load[:, 0], 0, 1))


def _free_minutes(empty: CentreDiary, rooms: list[str], day: date) -> list[int]:
    """Of the beam and of each room, as if nothing were booked."""
    owners: list[Owner] = [("beam", "proton"), *(("resource", room) for room in rooms)]
    return [int((~empty.busy(owner, day)).sum()) for owner in owners]
