"""A waiver covers its own breach, and no other."""

from datetime import timedelta

import pytest

from engine.model import Waiver
from tests.builders import at, course, fractions
from tests.ion_builders import shifted
from tests.validators.nightly import cases
from tests.validators.nightly.cases import C1, CASES, day, days, plan
from tests.validators.nightly.test_ion_rules import BROKEN, SOUND, checked
from validators import validate
from validators.nightly.book import NEVER_BENT, RULES

DAY = timedelta(1)
RIGID = {*NEVER_BENT, *(rule.name for rule in RULES if rule.group == "Plan")}
BENT = [(rule, broken) for rule, _, broken in CASES if rule not in RIGID]


def allowing(case, *waivers):
    snapshot, schedule = case
    return validate(snapshot.replace(waivers=waivers), schedule)


def waiver(rule, first, last, amount=1, course="c1", **fields):
    return Waiver(rule=rule, course=course, first=day(first), last=day(last), amount=amount, **fields)


def lesser(needed):
    """Each waiver that falls short of this one in a single respect."""
    changes = [{"first": needed.first + DAY}, {"last": needed.last - DAY}, {"rule": "another"}]
    changes += [{"course": "another"}, {"machine": "another"}]
    changes += [{"course": None}] * bool(needed.course) + [{"amount": needed.amount - 1}] * (
        needed.amount > 1
    )
    return [needed.model_copy(update=change) for change in changes]


@pytest.mark.parametrize(("rule", "case"), BENT, ids=[rule for rule, _ in BENT])
def test_a_violation_carries_the_least_waiver_that_covers_it(rule, case):
    first, *others = (violation.waiver for violation in validate(*case).errors)
    assert allowing(case, first, *others).violations == ()
    for short in lesser(first):
        assert [v.waiver for v in allowing(case, short, *others).errors] == [first], short


@pytest.mark.parametrize(("rule", "case"), [(rule, broken) for rule, _, broken in CASES if rule in RIGID])
def test_no_waiver_bends_a_physical_rule(rule, case):
    waivers = [waiver(rule, -99, 99, 999, course=name) for name in (None, "c1", "c2")]
    assert {(v.rule, v.waiver) for v in allowing(case, *waivers).errors} == {(rule, None)}


@pytest.mark.parametrize("rule", BROKEN)
def test_ion_violations_carry_a_waiver_unless_their_rule_is_never_bent(rule):
    expected = {None if rule in RIGID else rule}
    assert {v.waiver and v.waiver.rule for v in BROKEN[rule]().errors} == expected


def test_a_waiver_for_days_off_covers_no_further_one():
    def off(*lost, waivers=()):
        made_up = (SOUND["p-8"].replace(id=f"again-{n}") for n in lost)
        later = (shifted(a, (n + 1) * DAY) for n, a in enumerate(made_up))
        found = checked(*later, without=[f"p-{n}" for n in lost], waivers=waivers).errors
        return [v.waiver for v in found if v.rule == "days-off"]

    needed = off(7)
    assert needed == [waiver("days-off", 1, 7, course="p"), waiver("days-off", 2, 8, course="p")]
    assert off(7, waivers=needed) == []
    assert waiver("days-off", 1, 7, 2, course="p") in off(4, 7, waivers=needed)


def with_limit(*numbers, **limits):
    return days(*numbers, of=course(fractions=len(numbers), **limits))


WEEKLY, FIVE, TWO = {"cadence": "weekly"}, {"min_per_week": 5}, {"preferred_per_week": 2}
# A breach, the waiver for it, and the next larger breach.
STEPS = [
    (days(0, 7), waiver("longest-gap", 0, 7, 2), days(0, 8)),
    (days(0, 4, rules=WEEKLY), waiver("cadence", 0, 4, 3), days(0, 3, rules=WEEKLY)),
    (days(0, 2, rules=cases.EVERY_THIRD), waiver("every-n-days", 0, 2), days(0, 1, rules=cases.EVERY_THIRD)),
    (days(0, 1, 4, rules=cases.BREAK), waiver("planned-break", 1, 4, 4), days(0, 1, 3, rules=cases.BREAK)),
    (
        days(4, 7, 9, 11, 14, rules=FIVE),
        waiver("fractions-per-week", 7, 13, 2),
        days(4, 8, 10, 14, rules=FIVE),
    ),
    (days(0, 1, 2, rules=TWO), waiver("preferred-per-week", 0, 6), days(0, 1, 2, 3, rules=TWO)),
    (with_limit(0, 2, 3, max_days=2), waiver("overall-time", 0, 3, 2), with_limit(0, 2, 4, max_days=2)),
    (with_limit(7, latest_start=day(4)), waiver("latest-start", 7, 7, 3), with_limit(7, latest_start=day(3))),
    (
        cases.boost(8, max_boost_gap_days=1),
        waiver("boost-interval", 8, 8, 2, "c2"),
        cases.boost(8, max_boost_gap_days=0),
    ),
    (cases.capped(20), waiver("capacity", 0, 0, 4, None, machine="L1"), cases.capped(19)),
    (days(4, 5), waiver("opening-hours", 5, 5, machine="L1"), days(4, 5, 6)),
]


@pytest.mark.parametrize(("breach", "needed", "larger"), STEPS, ids=[step[1].rule for step in STEPS])
def test_a_waiver_covers_its_breach_and_not_the_next_larger_one(breach, needed, larger):
    assert [violation.waiver for violation in validate(*breach).errors] == [needed]
    assert allowing(breach, needed).violations == ()
    assert [violation.rule for violation in allowing(larger, needed).errors] == [needed.rule]


def test_a_wider_waiver_covers_a_smaller_breach_on_any_machine():
    assert allowing(days(0, 4), waiver("longest-gap", 0, 7, 2)).violations == ()
    assert allowing(days(4, 5), waiver("opening-hours", 5, 6)).violations == ()


def test_an_accepted_warning_is_not_given_again():
    snapshot, _ = plan((), existing=fractions(C1, [0, 1, 8]))
    (warning,) = validate(snapshot).violations
    assert validate(snapshot.replace(waivers=(warning.waiver,))).violations == ()


def test_relieving_an_overfull_day_leaves_a_warning_with_the_smaller_waiver():
    snapshot, _ = cases.capped(12)
    revoked = course("c2", fractions=1, status="revoked")
    (gone,) = fractions(revoked, [0], "11:00")
    booked = snapshot.replace(courses=(C1, revoked), appointments=(*fractions(C1, [0, 1, 2]), gone))
    (found,) = validate(booked, plan((gone.replace(status="cancelled"),))[1]).violations
    assert (found.severity, found.waiver.amount) == ("warning", 12)


def resumed(given, coming, today, **rules):
    """What is said of a plan that books the rest of a course on the evening of that day."""
    whole = course(fractions=len(given) + len(coming))
    booked = fractions(whole, [*given, *coming])
    case = plan(
        booked[len(given) :],
        existing=booked[: len(given)],
        courses=(whole,),
        rules=rules,
        now=at(today, "22:00"),
    )
    return [(v.rule, v.severity) for v in validate(*case).violations]


def test_a_gap_that_has_happened_is_a_warning_only_if_the_course_resumes_at_once():
    assert resumed([0], [4], today=3) == [("longest-gap", "warning")]
    assert resumed([0], [7], today=4) == [("longest-gap", "warning")]
    assert resumed([0], [7], today=3) == [("longest-gap", "error")]
    assert resumed([0], [4], today=2) == [("longest-gap", "error")]


def test_a_short_week_is_a_warning_once_it_is_over():
    assert resumed([4, 7, 8, 9], [14], today=11, min_per_week=4) == [("fractions-per-week", "warning")]
    assert resumed([4, 7, 8, 9], [14], today=10, min_per_week=4) == [("fractions-per-week", "error")]


def test_a_cap_is_a_warning_once_its_last_day_is_gone():
    assert resumed([0, 1], [4], today=3, max_days=4) == [("overall-time", "warning")]
    assert resumed([0, 1], [4], today=2, max_days=4) == [("overall-time", "error")]
