"""What is kept free for patients who have not arrived yet."""

from datetime import timedelta

import pytest

from engine.booking.policy.reservation import reserve
from engine.model import Hours, Linac, Reservation
from engine.planner import plan
from tests.builders import FRIDAY, MONDAY, appointment, calendar, clinic, course, snapshot

NEW = course("new", priority="C", first_minutes=20, later_minutes=20, fractions=20)


def crowded(urgent_a_day=1, policy="dynamic", days_known=28, taken=150, **fields):
    """Two linacs of 200 minutes, filled for four weeks, and orders of five 10-minute urgent fractions."""
    place = clinic(
        calendar=calendar(hours=(Hours(start="08:00", end="11:20"),)),
        linacs=(Linac(id="L1", site="north"), Linac(id="L2", site="north")),
        beam_matched=(),
        reservation=Reservation(policy=policy),
    )
    lengths = {"first_minutes": 10, "later_minutes": 10, "fractions": 5, "status": "closed"}
    history = [
        course(f"{day}-{n}", priority="A", ordered_on=day, **lengths, **fields)
        for day in place.calendar.working_days(FRIDAY - timedelta(days_known), FRIDAY + timedelta(1))
        for n in range(urgent_a_day)
    ]
    blocks = [
        appointment(f"{linac}-{day}", day, "08:00", taken, resource=linac, kind="other")
        for day in place.calendar.working_days(MONDAY, MONDAY + timedelta(28))
        for linac in place.linac
    ]
    return snapshot(clinic=place, courses=(*history, NEW), appointments=blocks)


def kept(state, day, order=NEW):
    held = reserve(state, [order]).get(order.id, {})
    return sum(held.get((linac, MONDAY + timedelta(day)), 0) for linac in state.clinic.linac)


def test_none_keeps_nothing_and_static_a_share_of_every_day():
    assert [kept(crowded(policy=policy), day) for policy in ("none", "static") for day in (0, 70)] == [
        0,
        0,
        40,
        40,
    ]


def test_dynamic_keeps_the_expected_demand_and_a_margin_and_releases_it_as_the_day_nears():
    state = crowded(taken=160)
    assert kept(state, 0) == 0
    assert kept(state, 4) < kept(state, 14) == pytest.approx(50 + 1.335 * 500**0.5, abs=2)


def test_the_margin_shrinks_with_distant_targets_until_urgent_patients_have_been_late():
    def with_targets(days_late):
        state = crowded(taken=160)
        *history, new = state.courses
        targets = {order: state.clinic.calendar.add_working_days(order.ordered_on, 3) for order in history}
        past = (o.replace(target=day, started_on=day + timedelta(days_late)) for o, day in targets.items())
        return state.replace(courses=(*past, new))

    def for_urgent(state):
        never_waits = state.clinic.replace(reservation=Reservation(max_hold_days=0))
        return kept(state.replace(clinic=never_waits), 14)

    assert for_urgent(with_targets(0)) < 55 < for_urgent(with_targets(1)) == for_urgent(crowded(taken=160))


def test_dynamic_follows_the_urgent_arrivals():
    assert kept(crowded(0), 14) < kept(crowded(2), 14)


def test_nothing_is_kept_where_there_is_room_for_all():
    assert kept(crowded(taken=20), 14) == 0


def test_the_reserve_is_on_the_linacs_that_urgent_patients_can_use():
    held = reserve(crowded(machines=("L1",)), [NEW])["new"]
    assert held["L1", MONDAY + timedelta(14)] == 50


def test_without_history_the_static_share_is_kept():
    assert kept(crowded(0, taken=180), 14) == 40


def test_urgent_courses_and_boosts_may_use_it_all():
    assert reserve(crowded(), [NEW.replace(priority="A"), NEW.replace(id="boost", follows="new")]) == {}


@pytest.mark.parametrize(("policy", "waits"), [("none", False), ("dynamic", True)])
def test_a_routine_course_waits_for_the_reserve_and_no_placeholder_is_written(policy, waits):
    schedule = plan(crowded(2, policy))
    assert {appointment.course for appointment in schedule.appointments} == {"new"}
    assert (schedule.results[0].terms["wait"] > 0) == waits


def test_a_course_that_fits_nowhere_else_may_use_the_reserve():
    state = crowded(policy="static")
    whole_day = NEW.replace(first_minutes=200, fractions=1)
    schedule = plan(state.replace(courses=(whole_day,)))
    assert (len(schedule.appointments), schedule.unbooked, schedule.results[0].status) == (1, (), "optimal")
