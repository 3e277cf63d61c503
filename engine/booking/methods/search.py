"""The default search: remove a few courses that compete, and put them back by their cheapest paths.

A change is accepted as in annealing. `chosen` lists the removed courses, `saved` has their placements in
case it is not, and `alone` has each course's placement without rivals, which shows who is in its way.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from engine.booking.kernels.path import Scratch, cheapest_path, scratch_for
from engine.booking.kernels.placing import may_insert, occupy, remove, shift_course
from engine.booking.kernels.steps import StartRange, start_range
from engine.booking.methods.greedy import arrival_order, cheapest_first, first_fit, urgency_order
from engine.booking.problem.arrays import INFINITE, NONE, Array, FreeTime, LinacProblem, Plan, int64
from engine.booking.problem.compile import NUDGE
from engine.booking.state import SearchState, empty_plan
from engine.search.budget import Budget
from engine.search.jit import entry, inner, spliced

# A course this close to its floor has nothing to gain but a tie-break.
SETTLED = 0.5
_WORK_PER_COURSE = 150_000
_CHAINS, _ROUNDS = 4, 16
LONGEST_ROUND = 2_000_000
_MOST_REMOVED = 7
_HOT, _COLD = 10.0, 0.11


@inner
def below(count: int) -> int:
    return int(np.random.random() * count)


@inner
def _excess(problem: LinacProblem, plan: Plan, index: int) -> float:
    floor = problem.courses[index].floor
    return float(plan.summary[index].cost - floor) if floor < INFINITE else 0.0


@inner
def _add_family(problem: LinacProblem, chosen: Array, count: int, index: int) -> int:
    """Add all the patient's courses to the chosen ones."""
    course = problem.courses[index]
    for position in range(count):
        if chosen[position] == index:
            return count
    for member in range(course.family_from, course.family_to):
        chosen[count] = member
        count += 1
    return count


@spliced
def _wish(problem: LinacProblem, plan: Plan, alone: Plan, index: int) -> tuple[int, int, int]:
    """A day, machine and window that a course might rather have."""
    course, summary = problem.courses[index], plan.summary[index]
    number = 0 if np.random.random() < 0.4 else below(course.fractions)
    wanted = alone.fractions[index, number] if np.random.random() < 0.5 else plan.fractions[index, number]
    if not summary.placed:
        wanted = alone.fractions[index, number]
    day, lane, window = wanted.day, below(course.lanes), below(problem.windows.shape[1])
    if course.primary != NONE and plan.summary[course.primary].placed and not summary.placed:
        day += max(0, plan.summary[course.primary].end + 1 - alone.fractions[index, 0].day)
    elif summary.placed and np.random.random() < 0.2:
        day = plan.fractions[index, number].day - 1 - below(int64(3))
    other_lane, other_window = below(course.lanes), below(problem.windows.shape[1])
    if problem.lanes[index, other_lane].cost < problem.lanes[index, lane].cost:
        lane = other_lane
    if problem.windows[index, other_window].cost < problem.windows[index, window].cost:
        window = other_window
    if summary.placed and plan.fractions[index, number].lane != NONE and np.random.random() < 0.3:
        lane = plan.fractions[index, below(course.fractions)].lane
    return day, problem.lanes[index, max(lane, 0)].machine, window if np.random.random() < 0.6 else NONE


@inner
def _uses(problem: LinacProblem, plan: Plan, index: int, day: int, machine: int, window: int) -> bool:
    summary = plan.summary[index]
    if summary.placed and summary.start <= day <= summary.end and summary.linacs >> (machine % 63) & 1:
        for number in range(problem.courses[index].fractions):
            fraction = plan.fractions[index, number]
            if fraction.day >= day:
                there = fraction.existing == NONE and problem.lanes[index, fraction.lane].machine == machine
                return bool(there and window in (NONE, fraction.window))
    return False


@spliced
def _choose(problem: LinacProblem, plan: Plan, alone: Plan, chosen: Array, enough: float) -> int:
    """A course that could do better, and some that are in its way or in each other's."""
    courses = len(plan.summary)
    seed = below(courses)
    while _excess(problem, plan, seed) < enough:
        seed = below(courses)
    count, wanted = _add_family(problem, chosen, int64(0), seed), 2 + below(int64(_MOST_REMOVED - 1))
    for neighbour in (problem.courses[seed].ahead, problem.courses[seed].behind):
        if neighbour != NONE and np.random.random() < 0.25:
            count = _add_family(problem, chosen, count, neighbour)
    for _ in range(wanted):
        wisher = seed if np.random.random() < 0.5 else chosen[below(count)]
        if count >= wanted or problem.courses[wisher].floor == INFINITE:
            break
        day, machine, window = _wish(problem, plan, alone, wisher)
        offset, quota = below(courses), count + 1 + below(int64(3))
        for step in range(courses):
            rival = offset + step - (courses if offset + step >= courses else 0)
            if _uses(problem, plan, rival, day, machine, window):
                count = _add_family(problem, chosen, count, rival)
                if count >= quota:
                    break
    return count


@spliced
def _shuffle(problem: LinacProblem, chosen: Array, count: int) -> None:
    """Any order, often with the seed first. A patient's courses keep theirs."""
    kept = 1 if np.random.random() < 0.5 else 0
    for position in range(kept, count):
        other = position + below(count - position)
        chosen[position], chosen[other] = chosen[other], chosen[position]
    for position in range(count):
        for other in range(position + 1, count):
            if problem.courses[chosen[position]].family_from <= chosen[other] < chosen[position]:
                chosen[position], chosen[other] = chosen[other], chosen[position]


@inner
def _copy_course(problem: LinacProblem, source: Plan, target: Plan, index: int) -> None:
    target.summary[index] = source.summary[index]
    for number in range(problem.courses[index].fractions):
        target.fractions[index, number] = source.fractions[index, number]


@spliced
def _shaken_starts(problem: LinacProblem, plan: Plan, saved: Plan, index: int) -> StartRange:
    """A primary's path knows nothing of its boost, so now and then it is made to start later than it did."""
    first_day, last_day, earliest, target = start_range(problem, plan, index)
    has_boost = index + 1 < len(plan.summary) and problem.courses[index + 1].primary == index
    if has_boost and problem.existing[index, 0].day == NONE and np.random.random() < 0.3:
        first_day = max(first_day, saved.summary[index].start + below(int64(5)))
    return StartRange(first_day, last_day, earliest, target)


@spliced
def _reinsert(
    problem: LinacProblem,
    free: FreeTime,
    plan: Plan,
    saved: Plan,
    scratch: Scratch,
    chosen: Array,
    slack: float,
) -> bool:
    """Put the courses back, as long as together they cost at most `slack` more than their floors."""
    for index in chosen:
        course = problem.courses[index]
        if may_insert(problem, plan, index):
            noise = (NUDGE if np.random.random() < 0.6 else 1.0) / course.fractions
            for slot in range(course.lanes * problem.windows.shape[1]):
                scratch.bias[slot] = noise * np.random.random()
            limit = course.floor + slack + noise * course.fractions
            starts = _shaken_starts(problem, plan, saved, index)
            if cheapest_path(problem, free, plan, scratch, index, starts, limit) < INFINITE:
                occupy(problem, free, plan, index)
        slack -= _excess(problem, plan, index)
        if slack < 0:
            return False
    return True


@entry
def _anneal(
    problem: LinacProblem,
    free: FreeTime,
    plan: Plan,
    scratch: Scratch,
    alone: Plan,
    saved: Plan,
    chosen: Array,
    seed: int,
    work: int,
    temperature: float,
    enough: float,
) -> None:
    """Search until the work is done, or every course is less than `enough` above its floor."""
    np.random.seed(seed)
    tally, unsettled = scratch.tally[0], 0
    for index in range(len(plan.summary)):
        unsettled += _excess(problem, plan, index) >= enough
    tally.work = 0
    while unsettled and tally.work < work:
        count = _choose(problem, plan, alone, chosen, enough)
        _shuffle(problem, chosen, count)
        slack, gained = -temperature * np.log(1 - np.random.random()), 0
        for index in chosen[:count]:
            slack += _excess(problem, plan, index)
            gained += _excess(problem, plan, index) >= enough
            tally.work += 8 * problem.courses[index].fractions + 40
            _copy_course(problem, plan, saved, index)
            remove(problem, free, plan, index)
        if _reinsert(problem, free, plan, saved, scratch, chosen[:count], slack):
            for index in chosen[:count]:
                gained -= _excess(problem, plan, index) >= enough
            unsettled -= gained
            continue
        for index in chosen[:count]:
            remove(problem, free, plan, index)
        for index in chosen[:count]:
            _copy_course(problem, saved, plan, index)
            if plan.summary[index].placed:
                shift_course(problem, free, plan, index, int64(1))


def is_settled(state: SearchState, among: Array | slice = slice(None)) -> bool:
    """Whether every course has what it would have alone, which no plan can beat."""
    return bool((state.excess[among] < SETTLED).all())


def starting_plan(state: SearchState) -> SearchState:
    """The best of First Fit and of cheapest placement in two orders."""
    arrivals = arrival_order(state)
    best = cheapest_first(state, arrivals)
    if is_settled(best):
        return best
    return min(
        best, cheapest_first(state, urgency_order(state)), first_fit(state, arrivals), key=lambda b: b.total
    )


def run_chain(
    chain: tuple[SearchState, int], work: int, temperature: float, enough: float = SETTLED
) -> SearchState:
    state, seed = chain
    arrays = state.problem, state.free, state.plan, state.scratch, state.shared.alone
    saved, chosen = empty_plan(state.problem), np.zeros(len(state.placed), np.int64)
    _anneal(*arrays, saved, chosen, seed, work, temperature, enough)
    state.scratch.bias[:] = 0
    return state


def improve(state: SearchState, budget: Budget) -> SearchState:
    """Search in several chains at once, which after each round all go on from the best."""
    if is_settled(state):
        return state
    cores = os.cpu_count() or 1
    chains = cores if budget.seconds else _CHAINS
    all_work = _WORK_PER_COURSE * budget.work * len(state.placed) / _CHAINS
    scratches = [scratch_for(state.problem) for _ in range(chains)]
    seeds, unit = np.random.default_rng(budget.seed), state.smallest_weight
    best = current = state
    with ThreadPoolExecutor(min(chains, cores)) as pool:
        for work, progress in budget.rounds(all_work, _ROUNDS, LONGEST_ROUND):
            if is_settled(best):
                break
            starts = [(replace(current.copy(), scratch=own), int(seeds.integers(2**31))) for own in scratches]
            run = partial(run_chain, work=work, temperature=unit * _HOT * (_COLD / _HOT) ** progress)
            current = min(pool.map(run, starts), key=lambda chain: chain.total)
            best = min(best, current, key=lambda chain: chain.total).kept()
    return replace(best, scratch=state.scratch)
