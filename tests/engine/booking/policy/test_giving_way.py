"""Who starts later than they could when a clinic has a queue."""

from datetime import timedelta

import numpy as np
import pytest

from engine.booking.policy.forecast import Shapes
from engine.booking.policy.prices import Demand, Starts, day_prices
from engine.chains import first_day
from engine.model import Hours, Linac, Notification, Reservation
from engine.planner import plan
from tests.builders import FRIDAY, MONDAY, appointment, calendar, clinic, course, snapshot
from validators import validate


def order(name, fractions, day=FRIDAY, **fields):
    return course(name, fractions=fractions, first_minutes=20, later_minutes=20, ordered_on=day, **fields)


def queueing(new, taken=160, short_a_day=1, told=366, **reservation):
    """A linac of 200 minutes with room for two courses in the next six weeks, and short orders every day."""
    place = clinic(
        calendar=calendar(hours=(Hours(start="08:00", end="11:20"),)),
        linacs=(Linac(id="L1", site="north"),),
        beam_matched=(),
        reservation=Reservation(**reservation),
        notification=Notification(days=told),
    )
    history = [
        order(f"{day}-{n}", 4, day, status="closed", target=day + timedelta(7))
        for day in place.calendar.working_days(FRIDAY - timedelta(28), FRIDAY)
        for n in range(short_a_day)
    ]
    blocks = [
        appointment(f"block-{day}", day, "08:00", taken, kind="other")
        for day in place.calendar.working_days(MONDAY, MONDAY + timedelta(42))
    ]
    return snapshot(clinic=place, courses=(*history, new), appointments=blocks)


def days_waited(state):
    schedule = plan(state)
    assert validate(state, schedule).errors == []
    start = first_day(state.apply(schedule), state.course["new"])
    return len(state.clinic.calendar.working_days(MONDAY, start))


def test_a_long_course_leaves_scarce_days_to_the_short_ones_expected():
    assert days_waited(queueing(order("new", 25))) >= 15
    assert days_waited(queueing(order("new", 2))) == 0


@pytest.mark.parametrize("clinic", [{"taken": 20}, {"short_a_day": 0}, {"max_hold_days": 0}])
def test_nobody_gives_way_without_a_queue_or_if_the_clinic_says_so(clinic):
    assert days_waited(queueing(order("new", 25), **clinic)) == 0


def test_priority_a_never_gives_way():
    assert days_waited(queueing(order("new", 25, priority="A"))) == 0


def test_giving_way_ends_at_the_clinics_limit_and_at_the_latest_start():
    assert days_waited(queueing(order("new", 25), max_hold_days=8)) <= 8
    assert days_waited(queueing(order("new", 25, latest_start=MONDAY + timedelta(9)))) <= 7


def test_a_course_with_a_distant_target_waits_but_not_past_it():
    assert days_waited(queueing(order("new", 4))) == 0
    assert 0 < days_waited(queueing(order("new", 4, target=MONDAY + timedelta(49)))) <= 35


def test_a_proposed_course_that_gave_way_is_not_brought_forward_by_the_next_order():
    state = queueing(order("new", 25), told=7)
    state = state.apply(plan(state))
    state = state.replace(courses=(*state.courses, order("next", 1)))
    assert {change.after.course for change in state.changes(plan(state))} == {"next"}
    assert plan(state.apply(plan(state))).appointments == ()


def test_prices_move_the_order_with_slack_off_a_day_that_two_want():
    lead, length, slack = np.array([0, 0]), np.array([1, 1]), np.array([0, 3])
    demand = Demand(
        Shapes(lead, length, np.full(2, 10.0), slack), np.ones(2), np.ones(2), np.ones((2, 1), bool)
    )
    room, elapsed = np.full((1, 5), 10.0), np.arange(6.0)
    prices = day_prices(demand, room, room, elapsed)
    assert Starts(demand, elapsed).costs(prices)[0].argmin() == 0
    assert prices[0, 0] > prices[0, 1:].max()
    assert not day_prices(demand, 2 * room, 2 * room, elapsed).any()


def test_a_primary_does_not_give_way_past_its_boost_s_latest_start():
    state = queueing(primary := order("new", 25))
    boost = order("boost", 2, patient=primary.patient, follows="new", latest_start=MONDAY + timedelta(42))
    state = state.replace(courses=(*state.courses, boost))
    assert (plan(state).unbooked, days_waited(state)) == ((), 0)


def test_a_course_that_gave_way_comes_forward_when_the_expected_orders_stay_away():
    state = queueing(order("new", 25), told=2, history_days=14)
    state = state.apply(plan(state))
    held_until = first_day(state, state.course["new"])
    quiet = state.replace(now=state.now + timedelta(14))
    schedule = plan(quiet)
    assert validate(quiet, schedule).errors == []
    assert first_day(after := quiet.apply(schedule), state.course["new"]) < held_until
    assert plan(after).appointments == ()
