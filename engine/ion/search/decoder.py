"""The decoder that every method shares: from an encoded plan (`Genes`) to exact times and their cost.

Day by day, the courses take the first free time in the order of `sequence`. `busy` is a copy of one day of
the problem's, by row, and is filled as they do. `away` is one patient's day.
"""

from typing import Any, NamedTuple

import numpy as np

from engine.ion.problem.hours import DAY_MINUTES
from engine.ion.problem.stable_times import instability
from engine.ion.search.arrays import (
    EXAM,
    FIRST_ROOM,
    NO,
    IonProblem,
    Numbers,
    Records,
    StepRules,
    records,
)
from engine.ion.search.minute_bits import Bits, Flags, clash, take
from engine.search.jit import helper, inner, kernel

FOLLOW_UP = records("start resource")
IN_STEP = -2
"""In place of a held time: not so early that the course's earlier treatments would make it a penalty."""


class Genes(NamedTuple):
    """An encoded plan: the three parts of Vogl, Braune and Doerner, with rooms and held times added."""

    sequence: Numbers
    """The order in which the courses choose their times, on every day."""
    treated: Flags
    """By course and day."""
    follow_ups: Flags
    """By course, kind (PET, exam) and treatment. The decoder adds any that the rules still ask for."""
    room: Numbers
    """By course and day. The decoder takes another if this one has no time left."""
    hold: Numbers
    """By course and day: the minute from which the decoder looks for a time, or IN_STEP."""

    def copy(self) -> "Genes":
        return Genes._make(part.copy() for part in self)


class DecodedPlan(NamedTuple):
    """A decoded plan, by course and day. NO stands where there is nothing."""

    start: Numbers
    room: Numbers
    follow_ups: Records
    """By course, kind and day."""
    trouble: Numbers
    """By course: the cost of late follow-ups and of whatever found no time."""

    @classmethod
    def empty(cls, problem: IonProblem) -> "DecodedPlan":
        courses, days = problem.profile.shape
        start, room = np.full((2, courses, days), NO)
        follow_ups = np.zeros((courses, len(problem.rules.steps), days), FOLLOW_UP)
        return cls(start, room, follow_ups, np.zeros(courses, np.int64))


@inner
def _first_fit(busy: Bits, away: Bits, course: Any, room: int, earliest: int, opens: int, slack: int) -> int:
    """The first beam start from `earliest` on at which room, beam and patient are free."""
    start = max(earliest, course.setup)
    while start + course.beam + course.teardown <= DAY_MINUTES:
        leaves = start + course.beam + course.teardown
        step = clash(busy[FIRST_ROOM + room], start - course.setup, leaves)
        if not step:
            claims = max(start - slack, opens)
            step = clash(busy[course.particle], claims, start + course.beam)
            step += (claims + slack - start) * (step > 0)
        if not step:
            step = clash(away, start - course.setup, leaves)
        if not step:
            return start
        start += step
    return NO


@helper
def pattern_cost(problem: IonProblem, course: int, treated: Flags) -> int:
    """The cost of a course's start day and days off, or NO if they break a rule."""
    start_cost, profile, rules = problem.start_cost[course], problem.profile[course], problem.rules
    first, last = NO, NO
    for day in range(len(treated)):
        if treated[day]:
            first, last = day if first == NO else first, day
    if first == NO or start_cost[first] == NO or last > problem.last_day[course, first]:
        return NO
    cost, recent_off = start_cost[first], 0
    for day in range(first, last + 1):
        if day - rules.span_days >= first and not treated[day - rules.span_days]:
            recent_off -= 1
        if not treated[day]:
            recent_off += 1
            cost += rules.weights.day_off
        if recent_off > rules.days_off or (treated[day] and profile[day] == NO):
            return NO
    return int(cost)


@helper
def _mark_follow_ups(treated: Flags, wanted: Flags, needed: bool, every: int, follow_ups: Records) -> None:
    """Set a start of 0 on each day that is to have this kind of follow-up."""
    number, previous, covered, any_yet = 0, NO, 0, False
    for day in range(len(treated)):
        follow_ups[day].start = NO
        if not (needed and treated[day]):
            continue
        if previous == NO:
            covered = day - 1
        elif day - covered > every:
            follow_ups[previous].start, covered, any_yet = 0, previous, True
        if wanted[number]:
            follow_ups[day].start, covered, any_yet = 0, day, True
        number, previous = number + 1, day
    if previous != NO and (previous - covered >= every or not any_yet):
        follow_ups[previous].start = 0


@inner
def _book_follow_up(
    busy: Bits, away: Bits, rules: StepRules, own: int, end: int, leaves: int, slot: Any
) -> None:
    """Book the first time with the own resource if that is not late, else the first with any."""
    slot.start = NO
    for turn in range(rules.resources):
        resource = (max(own, 0) + turn) % rules.resources
        start, step = max(end + rules.min_lag, leaves), 1
        while step and start + rules.minutes <= DAY_MINUTES:
            step = max(
                clash(busy[rules.first_row + resource], start, start + rules.minutes),
                clash(away, start, start + rules.minutes),
            )
            start += step
        if not step and (slot.start == NO or start < slot.start):
            slot.start, slot.resource = start, resource
            if start <= end + rules.max_lag:
                break
    if slot.start != NO:
        take(busy[rules.first_row + slot.resource], slot.start, slot.start + rules.minutes)


@inner
def _window_opens(problem: IonProblem, starts: Numbers, day: int) -> int:
    """The first minute that is in step with a course's earlier treatments of that week and the one before."""
    rules, opens = problem.rules, 0
    for earlier in range(day - 1, -1, -1):
        weeks = problem.weeks[day] - problem.weeks[earlier]
        if weeks > 1:
            break
        opens = max(opens, starts[earlier] - 2 * rules.within_week - weeks * rules.across_weeks)
    return opens


@inner
def _book_treatment(
    problem: IonProblem, genes: Genes, table: DecodedPlan, busy: Bits, n: int, day: int
) -> int:
    """As the genes ask. Failing that, at any time and without slack, in one room after the other."""
    course, room, slack = problem.courses[n], genes.room[n, day], problem.slack[n, day]
    away, hold = problem.away[max(problem.profile[n, day], 0)], genes.hold[n, day]
    if hold == IN_STEP:
        hold = _window_opens(problem, table.start[n], day)
    start, opens, rooms = NO, problem.days[day].beam_opens, problem.room_cost.shape[1]
    for attempt in range(rooms + 1):
        if attempt:
            room, hold, slack = (genes.room[n, day] + attempt - 1) % rooms, 0, 0
        if problem.room_cost[n, room] != NO:
            start = _first_fit(busy, away, course, room, max(hold, opens), opens, slack)
        if start != NO:
            break
    table.start[n, day], table.room[n, day] = start, room
    if start != NO:
        end, switch, claims = start + course.beam, problem.rules.switch, start - slack
        take(busy[FIRST_ROOM + room], start - course.setup, end + course.teardown)
        take(busy[course.particle], claims, end)
        take(busy[1 - course.particle], claims - switch, end + switch)
    return start


@inner
def _book_follow_ups(problem: IonProblem, table: DecodedPlan, busy: Bits, n: int, day: int) -> None:
    course, away = problem.courses[n], problem.away[max(problem.profile[n, day], 0)]
    end = table.start[n, day] + course.beam
    leaves = end + course.teardown
    for kind in range(len(problem.rules.steps)):
        slot, rules = table.follow_ups[n, kind, day], problem.rules.steps[kind]
        if slot.start == NO:
            continue
        _book_follow_up(busy, away, rules, course.oncologist if kind == EXAM else NO, end, leaves, slot)
        if slot.start == NO:
            table.trouble[n] += course.fault_cost
        else:
            table.trouble[n] += (
                max(0, slot.start - end - rules.max_lag) * problem.rules.weights.late_follow_up
            )
            end = leaves = slot.start + rules.minutes


@inner
def _is_followed(table: DecodedPlan, n: int, day: int) -> bool:
    followed = False
    for kind in range(table.follow_ups.shape[1]):
        followed |= table.follow_ups[n, kind, day].start != NO
    return followed


@helper
def _decode_day(
    problem: IonProblem, genes: Genes, table: DecodedPlan, day: int, busy: Bits, followed: Numbers
) -> int:
    """`followed` is working space for the courses with a PET or an exam, in the order of their beams."""
    for row in range(len(busy)):
        for word in range(busy.shape[1]):
            busy[row, word] = problem.busy[day, row, word]
    cost, end, count = 0, problem.days[day].booked_until, 0
    for n in genes.sequence:
        table.start[n, day] = NO
        if not genes.treated[n, day]:
            continue
        start = _book_treatment(problem, genes, table, busy, n, day)
        if start == NO:
            table.trouble[n] += problem.courses[n].fault_cost
            continue
        end = max(end, start + problem.courses[n].beam)
        cost += problem.room_cost[n, table.room[n, day]]
        if _is_followed(table, n, day):
            place, count = count, count + 1
            while place and table.start[followed[place - 1], day] > start:
                followed[place], place = followed[place - 1], place - 1
            followed[place] = n
    for place in range(count):
        _book_follow_ups(problem, table, busy, followed[place], day)
    return int(cost + (end - problem.days[day].beam_opens) * problem.rules.weights.beam_time)


@kernel
def decode(problem: IonProblem, genes: Genes, table: DecodedPlan) -> int:
    """Fill in the timetable and return its cost. Each treatment takes the first time that is free, in a
    hole if one fits, and then the PETs and exams do, in the order of their beams."""
    rules, cost = problem.rules, 0
    for n in range(len(problem.courses)):
        course, treated = problem.courses[n], genes.treated[n]
        days_cost = pattern_cost(problem, n, treated)
        table.trouble[n] = course.fault_cost * course.treatments if days_cost == NO else 0
        cost += max(days_cost, 0)
        for kind in range(len(rules.steps)):
            needed, every = (course.steps >> kind) & 1 > 0, rules.steps[kind].every_days
            _mark_follow_ups(treated, genes.follow_ups[n, kind], needed, every, table.follow_ups[n, kind])
    busy = np.empty(problem.busy.shape[1:], np.int64)
    scratch = np.empty(max(len(problem.courses), 2 * len(problem.days)), np.int64)
    for day in range(len(problem.days)):
        cost += _decode_day(problem, genes, table, day, busy, scratch)
    for n in range(len(problem.courses)):
        unstable = instability(table.start[n], problem.weeks, rules.within_week, rules.across_weeks, scratch)
        cost += table.trouble[n] + unstable * rules.weights.unstable_time
    return cost
