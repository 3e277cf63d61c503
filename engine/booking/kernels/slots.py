"""The rules on linacs and windows: which slots a fraction may have on a day, and what they cost.

`candidates[slot]` is filled in for a range of lanes, window by window. An impossible slot costs INFINITE.
"""

from engine.booking.kernels.free_time import has_minutes, starts_in_cell, worth_between
from engine.booking.problem import arrays
from engine.booking.problem.arrays import INFINITE, NONE, Array, FreeTime, LinacProblem, Plan, Record, int64
from engine.search.jit import entry, inner

# A slot's cost, and the first and last minute at which the fraction could start in it.
CANDIDATE = arrays.record(cost="f8", first="i8", last="i8", length="i8")


@inner
def length_of(problem: LinacProblem, index: int, number: int, lane: int) -> int:
    linac = problem.lanes[index, lane]
    return int(linac.length if number else linac.first_length)


@inner
def is_open(problem: LinacProblem, index: int, number: int, day: int, lane: int, window: int) -> bool:
    """Whether the course may have a new fraction in that slot, if there is room."""
    linac, hours = problem.lanes[index, lane], problem.windows[index, window]
    on_linac = linac.open and int64(problem.days[index, day].joins) in (NONE, linac.machine)
    return bool(on_linac and hours.open and day >= hours.first_day and (number > 0 or hours.may_lead))


@inner
def visit_of(problem: LinacProblem, plan: Plan, index: int, day: int) -> tuple[int, int]:
    """The site and window of another fraction of the patient on that day. The window is NONE if none."""
    course, today = problem.courses[index], problem.days[index, day]
    if course.tied and today.visit_window == NONE:
        for other in range(course.family_from, index):
            summary = plan.summary[other]
            if summary.placed and summary.start <= day <= summary.end:
                for number in range(problem.courses[other].fractions):
                    fraction = plan.fractions[other, number]
                    if fraction.day == day and fraction.lane != NONE:
                        return problem.lanes[other, fraction.lane].site, fraction.window % problem.day_windows
    return int64(today.visit_site), int64(today.visit_window)


@inner
def new_slot_cost(
    problem: LinacProblem, index: int, number: int, day: int, lane: int, window: int, visit: tuple[int, int]
) -> float:
    course, linac = problem.courses[index], problem.lanes[index, lane]
    price = problem.prices[linac.price_row if number else linac.first_price_row, day, linac.machine, window]
    cost = linac.cost + problem.windows[index, window].cost + price
    cost += linac.steer + problem.windows[index, window].steer
    if visit[1] != NONE:
        cost += course.visit_cost * (
            2 * (visit[0] != linac.site) + (visit[1] != window % problem.day_windows)
        )
    return float(cost)


@inner
def existing_slot_cost(problem: LinacProblem, index: int, lane: int, window: int) -> float:
    linac_cost = problem.lanes[index, lane].cost if lane != NONE else 0
    return float(problem.windows[index, window].cost + linac_cost)


@inner
def change_cost(problem: LinacProblem, index: int, before: Record, fraction: Record) -> float:
    """Of the change in window and linac from one fraction to the next."""
    course, lanes = problem.courses[index], problem.lanes[index]
    differs = (
        before.window != fraction.window and (before.window - fraction.window) % problem.day_windows != 0
    )
    cost = course.window_cost * (before.window != NONE and differs)
    if before.lane != NONE and fraction.lane != NONE and before.lane != fraction.lane:
        cost += course.linac_cost + course.site_cost * (lanes[before.lane].site != lanes[fraction.lane].site)
    return float(cost)


@inner
def list_existing(
    problem: LinacProblem, index: int, stays: int, lanes: tuple[int, int], candidates: Array
) -> None:
    """An existing fraction has just its own slot. On an unknown linac it is taken to be on any lane."""
    existing, windows = problem.existing[index, stays], problem.windows.shape[1]
    for lane in range(lanes[0], lanes[1]):
        for window in range(windows):
            candidate = candidates[(lane - lanes[0]) * windows + window]
            candidate.cost, candidate.first, candidate.last = INFINITE, existing.minute, existing.minute
            candidate.length = existing.length
            if existing.lane in (NONE, lane) and existing.window in (NONE, window):
                candidate.cost = existing_slot_cost(problem, index, existing.lane, window) if stays else 0.0


@inner
def list_new(
    problem: LinacProblem,
    free: FreeTime,
    plan: Plan,
    index: int,
    number: int,
    day: int,
    lanes: tuple[int, int],
    candidates: Array,
) -> None:
    course, windows = problem.courses[index], problem.windows.shape[1]
    today = problem.days[index, day]
    visit = visit_of(problem, plan, index, day)
    for lane in range(lanes[0], lanes[1]):
        linac, length = problem.lanes[index, lane], length_of(problem, index, number, lane)
        usable = linac.open and has_minutes(problem, free, course, day, linac.machine, length)
        for window in range(windows):
            candidate = candidates[(lane - lanes[0]) * windows + window]
            cell = free.cells[day, linac.machine, window]
            candidate.cost, candidate.length = INFINITE, length
            if not usable or cell.room < length or not is_open(problem, index, number, day, lane, window):
                continue
            if course.tied:
                candidate.first, candidate.last = starts_in_cell(
                    problem, free, today, number, cell, length, int64(0)
                )
                if candidate.first > candidate.last:
                    continue
            candidate.cost = new_slot_cost(problem, index, number, day, lane, window, visit)
            candidate.cost += worth_between(problem, day, linac.machine, cell.room, cell.room - length)


@inner
def separation(problem: LinacProblem, index: int, before: int, day: int) -> int:
    """What to add to a fraction's last minute on the day `before`, for the first minute allowed on `day`."""
    days = problem.days[index]
    return int(problem.courses[index].apart - (days[day].origin - days[before].origin))


@entry
def list_candidates(
    problem: LinacProblem, free: FreeTime, plan: Plan, index: int, number: int, day: int, candidates: Array
) -> None:
    """The candidates for a new fraction, in every slot of the course."""
    list_new(problem, free, plan, index, number, day, (int64(0), problem.courses[index].lanes), candidates)
