"""The parts of the searches, against plain restatements."""

from itertools import product
from random import Random

import numba
import numpy as np

from engine.ion.problem.diary import CentreDiary
from engine.ion.problem.stable_times import instability, stable_range
from engine.ion.search import ga, ils
from engine.ion.search.arrays import compile_problem
from engine.ion.search.auto import first_plan, search_auto
from engine.ion.search.decoder import IN_STEP
from engine.ion.search.encoding import Encoding
from engine.ion.search.minute_bits import clash, packed, take, unpacked
from engine.model import BookingSettings, Effort, Patient, Span
from engine.planner import plan
from engine.search.budget import Budget
from tests import builders as build
from tests import ion_builders as ion

# Python may not call these helpers directly.
CLASH = numba.njit(lambda bits, start, end: clash(bits, start, end))
TAKE = numba.njit(lambda bits, start, end: take(bits, start, end))


def crowded(method="auto"):
    random = Random(1)
    courses = [
        ion.course(
            f"c{n:02}",
            beam=random.randint(2, 20),
            pet=n % 3 == 0,
            modality=random.choice(["proton", "carbon"]),
            fractions=random.randint(4, 10),
            machines=[f"R{n % 3 + 1}"],
            target=build.at(1).date(),
        )
        for n in range(14)
    ]
    return ion.snapshot(*courses, clinic=ion.clinic({"method": method, "weights": {"wait": 1, "day_off": 1}}))


def encoding(snapshot=None):
    snapshot = snapshot or crowded()
    return Encoding(compile_problem(CentreDiary(snapshot), snapshot.courses, {})[0], seed=0)


def test_the_stable_time_penalty_is_the_least_over_all_stable_times():
    random, weeks, corners = Random(0), np.repeat([0, 1, 2], 3), np.zeros(18, np.int64)
    for _ in range(20):
        starts = np.array([random.choice([-1, *range(14)]) for _ in weeks])
        starts[::3] = np.abs(starts[::3])
        least = min(
            sum(
                max(0, abs(start - stable[week]) - 1)
                for start, week in zip(starts, weeks, strict=True)
                if start >= 0
            )
            for stable in product(range(14), repeat=3)
            if abs(stable[0] - stable[1]) <= 3 and abs(stable[1] - stable[2]) <= 3
        )
        assert instability(starts, weeks, 1, 3, corners) == least

        early, late = stable_range(starts, weeks, 4, 1, 3, corners)
        starts[4] = -1
        without = instability(starts, weeks, 1, 3, corners)
        for starts[4] in range(14):
            assert instability(starts, weeks, 1, 3, corners) == without + max(
                0, early - starts[4], starts[4] - late
            )


def is_valid(genes, treatments):
    for row, count in zip(genes.treated, treatments, strict=True):
        days = np.flatnonzero(row)
        if len(days) != count or days[0] > 1 or (days[3:] - days[:-3]).max() > 4:
            return False
    return sorted(genes.sequence) == list(range(len(treatments)))


def test_crossovers_mutations_and_neighbourhoods_keep_four_treatments_in_five_days():
    search, mixed = encoding(), 0
    for _ in range(40):
        mother, father = search.at_random(), search.at_random()
        child = ga.crossover(search, mother, father)
        mixed += ((child.treated != mother.treated).any(1) & (child.treated != father.treated).any(1)).any()
        ga.mutate(search, child)
        for move in ils.NEIGHBOURHOODS:
            move(search, child, search.below(search.courses))
            assert is_valid(child, search.treatments)
    assert mixed, "the day-wise crossover never made a new pattern"


def test_every_starting_plan_is_feasible_where_the_horizon_leaves_no_day_to_spare():
    """Ten treatments fit only from the Monday, although the Tuesday is no later than their due day."""
    search = encoding(
        crowded().replace(clinic=ion.clinic(booking=BookingSettings(horizon_days=15))),
    )
    assert max(search.treatments) == search.days == 10
    assert all(search.priced(search.at_random()).cost < 10**6 for _ in range(40))


def test_a_treatment_in_step_leaves_a_hole_that_is_far_before_the_weeks_other_times():
    """Vogl et al. (2019), Algorithm 1: a booked activity narrows the time windows of the later ones."""
    away = Span(start=build.at(0, "08:00"), end=build.at(0, "13:00"))
    course = ion.course(fractions=7, target=build.MONDAY)
    search = encoding(ion.snapshot(course, patients=[Patient(id="p-c1", away=[away])]))
    genes = first_plan(search)
    genes.hold[:] = IN_STEP
    search.priced(genes)
    monday = 13 * 60 + 12
    assert list(search.table.start[0, :7]) == [monday, *[monday - 60] * 4, *[monday - 180] * 2]


def test_bits_find_and_take_the_same_minutes_as_flags():
    random = Random(0)
    for _ in range(50):
        flags = np.zeros(1440, np.bool_)
        bits = packed(flags)
        for _ in range(8):
            start = random.randrange(1440)
            end = min(start + random.choice([1, 10, 64, 200]), 1440)
            assert CLASH(bits, start, end) == max(np.flatnonzero(flags[start:end]) + 1, default=0)
            TAKE(bits, start, end)
            flags[start:end] = True
        assert (unpacked(bits) == flags).all()


def test_position_based_crossover():
    kept = np.array([False, True, False, True, False])
    assert list(ga.position_based(np.arange(5), np.array([4, 3, 2, 1, 0]), kept)) == [4, 1, 2, 3, 0]


def test_each_search_improves_on_its_start_and_auto_beats_the_published_ones():
    search = encoding()
    start = min(search.priced(search.at_random()).cost for _ in range(10))
    published = [method(encoding(), Budget(0, 0.03, None)).cost for method in (ga.genetic, ils.iterated)]
    auto = search_auto(encoding(), Budget(0, 0.3, None)).cost
    assert auto < min(published) <= max(published) < start
    assert auto < search.priced(first_plan(search)).cost


def test_the_reported_objective_is_the_decoders_cost():
    (result,) = plan(crowded(), Effort(work=0.1)).results
    assert result.bound < result.objective == search_auto(encoding(), Budget(0, 0.1, None)).cost
