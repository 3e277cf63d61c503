"""Each ion rule, broken alone in a plan that is made by hand."""

from datetime import timedelta

import pytest

from engine.model import WEEKDAYS, Hours, Schedule, Span, SpecialHours
from tests import builders as build
from tests import ion_builders as ion
from tests.ion_builders import MINUTE, follow_up, shifted, treatment
from validators import validate
from validators.nightly.book import ION_RULES as RULES

PROTON = ion.course("p", pet=True, fractions=6, oncologist="O1", delivery=ion.ON_A_GANTRY)
CARBON = ion.course("c", modality="carbon", fractions=1)
# On Monday the proton beam runs from 09:12 to 09:22 and the carbon beam from 09:25. Wednesday is off.
SOUND = {
    appointment.id: appointment
    for appointment in (
        *(treatment(PROTON, day) for day in (0, 1, 3, 4, 7, 8)),
        follow_up(PROTON, "pet", 3, "09:25"),
        follow_up(PROTON, "exam", 3, "10:10"),
        treatment(CARBON, 0, "09:13", "R2"),
        follow_up(CARBON, "exam", 0, "09:50"),
    )
}


def checked(*changed, without=(), proton=PROTON, **snapshot):
    planned = SOUND | {appointment.id: appointment for appointment in changed}
    schedule = Schedule(appointments=tuple(a for a in planned.values() if a.id not in without))
    return validate(ion.snapshot(proton, CARBON, **snapshot), schedule)


def audited(*changed, **snapshot):
    appointments = tuple((SOUND | {appointment.id: appointment for appointment in changed}).values())
    found = validate(ion.snapshot(PROTON, CARBON, appointments=appointments, **snapshot)).violations
    return {violation.rule for violation in found}


BROKEN = {
    "due-day": lambda: checked(proton=PROTON.replace(target=build.FRIDAY)),
    "days-off": lambda: checked(treatment(PROTON, 9), without=["p-7"]),
    "treatment-weekday": lambda: checked(
        clinic=ion.clinic(protocols=[build.protocol(weekdays=["mon", "tue", "wed", "thu"])])
    ),
    "treatment-length": lambda: checked(SOUND["p-1"].replace(end=SOUND["p-1"].end - MINUTE)),
    "gantry": lambda: checked(treatment(PROTON, 1, room="R3")),
    "beam-overlap": lambda: checked(shifted(SOUND["c-0"], -4 * MINUTE)),
    "particle-switch": lambda: checked(shifted(SOUND["c-0"], -MINUTE)),
    "beam-warm-up": lambda: checked(clinic=ion.clinic({"warm_up_minutes": 73})),
    "beam-downtime": lambda: checked(downtime=[ion.down("beam", 1, "09:21", "10:00")]),
    "pet-interval": lambda: checked(follow_up(PROTON, "pet", 0, "09:25"), without=["p-pet-3"]),
    "exam-interval": lambda: checked(without=["c-exam-0"]),
    "follow-up-length": lambda: checked(follow_up(PROTON, "pet", 3, "09:25", minutes=29)),
    "follow-up-lag": lambda: checked(follow_up(PROTON, "exam", 3, "10:09")),
    "follow-up-resource": lambda: checked(follow_up(PROTON, "pet", 3, "09:25", resource="O2")),
    "own-oncologist": lambda: checked(follow_up(PROTON, "exam", 3, "10:10", resource="O2")),
}


def test_the_sound_plan_passes_at_every_limit():
    clinic = ion.clinic({"warm_up_minutes": 72})
    downtime = [ion.down("beam", 1, "08:00", "09:12"), ion.down("beam", 1, "09:22", "10:00")]
    validation = checked(proton=PROTON.replace(target=build.MONDAY), clinic=clinic, downtime=downtime)
    assert validation.violations == ()
    assert {check.rule for check in validation.checks if check.cases} >= {rule.name for rule in RULES}


@pytest.mark.parametrize("rule", [rule.name for rule in RULES])
def test_a_plan_that_breaks_one_rule_is_refused_under_that_rule(rule):
    assert {error.rule for error in BROKEN[rule]().errors} == {rule}


def test_the_due_day_defaults_to_the_protocols():
    early = PROTON.replace(ordered_on=build.FRIDAY - timedelta(2))
    for days, rules in ((2, set()), (1, {"due-day"})):
        clinic = ion.clinic(protocols=[build.protocol(target_days=days)])
        assert {error.rule for error in checked(proton=early, clinic=clinic).errors} == rules


def test_the_beam_warms_up_from_the_day_s_own_opening():
    def opening_at(clock):
        hours = SpecialHours(kind="instead", hours=[Hours(start=clock, end="17:00")], machines=["beam"])
        return checked(clinic=ion.clinic({"warm_up_minutes": 30}), special_hours=[hours]).errors

    assert opening_at("08:42") == []
    assert {error.rule for error in opening_at("08:43")} == {"beam-warm-up"}


def test_hours_of_the_beam_hold_for_every_room_and_those_of_a_room_for_it_alone():
    def on_saturday(machine):
        hours = SpecialHours(hours=[Hours(start="08:00", end="12:00", days=WEEKDAYS)], machines=[machine])
        return {v.rule for v in checked(treatment(PROTON, 5), without=["p-8"], special_hours=[hours]).errors}

    assert [on_saturday(name) for name in ("beam", "R1", "R2")] == [set(), set(), {"opening-hours"}]


def test_a_particle_course_keeps_its_cap():
    assert checked(proton=PROTON.replace(max_extra_days=1)).ok
    assert {v.rule for v in checked(proton=PROTON.replace(max_extra_days=0)).errors} == {"overall-time"}


def test_a_holiday_is_no_day_off():
    clinic = ion.clinic(calendar=build.calendar(holidays=[build.MONDAY + timedelta(7)]))
    assert checked(treatment(PROTON, 9), without=["p-7"], clinic=clinic).ok


def test_days_lost_in_the_past_are_excused_but_a_further_day_off_is_not():
    lost = (SOUND["p-7"].replace(status="missed"), treatment(PROTON, 9))
    assert audited(*lost, now=build.at(7, "22:00")) == set()
    assert audited(*lost, now=build.at(4, "22:00")) == {"days-off"}


def test_another_oncologist_may_stand_in_for_one_who_is_away():
    assert checked(follow_up(PROTON, "exam", 3, "10:10", resource="O2"), downtime=[ion.down("O1", 3)]).ok


def test_a_treatment_made_by_hand_has_its_beam_where_its_order_says():
    by_hand = SOUND["c-0"].replace(beam=None, fixed=True)
    assert audited(by_hand) == set()
    assert audited(shifted(by_hand, -4 * MINUTE)) == {"beam-overlap"}


def test_the_beam_day_may_interleave_and_shorten_but_a_plan_may_not_join_in():
    booked = SOUND["c-0"]
    beam = Span(start=build.at(0, "09:15"), end=build.at(0, "09:35"))
    retimed = booked.replace(beam=beam, told=booked.start)
    assert audited(retimed) == set()
    errors = checked(without=["c-0"], appointments=[retimed]).errors
    assert {error.rule for error in errors} == {"beam-overlap"}


def test_a_past_treatment_in_beam_downtime_is_doubted_until_it_is_marked_done():
    later = {"now": build.at(3, "07:00"), "downtime": [ion.down("beam", 1)]}
    assert audited(**later) == {"beam-downtime"}
    assert audited(SOUND["p-1"].replace(status="done"), **later) == set()
