"""The default method: place whole courses, anneal the days, then settle the PETs and exams."""

import numpy as np

from engine.ion.problem.stable_times import ANY_TIME
from engine.ion.search.annealing import SCALE, Heat, State, anneal
from engine.ion.search.arrays import NO, IonProblem
from engine.ion.search.beam_queue import Prices
from engine.ion.search.decoder import Genes
from engine.ion.search.encoding import Candidate, Encoding, cheapest
from engine.search.budget import Budget

ROUNDS = 1000
"""The default work of the annealing: this many turns for each day."""
DECODING = 0.1
"""The work of each step before and after it, as a share of the other methods' work."""
MOVES, REACH = 25, 7
HOT, COLD = 1.6, 0.35
"""Temperatures, in minutes of beam time."""
SOFTEST = 0.025
"""The share of its weight that the stable-time penalty starts with. Each day first finds a good order
of its own, and the rising penalty then draws the days together."""
FIRM, PATIENT, FROZEN = 0.93, 0.95, 0.99
"""The progress from which the penalty has its full weight, treatments wait for their stable times, and
no move may cost anything."""
LATEST_BEGINNING = 0.9
"""The progress at which the annealing begins if nearly all of the beam time is booked already."""


def search_auto(encoding: Encoding, budget: Budget) -> Candidate:
    first = encoding.priced(first_plan(encoding))
    placed = _place_courses(encoding, first, budget.share(0.05, work=DECODING))
    annealed = _anneal_days(encoding, placed.genes, budget.share(0.98, work=0.98))
    # The annealing ignores PETs and exams, so this short step is taken even if the time is up.
    short = Budget(budget.seed, DECODING * min(budget.work, 1), None)
    settled = _settle_follow_ups(encoding, annealed, short)
    return cheapest([placed, settled])


def first_plan(encoding: Encoding) -> Genes:
    """Every course from its first day without days off, in its cheapest room with the least load.

    Patients with limited times choose first, and then one particle after the other.
    """
    problem, genes = encoding.problem, encoding.blank()
    courses, load = problem.courses, np.zeros((problem.room_cost.shape[1], encoding.days))
    for course in np.argsort((problem.room_cost != NO).sum(axis=1), kind="stable"):
        encoding.set_days(genes, course, None, 0)
        encoding.draw_follow_ups(genes, course)
        costs, treated = problem.room_cost[course], genes.treated[course]
        room = min(np.flatnonzero(costs != NO), key=lambda room: (costs[room], load[room, treated].sum()))
        genes.room[course] = room
        load[room, treated] += sum(courses[part][course] for part in ("setup", "beam", "teardown"))
    encoding.order_greedily(genes)
    limited = problem.profile.max(axis=1) > 0
    genes.sequence[:] = sorted(
        genes.sequence, key=lambda course: (not limited[course], courses["particle"][course])
    )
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


def _place_courses(encoding: Encoding, current: Candidate, budget: Budget) -> Candidate:
    """Descend by moves of a whole course, which no move on one day can make: its room, time and start."""
    draws = (Encoding.draw_room, Encoding.draw_days, Encoding.draw_follow_ups)
    moves = (_hold, _hold, _start_afresh, *draws, Encoding.shift)
    while not budget.is_spent:
        genes, course = current.genes.copy(), encoding.below(encoding.courses)
        for _ in range(1 + encoding.below(3)):
            moves[encoding.below(len(moves))](encoding, genes, course)
        current = cheapest([encoding.priced(genes, budget), current])
    return current


def _heat(problem: IonProblem, progress: float) -> Heat:
    weights = problem.rules.weights
    unit = SCALE * max(weights.beam_time, 1)
    temperature = unit * HOT * (COLD / HOT) ** progress
    firmness = SOFTEST ** max(0, 1 - progress / FIRM)
    unstable = round(SCALE * weights.unstable_time * firmness)
    prices = Prices(SCALE * weights.beam_time, unstable, 10 * (unit + unstable))
    patience = 0 if progress >= PATIENT and weights.unstable_time >= weights.beam_time else ANY_TIME
    return Heat(temperature if progress < FROZEN else 0.0, prices, patience, MOVES, REACH)


def _booked_share(problem: IonProblem) -> float:
    """Among many booked treatments, heat would only scatter the new ones into holes far apart."""
    booked = (problem.days["booked_until"] - problem.days["beam_opens"]).sum()
    return float(booked / (booked + problem.courses["beam"] @ problem.courses["treatments"]))


def _anneal_days(encoding: Encoding, genes: Genes, budget: Budget) -> Candidate:
    problem, table = encoding.problem, encoding.table
    encoding.priced(genes)
    state = State.of(problem, table.start, np.where(table.start == NO, genes.room, table.room), genes.treated)
    counter, begin = encoding.below(2**30) << 30, LATEST_BEGINNING * _booked_share(problem)
    while True:
        progress = budget.progress()
        counter = anneal(problem, state, _heat(problem, begin + (1 - begin) * progress), counter)
        budget.spent += 1 / ROUNDS
        if progress >= 1:
            break
    genes = genes.copy()
    genes.treated[:], genes.hold[:] = state.treated, state.start
    for day, size in enumerate(state.sizes):
        genes.room[state.queues["course"][day, :size], day] = state.queues["room"][day, :size]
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
