from datetime import time

import pytest
from pydantic import ValidationError

from engine.booking.objective import score
from engine.booking.terms import TERMS
from engine.model import BookingSettings, Weights
from tests.builders import appointment, clinic, course, fractions, protocol, snapshot


def test_every_term_has_its_exact_amount_and_cost():
    rules = protocol(target_days=1, preferred_machines=("L1",), allowed_machines=("L2", "L3"))
    of = course(fractions=4, preferred_site="north", preferred_time=time(9))
    places = [(3, "09:00", "L1"), (4, "14:00", "L2"), (8, "14:00", "L3"), (9, "09:00", "L1")]
    booked = [appointment(f"a{day}", day, clock, resource=linac, course="c1") for day, clock, linac in places]
    found = score(snapshot(clinic=clinic(protocols=(rules,)), courses=[of], appointments=booked), ["c1"])[
        "c1"
    ]
    assert found.terms == {
        "wait": 3,
        "late": 2,
        "window_switch": 2,
        "window_distance": 2,
        "non_preferred_machine": 2,
        "partial_switch": 2,
        "off_site": 1,
        "gap_day": 1,
        "make_up": 0,
    }
    assert list(found.costs.values()) == [900, 600, 40, 2, 40, 240, 8, 100, 0]


def test_every_weight_has_its_term():
    assert {term.name for term in TERMS} == Weights.model_fields.keys() - {"preset", "priority"}


def test_a_boost_waits_from_the_end_of_its_primary():
    primary, boost = course(), course("c2", patient="p-c1", follows="c1")
    booked = fractions(primary, [0, 1, 2]) + fractions(boost, [7, 8, 9])
    assert score(snapshot(courses=[primary, boost], appointments=booked), ["c2"])["c2"].terms["wait"] == 2


def test_a_preset_is_a_name_or_a_table_with_overrides():
    assert BookingSettings(weights="frimodig-3").weights.late == 0
    weights = Weights(preset="frimodig-1", wait=7, priority={"A": 20})
    assert (weights.wait, weights.window_switch, weights.priority) == (7, 1, {"A": 20, "B": 3, "C": 1})


def test_an_unknown_preset_is_refused_with_the_choices():
    with pytest.raises(ValidationError, match="balanced"):
        Weights(preset="fastest")
