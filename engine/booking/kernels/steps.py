"""The rules on days: from a course's fraction, where the next one may go and what that costs.

A `STEP` is one fraction on one day. `advance` checks it against the step before and `problem.days[course]`,
and every method goes through it. `steps` is the caller's array for the steps that are found.
"""

from typing import NamedTuple

from engine.booking.problem import arrays
from engine.booking.problem.arrays import INFINITE, NEVER, NONE, Array, LinacProblem, Plan, Record, int64
from engine.search.jit import entry, inner

# All that the rules on days need to know of a course's fractions so far.
STEP = arrays.record(
    day="i8",
    existing="i8",  # which existing fraction this is, or NONE for a new one
    passed="i8",  # the existing fractions before this one are behind it
    today="i8",  # fractions on this day
    owed="i8",  # fractions that this week still needs, unless it is the last
    week="i8",  # fractions in this week, counted only for a course with `per_week`
    end_by="i8",  # the last day that the course's start leaves it
    cost="f8",
    link="i8",
)


class StartRange(NamedTuple):
    """When a course may start, and the working days from which it waits and is late."""

    first_day: int
    last_day: int
    earliest: int
    target: int


@inner
def start_range(problem: LinacProblem, plan: Plan, index: int) -> StartRange:
    """The starts that a course's primary and its neighbours in the start order leave it.

    A boost whose primary is not placed is given the best case: it waits for nothing.
    """
    courses, summary = problem.courses, plan.summary
    course, days = courses[index], problem.days[index]
    first_day, last_day, earliest, target = course.first_day, course.last_day, course.earliest, course.target
    if course.primary != NONE and summary[course.primary].placed:
        after = summary[course.primary].end + 1
        first_day, earliest = max(first_day, after), max(earliest, days[after].working)
        day = after
        while day < last_day and days[day + 1].working <= earliest + course.boost_gap + course.most_grace:
            day += 1
        last_day = min(last_day, day)
        if course.target_days != NONE:
            target = earliest + course.target_days
    elif course.primary != NONE:
        earliest = NEVER

    ahead, behind = course.ahead, course.behind
    while ahead != NONE and not summary[ahead].placed:
        ahead = courses[ahead].ahead
    while behind != NONE and not summary[behind].placed:
        behind = courses[behind].behind
    if ahead != NONE:
        first_day = max(first_day, summary[ahead].start)
    if behind != NONE:
        last_day = min(last_day, summary[behind].start)
    return StartRange(first_day, last_day, earliest, target)


@inner
def start_cost(course: Record, day: Record, starts: StartRange) -> float:
    waited, late = max(0, day.working - starts.earliest), max(0, day.working + day.works - 1 - starts.target)
    return float(course.wait_cost * waited + course.late_cost * late + course.delay_cost * day.working)


@inner
def idle_days(course: Record, days: Array, number: int, before: int, day: int) -> int:
    rested = days[before].break_rested if number == course.after_break else days[before].rested
    return int(days[day].treatment - days[min(int64(rested), day)].treatment)


@inner
def _next_days(course: Record, before: Record, number: int) -> tuple[int, int]:
    """The first and the last day for fraction `number`, if it is not on the day of the one before."""
    if number == course.after_break:
        return int64(before.break_rested), int64(before.break_reach)
    return int64(before.rested), int64(before.reach)


@inner
def in_week(course: Record, before: int, given: int, day: int) -> int:
    """The fractions in the week of `day` with one on it, after `given` in the week of the day `before`."""
    return int(given * (before // 7 == day // 7) + 1) if course.per_week else 0


@inner
def extra_cost(course: Record, day: Record, week: int, is_new: bool, is_second: bool) -> float:
    """What steers a plan away from moving fractions, and from crowding them."""
    surplus = course.surplus_cost * (week > course.per_week)
    return float(day.move_cost * is_new + course.second_cost * is_second + surplus)


@inner
def day_cost(
    course: Record, days: Array, starts: StartRange, number: int, before: int, given: int, day: int
) -> float:
    """Of fraction `number` on `day`, after `given` fractions on the day `before`."""
    if before == NONE:
        return float(start_cost(course, days[day], starts) + days[day].start_price)
    if before == day:
        return float(course.double_cost)
    idle = idle_days(course, days, number, before, day)
    return float(course.idle_cost * idle + course.single_cost * (given == 1))


@inner
def begin(problem: LinacProblem, index: int, step: Record) -> None:
    """Make `step` the step before the first fraction to come."""
    course = problem.courses[index]
    step.day, step.existing, step.passed = problem.existing[index, 0].day, 0, 1
    step.today, step.owed, step.cost = course.given_today, course.owed, 0.0
    step.week, step.end_by = course.given_week, course.end_by


@inner
def _owed(days: Array, source: Record, day: int, is_break: bool) -> int:
    """What the week of `day` still needs after a fraction on it, or NONE if a week before falls short."""
    if source.day == NONE:
        return 0
    if is_break and day > source.day + 1:
        if source.day % 7 == 6 and source.owed:
            return NONE
        return int(max(0, days[day].need - 1)) if day % 7 == 0 else 0
    if day // 7 == source.day // 7:
        return int(max(0, source.owed - 1))
    short = source.owed
    for week in range(source.day // 7 + 1, day // 7):
        short += days[7 * week].need
    return NONE if short else int(max(0, days[day].need - 1))


@inner
def advance(
    problem: LinacProblem,
    index: int,
    starts: StartRange,
    source: Record,
    number: int,
    day: int,
    stays: int,
    step: Record,
) -> bool:
    """Fill in `step` for fraction `number` on `day`, if the rules allow it. `stays` is existing or NONE."""
    course, days, existing = problem.courses[index], problem.days[index], problem.existing[index]
    if stays == NONE:
        allowed, excused, passed = days[day].open, False, max(source.passed, days[day].existing)
    else:
        allowed = existing[stays].may_follow if number else existing[stays].may_lead
        excused, passed = existing[stays].excused and source.existing == stays - 1, stays + 1
    if source.day == NONE:
        allowed = allowed and days[day].may_start and day <= starts.last_day
        if course.most_grace:
            allowed = allowed and days[day].working <= starts.earliest + course.boost_gap + days[day].grace
    elif day == source.day:
        has_room = source.today < days[day].most and number != course.after_break
        # Where no new second fraction is given, one that stands may stay.
        stands = stays != NONE and source.existing != NONE and source.today < course.per_day
        allowed = allowed and (excused or has_room or (stands and number != course.after_break))
    elif not excused:
        rested, reach = _next_days(course, days[source.day], number)
        waived = days[source.day].break_waived if number == course.after_break else days[source.day].waived
        allowed = allowed and (rested <= day <= reach or day == waived)
    end_by, week = source.end_by, in_week(course, source.day, source.week, day)
    if number == 0:
        allowed, end_by = allowed and day >= starts.first_day, min(end_by, days[day].end_by)
    if number == course.fractions - 1:
        allowed = allowed and day >= course.end_from and existing[existing[passed].next_pin].day == NEVER
    if not allowed or day > end_by or week > days[day].week_most:
        return False
    step.day, step.existing, step.passed, step.week, step.end_by = day, stays, passed, week, end_by
    step.today = source.today + 1 if day == source.day else 1
    step.owed = _owed(days, source, day, number == course.after_break)
    step.cost = day_cost(course, days, starts, number, source.day, source.today, day)
    is_second = day == source.day and (stays == NONE or source.existing == NONE)
    step.cost += extra_cost(course, days[day], week, stays == NONE, is_second)
    step.cost += days[day].end_price * (number == course.fractions - 1)
    return bool(step.owed != NONE)


@inner
def steps_from(
    problem: LinacProblem,
    index: int,
    starts: StartRange,
    source: Record,
    number: int,
    budget: float,
    steps: Array,
) -> tuple[int, bool]:
    """List the ways to give fraction `number`. Returns their count, and whether dearer ones were left out."""
    course, days, existing = problem.courses[index], problem.days[index], problem.existing[index]
    pin = existing[source.passed].next_pin
    count, skipped = 0, False
    reach = NEVER if source.day == NONE else _next_days(course, days[source.day], number)[1]
    for stays in range(source.passed, pin + 1):
        day = existing[stays].day
        if day == NEVER or day < source.day:
            continue
        if stays > source.passed and day > reach:
            break
        count += advance(problem, index, starts, source, number, day, stays, steps[count])

    first, last = (starts.first_day, starts.last_day) if source.day == NONE else (source.day, source.end_by)
    for day in range(first, min(last, reach, existing[pin].day) + 1):
        if not days[day].open:
            continue
        if source.day == NONE:
            least = start_cost(course, days[day], starts)
        else:
            least = idle_days(course, days, number, source.day, day) * course.idle_cost
        if least > budget:
            skipped = True
            break
        count += advance(problem, index, starts, source, number, day, int64(NONE), steps[count])
    return count, skipped


@entry
def list_steps(
    problem: LinacProblem, plan: Plan, index: int, number: int, source: Array, steps: Array
) -> int:
    """Every step from `source[0]`, which for the first fraction is filled in here."""
    if number == 0:
        begin(problem, index, source[0])
    starts = start_range(problem, plan, index)
    return steps_from(problem, index, starts, source[0], number, INFINITE, steps)[0]
