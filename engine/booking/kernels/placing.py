"""Putting whole courses into the plan and taking them out."""

from engine.booking.kernels.diary import shift, take
from engine.booking.kernels.path import Scratch, cheapest_path
from engine.booking.kernels.slots import change_cost, length_of, new_slot_cost, standing_slot_cost, visit_of
from engine.booking.kernels.steps import day_cost, opening_of
from engine.booking.problem.arrays import INFINITE, NONE, Array, Diary, Plan, Problem, plain
from engine.search.jit import entry, inner


@inner
def slot_costs(problem: Problem, plan: Plan, index: int, first: int, last: int) -> float:
    """What the fractions from `first` to `last` cost in their slots, with the changes around them."""
    fractions, cost = plan.fractions[index], 0.0
    if first == 0:
        cost += change_cost(problem, index, problem.standing[index, 0], fractions[0])
    for number in range(max(first, 1), min(last + 2, problem.courses[index].fractions)):
        cost += change_cost(problem, index, fractions[number - 1], fractions[number])
    for number in range(first, last + 1):
        fraction = fractions[number]
        if fraction.standing == NONE:
            visit = visit_of(problem, plan, index, fraction.day)
            cost += new_slot_cost(problem, index, number, fraction.day, fraction.lane, fraction.window, visit)
        else:
            cost += standing_slot_cost(problem, index, fraction.lane, fraction.window)
    return cost


@inner
def cost_of(problem: Problem, plan: Plan, index: int) -> float:
    course, days, opening = problem.courses[index], problem.days[index], opening_of(problem, plan, index)
    before, given = problem.standing[index, 0].day, course.given_today
    cost = slot_costs(problem, plan, index, plain(0), course.fractions - 1)
    for number in range(course.fractions):
        fraction = plan.fractions[index, number]
        cost += day_cost(course, days, opening, before, given, fraction.day)
        cost += days[fraction.day].fee if fraction.standing == NONE else 0.0
        before, given = fraction.day, given + 1 if fraction.day == before else 1
    return cost


@inner
def settle(problem: Problem, plan: Plan, index: int) -> None:
    """Mark a course as placed where its fractions say, and work out its cost."""
    state, fractions, count = plan.states[index], plan.fractions[index], problem.courses[index].fractions
    state.placed, state.start, state.end = True, fractions[0].day, fractions[count - 1].day
    state.cost, state.linacs = cost_of(problem, plan, index), 0
    for number in range(count):
        if fractions[number].standing == NONE:
            state.linacs |= 1 << (problem.lanes[index, fractions[number].lane].machine % 63)


@inner
def shift_course(problem: Problem, diary: Diary, plan: Plan, index: int, sign: int) -> None:
    course = problem.courses[index]
    for number in range(course.fractions):
        shift(problem, diary, index, plan.fractions[index, number], sign * length_of(course, number))


@inner
def remove(problem: Problem, diary: Diary, plan: Plan, index: int) -> None:
    state = plan.states[index]
    if state.placed:
        shift_course(problem, diary, plan, index, -1)
    state.placed, state.cost = False, problem.courses[index].unbooked_cost


@inner
def occupy(problem: Problem, diary: Diary, plan: Plan, index: int) -> bool:
    """Place a course where its fractions say, if the diary has room for all of them."""
    course, fractions = problem.courses[index], plan.fractions[index]
    for number in range(course.fractions):
        fractions[number].piece = NONE
    for number in range(course.fractions):
        fraction = fractions[number]
        if fraction.standing == NONE and not take(problem, diary, index, fraction, length_of(course, number)):
            shift_course(problem, diary, plan, index, -1)
            return False
    settle(problem, plan, index)
    return True


@inner
def may_insert(problem: Problem, plan: Plan, index: int) -> bool:
    course = problem.courses[index]
    return bool(course.floor < INFINITE and (course.primary == NONE or plan.states[course.primary].placed))


@entry
def place_all(
    problem: Problem, diary: Diary, plan: Plan, scratch: Scratch, order: Array, taking: bool
) -> None:
    """Find each unplaced course's cheapest path in turn, and if `taking`, place it there.

    Otherwise only its fractions and its cost are filled in, so each path is the best for that course alone.
    """
    for index in order:
        if plan.states[index].placed or (taking and not may_insert(problem, plan, index)):
            continue
        cost = cheapest_path(problem, diary, plan, scratch, index, opening_of(problem, plan, index), INFINITE)
        if not taking:
            plan.states[index].cost = cost
        elif cost < INFINITE:
            occupy(problem, diary, plan, index)


@entry
def occupy_all(problem: Problem, diary: Diary, plan: Plan, order: Array, checked: bool) -> None:
    """Unless `checked`, the fractions name their pieces, and the caller answers for the room in them."""
    for index in order:
        if not checked:
            shift_course(problem, diary, plan, index, 1)
            settle(problem, plan, index)
        elif may_insert(problem, plan, index):
            occupy(problem, diary, plan, index)


@entry
def remove_all(problem: Problem, diary: Diary, plan: Plan, order: Array) -> None:
    for index in order:
        remove(problem, diary, plan, index)


@entry
def settle_all(problem: Problem, plan: Plan) -> None:
    for index in range(len(plan.states)):
        if plan.states[index].placed:
            settle(problem, plan, index)
