"""Looking ahead: keep tonight's courses out of the way of the next few days' orders.

Last week's orders stand in for those, as if they came again. The search places them along with tonight's, and
then drops them. Where they can start on time whatever tonight's plan is, nothing changes.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np

from engine.booking.course_rules import horizon_of
from engine.booking.kernels.placing import place_all, settle_all
from engine.booking.methods.greedy import arrival_order
from engine.booking.methods.search import SETTLED, improve
from engine.booking.options import Options
from engine.booking.problem.arrays import INFINITE, Array
from engine.booking.problem.demand import CourseDemand
from engine.booking.problem.demand_maker import DemandMaker
from engine.booking.state import SearchState
from engine.chains import own_earliest_day
from engine.model import Course, Snapshot
from engine.model.calendar import DAY
from engine.preparation import starts_after_approval
from engine.search.budget import Budget

_WEEK, _DAYS_AHEAD = 5, 2
_MOST_ORDERS, _MOST_FRACTIONS = 60, 12
# A day's wait of an order that may never come counts for this share of a real one's.
_SHARE = 0.3
# One that would wait longer than this even without tonight's courses is left to the reservation.
_MOST_DAYS_WAITED = 2
_WORK = 0.4
# While it looks ahead, the search counts an unused day within one of tonight's courses so many times.
_INTERRUPTION = 1000
_TREATMENT = ("protocol", "modality", "first_minutes", "later_minutes", "machine_minutes")


def _expected(snapshot: Snapshot) -> Iterator[Course]:
    """The first days of the last week's orders, a week later. A new clinic repeats the days it has had."""
    clinic, today = snapshot.clinic, snapshot.today
    week = clinic.calendar.working_days(today - 14 * DAY, today + DAY)[-_WEEK:] or [today]
    heads = (c for c in snapshot.courses if not (c.is_particle or c.follows or c.status == "revoked"))
    recent = [c for c in heads if week[0] <= c.ordered_on <= today and not starts_after_approval(clinic, c)]
    first = min((course.ordered_on for course in recent), default=today)
    seen = [day for day in week if day >= first]
    until = next(iter(seen[_DAYS_AHEAD:]), date.max)
    for course in (course for course in recent if seen and course.ordered_on < until):
        name, later = f"expected {course.id}", partial(clinic.calendar.add_working_days, count=len(seen))
        yield Course(
            id=name,
            patient=name,
            priority=course.priority,
            fractions=min(course.fractions, _MOST_FRACTIONS),
            machines=course.machines,
            excluded_machines=course.excluded_machines,
            ordered_on=course.ordered_on,
            not_before=later(min(own_earliest_day(snapshot, course), horizon_of(snapshot))),
            target=course.target and later(min(course.target, horizon_of(snapshot))),
            **{field: getattr(course, field) for field in _TREATMENT},
        )


def _demands(state: SearchState) -> list[CourseDemand]:
    snapshot = state.snapshot
    orders = sorted(_expected(snapshot), key=lambda c: (c.priority, c.not_before))[:_MOST_ORDERS]
    world = Snapshot(clinic=snapshot.clinic, now=snapshot.now, courses=tuple(orders))
    maker = DemandMaker(world, Options(), world.course)
    demands = (replace(maker.demand(order), queue=None, has_pathway=False) for order in orders)
    return [demand for demand in demands if demand.groups and demand.earliest <= state.grid.horizon]


def _only_their_starts(wide: SearchState, rows: Array) -> None:
    """Where the expected orders are treated does not matter, only when."""
    problem, courses = wide.problem, wide.problem.courses
    problem.lanes["cost"][rows] = problem.windows["cost"][rows] = 0
    for name in ("window_cost", "site_cost", "linac_cost", "cheapest_slot", "floor"):
        courses[name][rows] = 0
    for name in ("wait_cost", "late_cost"):
        courses[name][rows] *= _SHARE
    alone = wide.shared.alone
    place_all(problem, wide.shared.blank, alone, wide.scratch, rows, False)
    waited = problem.days["working"][rows, alone.fractions["day"][rows, 0]] - courses["earliest"][rows]
    courses["floor"][rows] = np.where(waited <= _MOST_DAYS_WAITED, alone.summary["cost"][rows], INFINITE)


def _carried_over(source: SearchState, target: SearchState, count: int) -> SearchState:
    """Both states have tonight's courses in their first rows, and only those are placed."""
    source, width = source.copy(), min(source.plan.fractions.shape[1], target.plan.fractions.shape[1])
    target.plan.fractions[:count, :width] = source.plan.fractions[:count, :width]
    target.plan.summary[:count] = source.plan.summary[:count]
    return replace(target, free=source.free)


def _lengths(state: SearchState) -> Array:
    """The treatment days from each placed course's first fraction to its last."""
    days, summary, rows = state.problem.days["treatment"], state.plan.summary, np.flatnonzero(state.placed)
    lengths: Array = days[rows, summary["end"][rows]] - days[rows, summary["start"][rows]]
    return lengths


def _forbid_interruptions(wide: SearchState, count: int) -> None:
    """No course is drawn out for orders that may never come. One that has a gap already keeps its price."""
    before = wide.plan.summary["cost"][:count].copy()
    idle, usual = wide.problem.courses["idle_cost"], wide.problem.courses["idle_cost"][:count].copy()
    idle[:count] = _INTERRUPTION * np.maximum(usual, 1)
    settle_all(wide.problem, wide.plan)
    idle[:count] = np.where(wide.plan.summary["cost"][:count] > before + 1, usual, idle[:count])
    settle_all(wide.problem, wide.plan)


def spare_room(state: SearchState, budget: Budget) -> SearchState | None:
    """A plan for the same courses that keeps the next orders waiting less, if one is found."""
    shared, count = state.shared, len(state.placed)
    if not (expected := _demands(state)):
        return None
    wide = SearchState.compile(shared.timeline, shared.blank, [*shared.demands, *expected], [])
    rows = np.arange(count, len(wide.placed))
    _only_their_starts(wide, rows)
    wide = _carried_over(state, wide, count)
    _forbid_interruptions(wide, count)
    wide.insert(arrival_order(wide))
    if (wide.excess[rows] < np.maximum(wide.problem.courses["wait_cost"][rows], 1)).all():
        return None
    best = improve(wide, budget.share(1, work=_WORK))
    if best.total > wide.total - SETTLED or (best.placed[:count] != state.placed).any():
        return None
    best.remove(rows)
    found = _carried_over(best, state.cleared(), count)
    settle_all(found.problem, found.plan)
    return found if (_lengths(found) <= _lengths(state)).all() else None
