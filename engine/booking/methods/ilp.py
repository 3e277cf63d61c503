"""Improving a plan, and proving it optimal, with the integer programme on CP-SAT."""

from dataclasses import replace
from math import ceil

import numpy as np

from engine.booking.methods.bound import objective_of
from engine.booking.methods.greedy import arrival_order
from engine.booking.methods.ilp_graph import Arc, arcs_of
from engine.booking.methods.search import SETTLED, is_settled
from engine.booking.problem.arrays import NEVER, NONE, Array, clone
from engine.booking.problem.compile import NUDGE
from engine.booking.state import SearchState, Solution
from engine.search.budget import Budget

# In the solver's own measure of work, which is near a second and the same on every machine.
_SOLVER_WORK = 2.0
_MOST_CHOICES, _BATCH = 40_000, 40
# Building a model cannot be interrupted, so a time limit also limits its size.
_CHOICES_BUILT_A_SECOND = 10_000


def _whole_costs(state: SearchState) -> SearchState:
    """A copy without the tie-breaks."""
    courses = clone(state.problem.courses)
    courses["linac_cost"] = 0
    for name in ("delay_cost", "idle_cost"):
        courses[name] = np.floor(courses[name] + NUDGE)
    return replace(state.copy(), problem=state.problem._replace(courses=courses))


def _is_whole_problem(state: SearchState, batch: Array) -> bool:
    """Whether the programme for this batch has just the objective as its cost, and leaves out no plan."""
    courses, pieces = state.problem.courses, state.free.pieces
    begun = any(demand.is_under_way or demand.coming for demand in state.shared.demands)
    steered = begun or courses["held_row"].any() or (courses["per_day"] > 1).any()
    problem, days = state.problem, state.problem.days
    steered |= problem.windows.shape[1] > problem.day_windows or days["start_price"].any()
    steered |= courses["surplus_cost"].any() or courses["most_grace"].any()
    steered |= (days["open"] & ~days["works"]).any()
    visits = (state.problem.days["visit_window"] != NONE).any()
    runs_over = (pieces["limit"] - 1 + state.free.shortest < pieces["end"]).any()
    return len(batch) == state.placed.sum() and not (steered or visits or runs_over)


def _arcs(state: SearchState, batch: Array, most_costs: Array) -> dict[int, list[Arc]]:
    arcs: dict[int, list[Arc]] = {}
    for index in batch.tolist():
        course, last_start = state.problem.courses[index], NEVER
        if course["primary"] != NONE:
            working = state.problem.days["working"][index]
            last_end = max((arc.target.day for arc in arcs[course["primary"]]), default=0)
            latest = max(int(working[last_end + 1]), course["earliest"]) + course["boost_gap"]
            last_start = int(np.searchsorted(working, latest, side="right"))
        arcs[index] = arcs_of(state, index, most_costs[index], last_start)
    return arcs


def _choices(state: SearchState, arcs: dict[int, list[Arc]]) -> int:
    slots = state.problem.courses["lanes"] * state.problem.windows.shape[1]
    return sum(
        len(own) + int(slots[index]) * len({arc.target.turn for arc in own}) for index, own in arcs.items()
    )


def refine(state: SearchState, batch: Array, budget: Budget, most_choices: int = _MOST_CHOICES) -> Solution:
    """Solve for a batch of whole families, warm-started from their placements, with all others in place.

    No course can cost more than its floor plus all that the batch could gain. If that leaves the model
    too large, each course is kept nearer to what it costs now, and the solver's bound proves nothing.
    """
    batch = np.sort(batch[state.placed[batch]])
    work, excess = _whole_costs(state), state.excess
    work.remove(batch)
    exact, leeway = _is_whole_problem(state, batch), excess[batch].sum()
    if budget.remaining is not None:
        most_choices = min(most_choices, int(budget.remaining * _CHOICES_BUILT_A_SECOND))
    while not budget.expired:
        most_costs = state.problem.courses["floor"] + np.maximum(leeway, excess) + len(batch) + 1
        arcs = _arcs(work, batch, most_costs)
        if _choices(work, arcs) <= most_choices:
            return _solve(state, work, arcs, budget, exact=exact)
        if leeway < 1:
            break
        exact, leeway = False, leeway / 8
    return Solution(state)


def _solve(
    state: SearchState, work: SearchState, arcs: dict[int, list[Arc]], budget: Budget, *, exact: bool
) -> Solution:
    from ortools.sat.python import cp_model

    from engine.booking.methods.ilp_model import Programme

    programme, solver = Programme(work, arcs, state.plan.fractions), cp_model.CpSolver()
    solver.parameters.random_seed, solver.parameters.num_workers = budget.seed, 1
    solver.parameters.linearization_level, solver.parameters.cp_model_probing_level = 2, 0
    solver.parameters.catch_sigint_signal = False
    if budget.remaining is None:
        solver.parameters.max_deterministic_time = _SOLVER_WORK * budget.work
    else:
        solver.parameters.max_time_in_seconds = budget.remaining
    if solver.solve(programme.model) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return Solution(state)
    solved = replace(work, problem=state.problem)
    for index, course in programme.courses.items():
        course.read(solver, solved.plan.fractions[index])
    solved.restore(list(arcs))
    bound = float(ceil(solver.best_objective_bound - 1e-6)) if exact else None
    gains = solved.total < state.total - SETTLED or (exact and objective_of(solved) < objective_of(state))
    return Solution(solved.kept() if gains else state, bound)


def in_batches(state: SearchState, budget: Budget) -> Solution:
    """Solve a night's courses as one programme, or a backlog in batches by order of arrival."""
    families = state.problem.courses["family_from"]
    order = list(dict.fromkeys(families[arrival_order(state)].tolist()))
    batches = np.array_split(order, ceil(len(order) / _BATCH))
    solution = Solution(state)
    for number, heads in enumerate(batches):
        batch = np.flatnonzero(np.isin(families, heads) & solution.state.placed)
        if not is_settled(solution.state, batch):
            solution = refine(solution.state, batch, budget.share(1 / (len(batches) - number)))
    return solution
