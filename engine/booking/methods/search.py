"""Remove a few courses that compete, put them back by their cheapest paths, and accept as in annealing."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from engine.booking.board import Board, empty_plan
from engine.booking.kernels.path import Scratch, cheapest_path, scratch_for
from engine.booking.kernels.placing import may_insert, occupy, remove, shift_course
from engine.booking.kernels.steps import Opening, opening_of
from engine.booking.methods.greedy import arrival_order, cheapest_first, first_fit, urgency_order
from engine.booking.problem.arrays import INFINITE, NONE, Array, Diary, Plan, Problem, plain
from engine.booking.problem.compile import NUDGE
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
def _excess(problem: Problem, plan: Plan, index: int) -> float:
    floor = problem.courses[index].floor
    return float(plan.states[index].cost - floor) if floor < INFINITE else 0.0


@inner
def _add_family(problem: Problem, chosen: Array, count: int, index: int) -> int:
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
def _wish(problem: Problem, plan: Plan, alone: Plan, index: int) -> tuple[int, int, int]:
    """A day, machine and window that a course might rather have."""
    course, state = problem.courses[index], plan.states[index]
    number = 0 if np.random.random() < 0.4 else below(course.fractions)
    wanted = alone.fractions[index, number] if np.random.random() < 0.5 else plan.fractions[index, number]
    if not state.placed:
        wanted = alone.fractions[index, number]
    day, lane, window = wanted.day, below(course.lanes), below(problem.windows.shape[1])
    if course.primary != NONE and plan.states[course.primary].placed and not state.placed:
        day += max(0, plan.states[course.primary].end + 1 - alone.fractions[index, 0].day)
    elif state.placed and np.random.random() < 0.2:
        day = plan.fractions[index, number].day - 1 - below(plain(3))
    other_lane, other_window = below(course.lanes), below(problem.windows.shape[1])
    if problem.lanes[index, other_lane].cost < problem.lanes[index, lane].cost:
        lane = other_lane
    if problem.windows[index, other_window].cost < problem.windows[index, window].cost:
        window = other_window
    if state.placed and plan.fractions[index, number].lane != NONE and np.random.random() < 0.3:
        lane = plan.fractions[index, below(course.fractions)].lane
    return day, problem.lanes[index, max(lane, 0)].machine, window if np.random.random() < 0.6 else NONE


@inner
def _uses(problem: Problem, plan: Plan, index: int, day: int, machine: int, window: int) -> bool:
    state = plan.states[index]
    if state.placed and state.start <= day <= state.end and state.linacs >> (machine % 63) & 1:
        for number in range(problem.courses[index].fractions):
            fraction = plan.fractions[index, number]
            if fraction.day >= day:
                there = fraction.standing == NONE and problem.lanes[index, fraction.lane].machine == machine
                return bool(there and window in (NONE, fraction.window))
    return False


@spliced
def _choose(problem: Problem, plan: Plan, alone: Plan, chosen: Array, enough: float) -> int:
    """A course that could do better, and some that are in its way or in each other's."""
    courses = len(plan.states)
    seed = below(courses)
    while _excess(problem, plan, seed) < enough:
        seed = below(courses)
    count, wanted = _add_family(problem, chosen, plain(0), seed), 2 + below(plain(_MOST_REMOVED - 1))
    for neighbour in (problem.courses[seed].ahead, problem.courses[seed].behind):
        if neighbour != NONE and np.random.random() < 0.25:
            count = _add_family(problem, chosen, count, neighbour)
    for _ in range(wanted):
        wisher = seed if np.random.random() < 0.5 else chosen[below(count)]
        if count >= wanted or problem.courses[wisher].floor == INFINITE:
            break
        day, machine, window = _wish(problem, plan, alone, wisher)
        offset, quota = below(courses), count + 1 + below(plain(3))
        for step in range(courses):
            rival = offset + step - (courses if offset + step >= courses else 0)
            if _uses(problem, plan, rival, day, machine, window):
                count = _add_family(problem, chosen, count, rival)
                if count >= quota:
                    break
    return count


@spliced
def _shuffle(problem: Problem, chosen: Array, count: int) -> None:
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
def _copy_course(problem: Problem, source: Plan, target: Plan, index: int) -> None:
    target.states[index] = source.states[index]
    for number in range(problem.courses[index].fractions):
        target.fractions[index, number] = source.fractions[index, number]


@spliced
def _shaken_opening(problem: Problem, plan: Plan, saved: Plan, index: int) -> Opening:
    """A primary's path knows nothing of its boost, so now and then it is made to start later than it did."""
    first_day, last_day, earliest, target = opening_of(problem, plan, index)
    has_boost = index + 1 < len(plan.states) and problem.courses[index + 1].primary == index
    if has_boost and problem.standing[index, 0].day == NONE and np.random.random() < 0.3:
        first_day = max(first_day, saved.states[index].start + below(plain(5)))
    return Opening(first_day, last_day, earliest, target)


@spliced
def _reinsert(
    problem: Problem, diary: Diary, plan: Plan, saved: Plan, scratch: Scratch, chosen: Array, slack: float
) -> bool:
    """Put the courses back, as long as together they cost at most `slack` more than their floors."""
    for index in chosen:
        course, used_worth = problem.courses[index], diary.used_worth[0]
        if may_insert(problem, plan, index):
            noise = (NUDGE if np.random.random() < 0.6 else 1.0) / course.fractions
            for slot in range(course.lanes * problem.windows.shape[1]):
                scratch.bias[slot] = noise * np.random.random()
            limit = course.floor + slack + noise * course.fractions
            opening = _shaken_opening(problem, plan, saved, index)
            if cheapest_path(problem, diary, plan, scratch, index, opening, limit) < INFINITE:
                occupy(problem, diary, plan, index)
        slack -= _excess(problem, plan, index) + diary.used_worth[0] - used_worth
        if slack < 0:
            return False
    return True


@entry
def _anneal(
    problem: Problem,
    diary: Diary,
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
    for index in range(len(plan.states)):
        unsettled += _excess(problem, plan, index) >= enough
    tally.work = 0
    while unsettled and tally.work < work:
        count = _choose(problem, plan, alone, chosen, enough)
        _shuffle(problem, chosen, count)
        slack, gained = -temperature * np.log(1 - np.random.random()), 0
        diary.used_worth[0] = 0
        for index in chosen[:count]:
            slack += _excess(problem, plan, index)
            gained += _excess(problem, plan, index) >= enough
            tally.work += 8 * problem.courses[index].fractions + 40
            _copy_course(problem, plan, saved, index)
            remove(problem, diary, plan, index)
        if _reinsert(problem, diary, plan, saved, scratch, chosen[:count], slack - diary.used_worth[0]):
            for index in chosen[:count]:
                gained -= _excess(problem, plan, index) >= enough
            unsettled -= gained
            continue
        for index in chosen[:count]:
            remove(problem, diary, plan, index)
        for index in chosen[:count]:
            _copy_course(problem, saved, plan, index)
            if plan.states[index].placed:
                shift_course(problem, diary, plan, index, 1)


def is_settled(board: Board, among: Array | slice = slice(None)) -> bool:
    """Whether every course has what it would have alone, which no plan can beat."""
    return bool((board.excess[among] < SETTLED).all())


def starting_plan(board: Board) -> Board:
    """The best of First Fit and of cheapest placement in two orders."""
    arrivals = arrival_order(board)
    best = cheapest_first(board, arrivals)
    if is_settled(best):
        return best
    return min(
        best, cheapest_first(board, urgency_order(board)), first_fit(board, arrivals), key=lambda b: b.total
    )


def smallest_weight(board: Board) -> float:
    weights = board.snapshot.clinic.booking.weights
    return float(min((w for w in dict(weights).values() if isinstance(w, int) and w), default=1))


def run_chain(chain: tuple[Board, int], work: int, temperature: float, enough: float = SETTLED) -> Board:
    board, seed = chain
    chosen = np.zeros(len(board.placed), np.int64)
    alone, saved = board.setting.alone, empty_plan(board.problem)
    _anneal(
        board.problem,
        board.diary,
        board.plan,
        board.scratch,
        alone,
        saved,
        chosen,
        seed,
        work,
        temperature,
        enough,
    )
    board.scratch.bias[:] = 0
    return board


def improve(board: Board, budget: Budget) -> Board:
    """Search in several chains at once, which after each round all go on from the best."""
    cores = os.cpu_count() or 1
    chains = cores if budget.seconds else _CHAINS
    all_work = _WORK_PER_COURSE * budget.work * len(board.placed) / _CHAINS
    scratches = [scratch_for(board.problem) for _ in range(chains)]
    seeds, unit = np.random.default_rng(budget.seed), smallest_weight(board)
    best = current = board
    with ThreadPoolExecutor(min(chains, cores)) as pool:
        for work, progress in budget.rounds(all_work, _ROUNDS, LONGEST_ROUND):
            if is_settled(best):
                break
            starts = [(replace(current.copy(), scratch=own), int(seeds.integers(2**31))) for own in scratches]
            run = partial(run_chain, work=work, temperature=unit * _HOT * (_COLD / _HOT) ** progress)
            current = min(pool.map(run, starts), key=lambda chain: chain.total)
            best = min(best, current, key=lambda chain: chain.total).kept()
    return replace(best, scratch=board.scratch)
