"""Caps, special hours, an order's further rules, and what a person is offered when they cannot be kept."""

from datetime import timedelta

import pytest

from engine.model import BookingSettings, Hours, PlannedBreak
from engine.planner import plan
from tests import builders as build
from tests import ion_builders as ion
from tests.ion_builders import special, treatment
from tests.strategies import assert_no_safety_net
from validators import validate

METHODS = ["auto", "ga", "ils", "ga-ils"]
SATURDAY = special("make-up", "08:00", "12:00", "sat", machines=("R2",))


def on(day):
    return build.MONDAY + timedelta(day)


def centre(*courses, method="auto", protocol=None, holidays=(), booking=None, **overrides):
    """Without exams, and with days off free of cost."""
    clinic = ion.clinic(
        {"method": method, "oncologists": (), "weights": {"day_off": 0}},
        protocols=(build.protocol(**(protocol or {})),),
        calendar=build.calendar(holidays=[on(day) for day in holidays]),
        booking=BookingSettings(horizon_days=70, **(booking or {})),
    )
    return ion.snapshot(*courses, clinic=clinic, **overrides)


def under_way(*lost, rules=None, **overrides):
    """Six treatments from Monday, on Monday evening. The beam is down on the days `lost`."""
    course = ion.course(fractions=6, **(rules or {}))
    fields = {
        "appointments": tuple(treatment(course, day) for day in (0, 1, 2, 3, 4, 7)),
        "now": build.at(0, "22:00"),
        "downtime": [ion.down("beam", day) for day in lost],
    }
    return centre(course, **{**fields, **overrides})


def planned(snapshot):
    schedule = plan(snapshot, ion.QUICK)
    assert validate(snapshot, schedule).errors == []
    assert_no_safety_net(schedule)
    after = snapshot.apply(schedule)
    assert plan(after, ion.QUICK).appointments == ()
    for entry in schedule.unbooked:
        if entry.options:
            assert entry.message.endswith("Choose one of its options.")
            ion.assert_options_hold(after, entry)
    return after, schedule.unbooked


def days(snapshot, course="c1"):
    return [(a.start.date() - build.MONDAY).days for a in snapshot.fractions_of(course)]


def test_two_lost_days_are_offered_as_days_off():
    after, [entry] = planned(under_way(2, 3))
    [option] = entry.options
    assert option.bends == (
        f"2 days without treatment from {on(2)} to {on(3)}, 1 in 5 allowed",
        "ends 2 days later",
    )
    assert days(ion.accepted(after, option)) == [0, 1, 4, 7, 8, 9]


def test_a_waiver_covers_no_further_day_but_lets_the_course_be_mended():
    after, [entry] = planned(under_way(2, 3))
    accepted = ion.accepted(after, entry.options[0])
    mended, unbooked = planned(accepted.replace(downtime=(*after.downtime, ion.down("R1", 7))))
    assert (days(mended), unbooked) == ([0, 1, 4, 7, 8, 9], ())
    _, [again] = planned(accepted.replace(downtime=(*after.downtime, ion.down("beam", 4))))
    assert again.options[0].bends[0].startswith("3 days without treatment")


def test_a_cap_is_kept_in_make_up_hours_which_other_courses_leave_alone():
    after, unbooked = planned(under_way(2, rules={"max_extra_days": 0}, special_hours=[SATURDAY]))
    assert (days(after), after.fractions_of("c1")[4].resource, unbooked) == ([0, 1, 3, 4, 5, 7], "R2", ())
    assert days(planned(under_way(2, special_hours=[SATURDAY]))[0]) == [0, 1, 3, 4, 7, 8]


@pytest.mark.parametrize("world", [{}, {"special_hours": [SATURDAY], "booking": {"make_up": ()}}])
def test_without_make_up_hours_a_longer_course_and_a_weekend_are_offered(world):
    _, [entry] = planned(under_way(2, rules={"max_extra_days": 0}, **world))
    assert entry.rule == "overall-time"
    assert [[w.rule for w in option.waivers] for option in entry.options] == [
        ["overall-time"],
        ["opening-hours"],
    ]
    assert entry.options[0].text == "lasts 1 day longer than its overall time allows; ends 1 day later"


def test_a_cap_that_is_past_stops_nothing():
    snapshot = under_way(rules={"max_extra_days": 0}, now=build.at(8, "22:00"))
    missed = tuple(
        a.replace(status="missed") if a.id in ("c1-4", "c1-7") else a for a in snapshot.appointments
    )
    after, unbooked = planned(snapshot.replace(appointments=missed))
    assert (days(after), unbooked) == ([0, 1, 2, 3, 9, 10], ())


@pytest.mark.parametrize("method", METHODS)
def test_each_method_keeps_the_rules_of_orders_and_protocols(method):
    rules = {
        "max_extra_days": 0,
        "latest_start": on(0),
        "excluded_machines": ("R1",),
        "preferred_machine": "R3",
    }
    courses = [ion.course(f"c{n}", fractions=7, **rules) for n in (1, 2)]
    protocol = {"hours": (Hours(start="13:00", end="15:00"),)}
    after, unbooked = planned(centre(*courses, method=method, protocol=protocol))
    assert (days(after), days(after, "c2"), unbooked) == ([0, 1, 2, 3, 4, 7, 8],) * 2 + ((),)
    assert "R3" in {a.resource for a in after.appointments}


@pytest.mark.parametrize("method", METHODS)
def test_a_new_capped_course_makes_up_a_holiday_ahead(method):
    course = ion.course(fractions=6, max_extra_days=0, latest_start=on(0))
    after, _ = planned(centre(course, method=method, holidays=[2], special_hours=[SATURDAY]))
    assert days(after) == [0, 1, 3, 4, 5, 7]


def test_a_start_that_must_be_late_is_offered_on_the_first_free_day():
    _, [entry] = planned(
        centre(ion.course(latest_start=on(0)), downtime=[ion.down("beam", n) for n in (-3, 0, 1)])
    )
    assert f"starts on {on(2)}, 2 days after its latest start" in [option.text for option in entry.options]


def test_shorter_hours_move_a_treatment_within_its_day():
    after, _ = planned(
        under_way(special_hours=[special("instead", "12:00", "14:00", on=2, machines=("beam",))])
    )
    assert after.appointment["c1-2"].start == build.at(2, "12:00")


def test_only_an_emergency_is_treated_on_call():
    rules = {"fractions": 1, "ordered_on": on(5)}
    courses = ion.course(emergency=True, **rules), ion.course("c2", **rules)
    world = {"now": build.at(5, "10:00"), "special_hours": [special("on-call", "00:00", "23:59")]}
    after, _ = planned(centre(*courses, protocol={"pre_treatment_days": 2}, **world))
    assert (days(after), days(after, "c2")) == ([5], [8])


@pytest.mark.parametrize(
    ("rule", "world"),
    [
        ("planned-break", {"protocol": {"planned_break": PlannedBreak(after_fractions=3, days=7)}}),
        ("preferred-per-week", {"protocol": {"preferred_per_week": 4}}),
        ("same-visit", {"rules": {"same_visit_as": "other"}}),
    ],
)
def test_a_rule_that_the_ion_plan_cannot_keep_goes_to_a_person_by_name(rule, world):
    for snapshot in (under_way(**world), under_way(appointments=(), **world)):
        assert [(entry.rule, entry.options) for entry in planned(snapshot)[1]] == [(rule, ())]
