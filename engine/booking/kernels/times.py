"""Exact minutes for fractions whose day, linac and window are chosen.

Each course gets the times that change least from day to day and break up the free time least: a shortest
path through `clock.costs[number, minute]`, around `clock.busy`. A linac's day that then has no place left
for a fraction is packed end to end, which `free_time.py` has made sure of.
"""

from typing import NamedTuple

from engine.booking.kernels.free_time import joined_minute, spells_of
from engine.booking.kernels.slots import length_of, separation
from engine.booking.problem.arrays import INFINITE, NONE, Array, LinacProblem, Plan, Record, int64
from engine.search.jit import entry, inner, spliced

UNTIMED = -(1 << 20)
_CHANGE_COST, _DRIFT_COST = 10.0, 0.25  # for a time other than the day before's, and for each minute of it
_WASTE_COST = 2.0  # for each minute left over that no usual fraction could use
_FIRST_COST = 4.0  # for leaving room for one first fraction fewer
_VISIT_COST, _PREFERENCE_COST = 0.5, 0.01  # for each minute from the patient's other fraction, or wish


class Clock(NamedTuple):
    busy: Array  # [day, machine, minute]
    layers: Array  # [day, machine, minute]
    split_cost: Array  # [machine]: for each free stretch left beside a fraction
    usual_length: int
    usual_first_length: int
    costs: Array  # [number, minute]
    sources: Array  # [number, minute]: the minute of the fraction before
    comes: Array  # [minute]: until when the patient is free from then on, or 0


@inner
def claim(problem: LinacProblem, clock: Clock, index: int, fraction: Record, length: int, sign: int) -> None:
    minutes = clock.busy[fraction.day, problem.lanes[index, fraction.lane].machine]
    for minute in range(max(fraction.minute, 0), min(fraction.minute + length, len(minutes))):
        minutes[minute] += sign


@inner
def _claim_course(problem: LinacProblem, plan: Plan, clock: Clock, index: int, sign: int) -> None:
    for number in range(problem.courses[index].fractions):
        fraction = plan.fractions[index, number]
        if fraction.existing == NONE:
            claim(problem, clock, index, fraction, length_of(problem, index, number, fraction.lane), sign)


@inner
def _claim_vacated(problem: LinacProblem, plan: Plan, clock: Clock, index: int, sign: int) -> None:
    """The times that the course's moved fractions leave, which only it may use again."""
    for position in range(1, problem.existing.shape[1]):
        existing = problem.existing[index, position]
        vacated = not existing.pinned and existing.lane != NONE
        for number in range(problem.courses[index].fractions if vacated else 0):
            vacated = vacated and plan.fractions[index, number].existing != position
        if vacated:
            claim(problem, clock, index, existing, existing.length, sign)


@inner
def _find_patient(problem: LinacProblem, plan: Plan, clock: Clock, index: int, own: int, day: int) -> int:
    """Fill in when the patient is free for fraction `own`, and give the minute of another of theirs."""
    course, today = problem.courses[index], problem.days[index, day]
    visit = today.visit_minute if today.visit_window != NONE else UNTIMED
    for minute in range(len(clock.comes)):
        clock.comes[minute] = 0
    spells_from, spells_to = spells_of(today, own)
    for position in range(spells_from, spells_to):
        for minute in range(problem.spells[position].begin, problem.spells[position].end):
            clock.comes[minute] = max(clock.comes[minute], problem.spells[position].end)
    for other in range(course.family_from, course.family_to):
        for number in range(problem.courses[other].fractions if other != index else 0):
            fraction = plan.fractions[other, number]
            if fraction.day == day and fraction.existing == NONE and fraction.minute != UNTIMED:
                visit = fraction.minute
                for minute in range(visit, visit + length_of(problem, other, number, fraction.lane)):
                    clock.comes[minute] = 0
    return int(visit)


@inner
def _fragment_cost(clock: Clock, machine: int, before: int, after: int) -> float:
    """Of leaving these free minutes on either side of a fraction."""
    usual, first = clock.usual_length, clock.usual_first_length
    wasted = before % usual + after % usual - (before + after) % usual
    firsts_lost = (before + after) // first - before // first - after // first
    splits = (before > 0) + (after > 0)
    return float(clock.split_cost[machine] * splits + _WASTE_COST * wasted + _FIRST_COST * firsts_lost)


@spliced
def _price_minutes(problem: LinacProblem, plan: Plan, clock: Clock, index: int, number: int) -> bool:
    """Fill in the cost of each start for a new fraction. False if it has none."""
    course, fraction, costs = problem.courses[index], plan.fractions[index, number], clock.costs[number]
    machine, length = (
        problem.lanes[index, fraction.lane].machine,
        length_of(problem, index, number, fraction.lane),
    )
    busy, window = clock.busy[fraction.day, machine], problem.windows[index, fraction.window]
    visit = _find_patient(problem, plan, clock, index, number, fraction.day) if course.tied else UNTIMED
    if visit == UNTIMED and course.twice_daily and number >= 2:
        visit = plan.fractions[index, number % 2].minute
    layers, layer = clock.layers[fraction.day, machine], fraction.window // problem.day_windows
    today = problem.days[index, fraction.day]
    only = joined_minute(today, length)
    begin, fits = window.begin, False
    while 0 < begin < len(busy) and not busy[begin] and not busy[begin - 1] and layers[begin - 1] == layer:
        begin -= 1
    while begin < window.end:
        end = begin
        while end < len(busy) and not busy[end] and layers[end] == layer:
            end += 1
        free_for = 0
        for minute in range(min(end, window.end + length) - 1, max(begin, window.begin) - 1, -1):
            free_for = free_for + 1 if not course.tied or clock.comes[minute] else 0
            if (
                free_for >= length
                and minute < window.end
                and (not course.tied or minute + length <= clock.comes[minute])
                and (today.joins == NONE or minute in (only, only + today.again))
            ):
                costs[minute] = _fragment_cost(clock, machine, minute - begin, end - minute - length)
                fits = True
                if visit != UNTIMED:
                    costs[minute] += _VISIT_COST * abs(minute - visit)
                if course.preferred_minute != NONE:
                    costs[minute] += _PREFERENCE_COST * abs(minute - course.preferred_minute)
        begin = end + 1
    return fits


@inner
def _follow(clock: Clock, number: int, drifts: bool) -> None:
    """Add the cheapest way from the fraction before, which costs the change in time if `drifts`."""
    before, costs, sources = clock.costs[number - 1], clock.costs[number], clock.sources[number]
    change, drift = (_CHANGE_COST, _DRIFT_COST) if drifts else (0.0, 0.0)
    source = 0
    for minute in range(len(costs)):
        if before[minute] < before[source] + drift * (minute - source):
            source = minute
        sources[minute] = source
    for minute in range(len(costs) - 1, -1, -1):
        if before[minute] <= before[source] + drift * abs(source - minute):
            source = minute
        if costs[minute] < INFINITE:
            best, cost = minute, before[minute]
            for other in (int64(sources[minute]), source):
                if before[other] + change + drift * abs(other - minute) < cost:
                    best, cost = other, before[other] + change + drift * abs(other - minute)
            costs[minute] += cost
            sources[minute] = best


@inner
def _follow_apart(clock: Clock, number: int, distance: int, drifts: bool) -> None:
    """Add the cheapest way from a start of the fraction before that is at least `distance` smaller."""
    before, costs = clock.costs[number - 1], clock.costs[number]
    source, seen = 0, 0
    for minute in range(len(costs)):
        while seen <= min(minute - distance, len(costs) - 1):
            source = seen if before[seen] < before[source] else source
            seen += 1
        cost = before[source] + _CHANGE_COST * drifts if seen else INFINITE
        steady = distance <= 0 and before[minute] <= cost
        costs[minute] += before[minute] if steady else cost
        clock.sources[number, minute] = minute if steady else source


@spliced
def _join(problem: LinacProblem, plan: Plan, clock: Clock, index: int, number: int) -> None:
    course, fractions = problem.courses[index], plan.fractions[index]
    before, fraction = fractions[number - 1], fractions[number]
    length = length_of(problem, index, number - 1, before.lane)
    if before.existing != NONE:
        length = problem.existing[index, before.existing].length
    distance = length + separation(problem, index, before.day, fraction.day)
    drifts = before.day != fraction.day and not course.twice_daily
    if course.tied and distance > -problem.day_minutes and NONE in (before.existing, fraction.existing):
        _follow_apart(clock, number, distance, drifts)
    else:
        _follow(clock, number, drifts)


@spliced
def _choose_times(problem: LinacProblem, plan: Plan, clock: Clock, index: int) -> None:
    """A fraction that fits nowhere is left untimed. In a tied course, all then are."""
    course, fractions, minutes = problem.courses[index], plan.fractions[index], problem.day_minutes
    last_past = problem.existing[index, 0]
    for number in range(course.fractions):
        costs, stays = clock.costs[number], fractions[number].existing
        for minute in range(minutes):
            costs[minute] = INFINITE
        if stays != NONE:
            costs[min(max(problem.existing[index, stays].minute, 0), minutes - 1)] = 0
        elif not _price_minutes(problem, plan, clock, index, number) and not course.tied:
            fractions[number].minute = NONE
            for minute in range(minutes):
                costs[minute] = 0
        if number:
            _join(problem, plan, clock, index, number)
        elif last_past.window != NONE and not course.twice_daily:
            for minute in range(minutes):
                drift = abs(minute - last_past.minute)
                costs[minute] += _CHANGE_COST * (drift > 0) + _DRIFT_COST * drift

    costs, best = clock.costs[course.fractions - 1], 0
    for minute in range(minutes):
        best = minute if costs[minute] < costs[best] - 1e-9 else best
    found = costs[best] < INFINITE
    for number in range(course.fractions - 1, -1, -1):
        fractions[number].minute = best if found and fractions[number].minute != NONE else UNTIMED
        best = clock.sources[number, best] if found and number else 0


@entry
def time_courses(problem: LinacProblem, plan: Plan, clock: Clock, order: Array) -> None:
    """Give each course in turn its best times among those of all the others."""
    for index in order:
        for sign in (-1, 1):
            _claim_course(problem, plan, clock, index, sign)
            _claim_vacated(problem, plan, clock, index, sign)
            if sign < 0:
                _choose_times(problem, plan, clock, index)


@entry
def pack(problem: LinacProblem, plan: Plan, clock: Clock, indices: Array, numbers: Array) -> None:
    """Give each of these fractions in turn the first free minute from its own `minute` on."""
    for position in range(len(indices)):
        index, number = indices[position], numbers[position]
        fraction = plan.fractions[index, number]
        machine, length = (
            problem.lanes[index, fraction.lane].machine,
            length_of(problem, index, number, fraction.lane),
        )
        busy, layers = clock.busy[fraction.day, machine], clock.layers[fraction.day, machine]
        layer = fraction.window // problem.day_windows
        end, start = problem.windows[index, fraction.window].end, fraction.minute
        minute = start
        while start < end and minute < min(start + length, len(busy)):
            minute += 1
            start = minute if busy[minute - 1] or layers[minute - 1] != layer else start
        fraction.minute = start if start < end and minute == start + length else UNTIMED
        claim(problem, clock, index, fraction, length, 1)
