"""The integer programme, the bound and the default search against brute force, to the minute."""

from datetime import time, timedelta
from functools import cache
from itertools import combinations, product
from random import Random

import numpy as np
import pytest

from engine.booking.book import book
from engine.booking.methods import ilp
from engine.booking.methods.bound import lower_bound, objective_of
from engine.booking.methods.greedy import first_fit
from engine.booking.methods.hurry import hurried
from engine.booking.methods.solve import with_the_rest
from engine.booking.objective import add_up, score, score_fractions
from engine.booking.state import SearchState, Solution
from engine.model import BookingSettings, Downtime, Effort, Hours, Linac, Schedule
from engine.search.budget import Budget
from tests.builders import MONDAY, appointment, at, calendar, clinic, course, protocol, snapshot
from validators import validate

DAYS = range(4)
# Every length is 12 or 24 minutes, so an optimal plan can be pushed left onto these starts.
STARTS = ("08:00", "08:12", "15:00")
SEEDS = range(10)


def tiny(seed):
    random = Random(seed)
    rules = protocol(
        max_gap_days=random.choice([0, 1]),
        target_days=random.choice([None, 0]),
        preferred_machines=("L1",),
        allowed_machines=("L2",),
    )
    small = clinic(
        calendar=calendar(hours=(Hours(start="08:00", end="08:24"), Hours(start="15:00", end="15:12"))),
        linacs=(Linac(id="L1", site="north"), Linac(id="L2", site=random.choice(["north", "south"]))),
        beam_matched=random.choice([(), (("L1", "L2"),)]),
        protocols=(rules,),
        booking=BookingSettings(horizon_days=6, start_order=random.random() < 0.5),
    )
    courses = [
        course(
            f"c{n}",
            priority=random.choice("BC"),
            fractions=random.choice([1, 2, 2]),
            first_minutes=random.choice([12, 24, 24]),
            preferred_time=time(random.choice([8, 15])),
            preferred_site=random.choice([None, "north"]),
        )
        for n in range(3)
    ]
    if seed % 2:
        courses.append(course("c3", patient="p-c0", follows="c0", fractions=1, first_minutes=12))
    day = random.randrange(3)
    down = Downtime(machine=random.choice(["L1", "L2"]), start=at(day), end=at(day + 1))
    return snapshot(clinic=small, courses=courses, downtime=(down,))


def placements(before, of):
    """Every way to give a course that is valid by itself, with what it costs at least, cheapest first."""
    free = of.replace(follows=None)
    alone, found = before.replace(courses=(free,)), []
    for days in combinations(DAYS, of.fractions):
        for slots in product(product(("L1", "L2"), STARTS), repeat=of.fractions):
            fractions = tuple(
                appointment(f"{of.id}-{n}", day, clock, 12 if n else of.first_minutes)
                .replace(resource=linac, course=of.id, patient=of.patient)
                for n, (day, (linac, clock)) in enumerate(zip(days, slots, strict=True))
            )  # fmt: skip
            if validate(alone, Schedule(appointments=fractions)).ok:
                prompt = free.replace(not_before=MONDAY + timedelta(days[0])) if of.follows else free
                found.append((score_fractions(alone, prompt, fractions).total, fractions))
    return sorted(found, key=lambda placement: placement[0])


@cache
def optimum(seed):
    before = tiny(seed)
    choices, best = [placements(before, of) for of in before.courses], np.inf

    def extend(depth, cost, chosen):
        nonlocal best
        if depth == len(choices):
            schedule = Schedule(appointments=chosen)
            total = add_up(score(before.apply(schedule), before.course).values()).total
            if total < best and validate(before, schedule).ok:
                best = total
            return
        for more, fractions in choices[depth]:
            if cost + more + sum(later[0][0] for later in choices[depth + 1 :]) >= best:
                break
            pairs = product(chosen, fractions)
            if not any(a.resource == b.resource and a.start < b.end and b.start < a.end for a, b in pairs):
                extend(depth + 1, cost + more, chosen + fractions)

    extend(0, 0, ())
    return best


def fitted(seed):
    before = tiny(seed)
    state = with_the_rest(first_fit(SearchState.of(before, before.course)), Budget.of(Effort()))
    assert state.placed.all()
    return state


@pytest.mark.parametrize("seed", SEEDS)
def test_the_programme_finds_and_proves_the_optimum_from_first_fit(seed):
    state = fitted(seed)
    solved = ilp.refine(state, np.arange(len(state.placed)), Budget.of(Effort()))
    assert objective_of(solved.state) == solved.bound == optimum(seed)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_bound_is_never_above_the_optimum(seed):
    assert lower_bound(fitted(seed), Budget.of(Effort())) <= optimum(seed)


def test_hurrying_a_waiting_course_mends_poor_plans_and_leaves_those_near_their_bound():
    boards, budget = [fitted(seed) for seed in SEEDS], Budget.of(Effort())
    after = [objective_of(hurried(Solution(state, 0), budget).state) for state in boards]
    before = list(map(objective_of, boards))
    assert all(optimum(seed) <= after[seed] <= before[seed] for seed in SEEDS) and sum(after) < sum(before)
    assert all(hurried(Solution(s, 0.96 * objective_of(s)), budget).state is s for s in boards)


def test_the_bound_sees_that_courses_compete():
    boards = [fitted(seed) for seed in SEEDS]
    alone = sum(np.floor(state.problem.courses["floor"]).sum() for state in boards)
    bounds = sum(lower_bound(state, Budget.of(Effort())) for state in boards)
    assert bounds - alone > 0.7 * (sum(map(optimum, SEEDS)) - alone) > 0


@pytest.mark.parametrize("seed", SEEDS)
def test_the_default_reports_the_optimum_as_optimal(seed):
    before = tiny(seed)
    (result,) = book(before, before.course, Effort(work=0.2)).results
    assert (result.objective, result.bound, result.status) == (optimum(seed), optimum(seed), "optimal")
