"""The validator works out hours and caps in its own way, and comes to the same as the engine."""

from datetime import timedelta
from itertools import product

import pytest

from engine import overall_time
from engine.model.opening import opening_of
from tests import ion_builders
from tests.strategies import random_snapshot, with_further_rules
from validators.nightly import pace
from validators.nightly.view import View


def drawn(seed):
    plain = random_snapshot(seed) if seed % 4 else ion_builders.random_snapshot(seed)
    snapshot = with_further_rules(plain, seed)
    return snapshot, View(snapshot), [snapshot.today + timedelta(n) for n in range(20)]


@pytest.mark.parametrize("seed", range(60))
def test_open_hours(seed):
    snapshot, view, days = drawn(seed)
    kinds = [(), ("make-up",), ("on-call",), ("make-up", "on-call")]
    for resource in snapshot.clinic.resources:
        opening = opening_of(snapshot.clinic, resource, snapshot.special_hours)
        for day, also in product(days, kinds):
            assert view.open_hours.on(resource, day, also) == opening.on(day, *also)


@pytest.mark.parametrize("seed", range(60))
def test_planned_and_latest_end(seed):
    snapshot, view, days = drawn(seed)
    for course, start in product(snapshot.courses, days[:7]):
        planned, latest = overall_time.planned_end, overall_time.latest_end
        assert pace.unbroken_days(view, course, start)[-1] == planned(snapshot.clinic, course, start)
        assert pace.last_allowed_day(view, course, start) == latest(snapshot.clinic, course, start)
