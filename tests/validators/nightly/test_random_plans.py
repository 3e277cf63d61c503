"""Under special hours, caps and the rarer rules, the planners and the validator agree."""

from random import Random

import pytest

from engine.model import Effort, Schedule
from engine.model.booking import BOOKING_METHODS
from engine.planner import plan, repair
from tests import ion_builders
from tests.strategies import assert_no_safety_net, disturbed, random_snapshot, with_further_rules
from validators import validate

EFFORT = Effort(work=0.03, bound=False)


def checked(snapshot, planner=plan):
    """The snapshot with its plan, which is valid, as is each option with its waivers."""
    schedule = planner(snapshot, EFFORT)
    assert validate(snapshot, schedule, complete=planner is plan).errors == []
    assert_no_safety_net(schedule)
    after = snapshot.apply(schedule)
    for option in (option for unbooked in schedule.unbooked for option in unbooked.options):
        allowed, changes = after.replace(waivers=option.waivers), Schedule(appointments=option.appointments)
        assert validate(allowed, changes, complete=False).errors == [], option.text
    return after


@pytest.mark.parametrize("seed", range(20))
def test_linac_plans_repairs_and_options_are_valid(seed):
    plain = random_snapshot(seed, BOOKING_METHODS[seed % len(BOOKING_METHODS)], most_courses=8)
    later, _ = disturbed(checked(with_further_rules(plain, seed)), seed)
    checked(later, repair if seed % 2 else plan)


@pytest.mark.parametrize("seed", [*range(8), 88])
def test_ion_plans_repairs_and_options_are_valid(seed):
    planned = checked(with_further_rules(ion_builders.random_snapshot(seed), seed))
    checked(ion_builders.days_later(planned, Random(seed)), repair if seed % 2 else plan)
