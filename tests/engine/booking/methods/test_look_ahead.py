"""Tonight's courses keep out of the way of the orders that last week's make likely."""

from datetime import timedelta

import pytest

from engine.model import BookingSettings, Hours, Linac, Reservation
from engine.planner import plan
from tests.builders import MONDAY, appointment, at, calendar, clinic, course, protocol, snapshot
from validators import validate


def evening(closes="08:12", **booking):
    """Tonight's order prefers L1. Last Tuesday's was urgent, and could use no other linac."""
    small = clinic(
        calendar=calendar(hours=(Hours(start="08:00", end=closes),)),
        protocols=(protocol(preferred_machines=("L1",), allowed_machines=("L2",)),),
        booking=BookingSettings(**booking),
        reservation=Reservation(policy="none"),
    )
    lengths = {"first_minutes": 12, "later_minutes": 12, "fractions": 3}
    urgent = course(
        "old", priority="A", machines=("L1",), status="closed", ordered_on=MONDAY - timedelta(6), **lengths
    )
    order = course(priority="C", ordered_on=MONDAY, **lengths)
    return snapshot(clinic=small, now=at(0, "22:00"), courses=(urgent, order))


def linacs(before):
    schedule = plan(before)
    assert validate(before, schedule).errors == []
    assert {appointment.course for appointment in schedule.appointments} == {"c1"}
    assert schedule.results[0].bound <= schedule.results[0].objective
    return [fraction.resource for fraction in before.apply(schedule).fractions_of("c1")]


def test_by_default_a_course_leaves_the_only_linac_of_an_expected_urgent_order():
    assert linacs(evening())[1:] == ["L2", "L2"]


@pytest.mark.parametrize("change", [{"look_ahead": False}, {"closes": "08:24"}])
def test_it_keeps_its_linac_if_that_is_off_or_there_is_room_for_both(change):
    assert linacs(evening(**change)) == ["L1"] * 3


def test_no_course_is_interrupted_for_orders_that_may_never_come():
    one = clinic(
        calendar=calendar(hours=(Hours(start="08:00", end="12:00"),)),
        linacs=(Linac(id="L1", site="north"),),
        beam_matched=(),
    )
    fields = {"first_minutes": 20, "later_minutes": 20, "fractions": 5, "ordered_on": MONDAY}
    orders = [course(f"c{n}", priority="B", **fields) for n in range(6)]
    service = appointment("service", 2, "08:00", 120, kind="other")
    before = snapshot(clinic=one, now=at(0, "22:00"), courses=orders, appointments=(service,))
    assert plan(before).results[0].terms["gap_day"] == 0
