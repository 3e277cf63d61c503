"""The rules on linacs and windows: which slots a fraction may have on a day, and what they cost.

`candidates[slot]` is filled in for a range of lanes, window by window. An impossible slot costs INFINITE.
"""

from engine.booking.kernels.free_time import has_minutes, starts_in_cell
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
def _may_use_linac(today: Record, linac: Record) -> bool:
    return bool(linac.open and int64(today.joins) in (NONE, linac.machine))


@inner
def _may_use_hours(hours: Record, number: int, day: int) -> bool:
    return bool(hours.open and day >= hours.first_day and (number > 0 or hours.may_lead))


@inner
def is_open(problem: LinacProblem, index: int, number: int, day: int, lane: int, window: int) -> bool:
    """Whether the course may have a new fraction in that slot, if there is room."""
    on_linac = _may_use_linac(problem.days[index, day], problem.lanes[index, lane])
    return on_linac and _may_use_hours(problem.windows[index, window], number, day)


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
def _price_row(linac: Record, number: int) -> int:
    return int(linac.price_row if number else linac.first_price_row)


@inner
def _own_cost(linac: Record, hours: Record, price: float) -> float:
    return float(linac.cost + hours.cost + price + (linac.steer + hours.steer))


@inner
def _visit_cost(
    course: Record, linac: Record, window: int, day_windows: int, visit: tuple[int, int]
) -> float:
    if visit[1] == NONE:
        return 0.0
    return float(course.visit_cost * (2 * (visit[0] != linac.site) + (visit[1] != window % day_windows)))


@inner
def new_slot_cost(
    problem: LinacProblem, index: int, number: int, day: int, lane: int, window: int, visit: tuple[int, int]
) -> float:
    linac = problem.lanes[index, lane]
    price = problem.prices[_price_row(linac, number), day, linac.machine, window]
    cost = _own_cost(linac, problem.windows[index, window], price)
    return cost + _visit_cost(problem.courses[index], linac, window, problem.day_windows, visit)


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
    # The hottest loop of every search: what holds for a whole linac is looked up once.
    course, today, hours = problem.courses[index], problem.days[index, day], problem.windows[index]
    visit, windows = visit_of(problem, plan, index, day), len(hours)
    for lane in range(lanes[0], lanes[1]):
        linac, length = problem.lanes[index, lane], length_of(problem, index, number, lane)
        machine, row = linac.machine, candidates[(lane - lanes[0]) * windows :]
        for window in range(windows):
            row[window].cost, row[window].length = INFINITE, length
        if not (_may_use_linac(today, linac) and has_minutes(problem, free, course, day, machine, length)):
            continue
        cells, prices = free.cells[day, machine], problem.prices[_price_row(linac, number), day, machine]
        for window in range(windows):
            candidate, cell = row[window], cells[window]
            if cell.room < length or not _may_use_hours(hours[window], number, day):
                continue
            if course.tied:
                candidate.first, candidate.last = starts_in_cell(
                    problem, free, today, number, cell, length, int64(0)
                )
                if candidate.first > candidate.last:
                    continue
            cost = _own_cost(linac, hours[window], prices[window])
            cost += _visit_cost(course, linac, window, problem.day_windows, visit)
            candidate.cost = cost + problem.room_cost * length * (2 * cell.room - length)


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
