from datetime import timedelta

import pytest

from engine.model import Downtime
from engine.model.calendar import stretches
from engine.study.comparison import compare, estimate
from engine.study.resample import resample
from engine.study.scenario import Scenario
from tests.builders import FRIDAY, MONDAY, at, calendar, clinic, course, protocol, snapshot

DAYS = calendar().working_days(MONDAY, MONDAY + timedelta(280))
PAST = [
    course("a"),
    course("b", not_before=FRIDAY + timedelta(7)),
    course("boost", patient="p-a", follows="a"),
]


def test_a_new_linac_is_matched_and_allowed_wherever_its_model_is():
    place = clinic(protocols=(protocol(preferred_machines=["L4"], allowed_machines=["L1"]),))
    before = snapshot(clinic=place, courses=(course(machines=["L4"]),))
    after = Scenario(name="two more", add_linacs=["L4", "L1"]).apply(before)
    assert after.clinic.beam_matched == (("L1", "L2", "L3", "L1-2"), ("L4", "L4-2"))
    assert after.clinic.protocols[0].preferred_machines == ("L4", "L4-2")
    assert (after.clinic.linac["L4-2"].site, after.courses[0].machines) == ("south", ("L4", "L4-2"))


def test_longer_hours_do_not_open_a_linac_that_is_down_until_closing():
    down = (
        Downtime(machine="L1", start=at(0), end=at(0, "17:00")),
        Downtime(machine="L2", start=at(0), end=at(0, "12:00")),
    )
    after = Scenario(name="longer", longer_hours=60).apply(snapshot(downtime=down))
    assert stretches(after.clinic.hours_of("L1"), MONDAY) == [(8 * 60, 18 * 60)]
    assert [span.end for span in after.downtime] == [at(1), at(0, "12:00")]


def test_made_up_orders_come_at_the_past_rate_with_their_boosts_and_delays():
    courses, patients = resample(snapshot(), PAST, DAYS, 1, seed=0)
    by_id = {order.id: order for order in courses}
    assert len(patients) == pytest.approx(2 * len(DAYS), rel=0.15)
    assert {by_id[order.follows].patient == order.patient for order in courses if order.follows} == {True}
    assert {(order.not_before - order.ordered_on).days for order in courses if order.not_before} == {7}


def test_more_demand_only_adds_orders():
    usual, more = (set(resample(snapshot(), PAST, DAYS, demand, seed=3)[0]) for demand in (1, 1.5))
    assert usual < more


def test_an_interval_is_by_students_t():
    assert estimate([1, 2, 3]).margin == pytest.approx(4.3027 / 3**0.5, rel=1e-4)


def test_changes_are_paired_by_seed():
    runs = {
        "base": {0: {"wait": 1}, 1: {"wait": 9}, 2: {}},
        "other": {0: {"wait": 2}, 1: {"wait": 10}, 2: {"wait": 6}},
    }
    ((base, other),) = (measure.outcomes for measure in compare(runs, {"wait": "Wait", "absent": "Absent"}))
    assert base.change is None
    assert (other.value.mean, other.change.mean, other.change.margin) == (6, 1, 0)
