"""Looking ahead: leave the room that the next orders are likely to need, in pieces that they can use.

The last week's orders stand for those to come. A linac's room is worth as much as the waiting that it
would save them, which is little unless they would nearly fill the linacs that they may use.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from engine.booking.course_rules import allowed_linacs
from engine.booking.methods.search import LONGEST_ROUND, run_chain
from engine.booking.problem.arrays import Array
from engine.booking.state import SearchState
from engine.model import Course
from engine.model.calendar import DAY
from engine.search.budget import Budget

_HISTORY = 7 * DAY
_DAYS_AHEAD, _FADING = 15, 0.8
# Room for one fraction is worth at most this share of a day's wait, and each further one less.
_SHARE, _STEEPNESS, _LEAST = 0.1, 5.0, 0.002
_DIMINISHING = 0.97
_WORK_PER_COURSE, _ROUNDS = 45_000, 3
_HOT, _COLD = 0.01, 0.0003


def _recent(state: SearchState) -> list[Course]:
    courses = [course for course in state.snapshot.courses if not (course.is_particle or course.follows)]
    latest = max((course.ordered_on for course in courses), default=state.snapshot.today)
    return [course for course in courses if latest - course.ordered_on < _HISTORY]


def _forecast(state: SearchState) -> tuple[Array, Array]:
    """The worth of room [machine, minutes], and the factor on it [day, machine]."""
    grid, clinic, recent = state.grid, state.snapshot.clinic, _recent(state)
    weights, order_days = clinic.booking.weights, {course.ordered_on for course in recent}
    ahead = grid.working_before - grid.working_index(max([state.snapshot.today, *order_days]))
    rooms = np.arange(grid.minutes + 1)
    worth, shares = np.zeros_like(state.problem.worth), np.zeros(len(grid.machine))
    needs: dict[frozenset[str], Array] = defaultdict(lambda: np.zeros(grid.size))
    for course in recent:
        if not (allowed := allowed_linacs(clinic, course)):
            continue
        machines, factor = [grid.machine[name] for name in allowed], weights.priority[course.priority]
        urgency = factor / max(*weights.priority.values(), 1)
        # With one such order a day, this many are under treatment on each day.
        treated = np.clip(ahead - clinic.protocol[course.protocol].pre_treatment_days, 0, course.fractions)
        minutes = course.later_minutes * (treated - (treated > 0)) + course.first_minutes * (treated > 0)
        needs[allowed] += minutes * urgency / len(order_days)
        for length in (course.first_minutes, course.later_minutes):
            fitting = (1 - _DIMINISHING ** (rooms // length)) / (1 - _DIMINISHING)
            worth[machines] += urgency * factor * weights.wait * fitting / len(machines)
            shares[machines] += urgency / len(machines)

    pressure = np.zeros(state.free.left.shape)
    for allowed, minutes in needs.items():
        machines = [grid.machine[name] for name in allowed]
        pressure[:, machines] += (minutes / np.maximum(state.free.left[:, machines].sum(axis=1), 1))[:, None]
    fading = np.where((ahead > 0) & (ahead <= _DAYS_AHEAD), _FADING ** np.maximum(ahead - 1, 0), 0)
    scarcity = _LEAST + _SHARE * np.minimum(pressure, 1) ** _STEEPNESS
    return worth / np.maximum(shares, 1e-9)[:, None], scarcity * fading[:, None]


def spare_room(state: SearchState, budget: Budget) -> SearchState:
    """Search on with the worth of the room that is taken added to the cost."""
    worth, by_day = _forecast(state)
    sparing = replace(state.copy(), problem=state.problem._replace(worth=worth, worth_by_day=by_day))
    dearest = worth[:, -1].max() * by_day.max() * (1 - _DIMINISHING)
    rounds = budget.rounds(_WORK_PER_COURSE * budget.work * len(state.placed), _ROUNDS, LONGEST_ROUND)
    for turn, (work, progress) in enumerate(rounds):
        temperature = dearest * _HOT * (_COLD / _HOT) ** progress
        run_chain((sparing, (budget.seed + turn) % 2**31), work, temperature, enough=-np.inf)
    return replace(sparing, problem=state.problem) if (sparing.placed >= state.placed).all() else state
