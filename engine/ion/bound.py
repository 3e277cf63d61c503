"""A lower bound on the beam time, by a linear programme that shares out treatments over days.

A day's beam runs at least as long as its beams together, plus one switch if it has both particles. It
also runs at least as long as any set of rooms needs for the setups, beams and teardowns that only they
can take, less the first setup and the last teardown. Penalties are never negative.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from engine.ion.problem import orders, waivers
from engine.ion.problem.diary import CentreDiary, Owner, treatment_of
from engine.ion.problem.objective import beam_minutes, is_over
from engine.model import PARTICLES, Course
from engine.particles import hour_kinds

SPARE = timedelta(weeks=3)
"""The programme has days for this long after the last booking. Later ones count their beams only."""


class Reach(NamedTuple):
    """The indices of the days that a course's movable treatments can have in any plan."""

    treatments: int
    possible: range
    certain: range
    """The days that lie between its first and last treatment whenever it starts."""


def _reach(diary: CentreDiary, course: Course, days: list[date]) -> Reach:
    count = sum(treatment.kind == "fraction" for treatment in diary.movable(course.id))
    starts, stop = orders.start_days(diary, course), len(days) + (days[-1:] != diary.days[-1:])
    if course.follows or course.delivered or count < course.fractions or not starts:
        return Reach(count, range(stop), range(0))
    first, last = bisect_left(days, starts[0]), bisect_left(days, starts[-1])
    # A day off today is excused, so a course that may start today can last a day longer.
    end = last + orders.longest_days(diary, count) + (starts[0] == diary.today)
    certain = range(max(last, first + (starts[0] == diary.today)), first + count)
    return Reach(count, range(first, min(end, stop)), certain)


def _taken(diary: CentreDiary, owners: list[Owner], day: date) -> int:
    """The whole minutes of the day's booked beam time that are closed to all of `owners`."""
    busy = [diary.busy(owner, day)[diary.beam_opens(day) : diary.beam_ends(day)] for owner in owners]
    return int(np.all(busy, axis=0).sum())


def lower_bound(diary: CentreDiary, courses: Sequence[Course]) -> float | None:
    """No other times for these courses' movable appointments cost less. None if the solver fails, or if
    one of them may use a day or an hour that the programme does not have."""
    if diary.hours.special_days(diary.today, diary.horizon, ()) or any(
        course.emergency
        or waivers.of_course(diary.snapshot, course)
        or (
            "make-up" in diary.hours.kinds and hour_kinds(diary.snapshot, course, diary.treatments(course.id))
        )
        for course in courses
    ):
        return None
    from ortools.linear_solver import pywraplp  # type: ignore[import-untyped]

    last = max(beam_minutes(diary), default=diary.today)
    days = [day for day in diary.days if day <= last + SPARE and not is_over(diary, day)]
    reaches = {course.id: _reach(diary, course, days) for course in courses}
    diary = diary.copy()
    for course in courses:
        diary.put(course.id, [])
    solver = pywraplp.Solver.CreateSolver("GLOP")
    shares: dict[int, list[tuple[Course, Any]]] = defaultdict(list)
    for course in courses:
        for index, share in _share_out(solver, diary, reaches[course.id], len(days)).items():
            shares[index].append((course, share))
    lengths = [_day_length(solver, diary, day, shares[index]) for index, day in enumerate(days)]
    later = [treatment_of(course).beam_minutes * share for course, share in shares[len(days)]]
    solver.Minimize(solver.Sum(lengths + later))
    if solver.Solve() != solver.OPTIMAL:
        return None
    return float(math.ceil(solver.Objective().Value() - 1e-4) * diary.centre.weights.beam_time)


def _share_out(solver: Any, diary: CentreDiary, reach: Reach, beyond: int) -> dict[int, Any]:
    """A course's share of a treatment on each day. The index `beyond` stands for all later days."""
    shares = {n: solver.NumVar(0, reach.treatments if n == beyond else 1, "") for n in reach.possible}
    solver.Add(solver.Sum(shares.values()) == reach.treatments)
    span = diary.centre.span_days
    for first in reach.certain[: max(1, len(reach.certain) - span + 1)]:
        window = [shares[n] for n in range(first, min(first + span, reach.certain.stop, beyond))]
        if window:
            solver.Add(solver.Sum(window) >= len(window) - diary.days_off)
    return shares


def _day_length(solver: Any, diary: CentreDiary, day: date, shares: list[tuple[Course, Any]]) -> Any:
    centre = diary.centre
    length = solver.NumVar(diary.beam_ends(day) - diary.beam_opens(day), solver.infinity(), "")
    beams = solver.Sum([treatment_of(course).beam_minutes * share for course, share in shares])
    solver.Add(length >= beams + _taken(diary, [("beam", particle) for particle in PARTICLES], day))
    present = {particle: solver.NumVar(0, 1, "") for particle in PARTICLES}
    for course, share in shares:
        solver.Add(present[course.modality] >= share)
    solver.Add(length >= beams + centre.switch_minutes * (solver.Sum(present.values()) - 1))
    allowed = [frozenset(orders.room_costs(diary, course)) for course, _ in shares]
    for rooms in sorted(set(allowed), key=sorted):
        held = [
            (treatment_of(c), share) for (c, share), own in zip(shares, allowed, strict=True) if own <= rooms
        ]
        load = solver.Sum(
            [(t.setup_minutes + t.beam_minutes + t.teardown_minutes) * share for t, share in held]
        )
        early = min(centre.warm_up_minutes, max(t.setup_minutes for t, _ in held))
        outside = len(rooms) * (early + max(t.teardown_minutes for t, _ in held))
        booked = sum(_taken(diary, [("resource", room)], day) for room in rooms)
        solver.Add(len(rooms) * length >= load + booked - outside)
    return length
