"""The five moves of Rambaldi Migliore et al., each scored by the change that it makes.

A move edits the plan's fractions and keeps the old ones in `saved`. Only a move that is accepted is
tried against the free time.
"""

from typing import NamedTuple

from engine.booking.kernels.free_time import shift, starts_in_piece, take
from engine.booking.kernels.placing import cost_of, slot_costs
from engine.booking.kernels.slots import is_open, length_of, separation
from engine.booking.kernels.steps import advance, begin, start_range
from engine.booking.methods.search import below
from engine.booking.problem.arrays import NONE, Array, FreeTime, LinacProblem, Plan, Record, int64
from engine.search.jit import inner

_FURTHEST_SHIFT = 14


class Edit(NamedTuple):
    """The fractions of one course from `first` up to, but not including, `stop`."""

    course: int
    first: int
    stop: int


@inner
def _copy(source: Array, target: Array, edit: Edit) -> None:
    for number in range(edit.first, edit.stop):
        target[edit.course, number] = source[edit.course, number]


@inner
def _cost(problem: LinacProblem, plan: Plan, edit: Edit) -> float:
    return slot_costs(problem, plan, edit.course, edit.first, edit.stop - 1) if edit.stop else 0.0


@inner
def _shift(problem: LinacProblem, free: FreeTime, fractions: Array, edit: Edit, sign: int) -> None:
    for number in range(edit.first, edit.stop):
        length = length_of(problem, edit.course, number, fractions[edit.course, number].lane)
        shift(problem, free, edit.course, fractions[edit.course, number], sign * length)


@inner
def _starts(problem: LinacProblem, free: FreeTime, plan: Plan, index: int, number: int) -> tuple[int, int]:
    fraction = plan.fractions[index, number]
    if fraction.existing != NONE:
        minute = problem.existing[index, fraction.existing].minute
        return minute, minute
    day, length = problem.days[index, fraction.day], length_of(problem, index, number, fraction.lane)
    return starts_in_piece(problem, day, number, free.pieces[fraction.piece], length, int64(0))


@inner
def _take_all(problem: LinacProblem, free: FreeTime, plan: Plan, edit: Edit) -> bool:
    """Whether the edited fractions find room in slots that are open to them, the right hours apart."""
    index, course, fractions = edit.course, problem.courses[edit.course], plan.fractions[edit.course]
    for number in range(edit.first, edit.stop):
        fraction = fractions[number]
        may_use = is_open(problem, index, number, fraction.day, fraction.lane, fraction.window)
        if not (
            may_use
            and take(problem, free, index, number, fraction, length_of(problem, index, number, fraction.lane))
        ):
            return False
    for number in range(max(edit.first, 1), min(edit.stop + 1, course.fractions) if course.tied else 0):
        wait = separation(problem, index, fractions[number - 1].day, fractions[number].day)
        length = length_of(problem, index, number - 1, fractions[number - 1].lane)
        ends = _starts(problem, free, plan, index, number - 1)[0] + length
        if ends + wait > _starts(problem, free, plan, index, number)[1]:
            return False
    return True


@inner
def commit(problem: LinacProblem, free: FreeTime, plan: Plan, saved: Array, edits: tuple[Edit, Edit]) -> bool:
    """Make the edits in the free time. If they do not fit, the free time stays as it was."""
    fits = True
    for edit in edits:
        _shift(problem, free, saved, edit, int64(-1))
        for number in range(edit.first, edit.stop):
            plan.fractions[edit.course, number].piece = NONE
    for edit in edits:
        fits = fits and _take_all(problem, free, plan, edit)
    if not fits:
        for edit in edits:
            _shift(problem, free, plan.fractions, edit, int64(-1))
            _shift(problem, free, saved, edit, int64(1))
    return fits


@inner
def undo(plan: Plan, saved: Array, edits: tuple[Edit, Edit]) -> None:
    for edit in edits:
        _copy(saved, plan.fractions, edit)


@inner
def nothing(index: int) -> Edit:
    return Edit(index, int64(0), int64(0))


@inner
def _group_of(problem: LinacProblem, index: int, lane: int) -> tuple[int, int]:
    first, stop = lane, problem.lanes[index, lane].group_to
    while first and problem.lanes[index, first - 1].group_to == stop:
        first -= 1
    return first, stop


@inner
def _joins_run(fraction: Record, one: Record, machines: bool) -> bool:
    same = fraction.lane == one.lane if machines else fraction.window == one.window
    return bool(same and fraction.existing == NONE)


@inner
def shift_slots(
    problem: LinacProblem, plan: Plan, saved: Array, index: int, machines: bool
) -> tuple[Edit, float]:
    """Shift the window, or the linac, of a run of days: one in the same slot, or any."""
    fractions, count = plan.fractions[index], problem.courses[index].fractions
    windows = problem.windows.shape[1]
    first = below(count)
    if fractions[first].existing != NONE:
        return nothing(index), 0.0
    stop, most, one = first + 1, 1 + below(2 * count), fractions[first]
    while stop < count and stop - first < most and _joins_run(fractions[stop], one, machines):
        stop += 1
    while first and stop - first < most and _joins_run(fractions[first - 1], one, machines):
        first -= 1
    edit, (lowest, highest) = Edit(index, first, stop), _group_of(problem, index, one.lane)
    _copy(plan.fractions, saved, edit)
    before = _cost(problem, plan, edit)
    lane = lowest + (one.lane - lowest + 1 + below(highest - lowest - 1)) % (highest - lowest)
    window = (one.window + 1 + below(windows - 1)) % windows
    for number in range(first, stop):
        if machines:
            fractions[number].lane = lane
        else:
            fractions[number].window = window
    return edit, _cost(problem, plan, edit) - before


@inner
def _matching_lane(problem: LinacProblem, index: int, lane: int, machine: int) -> int:
    first, stop = _group_of(problem, index, lane)
    for other in range(first, stop):
        if problem.lanes[index, other].machine == machine:
            return other
    return NONE


@inner
def swap_slots(
    problem: LinacProblem, plan: Plan, saved: Array, index: int, other: int, machines: bool
) -> tuple[Edit, Edit, float]:
    """Swap two courses' windows, or linacs, on one day."""
    number, theirs, count = below(problem.courses[index].fractions), 0, problem.courses[other].fractions
    mine = plan.fractions[index, number]
    while theirs < count - 1 and plan.fractions[other, theirs].day < mine.day:
        theirs += 1
    partner = plan.fractions[other, theirs]
    if index == other or partner.day != mine.day or mine.existing != NONE or partner.existing != NONE:
        return nothing(index), nothing(other), 0.0
    lane = _matching_lane(problem, index, mine.lane, problem.lanes[other, partner.lane].machine)
    their_lane = _matching_lane(problem, other, partner.lane, problem.lanes[index, mine.lane].machine)
    if machines and NONE in (lane, their_lane):
        return nothing(index), nothing(other), 0.0
    edits, change = (Edit(index, number, number + 1), Edit(other, theirs, theirs + 1)), 0.0
    for edit in edits:
        _copy(plan.fractions, saved, edit)
        change -= _cost(problem, plan, edit)
    if machines:
        mine.lane, partner.lane = lane, their_lane
    else:
        mine.window, partner.window = partner.window, mine.window
    for edit in edits:
        change += _cost(problem, plan, edit)
    return edits[0], edits[1], change


@inner
def _walk(problem: LinacProblem, plan: Plan, steps: Array, index: int, direction: int) -> bool:
    """Start on the next allowed day in that direction, and give each later fraction its soonest day."""
    course, starts = problem.courses[index], start_range(problem, plan, index)
    begin(problem, index, steps[0])
    for number in range(course.fractions):
        fraction, source, step = plan.fractions[index, number], steps[number % 2], steps[1 - number % 2]
        day, stride = (
            (source.day + (not course.twice_daily), 1) if number else (fraction.day + direction, direction)
        )
        for _ in range(_FURTHEST_SHIFT + (course.break_rest if number == course.after_break else 0)):
            if not 0 <= day < problem.days.shape[1]:
                return False
            works = problem.days[index, day].works
            if works and advance(problem, index, starts, source, number, day, int64(NONE), step):
                break
            day += stride
        else:
            return False
        fraction.day = day
    return True


@inner
def shift_start(
    problem: LinacProblem, plan: Plan, saved: Array, steps: Array, index: int, direction: int
) -> tuple[Edit, float]:
    """Shift a whole course by a day. One with existing fractions, or with a boost behind it, stays."""
    course = problem.courses[index]
    has_times = problem.existing[index, 0].day != NONE or problem.existing[index, 1].length > 0
    if has_times or index + 1 < course.family_to:
        return nothing(index), 0.0
    edit = Edit(index, int64(0), course.fractions)
    _copy(plan.fractions, saved, edit)
    if not _walk(problem, plan, steps, index, direction):
        _copy(saved, plan.fractions, edit)
        return nothing(index), 0.0
    before = cost_of(problem, Plan(saved, plan.summary), index)
    return edit, cost_of(problem, plan, index) - before
