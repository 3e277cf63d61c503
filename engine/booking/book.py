"""The one entry point for booking linac courses."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from engine.booking.course_rules import is_active_on_linacs
from engine.booking.diagnosis import explain
from engine.booking.methods.bound import lower_bound
from engine.booking.methods.greedy import arrival_order, cheapest_first
from engine.booking.methods.solve import solve
from engine.booking.objective import add_up, score_fractions
from engine.booking.options import Options
from engine.booking.problem.arrays import NONE, Array
from engine.booking.state import SearchState, Solution
from engine.booking.timetable import appointments_of, choose_times
from engine.chains import with_boosts
from engine.model import Appointment, Effort, Result, Schedule, Snapshot, Unbooked
from engine.model.timing import is_movable
from engine.pathway.fit import Fitting, most_urgent_first
from engine.search.budget import Budget
from engine.search.fallback import guarded, watching

# The share of a time limit that is kept for choosing the minutes and for explaining.
_FINISHING = 0.1

Booked = dict[str, list[Appointment]]


def book(
    snapshot: Snapshot,
    course_ids: Iterable[str],
    effort: Effort | None = None,
    options: Options | None = None,
) -> Schedule:
    """Book what these linac courses still lack, to the minute, around everything else in the snapshot.

    Each course is booked whole, or listed as unbooked with its appointments left as they are. The result
    scores the courses that are booked. Its bound holds for every plan that books those courses by the
    clinic's rules and within `options.limits`, around the appointments that stand, with no time held back.
    """
    effort, options = effort or Effort(), options or Options()
    budget = Budget.of(effort)
    names = sorted(set(course_ids))
    for name in names:
        if not is_active_on_linacs(snapshot.course[name]):
            raise ValueError(f"course {name} is not an active linac course")

    surplus = Schedule(appointments=tuple(_surplus(snapshot, names, options)))
    with watching() as failures:
        solution, booked, lacking = _place(
            snapshot.apply(surplus), names, budget, options, prove=effort.bound
        )
    schedule = surplus.then(_as_schedule(booked))
    after = snapshot.apply(schedule)
    unbooked = explain(after, lacking, options) if lacking else []
    result = _result(after, solution, booked, unbooked, budget).replace(fallback=failures.text)
    return Schedule(appointments=schedule.appointments, unbooked=tuple(unbooked), results=(result,))


def _as_schedule(booked: Booked) -> Schedule:
    return Schedule(appointments=tuple(appointment for changes in booked.values() for appointment in changes))


def _place(
    snapshot: Snapshot, names: list[str], budget: Budget, options: Options, *, prove: bool
) -> tuple[Solution, Booked, list[str]]:
    """The search's answer, the changes for each course that is booked, and the courses that are not."""
    if joining := _joining(snapshot, names):
        return _place_in_visits(snapshot, names, joining, budget, options, prove=prove)
    state = SearchState.of(snapshot, names, options)
    method, searching = snapshot.clinic.booking.method, budget.share(1 - _FINISHING)
    solution = solve(method, state, searching, prove=prove, looks_ahead=options.looks_ahead)
    booked = _to_the_minute(solution.state, options)
    if staying := _left_unmoved(state, booked):
        # Some were planned as if these would move with them. Plan those around these, then retry these.
        others = [name for name in names if name not in staying]
        again = others if prove else _counting_on(state, booked, staying)
        lacking = [n for n in _wanted(state) if n in others and n not in again and n not in booked]
        booked = {name: changes for name, changes in booked.items() if name not in again}
        solution = Solution(solution.state)
        if again:
            rest = snapshot.apply(_as_schedule(booked))
            solution, more, left = _place(rest, again, budget, options, prove=prove)
            booked, lacking = booked | more, lacking + left
        _, more, left = _place(snapshot.apply(_as_schedule(booked)), staying, budget, options, prove=False)
        return solution, booked | more, lacking + left
    if dropped := [
        n for name, n in state.shared.index.items() if solution.state.placed[n] and name not in booked
    ]:
        solution.state.remove(dropped)
        solution = Solution(solution.state)
        with guarded("lower bound of the linac plan"):
            solution = Solution(solution.state, lower_bound(solution.state, budget) if prove else None)
    return solution, booked, [name for name in _wanted(state) if name not in booked]


def _wanted(state: SearchState) -> list[str]:
    """The courses that were asked for and need something."""
    return sorted([*(stop.course for stop in state.shared.stopped), *state.shared.index])


def _counting_on(state: SearchState, booked: Booked, staying: list[str]) -> list[str]:
    """The booked courses whose plan may depend on these: by their patient, or by the start order."""
    demands = state.shared.demands
    if any(demand.queue for demand in demands):
        return [name for name in _wanted(state) if name not in staying]
    patients = {demand.course.patient for demand in demands if demand.course.id in staying}
    return [d.course.id for d in demands if d.course.id in booked and d.course.patient in patients]


def _joining(snapshot: Snapshot, names: list[str]) -> list[str]:
    """The courses that must follow another of these in its visits, with their boosts."""
    courses = [snapshot.course[name] for name in names]
    later: list[str] = []
    for course in courses:
        if course.same_visit_as in names:
            wider = [c.id for c in with_boosts(snapshot, [*later, course.id], courses)]
            # In a circle, one must go first.
            later = wider if len(wider) < len(names) else later
    return later


def _place_in_visits(
    snapshot: Snapshot, names: list[str], joining: list[str], budget: Budget, options: Options, *, prove: bool
) -> tuple[Solution, Booked, list[str]]:
    """Place the others with room after their fractions, and then the courses that join them there."""
    first, roomy = [name for name in names if name not in joining], set(joining)
    while True:
        leaving_room = replace(options, joining={*options.joining, *roomy})
        _, booked, lacking = _place(snapshot, first, budget.share(0.7), leaving_room, prove=False)
        _, more, left = _place(snapshot.apply(_as_schedule(booked)), joining, budget, options, prove=False)
        # A course that stays as it is binds the one before it, and room is kept only where that can be done.
        failed = {n for n in roomy if n in left or snapshot.course[n].same_visit_as in lacking}
        if not failed:
            break
        roomy -= failed
    booked |= more
    # The bound leaves out the rule that joins them.
    state = SearchState.of(snapshot, booked, options)
    bound = None
    if prove:
        with guarded("lower bound of the linac plan"):
            bound = lower_bound(cheapest_first(state, arrival_order(state)), budget)
    return Solution(state, bound), booked, sorted(lacking + left)


def _surplus(snapshot: Snapshot, names: list[str], options: Options) -> Iterable[Appointment]:
    """Cancel what is left of courses that have had all their fractions, if it may all go."""
    for name in names:
        course, fractions = snapshot.course[name], snapshot.fractions_of(name)
        coming = [fraction for fraction in fractions if fraction.start >= snapshot.now]
        done = course.delivered + len(fractions) - len(coming) == course.fractions
        if done and all(a.id in options.movable and is_movable(a, snapshot) for a in coming):
            yield from (fraction.replace(status="cancelled") for fraction in coming)


def _to_the_minute(state: SearchState, options: Options) -> Booked:
    """The changes for each course that is booked.

    Windows do not show whether two patients who can come only at certain times want the same minutes, or the
    same kit or scan. A course that finds no time is therefore placed again, once the others have theirs.
    """
    booked: Booked = {}
    order = None
    while True:
        plan, timed = choose_times(state, order)
        demands = state.shared.demands
        changes = {
            demands[n].course.id: list(appointments_of(state, plan, n))
            for n in np.flatnonzero(timed).tolist()
        }
        fittings = _claimed(state, changes, timed)
        kept = _self_contained(state, timed)
        changes = {name: own for name, own in changes.items() if kept[state.shared.index[name]]}
        all_served = bool((kept == state.placed).all())
        for fitting in (fitting for fitting in fittings if fitting.course.id in changes):
            changes[fitting.course.id] = fitting.finish(may_shift=True, all_served=all_served)
        booked |= changes
        if all_served:
            return booked
        rest = [name for name in state.shared.index if name not in changes]
        if order is not None and not changes:
            rest.remove(demands[order[state.placed[order]][0]].course.id)
        state = SearchState.of(state.snapshot.apply(_as_schedule(changes)), rest, options)
        order = arrival_order(state)
        state = cheapest_first(state, order)


def _claimed(state: SearchState, changes: Booked, timed: Array) -> list[Fitting]:
    """The courses with a pathway that get what they cannot do without. The others cease to be `timed`."""
    demands = [
        demand for demand in state.shared.demands if demand.has_pathway and demand.course.id in changes
    ]
    if not demands:
        return []
    diary, index = state.grid.pathway, state.shared.index
    for name, own in changes.items():
        # What a fraction needs is taken only when its course has its turn.
        diary.put(name, (a.replace(extra_resources=()) if a.extra_resources else a for a in own))
    fittings = [
        Fitting(diary, d.course, changes[d.course.id], d.movable, keeps_told=d.keeps_told_steps)
        for d in demands
    ]
    fittings.sort(key=partial(most_urgent_first, state.snapshot))
    claimed = []
    for fitting in fittings:
        if fitting.claim():
            timed[index[fitting.course.id]] = False
        else:
            claimed.append(fitting)
    return claimed


def _self_contained(state: SearchState, timed: Array) -> Array:
    """The timed courses, less those that must start after one that is yet to be placed again."""
    courses, waiting = state.problem.courses, state.placed & ~timed
    while True:
        ahead = waiting[courses["ahead"]] & (courses["ahead"] != NONE)
        wider = waiting | ahead | (waiting[courses["primary"]] & (courses["primary"] != NONE))
        if (wider == waiting).all():
            kept: Array = timed & ~waiting
            return kept
        waiting = wider


def _left_unmoved(state: SearchState, booked: Booked) -> list[str]:
    """The unbooked courses with fractions to come that cannot be planned together with the others.

    They follow a course of this search, or their neighbour in the start order has changed. Their own boosts
    go with them.
    """
    demands = state.shared.demands
    queues = {demand.queue for demand in demands if demand.queue and booked.get(demand.course.id)}
    unbooked = [demand for demand in demands if demand.course.id not in booked]
    names = [d.course.id for d in unbooked if d.coming and (d.primary or d.queue in queues)]
    return [course.id for course in with_boosts(state.snapshot, names, (d.course for d in unbooked))]


def _result(
    after: Snapshot, solution: Solution, booked: Booked, unbooked: list[Unbooked], budget: Budget
) -> Result:
    courses = [after.course[name] for name in booked]
    score = add_up(score_fractions(after, course, after.fractions_of(course.id)) for course in courses)
    bound = None
    if solution.bound is not None:
        begun = (demand for demand in solution.state.shared.demands if demand.course.id in booked)
        bound = solution.bound + sum(score_fractions(after, d.course, d.past).total for d in begun if d.past)
    outcome = score.as_result(bound, complete=not unbooked)
    return Result(problem="booking", method=after.clinic.booking.method, seconds=budget.elapsed, **outcome)
