"""Each rule alone: a tiny plan that keeps it at its very limit, and one that breaks just that rule."""

import pytest

from engine.model import Downtime
from tests.builders import appointment, at, course, fractions, snapshot
from tests.validators.nightly.cases import C1, CASES, LISTED, MAKE_UP, MORNINGS, days, plan, visit
from validators import validate
from validators.nightly.book import RULES


@pytest.mark.parametrize("touched_only", [False, True])
@pytest.mark.parametrize(("rule", "sound", "broken"), CASES, ids=[case[0] for case in CASES])
def test_rule_alone(rule, sound, broken, touched_only):
    assert validate(*sound, touched_only=touched_only).errors == []
    assert {violation.rule for violation in validate(*broken, touched_only=touched_only).errors} == {rule}


def test_every_rule_is_tested_alone():
    assert {rule.name for rule in RULES} == {case[0] for case in CASES} | {"fraction-in-doubt"}


def test_an_overlap_that_was_there_is_a_warning():
    validation = validate(*days(0, existing=(appointment("a", 1), appointment("b", 1))))
    assert validation.ok
    assert [(v.rule, v.severity, v.appointments) for v in validation.violations] == [
        ("machine-overlap", "warning", ("a", "b"))
    ]


def test_a_course_left_for_a_person_does_not_block():
    validation = validate(*plan((), existing=fractions(C1, [0, 1]), unbooked=LISTED))
    assert [(v.rule, v.severity) for v in validation.violations] == [("fraction-count", "warning")]


def test_moving_a_short_course_without_completing_it_blocks():
    existing = fractions(C1, [0, 1])
    validation = validate(*plan((existing[1].replace(resource="L2"),), existing=existing))
    assert [violation.rule for violation in validation.errors] == ["fraction-count"]


def test_a_repair_need_not_book_new_orders():
    assert validate(*plan(()), complete=False).violations == ()


def test_an_audit_counts_its_cases_and_names_open_orders():
    validation = validate(snapshot(courses=(C1, course("c2")), appointments=fractions(C1, [0, 1, 5])))
    cases = {check.rule: check.cases for check in validation.checks}
    assert (cases["fraction-count"], cases["opening-hours"], cases["longest-gap"]) == (1, 3, 2)
    assert {(v.rule, v.course) for v in validation.violations} == {
        ("opening-hours", "c1"),
        ("longest-gap", "c1"),
        ("every-order", "c2"),
    }


def test_a_past_fraction_in_downtime_is_reported_until_it_is_marked_done():
    state = {"courses": (C1,), "now": at(2), "downtime": (Downtime(machine="L1", start=at(0), end=at(1)),)}
    first, *later = fractions(C1, [0, 1, 2])
    assert [v.rule for v in validate(snapshot(appointments=(first, *later), **state)).violations] == [
        "downtime"
    ]
    assert not validate(snapshot(appointments=(first.replace(status="done"), *later), **state)).violations


def test_a_fraction_in_doubt_is_a_warning_that_does_not_stop_its_course_from_being_mended():
    first, second, third = fractions(C1, [0, 1, 2])
    existing = (first.replace(doubt="the order was on hold"), second, third)
    validation = validate(*plan((third.replace(resource="L2"),), existing=existing, now=at(1)))
    assert [(v.rule, v.severity, v.appointments) for v in validation.violations] == [
        ("fraction-in-doubt", "warning", (first.id,))
    ]


def test_blocks_without_a_patient_may_lie_anywhere_but_take_their_time():
    blocks = (appointment("day", 0, "06:00", 900, kind="other"), appointment("part", 0, kind="other"))
    down = (Downtime(machine="L1", start=at(0), end=at(1)),)
    assert validate(snapshot(appointments=blocks, downtime=down)).violations == ()
    assert {violation.rule for violation in validate(*days(0, existing=blocks)).errors} == {"machine-overlap"}


def test_moving_only_the_leading_course_out_of_a_shared_visit_is_caught():
    before, schedule = visit("09:12")
    booked = before.apply(schedule)
    moved = schedule.replace(appointments=(booked.appointment["c1-3"].replace(resource="L2"),))
    assert [v.rule for v in validate(booked, moved, touched_only=True).errors] == ["same-visit"]


def test_limits_on_place_and_hour_say_nothing_of_days_that_are_gone():
    booked = {"existing": fractions(C1, [0, 1, 2], "14:00"), "courses": (course(excluded_machines=["L1"]),)}
    found = validate(plan((), rules=MORNINGS, now=at(2), **booked)[0]).violations
    assert {(v.rule, *v.appointments) for v in found} == {
        ("excluded-machine", "c1-3"),
        ("protocol-hours", "c1-3"),
    }


def test_a_missed_second_fraction_of_a_day_opens_make_up_hours():
    booked = fractions(C1, [3, 4, 5])
    missed = appointment("missed", 3, "16:00", course="c1", patient=C1.patient, status="missed")
    assert validate(*plan(booked, existing=(missed,), special_hours=(MAKE_UP,))).violations == ()
