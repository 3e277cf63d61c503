"""The booking problem as arrays of records, which is what the compiled code reads.

A day is an index into the grid's calendar days, and day 0 is a Monday. A minute counts from the first
minute at which any linac ever opens. A lane is one of the linacs that a course may use, and a slot is a
lane in one time window. A fraction that already has a time is "existing": pinned if it may not move.
Hours that only some courses may use are a layer of their own, in which each time window stands once more.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

Array = np.ndarray[Any, Any]
Record = Any

NONE = -1
NEVER = 1 << 30
INFINITE = float("inf")

# A 64-bit integer. Given a literal or a narrower integer, numba would compile the callee once more for it.
int64 = cast(Callable[[Any], int], np.int64)


def record(**fields: str) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


COURSE = record(
    fractions="i8",  # those still to come, existing ones included
    rest="i8",  # calendar days from one treatment day to the next
    after_break="i8",  # the number of the fraction that follows the planned break, or NONE
    break_rest="i8",  # `rest` before that one
    per_day="i8",  # the most on any day
    per_week="i8",  # the preferred number, or 0
    apart="i8",  # minutes from the end of one fraction to the start of the next
    tied="?",  # whether the minute matters, and not only the window
    twice_daily="?",
    first_day="i8",  # the range of the start
    last_day="i8",
    end_from="i8",  # the range of the end
    end_by="i8",
    earliest="i8",  # in working days, like the next three
    target="i8",
    target_days="i8",  # where the target moves with the primary's end
    boost_gap="i8",
    most_grace="i8",
    given_today="i8",  # on the day of the last past fraction
    owed="i8",  # in the week of the last past fraction
    given_week="i8",  # in that week, if `per_week` is set
    primary="i8",
    ahead="i8",  # the neighbours in the start order
    behind="i8",
    family_from="i8",  # the patient's courses, which lie side by side
    family_to="i8",
    lanes="i8",
    held_row="i8",
    preferred_minute="i8",
    wait_cost="f8",
    late_cost="f8",
    gap_cost="f8",
    idle_cost="f8",  # of an unused day: `gap_cost` with steering added
    window_cost="f8",
    site_cost="f8",
    # The next seven steer the search, and are no part of the objective.
    delay_cost="f8",
    linac_cost="f8",
    double_cost="f8",
    second_cost="f8",  # on top of that, unless both fractions of the day stay where they are
    surplus_cost="f8",  # of a fraction beyond `per_week`
    single_cost="f8",
    visit_cost="f8",
    dearest_way="f8",  # what steers most against one of the ways in which it may keep a cap, or 0
    unbooked_cost="f8",
    cheapest_slot="f8",
    floor="f8",  # its cost if it were the only course to book
)
COURSE_DAY = record(
    origin="i4",  # minute 0 of the day, in minutes since 1970
    spells_from="i4",  # the times at which the patient and what they need can come. They may overlap.
    spells_to="i4",
    lead_from="i4",  # the same for the first fraction to come
    lead_to="i4",
    move_cost="f4",  # steers: for a new fraction in a course that has existing ones
    start_price="f4",  # for starting on this day: it steers, or is set by the bound
    end_price="f4",  # for ending on this day: what the bound knows that its boosts then cost
    working="i2",  # working days before this day
    treatment="i2",  # treatment days before this day
    visit_site="i2",  # of another fraction of the patient
    visit_window="i2",
    visit_minute="i2",
    existing="i2",  # the first existing fraction from this day on
    rested="i2",  # after a fraction on this day: the first and the last day for the next one
    reach="i2",
    waived="i2",  # a day before those that a waiver allows, or 0
    break_rested="i2",  # the same across the planned break
    break_reach="i2",
    break_waived="i2",
    end_by="i2",  # the last day, if the first fraction to come is on this one
    grace="i2",  # working days by which a boost that starts on this day may be late
    joins="i2",  # the machine of a fraction that this course's must adjoin, or NONE
    starts_at="i2",  # the minute at which it must then start, or NONE
    ends_at="i2",
    again="i2",  # the minutes from there to the day's second such fraction, or 0
    need="i1",  # the fewest fractions in this week
    week_most="i1",  # the most, if the course has `per_week`
    most="i1",  # the most fractions on this day
    works="?",
    open="?",
    may_start="?",
)
LANE = record(
    machine="i8",
    site="i8",
    site_to="i8",
    group_to="i8",
    cost="f8",
    open="?",
    first_length="i8",  # of the first fraction to come
    length="i8",
    first_price_row="i8",  # the lengths' rows in `LinacProblem.prices`
    price_row="i8",
    steer="f8",  # for a new fraction, and no part of the objective
)
WINDOW = record(begin="i8", end="i8", cost="f8", steer="f8", first_day="i8", open="?", may_lead="?")
EXISTING = record(
    day="i8",
    lane="i8",  # NONE if the linac is not known
    window="i8",
    minute="i8",
    length="i8",
    next_pin="i8",
    pinned="?",
    may_lead="?",
    may_follow="?",
    excused="?",  # the step from the one before is not this plan's to answer for
)
SPELL = record(begin="i8", end="i8")
PIECE = record(
    begin="i4",
    limit="i4",  # a fraction must start before this
    end="i4",  # and end by this, the end of the stretch
    window="i4",
    stretch_from="i4",
    stretch_to="i4",
    start="i4",  # of its load, with everything packed to the left
    load="i4",
    room="i4",  # the longest fraction that still fits
)
CELL = record(pieces_from="i4", pieces_to="i4", room="i4")
FRACTION = record(day="i8", lane="i8", window="i8", piece="i8", existing="i8", minute="i8")
SUMMARY = record(placed="?", cost="f8", start="i8", end="i8", linacs="i8")  # linacs: a bit for each


class LinacProblem(NamedTuple):
    """The courses, with their rules and costs. No search changes it."""

    courses: Array
    days: Array  # [course, day]
    lanes: Array  # [course, lane], by beam-matched group and then by site
    windows: Array  # [course, window]
    existing: Array  # [course, n]: the last past fraction, the coming ones, and a pin that never comes
    spells: Array
    held: Array  # [row, day, machine]
    prices: Array  # [length, day, machine, window]: they steer, or are set by the bound
    day_minutes: int
    day_windows: int  # the windows of one layer
    room_cost: float = 0.0  # for Best Fit: on the fall in the square of a cell's room
    optimistic: bool = False  # for a bound: take every fraction to start at its slot's first minute


class FreeTime(NamedTuple):
    """The linacs' free time. A piece is the part of one unbroken free stretch that lies in one window."""

    pieces: Array
    cells: Array  # [day, machine, window]
    left: Array  # [day, machine]: minutes that may still be booked
    shortest: int  # no fraction to place is shorter


class Plan(NamedTuple):
    """Where each course is placed."""

    fractions: Array  # [course, number]
    summary: Array  # [course]: whether it is placed, its cost, and its first and last day


def clone(records: Array) -> Array:
    """A copy made as plain bytes, which numpy does many times faster than field by field."""
    return records.view(np.uint8).copy().view(records.dtype)
