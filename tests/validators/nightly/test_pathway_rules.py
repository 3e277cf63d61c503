"""Each rule of the pathway alone: a tiny plan that keeps it at its very limit, and one that breaks just
that."""

from datetime import timedelta

import pytest

from engine.model import Downtime, Schedule
from tests.builders import FRIDAY, appointment, at, course, fractions, snapshot
from tests.pathway_builders import clinic, infusion, visit
from validators import validate
from validators.nightly.book import PATHWAY_RULES

C1, TIED = course(), course(chemotherapy="cisplatin")
SIX = course(fractions=6)


def plan(place, *steps, of=C1, on=(7, 8, 9), clock="09:00", existing=(), **fields):
    own = fractions(of, on, clock, **fields)
    return snapshot(clinic=place, courses=[of], appointments=existing), Schedule(appointments=(*own, *steps))


def scanned(day, clock="08:00", **fields):
    return visit(C1, "ct", day, clock, **fields)


def tied(*infusions, place=None, **fields):
    return plan(place or clinic(), of=TIED, existing=[infusion(TIED, *one) for one in infusions], **fields)


CT, MASK, REVIEW, FOLLOW_UP = clinic("ct"), clinic("mask", "ct"), clinic("review"), clinic("follow-up")
APPROVED = clinic(needs_approval=True)
PREPARED = clinic("ct", pre_treatment_from="ct", pre_treatment_days=3)
ANY_TIME = clinic(max_per_day=2, tie={"within_hours": None})


def twice_on(day):
    before, schedule = tied((7,), place=ANY_TIME, on=(7, 8), clock="08:00")
    again = appointment("again", day, "16:00", course=TIED.id, patient=TIED.patient)
    return before, Schedule(appointments=(*schedule.appointments, again))


CASES = [
    ("step-missing", plan(CT, scanned(0)), plan(CT)),
    ("step-missing", plan(CT, scanned(0)), plan(CT, scanned(0), scanned(1))),
    ("step-length", plan(CT, scanned(0)), plan(CT, scanned(0).replace(end=at(0, "08:29")))),
    ("step-resource", plan(CT, scanned(0)), plan(CT, scanned(0, resource="mould"))),
    ("step-lag", plan(CT, scanned(0), on=(10, 11, 14)), plan(CT, scanned(0), on=(11, 14, 15))),
    ("step-lag", plan(CT, scanned(7), on=(8, 9, 10)), plan(CT, scanned(7))),
    (
        "step-lag",
        plan(MASK, visit(C1, "mask", 0), scanned(0, "08:50")),
        plan(MASK, visit(C1, "mask", 0), scanned(0, "08:51")),
    ),
    (
        "step-lag",
        plan(REVIEW, visit(C1, "review", 8, "09:42")),
        plan(REVIEW, visit(C1, "review", 8, "09:43")),
    ),
    (
        "step-lag",
        plan(REVIEW, visit(C1, "review", 8, "08:20")),
        plan(REVIEW, visit(C1, "review", 8, "08:19")),
    ),
    ("step-lag", plan(FOLLOW_UP, visit(C1, "follow-up", 30)), plan(FOLLOW_UP, visit(C1, "follow-up", 31))),
    ("step-lag", plan(FOLLOW_UP, visit(C1, "follow-up", 23)), plan(FOLLOW_UP, visit(C1, "follow-up", 22))),
    ("pre-treatment", plan(PREPARED, scanned(2)), plan(PREPARED, scanned(3))),
    (
        "shared-resource",
        plan(clinic(needs=("kit",)), extra_resources=["kit2"]),
        plan(clinic(needs=("kit",)), extra_resources=["CT"]),
    ),
    (
        "opening-hours",
        plan(clinic(), on=(0, 3, 7), extra_resources=["A1"]),
        plan(clinic(), on=(0, 3, 4), extra_resources=["A1"]),
    ),
    (
        "plan-approval",
        plan(APPROVED, of=C1.replace(approved_on=FRIDAY)),
        plan(APPROVED, of=C1.replace(approved_on=FRIDAY + timedelta(1))),
    ),
    ("plan-approval", plan(APPROVED, of=C1.replace(priority="A")), plan(APPROVED)),
    ("chemotherapy-start", tied((7,), clock="12:00"), tied((8,), clock="12:00")),
    ("chemotherapy-start", tied((7,), clock="12:00"), tied()),
    ("chemotherapy-timing", tied((7,), clock="14:00"), tied((7,), clock="14:01")),
    ("chemotherapy-timing", tied((7, "12:00"), clock="15:00"), tied((7, "12:00"), clock="11:00")),
    ("chemotherapy-timing", tied((7,), (8,), clock="12:00"), tied((7,), (8,), clock="12:00", on=(7, 9, 10))),
    ("chemotherapy-day", twice_on(8), twice_on(7)),
]


@pytest.mark.parametrize("touched_only", [False, True])
@pytest.mark.parametrize(("rule", "sound", "broken"), CASES, ids=[case[0] for case in CASES])
def test_rule_alone(rule, sound, broken, touched_only):
    assert validate(*sound, touched_only=touched_only).violations == ()
    assert {violation.rule for violation in validate(*broken, touched_only=touched_only).errors} == {rule}


def test_every_rule_is_tested_alone():
    assert {rule.name for rule in PATHWAY_RULES} <= {case[0] for case in CASES} | {"step-interval"}


def found(*case):
    return [(violation.rule, violation.severity) for violation in validate(*case).violations]


def test_five_fractions_in_a_row_without_a_review_are_a_warning():
    def reviewed(day):
        return found(*plan(REVIEW, visit(SIX, "review", day, "09:30"), of=SIX, on=(0, 1, 2, 3, 4, 7)))

    assert [reviewed(day) for day in (0, 1, 4, 7)] == [
        [("step-interval", "warning")],
        [],
        [],
        [("step-interval", "warning")],
    ]


def test_a_follow_up_that_is_lacking_is_a_warning_while_it_could_be_held():
    before, schedule = plan(FOLLOW_UP)
    assert found(before, schedule) == [("step-missing", "warning")]
    assert found(before.apply(schedule).replace(now=at(31))) == []


def test_a_night_may_not_pass_over_the_ct_of_an_order_that_awaits_approval():
    waiting = snapshot(clinic=clinic("ct", needs_approval=True), courses=[C1])
    assert validate(waiting, Schedule(appointments=[scanned(0)])).violations == ()
    assert [violation.rule for violation in validate(waiting, Schedule()).violations] == ["step-missing"]


def test_a_past_ct_in_downtime_is_told_until_it_is_marked():
    def audit(status):
        state = {"courses": [C1], "now": at(1), "downtime": [Downtime(machine="CT", start=at(0), end=at(1))]}
        return found(
            snapshot(clinic=CT, appointments=[scanned(0, status=status), *fractions(C1, [7, 8, 9])], **state)
        )

    assert (audit("booked"), audit("done")) == ([("downtime", "warning")], [])


def test_a_doctors_other_work_is_their_own_affair_but_keeps_a_review_away():
    work = [
        appointment(name, 8, "09:10", 60, kind="other", resource="D1", patient=name, fixed=True)
        for name in "ab"
    ]
    assert found(snapshot(clinic=REVIEW, appointments=work)) == []
    clash = plan(REVIEW, visit(C1, "review", 8, "09:12"), existing=work[:1])
    assert found(*clash) == [("machine-overlap", "error")]


def test_fractions_that_were_booked_by_hand_without_their_kit_are_one_warning():
    by_hand = snapshot(
        clinic=clinic(needs=("kit",)), courses=[C1], appointments=fractions(C1, [0, 1, 2], fixed=True)
    )
    (warning,) = validate(by_hand).violations
    assert (warning.rule, len(warning.appointments)) == ("shared-resource", 3)
    assert found(by_hand.replace(waivers=[warning.waiver])) == []
