"""The default method: place whole courses, anneal the days, then settle the PETs and exams."""


import numpy as np

from engine.ion.anneal import SCALE, Heat, State, anneal
from engine.ion.budget import Budget
from engine.ion.decoder import Genes
from engine.ion.encoding import Candidate, Encoding, cheapest
from engine.ion.line import Prices
from engine.ion.problem import NO, Rules

TUNE = dict(hot=3.0, cold=0.3, w0=0.1, wend=0.8, moves=40, reach=8, pat=0.9, place=0.05, sort=1)
ROUNDS = 400
"""The default work: this many turns for each day."""


def search_auto(encoding: Encoding, budget: Budget) -> Candidate:
    placed = _place_courses(encoding, encoding.priced(first_plan(encoding)), budget)
    annealed = _anneal_days(encoding, placed.genes, budget.part(0.98))
    return cheapest([placed, _settle_follow_ups(encoding, annealed, budget.rest(0.2))])


def first_plan(encoding: Encoding) -> Genes:
    """Every course from its first day without days off, in its cheapest room with the least load."""
    problem, genes = encoding.problem, encoding.blank()
    courses, load = problem.courses, np.zeros((problem.room_cost.shape[1], encoding.days))
    for course in np.argsort((problem.room_cost != NO).sum(axis=1), kind="stable"):
        encoding.set_days(genes, course, None, 0)
        costs, treated = problem.room_cost[course], genes.treated[course]
        room = min(np.flatnonzero(costs != NO), key=lambda room: (costs[room], load[room, treated].sum()))
        genes.room[course] = room
        load[room, treated] += sum(courses[part][course] for part in ("setup", "beam", "teardown"))
    encoding.order_greedily(genes)
    if TUNE["sort"]:
        genes.sequence[:] = genes.sequence[np.argsort(courses["particle"][genes.sequence], kind="stable")]
    return genes


def _hold(encoding: Encoding, genes: Genes, course: int) -> None:
    """Aim a course at one time on all days: a random one, or none."""
    days = encoding.problem.days[genes.treated[course]]
    if len(days):
        opens, until = days["beam_opens"].min(), days["booked_until"].max()
        genes.hold[course] = opens + encoding.below(int(1.2 * (until - opens)) + 1) * (encoding.below(8) > 0)


def _start_afresh(encoding: Encoding, genes: Genes, course: int) -> None:
    starts = np.flatnonzero(encoding.problem.start_cost[course] != NO)
    encoding.set_days(genes, course, int(starts[encoding.below(encoding.below(len(starts)) + 1)]), 0)


def _place_courses(encoding: Encoding, current: Candidate, whole: Budget) -> Candidate:
    """Descend by moves of a whole course, which no move on one day can make: its room, time and start."""
    moves = (
        _hold,
        _hold,
        _start_afresh,
        Encoding.draw_room,
        Encoding.draw_days,
        Encoding.draw_follow_ups,
        Encoding.shift,
    )
    budget = whole.part(TUNE["place"])
    budget.work = whole.work
    while not budget.is_spent:
        genes, course = current.genes.copy(), encoding.below(encoding.courses)
        for _ in range(1 + encoding.below(3)):
            moves[encoding.below(len(moves))](encoding, genes, course)
        current = cheapest([encoding.priced(genes, budget), current])
    return current


def _heat(rules: Rules, progress: float) -> Heat:
    unit = SCALE * max(rules.beam_weight, 1)
    temperature = unit * TUNE["hot"] * (TUNE["cold"] / TUNE["hot"]) ** progress
    firmness = TUNE["w0"] ** max(0, 1 - progress / TUNE["wend"])
    unstable = round(SCALE * rules.unstable_weight * firmness)
    prices = Prices(SCALE * rules.beam_weight, unstable, 10 * (unit + unstable))
    patience = 0 if progress >= TUNE["pat"] and rules.unstable_weight >= rules.beam_weight else 10_000
    return Heat(
        temperature if progress < 0.99 else 0.0, prices, patience, int(TUNE["moves"]), int(TUNE["reach"])
    )


def _anneal_days(encoding: Encoding, genes: Genes, budget: Budget) -> Candidate:
    problem, table = encoding.problem, encoding.table
    encoding.priced(genes)
    state = State.of(problem, table.start, np.where(table.start == NO, genes.room, table.room), genes.treated)
    counter = encoding.below(2**30) << 30
    while True:
        progress = budget.progress
        counter = anneal(problem, state, _heat(problem.rules, progress), counter)
        budget.spent += 1 / ROUNDS
        if progress >= 1:
            break
    genes = genes.copy()
    genes.treated[:], genes.hold[:] = state.treated, state.start
    for day, size in enumerate(state.sizes):
        genes.room[state.lines["course"][day, :size], day] = state.lines["room"][day, :size]
    return encoding.priced(genes)


def _settle_follow_ups(encoding: Encoding, current: Candidate, budget: Budget) -> Candidate:
    """Try other days for the PETs and exams of courses that have a late one."""
    trouble = encoding.table.trouble.copy()
    while trouble.any() and not budget.is_spent:
        genes = current.genes.copy()
        encoding.draw_follow_ups(genes, int(encoding.random.choice(np.flatnonzero(trouble))))
        if (found := encoding.priced(genes, budget)).cost <= current.cost:
            current, trouble = found, encoding.table.trouble.copy()
    return current
