"""Steps are planned with the fractions, and repaired with what depends on them."""

from datetime import timedelta

import pytest

from engine.booking.suggest import suggest
from engine.model import BookingSettings, Downtime, Hours, Patient, Schedule, SpecialHours
from engine.model.booking import BOOKING_METHODS
from engine.planner import plan, repair
from tests import ion_builders
from tests.builders import FRIDAY, MONDAY, at, course, fractions, snapshot
from tests.pathway_builders import QUICK, block, changed, clinic, clocks, days, live, planned, shifted, visit
from validators import validate

C1 = course(machines=("L4",))
FROM_CT = {"pre_treatment_from": "ct", "pre_treatment_days": 3}


def state(place, *appointments, courses=(C1,), **more):
    return snapshot(clinic=place, courses=courses, appointments=appointments, **more)


def test_a_whole_pathway_is_booked_and_a_second_night_changes_nothing():
    place = clinic("mask", "ct", "review", "follow-up", **FROM_CT)
    _, after = planned(state(place, courses=[course(fractions=12, oncologist="D2")]))
    (mask,), (scan,) = live(after, "mask"), live(after, "ct")
    assert (days(after, "ct"), mask.end, days(after, "fraction")[0]) == ([0], scan.start, 3)
    assert (days(after, "review"), days(after, "follow-up")) == ([9, 16], [18 + 14])
    assert {a.resource for a in live(after, "review") + live(after, "follow-up")} == {"D2"}
    assert (plan(after, QUICK).appointments, validate(after).violations) == ((), ())


@pytest.mark.parametrize("method", BOOKING_METHODS)
def test_the_ct_waits_for_the_linac_and_the_linac_for_the_ct(method):
    place = clinic("ct", setup={"booking": BookingSettings(method=method)}, **FROM_CT)
    _, after = planned(state(place, block("L4", 0, 27)))
    assert days(after, "fraction")[0] == 28
    assert 18 <= days(after, "ct")[0] <= 23
    _, after = planned(state(place, block("CT", 0, 7)))
    assert (days(after, "ct"), days(after, "fraction")[0]) == ([8], 11)


def test_a_scarce_scanner_goes_to_the_urgent_and_to_whoever_has_no_time_to_spare():
    place = clinic("ct", hours={"CT": (Hours(start="08:00", end="08:30"),)}, **FROM_CT)
    orders = [
        course("spare", priority="A", not_before=MONDAY + timedelta(8)),
        course("routine", priority="C"),
        course("urgent", priority="A"),
    ]
    _, after = planned(state(place, courses=orders))
    scans = {order.id: days(after, "ct", order.id)[0] for order in orders}
    assert (scans["urgent"], days(after, "fraction", "urgent")[0], days(after, "fraction", "spare")[0]) == (
        0,
        3,
        8,
    )
    assert (scans["routine"], days(after, "fraction", "routine")[0]) == (1, 4)


def test_a_scan_that_the_order_states_is_not_booked_again_and_preparation_counts_from_it():
    order = C1.replace(scanned_on=FRIDAY - timedelta(2))
    schedule, after = planned(state(clinic("mask", "ct", **FROM_CT), courses=[order]))
    assert ({a.kind for a in schedule.appointments}, days(after, "fraction")[0]) == ({"fraction"}, 0)


def test_an_emergency_is_scanned_and_treated_in_the_same_on_call_hours():
    on_call = SpecialHours(kind="on-call", hours=[Hours(start="09:00", end="13:00", days=["sat"])])
    order = course(fractions=1, emergency=True)
    _, after = planned(state(clinic("ct", **FROM_CT), courses=[order], special_hours=[on_call]))
    assert days(after, "ct") == days(after, "fraction") == [-2]
    assert live(after, "ct")[0].end <= live(after, "fraction")[0].start


def test_a_missed_ct_is_booked_again_and_the_start_follows():
    _, booked = planned(state(clinic("mask", "ct", **FROM_CT)))
    missed = changed(booked.replace(now=at(0, "22:00")), live(booked, "ct")[0], status="missed")
    _, after = planned(missed, repair)
    assert (days(after, "mask"), days(after, "ct"), days(after, "fraction")) == ([0], [1], [4, 7, 8])


def test_a_ct_that_is_moved_by_hand_takes_its_mask_and_the_start_along():
    _, booked = planned(state(clinic("mask", "ct", **FROM_CT)))
    _, after = planned(shifted(booked, live(booked, "ct")[0], days=2, hours=2), repair)
    assert (days(after, "mask"), days(after, "ct"), days(after, "fraction")[0]) == ([2], [2], 7)
    assert live(after, "mask")[0].end == live(after, "ct")[0].start


def test_a_scanner_that_is_down_moves_only_the_ct_if_there_is_time():
    _, booked = planned(state(clinic("ct", **FROM_CT)))
    down = Downtime(machine="CT", start=at(0), end=at(0, "12:00"))
    schedule, after = planned(booked.replace(downtime=[down]), repair)
    assert ([a.kind for a in schedule.appointments], clocks(after, "ct")) == (["ct"], ["12:00"])


def test_a_ct_that_a_clerk_adds_takes_the_place_of_the_planned_one():
    _, booked = planned(state(clinic("ct", **FROM_CT)))
    by_hand = visit(C1, "ct", 0, "15:00", fixed=True)
    _, after = planned(booked.replace(appointments=(*booked.appointments, by_hand)), repair)
    assert live(after, "ct") == [by_hand]


def test_a_ct_that_would_be_too_old_goes_to_a_person_with_an_option_that_then_holds():
    order = C1.replace(scanned_on=FRIDAY)
    before = state(clinic("ct"), block("L4", 0, 9), courses=[order])
    (entry,) = planned(before)[0].unbooked
    assert (entry.rule, "It cannot start by 2025-01-13" in entry.message) == ("step-lag", True)
    (option,) = (
        one for one in entry.options if one.bends[0] == "starts 13 days after its planning CT, 10 allowed"
    )
    accepted = before.replace(waivers=option.waivers).apply(Schedule(appointments=option.appointments))
    assert (plan(accepted, QUICK).appointments, validate(accepted).violations) == ((), ())


def test_a_review_moves_a_fraction_to_the_only_hours_that_a_doctor_has():
    tuesdays = (Hours(start="14:00", end="15:00", days=["tue"]),)
    _, after = planned(
        state(clinic("review", hours={"D1": tuesdays, "D2": tuesdays}), courses=[course(fractions=10)])
    )
    assert days(after, "review") == [1, 8]
    assert validate(after).violations == ()
    assert (
        sorted(set(clocks(after, "fraction")))[0] == "08:00" and clocks(after, "fraction").count("08:00") == 8
    )


def test_a_review_that_finds_no_time_keeps_nobody_from_treatment_but_is_told():
    place = clinic("review")
    schedule, after = planned(state(place, block("D1", 0, 30), block("D2", 0, 30)))
    assert (schedule.unbooked, len(live(after, "fraction"))) == ((), 3)
    assert [(v.rule, v.severity) for v in validate(after).violations] == [("step-interval", "warning")]
    assert plan(after, QUICK).appointments == ()


def test_another_doctor_holds_the_review_only_where_the_own_one_is_not_free():
    order = course(fractions=10, oncologist="D2")
    _, after = planned(state(clinic("review"), block("D2", 4, 20), courses=[order]))
    assert [
        (day, a.resource) for day, a in zip(days(after, "review"), live(after, "review"), strict=True)
    ] == [(3, "D2"), (10, "D1")]


def test_reviews_and_the_follow_up_follow_a_course_that_is_interrupted():
    order = course(fractions=5, machines=("L4",))
    _, booked = planned(state(clinic("review", "follow-up"), courses=[order]))
    down = Downtime(machine="L4", start=at(3), end=at(5))
    _, after = planned(booked.replace(now=at(2, "22:00"), downtime=[down]), repair)
    assert (days(after, "fraction")[-1], days(after, "review"), days(after, "follow-up")) == (8, [8], [22])


def test_a_missed_follow_up_is_booked_again_after_the_course_is_over():
    missed = visit(C1, "follow-up", 16, status="missed")
    over = state(clinic("follow-up"), *fractions(C1, [0, 1, 2], resource="L4"), missed, now=at(16, "22:00"))
    assert days(planned(over, repair)[1], "follow-up") == [17]


def test_steps_keep_to_the_patients_hours():
    patient = Patient(id=C1.patient, available=[Hours(start="14:00", end="16:00")])
    _, after = planned(state(clinic("mask", "ct", "review", "follow-up"), patients=[patient]))
    assert {clock[:2] for kind in ("mask", "ct", "review", "follow-up") for clock in clocks(after, kind)} == {
        "14"
    }


def test_a_near_step_is_firm_while_its_course_is_only_proposed():
    _, after = planned(state(clinic("ct", "review", pre_treatment_from="ct", pre_treatment_days=6)))
    assert [live(after, kind)[0].status for kind in ("ct", "fraction", "review")] == [
        "booked",
        "proposed",
        "proposed",
    ]


def test_a_step_that_the_protocol_no_longer_lists_is_cancelled():
    _, booked = planned(state(clinic("review")))
    assert live(planned(booked.replace(clinic=clinic()), repair)[1], "review") == []


def test_each_offer_has_its_steps():
    before = state(clinic("ct", "review", **FROM_CT), courses=[course()])
    offers = suggest(before, "c1", effort=QUICK)
    assert len({(offer.start, offer.machines) for offer in offers}) == 3
    for offer in offers:
        assert validate(before, offer.schedule).violations == ()
        assert offer.start == live(before.apply(offer.schedule), "fraction")[0].start
        assert offer.costs[-1].startswith("Has its planning CT on 2025-01-06")


def test_a_particle_course_has_its_ct_and_follow_up_too():
    place = clinic("ct", "follow-up", setup={"ion": ion_builders.centre()}, **FROM_CT)
    _, booked = planned(state(place, block("CT", 0, 1), courses=[ion_builders.course(fractions=4)]))
    assert (days(booked, "ct"), days(booked, "fraction")[0], len(days(booked, "exam"))) == ([2], 7, 1)
    assert days(booked, "follow-up") == [days(booked, "fraction")[-1] + 14]
    missed = changed(booked.replace(now=at(2, "22:00")), live(booked, "ct")[0], status="missed")
    _, after = planned(missed, repair)
    assert (days(after, "ct"), days(after, "fraction")[0], validate(after).violations) == ([3], 8, ())
