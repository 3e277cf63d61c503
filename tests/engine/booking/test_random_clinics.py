"""Whatever the clinic, a plan passes the validator, and so does its repair."""

import pytest

from engine.booking.book import book
from engine.model import Effort
from engine.model.booking import BOOKING_METHODS
from tests.strategies import assert_no_safety_net, disturbed, random_snapshot, with_further_rules
from validators import validate
from validators.nightly.book import RULES

EFFORT = Effort(work=0.03)


def checked(snapshot, options=None):
    schedule = book(snapshot, snapshot.course, EFFORT, options)
    assert validate(snapshot, schedule).errors == []
    assert {stop.rule for stop in schedule.unbooked} <= {rule.name for rule in RULES}
    assert_no_safety_net(schedule)
    (result,) = schedule.results
    assert 0 <= result.bound <= result.objective == sum(result.costs.values())
    return schedule


@pytest.mark.parametrize("seed", range(50))
def test_plans_and_repairs_for_random_clinics_are_valid(seed):
    snapshot = random_snapshot(seed, BOOKING_METHODS[seed % len(BOOKING_METHODS)], most_courses=8)
    schedule = checked(snapshot)
    checked(*disturbed(snapshot.apply(schedule), seed))


@pytest.mark.parametrize("seed", range(50))
def test_plans_and_repairs_keep_the_further_rules(seed):
    snapshot = random_snapshot(seed, BOOKING_METHODS[seed % len(BOOKING_METHODS)], most_courses=8)
    snapshot = with_further_rules(snapshot, seed)
    schedule = checked(snapshot)
    checked(*disturbed(snapshot.apply(schedule), seed))


def test_most_courses_of_random_clinics_are_booked():
    snapshots = [random_snapshot(seed) for seed in range(100, 115)]
    unbooked = sum(len(book(s, s.course, Effort(work=0.03, bound=False)).unbooked) for s in snapshots)
    assert unbooked < sum(len(snapshot.courses) for snapshot in snapshots) / 4
