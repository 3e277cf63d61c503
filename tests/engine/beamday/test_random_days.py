from datetime import timedelta
from random import Random

import pytest

from engine.model.beamday_events import EventError
from tests.beam_days import random_day, random_event, replan
from tests.builders import at
from tests.strategies import assert_no_safety_net
from validators import validate

# A course that lost a fraction breaks these until the next nightly run.
UNTIL_TONIGHT = {"fraction-count", "every-order"}


def broken_rules(snapshot, excused=()):
    found = validate(snapshot).violations
    return {
        (v.rule, v.appointments) for v in found if v.rule not in UNTIL_TONIGHT and v.course not in excused
    }


def live_through(seed):
    """A morning plan and five events. Each plan is valid, audits clean, and stands when run again."""
    snapshot, random, events, earlier = random_day(seed), Random(seed), (), ()
    for _ in range(6):
        try:
            plan, written = replan(snapshot, *events, earlier=earlier)
        except EventError:
            written = snapshot
        else:
            assert_no_safety_net(plan.schedule)
            earlier = plan.events
            for_a_person = {unplaced.course for unplaced in plan.unplaced}
            assert broken_rules(written, for_a_person) <= broken_rules(snapshot)
            again, _ = replan(written, earlier=earlier)
            assert written.changes(again.schedule) == []
        now = max(written.now, at(0, "07:50")) + timedelta(seconds=random.randrange(2400))
        snapshot = written.replace(now=now)
        events = (random_event(snapshot, random),)


@pytest.mark.parametrize("seed", range(12))
def test_any_day_with_any_events_stays_valid(seed):
    live_through(seed)
