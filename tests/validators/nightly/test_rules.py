"""Each rule alone: a tiny plan that keeps it at its very limit, and one that breaks just that rule."""

from datetime import timedelta

import pytest

from engine.model import BookingSettings, Downtime, Hours, Linac, Patient, Schedule, Span, Unbooked
from tests.builders import (
    MONDAY,
    appointment,
    at,
    calendar,
    clinic,
    course,
    fractions,
    protocol,
    snapshot,
)
from validators import validate
from validators.nightly.book import RULES

C1 = course()


def day(number):
    return MONDAY + timedelta(number)


def plan(appointments, *, courses=(C1,), rules=None, setup=None, existing=(), unbooked=(), **state):
    place = clinic(protocols=(protocol(**(rules or {})),), **(setup or {}))
    before = snapshot(clinic=place, courses=courses, appointments=existing, **state)
    return before, Schedule(appointments=appointments, unbooked=unbooked)


def days(*numbers, of=None, clock="09:00", **options):
    of = of or course(fractions=len(numbers))
    return plan(fractions(of, numbers, clock), courses=(of,), **options)


def last_changed(**changes):
    *others, last = fractions(C1, [0, 1, 2])
    return (*others, last.replace(**changes))


def twice(clock):
    return last_changed(start=at(1, clock), end=at(1, clock) + timedelta(minutes=12))


def boost(first, **rules):
    second = course("c2", patient=C1.patient, follows="c1", fractions=1)
    return plan(
        fractions(C1, [0, 1, 2]) + fractions(second, [first], "16:00"), courses=(C1, second), rules=rules
    )


def queue(first):
    second = course("c2")
    appointments = fractions(C1, [1, 2, 3]) + fractions(second, [first, 2, 3], "11:00")
    return plan(appointments, courses=(C1, second), setup={"booking": BookingSettings(start_order=True)})


def capped(minutes):
    linacs = (Linac(id="L1", site="north", capacity_minutes=minutes),)
    return days(0, 1, 2, setup={"linacs": linacs, "beam_matched": ()})


def down(clock):
    return days(0, 1, 2, downtime=(Downtime(machine="L1", start=at(1, clock), end=at(2)),))


def elsewhere(clock):
    return days(
        0, 1, 2, existing=(appointment("chemo", 1, clock, kind="other", resource=None, patient="p-c1"),)
    )


def comes(**when):
    return days(0, 1, 2, patients=(Patient(id="p-c1", **when),))


def moving(**state):
    existing = fractions(C1, [0, 1, 2], **state)
    return plan((existing[2].replace(resource="L2"),), existing=existing)


def revoked(count):
    existing = fractions(C1, [0, 1, 2], fixed=True)
    cancelled = tuple(a.replace(status="cancelled") for a in existing[:count])
    return plan(cancelled, courses=(course(status="revoked"),), existing=existing)


HOLIDAY = {"calendar": calendar(holidays={day(8)})}
LISTED = (Unbooked(course="c1", rule="capacity", message="No room."),)
LATER = course(not_before=day(1))

CASES = [
    ("fraction-count", plan(fractions(C1, [0, 1, 2])), plan(fractions(C1, [0, 1]))),
    ("fraction-count", plan(fractions(C1, [0, 1, 2])), plan(fractions(C1, [0, 1, 2, 3]))),
    ("fraction-count", days(0, 1, of=course(delivered=1)), days(0, 1, 2, of=course(delivered=1))),
    ("fraction-length", plan(last_changed()), plan(last_changed(end=at(2, "09:11")))),
    ("fraction-length", plan(last_changed()), plan(fractions(course(first_minutes=23), [0, 1, 2]))),
    ("pre-treatment", days(1, rules={"pre_treatment_days": 2}), days(0, rules={"pre_treatment_days": 2})),
    ("earliest-date", days(1, 2, 3, of=LATER), days(0, 1, 2, of=LATER)),
    ("start-weekday", days(1, rules={"start_weekdays": ["tue"]}), days(0, rules={"start_weekdays": ["tue"]})),
    (
        "cadence",
        days(0, 2, rules={"cadence": "alternate-days"}),
        days(0, 1, rules={"cadence": "alternate-days"}),
    ),
    ("cadence", days(1, 8, rules={"cadence": "weekly"}), days(1, 7, rules={"cadence": "weekly"})),
    (
        "cadence",
        days(0, 3, rules={"cadence": "fixed-weekdays", "weekdays": ["mon", "thu"]}),
        days(0, 2, rules={"cadence": "fixed-weekdays", "weekdays": ["mon", "thu"]}),
    ),
    ("fractions-per-day", plan(twice("15:12"), rules={"max_per_day": 2}), plan(twice("15:12"))),
    (
        "hours-apart",
        plan(twice("15:12"), rules={"cadence": "twice-daily"}),
        plan(twice("15:11"), rules={"cadence": "twice-daily"}),
    ),
    (
        "fractions-per-week",
        days(4, 7, 9, 10, 11, 14, rules={"min_per_week": 5}, setup=HOLIDAY),
        days(4, 7, 9, 10, 11, 14, rules={"min_per_week": 5}),
    ),
    ("longest-gap", days(3, 8), days(3, 9)),
    (
        "longest-gap",
        days(2, of=course(fractions=2, delivered=1, last_delivered=day(-3))),
        days(3, of=course(fractions=2, delivered=1, last_delivered=day(-3))),
    ),
    (
        "allowed-machine",
        plan(last_changed(resource="L2"), rules={"preferred_machines": ["L1"], "allowed_machines": ["L2"]}),
        plan(last_changed(resource="L3"), rules={"preferred_machines": ["L1"], "allowed_machines": ["L2"]}),
    ),
    ("allowed-machine", days(0, 1, 2, of=course(machines=["L1"])), days(0, 1, 2, of=course(machines=["L2"]))),
    ("beam-matched", plan(last_changed(resource="L3")), plan(last_changed(resource="L4"))),
    ("boost-order", boost(3), boost(2)),
    ("boost-interval", boost(4, max_boost_gap_days=1), boost(7, max_boost_gap_days=1)),
    ("start-order", queue(1), queue(0)),
    ("opening-hours", days(0, clock="16:36"), days(0, clock="16:37")),
    ("opening-hours", days(0, clock="08:00"), days(0, clock="07:59")),
    ("opening-hours", days(4), days(5)),
    ("holiday", days(7, setup=HOLIDAY), days(8, setup=HOLIDAY)),
    ("downtime", down("09:12"), down("09:11")),
    ("capacity", capped(24), capped(23)),
    (
        "machine-overlap",
        days(0, existing=(appointment("other", 0, "09:24"),)),
        days(0, existing=(appointment("other", 0, "09:23"),)),
    ),
    (
        "machine-overlap",
        days(0, existing=(appointment("long", 0, "08:00", 60), appointment("short", 0, "08:10"))),
        days(0, existing=(appointment("long", 0, "08:00", 61), appointment("short", 0, "08:10"))),
    ),
    ("patient-overlap", elsewhere("09:12"), elsewhere("09:11")),
    (
        "patient-availability",
        comes(available=[Hours(start="09:00", end="09:24")]),
        comes(available=[Hours(start="09:00", end="09:23")]),
    ),
    (
        "patient-availability",
        comes(away=[Span(start=at(3), end=at(4))]),
        comes(away=[Span(start=at(2), end=at(4))]),
    ),
    ("every-order", plan((), unbooked=LISTED), plan(())),
    ("every-order", plan((), unbooked=LISTED), plan(last_changed(), unbooked=LISTED)),
    ("right-order", plan(last_changed()), plan(last_changed(patient="somebody-else"))),
    ("right-order", plan(last_changed()), days(0, 1, 2, of=course(status="held"))),
    ("revoked-order", revoked(3), revoked(2)),
    ("fixed-appointment", moving(), moving(fixed=True)),
    ("fixed-appointment", moving(), moving(status="arrived")),
    ("no-past-booking", days(0, now=at(0, "09:00")), days(0, now=at(0, "09:01"))),
]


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
