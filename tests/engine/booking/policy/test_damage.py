"""Each rule that a booked course can come to break is found, unless a person has allowed it."""

import pytest

from engine.booking.policy.damage import find_damage
from engine.model import Hours, Linac, MachineMinutes, Patient, PlannedBreak, SpecialHours
from tests.builders import FRIDAY, at, clinic, course, fractions, protocol, snapshot
from validators import validate

LATE = (Hours(start="10:00", end="17:00"),)
EVENING = (Hours(start="17:00", end="20:00"),)


def booked(days=(0, 1, 2), clock="09:00", order=None, rules=None, place=None, **fields):
    own = course(**order or {})
    lead = course("lead", patient=own.patient)
    others = (lead,) if own.same_visit_as else ()
    return snapshot(
        clinic=clinic(protocols=(protocol(**rules or {}),), **place or {}),
        courses=(own, *others),
        appointments=fractions(own, days, clock) + (fractions(lead, [0, 1, 2], "14:00") if others else ()),
        **fields,
    )


SMALL = {"linacs": (Linac(id="L1", site="north", capacity_minutes=20),), "beam_matched": ()}
BROKEN = {
    "overall-time": booked((0, 1, 3), order={"max_extra_days": 0}),
    "longest-gap": booked((0, 1, 8)),
    "latest-start": booked(order={"latest_start": FRIDAY}),
    "every-n-days": booked(rules={"cadence": "every-n-days", "every_days": 3}),
    "planned-break": booked(rules={"planned_break": PlannedBreak(after_fractions=2, days=4)}),
    "preferred-per-week": booked(rules={"preferred_per_week": 2}),
    "protocol-hours": booked(rules={"hours": LATE}),
    "same-visit": booked(order={"same_visit_as": "lead"}),
    "start-weekday": booked(rules={"start_weekdays": ("tue",)}),
    "opening-hours": booked(special_hours=(SpecialHours(kind="instead", hours=LATE),)),
    "make-up-hours": booked(clock="18:00", special_hours=(SpecialHours(kind="make-up", hours=EVENING),)),
    "on-call-hours": booked(clock="18:00", special_hours=(SpecialHours(kind="on-call", hours=EVENING),)),
    "patient-availability": booked(patients=(Patient(id="p-c1", available=LATE),)),
    "capacity": booked(place=SMALL),
    "excluded-machine": booked(order={"excluded_machines": ("L1",)}),
    "machine-minutes": booked(order={"machine_minutes": (MachineMinutes(machine="L1", later_minutes=15),)}),
}


@pytest.mark.parametrize("rule", BROKEN)
def test_damage_is_found_by_its_rule_and_a_waiver_settles_it(rule):
    state = BROKEN[rule]
    assert find_damage(state)["c1"].rule == rule
    waivers = tuple(violation.waiver for violation in validate(state).violations if violation.waiver)
    never_bent = rule in ("excluded-machine", "machine-minutes")
    assert bool(find_damage(state.replace(waivers=waivers))) == never_bent


def test_a_gap_or_a_cap_that_is_past_is_no_damage():
    assert find_damage(booked((0, 8, 9), order={"max_extra_days": 0}, now=at(7, "22:00"))) == {}
