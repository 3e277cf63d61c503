"""The bound of a primary with its boost, and that of a repair."""

import pytest

from engine.booking.methods.bound import lower_bound, objective_of
from engine.booking.methods.greedy import arrival_order, cheapest_first
from engine.booking.state import SearchState
from engine.model import Downtime, Effort, Weights
from engine.planner import repair
from engine.search.budget import Budget
from tests.builders import at, course, fractions, snapshot


def down(machine, first, last):
    return Downtime(machine=machine, start=at(first), end=at(last + 1))


def test_the_bound_counts_what_a_boost_must_cost():
    primary = course(fractions=2, priority="A")
    boost = course("boost", patient=primary.patient, follows="c1", fractions=2, preferred_site="north")
    before = snapshot(courses=(primary, boost), downtime=(down("L1", 0, 60), down("L2", 0, 60)))
    empty = SearchState.of(before, before.course)
    state = cheapest_first(empty, arrival_order(empty))
    assert lower_bound(state, Budget(0, 1, None)) == objective_of(state) == 2 * 8


def breakdown(*machines):
    order = course(fractions=5)
    downtime = tuple(down(machine, 2, 2) for machine in machines)
    return snapshot(
        now=at(1, "06:00"), courses=(order,), appointments=fractions(order, range(5)), downtime=downtime
    )


@pytest.mark.parametrize("machines", [("L1",), ("L1", "L2", "L3")])
def test_a_repair_that_has_no_better_way_is_proved_optimal(machines):
    (result,) = repair(breakdown(*machines)).results
    assert (result.is_repair, result.status, result.bound) == (True, "optimal", result.objective)
    assert (result.objective > 0) == (len(machines) > 1)


def test_a_repair_that_keeps_the_day_is_not_measured_against_one_that_loses_it():
    (result,) = repair(breakdown("L1", "L2")).results
    assert Weights().gap_day < result.bound <= result.objective


def test_a_repair_proves_nothing_unless_asked():
    (result,) = repair(breakdown("L1", "L2"), Effort(bound=False)).results
    assert (result.status, result.bound, result.fallback) == ("feasible", None, "")
