"""Whatever the centre and whatever happens to it, plans pass the validator and settle at once."""

from random import Random

import pytest

from engine.planner import plan, repair
from tests import ion_builders as ion
from tests.strategies import assert_no_safety_net
from validators import validate


def planned_soundly(snapshot, planner=plan):
    schedule = planner(snapshot, ion.QUICK.replace(bound=True))
    assert validate(snapshot, schedule, complete=planner is plan).errors == []
    assert_no_safety_net(schedule)
    assert snapshot.special_hours or all(result.bound is not None for result in schedule.results)
    assert all((result.bound or 0) <= result.objective for result in schedule.results)

    after = snapshot.apply(schedule)
    again = planner(after, ion.QUICK)
    assert again.appointments == ()
    assert again.unbooked == schedule.unbooked

    listed = {unbooked.course for unbooked in schedule.unbooked}
    movable = {
        a.id for a in after.appointments if a.start >= after.now and not a.fixed and a.course not in listed
    }
    left = [v for v in validate(after).violations if movable & set(v.appointments)]
    assert [v for v in left if not v.rule.startswith("boost")] == []
    return after, schedule.unbooked


@pytest.mark.parametrize("seed", range(8))
def test_nights_at_a_random_centre(seed):
    random = Random(seed)
    snapshot, _ = planned_soundly(ion.random_snapshot(seed, ["auto", "ga", "ils", "ga-ils"][seed % 4]))
    assert any(appointment.kind == "fraction" for appointment in snapshot.appointments)
    for planner in (repair, plan):
        snapshot, _ = planned_soundly(ion.with_trouble(ion.days_later(snapshot, random), random, 1), planner)


@pytest.mark.parametrize("seed", range(4))
def test_nights_with_further_rules_on_which_the_first_option_is_accepted(seed):
    random = Random(seed)
    snapshot = ion.random_snapshot(seed, ["auto", "ga", "ils", "ga-ils"][seed % 4], orders=3)
    for planner in (plan, repair):
        snapshot, unbooked = planned_soundly(ion.with_further_rules(snapshot, random), planner)
        with_options = [entry for entry in unbooked if entry.options]
        for entry in with_options:
            ion.assert_options_hold(snapshot, entry)
        if with_options:
            snapshot = ion.accepted(snapshot, with_options[0].options[0])
        snapshot = ion.with_trouble(ion.days_later(snapshot, random), random, 1)
