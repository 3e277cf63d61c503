"""Tentative courses: when they are confirmed, and when they may move."""

from datetime import timedelta

import pytest

from engine.model import Hours, Linac, Notification, Reservation
from engine.planner import plan
from tests.builders import MONDAY, at, calendar, clinic, course, fractions, snapshot
from validators import validate

LATER = MONDAY + timedelta(14)


def tiny(**notification):
    """One linac with room for one patient a day."""
    return clinic(
        calendar=calendar(hours=(Hours(start="09:00", end="09:30"),)),
        linacs=(Linac(id="L1", site="north"),),
        beam_matched=(),
        reservation=Reservation(policy="none"),
        notification=Notification(**notification),
    )


def order(name, priority="C", **fields):
    lengths = {"first_minutes": 30, "later_minutes": 30, "fractions": 2, "not_before": LATER}
    return course(name, priority=priority, **{**lengths, **fields})


def night(before):
    schedule = plan(before)
    after = before.apply(schedule)
    assert validate(before, schedule).errors == []
    assert plan(after).appointments == ()
    return after


def start(state, name):
    return (state.fractions_of(name)[0].start.date() - MONDAY).days


def statuses(state, name):
    return {(fraction.status, fraction.first_offer) for fraction in state.fractions_of(name)}


def test_priority_a_and_near_starts_are_booked_and_the_rest_proposed():
    after = night(snapshot(courses=(order("urgent", "A"), order("near", not_before=None), order("far"))))
    assert statuses(after, "urgent") == statuses(after, "near") == {("booked", None)}
    assert statuses(after, "far") == {("proposed", LATER)}


@pytest.mark.parametrize(
    ("days", "evening", "told"), [(7, 6, False), (7, 7, True), (0, 10, False), (0, 11, True)]
)
def test_a_course_is_confirmed_whole_once_it_is_near(days, evening, told):
    first = night(snapshot(clinic=tiny(days=days), courses=(order("far"),)))
    second = night(first.replace(now=at(evening, "22:00")))
    assert statuses(second, "far") == {("booked", None) if told else ("proposed", LATER)}
    assert [f.start for f in second.appointments] == [f.start for f in first.appointments]


def contest(status="proposed", first_offer=LATER, **notification):
    """An urgent order wants the two days that another course has."""
    holder = order("holder")
    held = fractions(
        holder, (14, 15), status=status, first_offer=first_offer if status == "proposed" else None
    )
    return night(
        snapshot(clinic=tiny(**notification), courses=(holder, order("urgent", "A")), appointments=held)
    )


def test_a_proposed_course_gives_way_and_keeps_its_ids_and_first_offer():
    after = contest()
    assert (start(after, "urgent"), start(after, "holder")) == (14, 16)
    assert statuses(after, "holder") == {("proposed", LATER)}
    assert {a.id for a in after.appointments_of("holder")} == {"holder-1", "holder-2"}


@pytest.mark.parametrize(
    "why",
    [
        {"status": "booked"},
        {"min_gain": 5000},
        {"max_postpone_days": 1},
        {"first_offer": LATER - timedelta(7)},
    ],
)
def test_it_stays_if_told_or_for_little_gain_or_once_put_off_enough(why):
    after = contest(**why)
    assert (start(after, "holder"), start(after, "urgent")) == (14, 16)


def test_time_that_has_come_free_is_taken_only_by_a_run_with_news():
    waiting = order("waiting")
    booked = fractions(waiting, (16, 17), status="proposed", first_offer=LATER + timedelta(2))
    before = snapshot(clinic=tiny(), courses=(waiting,), appointments=booked)
    assert plan(before).appointments == ()
    assert start(night(before.replace(courses=(waiting, order("new", not_before=None)))), "waiting") == 14


def test_a_proposed_course_makes_room_for_a_boost_that_would_go_unbooked():
    primary, holder = order("primary", not_before=None), order("holder", fractions=7)
    boost = order("boost", patient=primary.patient, follows="primary")
    days = (14, 15, 16, 17, 18, 21, 22)
    booked = fractions(primary, (10, 11)) + fractions(holder, days, status="proposed", first_offer=LATER)
    after = night(snapshot(clinic=tiny(), courses=(primary, holder, boost), appointments=booked))
    assert (start(after, "boost"), start(after, "holder")) == (14, 16)
