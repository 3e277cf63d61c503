"""Simulated annealing over each day's order, and over the days that each course is treated on.

`State` holds every day's queue, and the starts from which the other days' stable times follow. A move is
a `patch`: the places of the entries that are to replace a stretch of one queue.
"""

from typing import Any, NamedTuple

import numpy as np

from engine.ion.problem.stable_times import stable_range
from engine.ion.search.arrays import FIRST_ROOM, NO, IonProblem, Numbers, Records
from engine.ion.search.beam_queue import (
    ENTRY,
    REJECTED,
    BeamQueue,
    Prices,
    Runs,
    free_runs,
    last_start,
    price,
    retime,
    splice,
)
from engine.ion.search.decoder import pattern_cost
from engine.ion.search.minute_bits import Flags
from engine.search import jit
from engine.search.jit import helper

SCALE = 100
"""Prices and temperatures are in hundredths of the cost."""
NEAR_DAYS = 5
DRAWS = 2**22
"""The random numbers set aside for one turn."""
# The quantiles of an exponential distribution: a move may cost this many times the temperature.
ALLOWANCES = -np.log((np.arange(1024) + 0.5) / 1024)


class Heat(NamedTuple):
    temperature: float
    prices: Prices
    patience: int
    moves: int
    """For each treatment of a day, each time that the day has its turn."""
    reach: int
    """A move passes over fewer treatments than this."""


class State(NamedTuple):
    queues: Records
    """By day and place."""
    sizes: Numbers
    start: Numbers
    """By course and day, as of the last turn of each day."""
    treated: Flags
    runs: Runs
    """By day, row and minute."""
    away: Runs
    turnover: int
    patch: Numbers
    """This and the rest are working space, as the kernels may not allocate."""
    spare: Records
    corners: Numbers
    room_free: Numbers

    @classmethod
    def of(cls, problem: IonProblem, start: Numbers, room: Numbers, treated: Flags) -> "State":
        """The state of a decoded plan. Treatments that found no time come last in their day."""
        (count, days), courses = start.shape, problem.courses
        queues = np.zeros((days, count + 1), ENTRY)
        for day in range(days):
            today = np.flatnonzero(treated[:, day])
            today = today[np.argsort(start[today, day] % 10**6, kind="stable")]
            queue = queues[day, : len(today)]
            queue["course"], queue["room"] = today, room[today, day]
            for field in ("particle", "setup", "beam", "teardown"):
                queue[field] = courses[field][today]
        turnover = int(courses["setup"].max() + courses["teardown"].max())
        patch, corners = np.zeros(count + 1, np.int64), np.zeros(2 * days, np.int64)
        room_free, spare = np.zeros(problem.room_cost.shape[1], np.int64), np.zeros(count + 1, ENTRY)
        sizes, runs = treated.sum(axis=0), free_runs(problem.busy[:, : FIRST_ROOM + len(room_free)])
        scratch, away = (patch, spare, corners, room_free), free_runs(problem.away)
        return cls(queues, sizes, start.copy(), treated.copy(), runs, away, turnover, *scratch)


@helper
def _random_bits(counter: int) -> int:
    """63 well-mixed bits for each counter, as in SplitMix64."""
    bits = np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits >> np.uint64(1))  # type: ignore[return-value]


@helper
def _below(bits: int, limit: int) -> int:
    """A number below `limit`, from the lowest 16 bits."""
    return ((bits & 0xFFFF) * limit) >> 16


@helper
def _set_limits(problem: IonProblem, state: State, entry: Any, day: int) -> None:
    rules, hours, course = problem.rules, problem.days[day], entry.course
    early, late = stable_range(
        state.start[course], problem.weeks, day, rules.within_week, rules.across_weeks, state.corners
    )
    profile, entry.slack = max(problem.profile[course, day], 0), problem.slack[course, day]
    if profile or hours.obstructed:
        entry.profile = profile
        entry.last = last_start(state.runs[day], state.away, entry)
    else:
        entry.profile, entry.last = NO, hours.closes - entry.teardown - entry.beam
    follow_ups = 0
    for kind, step in enumerate(rules.steps):
        follow_ups += (step.min_lag + step.minutes) * ((problem.courses[course].steps >> kind) & 1)
    entry.early, entry.late = early, min(late, entry.last - follow_ups)


@helper
def _open(problem: IonProblem, state: State, heat: Heat, day: int) -> BeamQueue:
    """A day's queue, with its ranges and times brought up to date."""
    queue = BeamQueue(
        state.queues[day],
        problem.days[day].opens,
        problem.days[day].beam_opens,
        problem.days[day].booked_until,
        state.runs[day],
        state.away,
        heat.prices,
        problem.rules.switch,
        state.turnover,
        heat.patience,
        state.room_free,
    )
    for place in range(state.sizes[day]):
        _set_limits(problem, state, queue.entries[place], day)
    retime(queue, state.sizes[day], 0)
    return queue


@helper
def _publish(state: State, day: int) -> None:
    for place in range(state.sizes[day]):
        entry = state.queues[day, place]
        state.start[entry.course, day] = entry.start


@helper
def _draw_patch(bits: int, size: int, reach: int, patch: Numbers) -> tuple[int, int]:
    """Exchange two short runs, of which one may be empty, or reverse a stretch. Returns its ends."""
    length = min(2 + _below(bits, reach), size)
    first = _below(bits >> 16, size - length + 1)
    kind = (bits >> 32) & 15
    if kind == 0:
        for n in range(length):
            patch[n] = first + length - 1 - n
        return first, first + length
    front = (0, 1, 1, 1, 1, 1, 1, 0, 0, 2, 0, 2, 1, 2, 3, 0)[kind]
    back = (0, 1, 1, 1, 1, 0, 0, 1, 1, 0, 2, 2, 2, 1, 0, 3)[kind]
    if front + back > length or max(front, back) == length:
        front, back = 1, 1
    for n in range(back):
        patch[n] = first + length - back + n
    for n in range(length - front - back):
        patch[back + n] = first + front + n
    for n in range(front):
        patch[length - front + n] = first + n
    return first, first + length


@helper
def _reorder(queue: BeamQueue, size: int, heat: Heat, patch: Numbers, spare: Records, counter: int) -> None:
    for move in range(heat.moves * size if size > 1 else 0):
        bits = _random_bits(counter + move)
        first, stop = _draw_patch(bits, size, heat.reach, patch)
        limit = int(heat.temperature * ALLOWANCES[(bits >> 40) & 1023])
        if price(queue, size, first, stop, patch, stop - first, limit) <= limit:
            splice(queue, size, first, stop, patch, stop - first, spare)


@helper
def _best_place(queue: BeamQueue, size: int, patch: Numbers, limit: int) -> int:
    """Where the newcomer in the spare place costs least, or NO if that is more than `limit`."""
    newcomer, best = queue.entries[size], NO
    patch[0] = size
    for place in range(size + 1):
        too_early = place < size and queue.entries[place].start + queue.turnover < newcomer.early
        if too_early:
            continue
        cost = price(queue, size, place, place, patch, 1, limit)
        if cost <= limit:
            best, limit = place, cost - 1
        if place < size and queue.entries[place].start > newcomer.late:
            break
    return best


@helper
def _transfer(
    problem: IonProblem,
    state: State,
    heat: Heat,
    source: BeamQueue,
    target: BeamQueue,
    days: tuple[int, int],
    counter: int,
) -> None:
    """Try to give each course of one day its treatment on another day instead."""
    day, other = days
    for place in range(state.sizes[day] - 1, -1, -1):
        course = source.entries[place].course
        treated, profile = state.treated[course], problem.profile[course]
        if treated[other] or profile[other] == NO:
            continue
        before = pattern_cost(problem, course, treated)
        treated[day], treated[other] = False, True
        after = pattern_cost(problem, course, treated)
        found, size = NO, state.sizes[other]
        if after != NO:
            limit = int(heat.temperature * ALLOWANCES[_random_bits(counter + place) & 1023])
            limit -= (after - before) * SCALE
            limit -= price(source, state.sizes[day], place, place + 1, state.patch, 0, REJECTED)
            state.start[course, day], target.entries[size] = NO, source.entries[place]
            _set_limits(problem, state, target.entries[size], other)
            found = _best_place(target, size, state.patch, limit)
        if found == NO:
            treated[day], treated[other] = True, False
            state.start[course, day] = source.entries[place].start
        else:
            state.patch[0] = size
            state.sizes[other] = splice(target, size, found, found, state.patch, 1, state.spare)
            state.sizes[day] = splice(source, state.sizes[day], place, place + 1, state.patch, 0, state.spare)
            _publish(state, day)
            _publish(state, other)


@helper
def _turn(problem: IonProblem, state: State, heat: Heat, day: int, counter: int) -> None:
    queue, days = _open(problem, state, heat, day), len(problem.days)
    _reorder(queue, state.sizes[day], heat, state.patch, state.spare, counter)
    _publish(state, day)
    bits = _random_bits(counter - 1)
    other = day - NEAR_DAYS + _below(bits, 2 * NEAR_DAYS + 1) if bits & (1 << 20) else _below(bits, days)
    if 0 <= other < days and other != day:
        partner = _open(problem, state, heat, other)
        _transfer(problem, state, heat, queue, partner, (day, other), counter + DRAWS // 4)
        _transfer(problem, state, heat, partner, queue, (other, day), counter + DRAWS // 2)
        _publish(state, other)


@jit.entry
def anneal(problem: IonProblem, state: State, heat: Heat, counter: int) -> int:
    """Give each day one turn: reorder it, then trade treatments with another day, half of the time a near
    one. Random numbers are drawn from `counter` on. Returns the next unused one."""
    for day in range(len(problem.days)):
        _turn(problem, state, heat, day, counter + day * DRAWS)
    return counter + len(problem.days) * DRAWS
