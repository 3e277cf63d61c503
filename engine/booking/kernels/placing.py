"""Putting whole courses into the plan and taking them out, with the free time kept in step.

`plan.fractions[course, number]` has a fraction's day and slot, and `plan.summary[course]` the course's cost.
"""

from engine.booking.kernels.free_time import shift, take
from engine.booking.kernels.path import Scratch, cheapest_path
from engine.booking.kernels.slots import change_cost, existing_slot_cost, length_of, new_slot_cost, visit_of
from engine.booking.kernels.steps import day_cost, extra_cost, in_week, start_range
from engine.booking.problem.arrays import INFINITE, NONE, Array, FreeTime, LinacProblem, Plan, int64
from engine.search.jit import entry, inner


@inner
def slot_costs(problem: LinacProblem, plan: Plan, index: int, first: int, last: int) -> float:
    """What the fractions from `first` to `last` cost in their slots, with the changes around them."""
    fractions, cost = plan.fractions[index], 0.0
    if first == 0:
        cost += change_cost(problem, index, problem.existing[index, 0], fractions[0])
    for number in range(max(first, 1), min(last + 2, problem.courses[index].fractions)):
        cost += change_cost(problem, index, fractions[number - 1], fractions[number])
    for number in range(first, last + 1):
        fraction = fractions[number]
        if fraction.existing == NONE:
            visit = visit_of(problem, plan, index, fraction.day)
            cost += new_slot_cost(problem, index, number, fraction.day, fraction.lane, fraction.window, visit)
        else:
            cost += existing_slot_cost(problem, index, fraction.lane, fraction.window)
    return cost


@inner
def cost_of(problem: LinacProblem, plan: Plan, index: int) -> float:
    course, days, starts = problem.courses[index], problem.days[index], start_range(problem, plan, index)
    before, given = problem.existing[index, 0].day, course.given_today
    week, was_new = course.given_week, False
    cost = slot_costs(problem, plan, index, int64(0), course.fractions - 1)
    for number in range(course.fractions):
        fraction = plan.fractions[index, number]
        is_new, week = fraction.existing == NONE, in_week(course, before, week, fraction.day)
        cost += day_cost(course, days, starts, number, before, given, fraction.day)
        cost += extra_cost(
            course, days[fraction.day], week, is_new, fraction.day == before and (is_new or was_new)
        )
        was_new = is_new
        before, given = fraction.day, given + 1 if fraction.day == before else 1
    return cost


@inner
def settle(problem: LinacProblem, plan: Plan, index: int) -> None:
    """Mark a course as placed where its fractions say, and work out its cost."""
    summary, fractions, count = plan.summary[index], plan.fractions[index], problem.courses[index].fractions
    summary.placed, summary.start, summary.end = True, fractions[0].day, fractions[count - 1].day
    summary.cost, summary.linacs = cost_of(problem, plan, index), 0
    for number in range(count):
        if fractions[number].existing == NONE:
            summary.linacs |= 1 << (problem.lanes[index, fractions[number].lane].machine % 63)


@inner
def shift_course(problem: LinacProblem, free: FreeTime, plan: Plan, index: int, sign: int) -> None:
    course = problem.courses[index]
    for number in range(course.fractions):
        fraction = plan.fractions[index, number]
        shift(problem, free, index, fraction, sign * length_of(problem, index, number, fraction.lane))


@inner
def remove(problem: LinacProblem, free: FreeTime, plan: Plan, index: int) -> None:
    summary = plan.summary[index]
    if summary.placed:
        shift_course(problem, free, plan, index, int64(-1))
    summary.placed, summary.cost = False, problem.courses[index].unbooked_cost


@inner
def occupy(problem: LinacProblem, free: FreeTime, plan: Plan, index: int) -> bool:
    """Place a course where its fractions say, if the free time has room for all of them."""
    course, fractions = problem.courses[index], plan.fractions[index]
    for number in range(course.fractions):
        fractions[number].piece = NONE
    for number in range(course.fractions):
        fraction = fractions[number]
        length = length_of(problem, index, number, fraction.lane)
        if fraction.existing == NONE and not take(problem, free, index, number, fraction, length):
            shift_course(problem, free, plan, index, int64(-1))
            return False
    settle(problem, plan, index)
    return True


@inner
def may_insert(problem: LinacProblem, plan: Plan, index: int) -> bool:
    course = problem.courses[index]
    return bool(course.floor < INFINITE and (course.primary == NONE or plan.summary[course.primary].placed))


@entry
def place_all(
    problem: LinacProblem, free: FreeTime, plan: Plan, scratch: Scratch, order: Array, taking: bool
) -> None:
    """Find each unplaced course's cheapest path in turn, and if `taking`, place it there.

    Otherwise only its fractions and its cost are filled in, so each path is the best for that course alone.
    """
    for index in order:
        if plan.summary[index].placed or (taking and not may_insert(problem, plan, index)):
            continue
        cost = cheapest_path(problem, free, plan, scratch, index, start_range(problem, plan, index), INFINITE)
        if not taking:
            plan.summary[index].cost = cost
        elif cost < INFINITE:
            occupy(problem, free, plan, index)


@entry
def occupy_all(problem: LinacProblem, free: FreeTime, plan: Plan, order: Array, checked: bool) -> None:
    """Unless `checked`, the fractions name their pieces, and the caller answers for the room in them."""
    for index in order:
        if not checked:
            shift_course(problem, free, plan, index, int64(1))
            settle(problem, plan, index)
        elif may_insert(problem, plan, index):
            occupy(problem, free, plan, index)


@entry
def remove_all(problem: LinacProblem, free: FreeTime, plan: Plan, order: Array) -> None:
    for index in order:
        remove(problem, free, plan, index)


@entry
def settle_all(problem: LinacProblem, plan: Plan) -> None:
    for index in range(len(plan.summary)):
        if plan.summary[index].placed:
            settle(problem, plan, index)
