"""The rules on linacs and windows: which slots a fraction may have on a day, and what they cost."""

import numpy as np

from engine.booking.kernels.diary import has_minutes, starts_in_cell, worth_between
from engine.booking.problem.arrays import INFINITE, NONE, Array, Diary, Plan, Problem, Record, plain
from engine.search.jit import entry, inner

# A slot's cost, and the first and last minute at which the fraction could start in it.
OFFER = np.dtype([("cost", "f8"), ("first", "i8"), ("last", "i8")])


@inner
def length_of(course: Record, number: int) -> int:
    return int(course.length if number else course.first_length)


@inner
def visit_of(problem: Problem, plan: Plan, index: int, day: int) -> tuple[int, int]:
    """The site and window of another fraction of the patient on that day. The window is NONE if none."""
    course, today = problem.courses[index], problem.days[index, day]
    if course.tied and today.visit_window == NONE:
        for other in range(course.family_from, index):
            state = plan.states[other]
            if state.placed and state.start <= day <= state.end:
                for number in range(problem.courses[other].fractions):
                    fraction = plan.fractions[other, number]
                    if fraction.day == day and fraction.lane != NONE:
                        return problem.lanes[other, fraction.lane].site, fraction.window
    return plain(today.visit_site), plain(today.visit_window)


@inner
def new_slot_cost(
    problem: Problem, index: int, number: int, day: int, lane: int, window: int, visit: tuple[int, int]
) -> float:
    course, linac = problem.courses[index], problem.lanes[index, lane]
    kind = course.kind if number else course.first_kind
    cost = linac.cost + problem.windows[index, window].cost + problem.tolls[kind, day, linac.machine, window]
    if visit[1] != NONE:
        cost += course.visit_cost * (2 * (visit[0] != linac.site) + (visit[1] != window))
    return float(cost)


@inner
def standing_slot_cost(problem: Problem, index: int, lane: int, window: int) -> float:
    return float(
        problem.windows[index, window].cost + (problem.lanes[index, lane].cost if lane != NONE else 0)
    )


@inner
def change_cost(problem: Problem, index: int, before: Record, fraction: Record) -> float:
    """Of the change in window and linac from one fraction to the next."""
    course, lanes = problem.courses[index], problem.lanes[index]
    cost = course.window_cost * (before.window != NONE and before.window != fraction.window)
    if before.lane != NONE and fraction.lane != NONE and before.lane != fraction.lane:
        cost += course.linac_cost + course.site_cost * (lanes[before.lane].site != lanes[fraction.lane].site)
    return float(cost)


@inner
def offer_standing(problem: Problem, index: int, stays: int, lanes: tuple[int, int], offers: Array) -> None:
    """A standing fraction has just its own slot. On an unknown linac it is taken to be on any lane."""
    standing, windows = problem.standing[index, stays], problem.windows.shape[1]
    for lane in range(lanes[0], lanes[1]):
        for window in range(windows):
            offer = offers[(lane - lanes[0]) * windows + window]
            offer.cost, offer.first, offer.last = INFINITE, standing.minute, standing.minute
            if standing.lane in (NONE, lane) and standing.window in (NONE, window):
                offer.cost = standing_slot_cost(problem, index, standing.lane, window) if stays else 0.0


@inner
def offer_new(
    problem: Problem,
    diary: Diary,
    plan: Plan,
    index: int,
    number: int,
    day: int,
    lanes: tuple[int, int],
    offers: Array,
) -> None:
    course, windows = problem.courses[index], problem.windows.shape[1]
    length, visit = length_of(course, number), visit_of(problem, plan, index, day)
    for lane in range(lanes[0], lanes[1]):
        linac = problem.lanes[index, lane]
        usable = linac.open and has_minutes(problem, diary, course, day, linac.machine, length)
        for window in range(windows):
            offer, cell = (
                offers[(lane - lanes[0]) * windows + window],
                diary.cells[day, linac.machine, window],
            )
            offer.cost = INFINITE
            if not usable or cell.room < length or not problem.windows[index, window].open:
                continue
            if course.tied:
                offer.first, offer.last = starts_in_cell(
                    problem, diary, problem.days[index, day], cell, length, plain(0)
                )
                if offer.first > offer.last:
                    continue
            offer.cost = new_slot_cost(problem, index, number, day, lane, window, visit)
            offer.cost += worth_between(problem, day, linac.machine, cell.room, cell.room - length)


@inner
def separation(problem: Problem, index: int, before: int, day: int) -> int:
    """What to add to a fraction's last minute on the day `before`, for the first minute allowed on `day`."""
    days = problem.days[index]
    return int(problem.courses[index].apart - (days[day].origin - days[before].origin))


@entry
def list_offers(
    problem: Problem, diary: Diary, plan: Plan, index: int, number: int, day: int, offers: Array
) -> None:
    """The offers for a new fraction, in every slot of the course."""
    offer_new(problem, diary, plan, index, number, day, (plain(0), problem.courses[index].lanes), offers)
