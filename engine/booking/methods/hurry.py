"""Searching again with a waiting course made to start sooner, on a night that is far from its bound.

The search seldom finds such a plan by itself where another course must first take a much dearer path.
"""

from dataclasses import replace

import numpy as np

from engine.booking.methods.bound import objective_of
from engine.booking.methods.greedy import arrival_order
from engine.booking.methods.search import improve
from engine.booking.problem.arrays import NONE, clone
from engine.booking.state import SearchState, Solution
from engine.search.budget import Budget

_WIDE_GAP, _MOST_TRIES, _MOST_COURSES = 0.05, 3, 60


def hurried(solution: Solution, budget: Budget) -> Solution:
    """Those that lose most by waiting for others are tried first."""
    state, tried = solution.state, set[int]()
    for _ in range(_MOST_TRIES if len(state.placed) <= _MOST_COURSES else 0):
        waiting = [index for index in _waiting(state) if index not in tried]
        if not waiting or budget.expired or (solution.bound or 0) >= (1 - _WIDE_GAP) * objective_of(state):
            break
        tried.add(index := max(waiting, key=state.excess.__getitem__))
        found = replace(improve(_with_sooner_start(state, index), budget.share(0.25)), problem=state.problem)
        if found.total < state.total and (found.placed == state.placed).all():
            state = found
    return solution._replace(state=state)


def _waiting(state: SearchState) -> list[int]:
    """The courses, other than boosts, that start later than they would alone."""
    later = state.plan.summary["start"] > state.shared.alone.fractions["day"][:, 0]
    return list(np.flatnonzero(later & state.placed & (state.problem.courses["primary"] == NONE)).tolist())


def _with_sooner_start(state: SearchState, index: int) -> SearchState:
    """A first plan in which that course is bound to the last possible start before its present one."""
    courses, start = clone(state.problem.courses), state.plan.summary["start"][index]
    day = np.flatnonzero(state.problem.days["may_start"][index, :start]).max(initial=0)
    courses["first_day"][index] = courses["last_day"][index] = max(day, courses["first_day"][index])
    sooner = replace(state.cleared(), problem=state.problem._replace(courses=courses))
    sooner.insert([index, *arrival_order(state)])
    return sooner
