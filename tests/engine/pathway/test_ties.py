"""Shared resources, chemotherapy and plan approval."""

from datetime import timedelta

import pytest

from engine.booking.policy.forecast import expected_minutes, forecast
from engine.booking.suggest import NoOffer, suggest
from engine.model import ApprovalSettings, BookingSettings, Downtime, Hours, Linac, Schedule
from engine.model.booking import BOOKING_METHODS
from engine.planner import plan, repair
from engine.study.replay import replay
from tests.builders import FRIDAY, MONDAY, appointment, at, course, fractions, protocol, snapshot
from tests.pathway_builders import QUICK, block, clinic, clocks, days, infusion, live, planned, shifted
from validators import validate

TIED = course(fractions=10, chemotherapy="cisplatin")


def by(method):
    return {"booking": BookingSettings(method=method)}


@pytest.mark.parametrize("method", BOOKING_METHODS)
def test_three_patients_share_two_kits_and_children_have_the_anaesthetists_mornings(method):
    orders = [course(f"c{n}", needs=("kit",), machines=(f"L{n}",)) for n in (1, 2, 4)]
    orders += [course(f"child{n}", needs=("anaesthesia",), fractions=2) for n in (1, 2)]
    schedule, after = planned(snapshot(clinic=clinic(setup=by(method)), courses=orders))
    assert schedule.unbooked == ()
    assert [days(after, "fraction", order.id) for order in orders] == [[0, 1, 2]] * 3 + [[0, 3]] * 2
    assert {a.extra_resources for a in schedule.appointments} == {("kit1",), ("kit2",), ("A1",)}


@pytest.mark.parametrize("method", BOOKING_METHODS)
def test_only_the_first_fraction_waits_for_the_doctor(method):
    place = clinic(
        hours={"D1": (Hours(start="15:00", end="16:00", days=["wed"]),)}, needs=("doctor",), setup=by(method)
    )
    _, after = planned(snapshot(clinic=place, courses=[course()]))
    assert (days(after, "fraction"), clocks(after, "fraction")[0][:2]) == ([2, 3, 4], "15")
    assert [a.extra_resources for a in live(after, "fraction")] == [("D1",), (), ()]


def test_a_fraction_is_not_split_between_two_kits():
    busy = [
        appointment("a", 0, "08:12", 528, resource="kit1", kind="other"),
        appointment("b", 0, "08:00", 12, resource="kit2", kind="other"),
    ]
    _, after = planned(
        snapshot(clinic=clinic(needs=("kit",)), courses=[course(fractions=1)], appointments=busy)
    )
    assert (days(after, "fraction"), live(after, "fraction")[0].extra_resources) == ([0], ("kit2",))


def test_a_broken_kit_is_swapped_and_no_time_changes():
    _, booked = planned(snapshot(clinic=clinic(needs=("kit",)), courses=[course()]))
    down = Downtime(machine="kit1", start=at(1), end=at(2))
    _, after = planned(booked.replace(downtime=[down]), repair)
    assert [a.extra_resources[0] for a in live(after, "fraction")] == ["kit1", "kit2", "kit1"]
    assert [a.start for a in live(after, "fraction")] == [a.start for a in live(booked, "fraction")]


def test_a_fraction_gives_way_to_the_anaesthetists_other_work():
    _, booked = planned(snapshot(clinic=clinic(needs=("anaesthesia",)), courses=[course(fractions=1)]))
    theatre = appointment("theatre", 0, "08:00", 180, resource="A1", kind="other", fixed=True)
    _, after = planned(booked.replace(appointments=(*booked.appointments, theatre)), repair)
    assert (days(after, "fraction"), clocks(after, "fraction")) == ([0], ["11:00"])


def test_the_need_that_stops_a_course_is_named():
    before = snapshot(clinic=clinic(needs=("anaesthesia",), max_gap_days=0), courses=[course()])
    (entry,) = planned(before)[0].unbooked
    assert (entry.rule, "anaesthesia (A1)" in entry.message, bool(entry.options)) == (
        "shared-resource",
        True,
        True,
    )


def with_infusions(place=None, order=TIED):
    return snapshot(
        clinic=place or clinic(), courses=[order], appointments=[infusion(order, 2), infusion(order, 9)]
    )


@pytest.mark.parametrize("method", BOOKING_METHODS)
def test_a_course_starts_with_its_infusion_and_follows_each(method):
    _, after = planned(with_infusions(clinic(setup=by(method))))
    times = dict(zip(days(after, "fraction"), clocks(after, "fraction"), strict=True))
    assert (min(times), "12:00" <= times[2] <= "14:00", "12:00" <= times[9] <= "14:00") == (2, True, True)


def test_when_an_infusion_moves_the_fraction_follows():
    _, booked = planned(with_infusions())
    schedule, after = planned(shifted(booked, booked.appointment["infusion-9"], days=1, hours=3), repair)
    (moved,) = schedule.appointments
    assert at(10, "15:00") <= moved.start <= at(10, "17:00")
    _, after = planned(shifted(after, after.appointment["infusion-2"], days=1), repair)
    assert days(after, "fraction")[0] == 3


def test_a_twice_daily_course_has_one_fraction_on_the_day_of_an_infusion():
    _, after = planned(with_infusions(clinic(cadence="twice-daily", tie={"within_hours": None})))
    assert days(after, "fraction")[:5] == [2, 3, 3, 4, 4]


def test_an_infusion_that_no_fraction_can_follow_goes_to_a_person_with_options():
    _, booked = planned(with_infusions())
    late = shifted(booked, booked.appointment["infusion-9"], hours=5)
    (entry,) = planned(late, repair)[0].unbooked
    assert entry.rule == "chemotherapy-timing"
    assert entry.options[0].text == "2025-01-15 at 17:00 on L1, outside its hours"
    assert [violation.rule for violation in validate(late).violations] == ["chemotherapy-timing"]
    for option in entry.options:
        accepted = late.replace(waivers=option.waivers).apply(Schedule(appointments=option.appointments))
        assert (repair(accepted, QUICK).appointments, validate(accepted).violations) == ((), ())


def test_a_course_whose_infusions_are_not_booked_is_never_started_in_silence():
    (entry,) = planned(snapshot(clinic=clinic(), courses=[TIED]))[0].unbooked
    assert (entry.rule, entry.options[0].text) == (
        "chemotherapy-start",
        "starts on 2025-01-06, with no infusion booked",
    )


def approving(*steps, **settings):
    return clinic(*steps, needs_approval=True, setup={"approval": ApprovalSettings(**settings)})


def test_the_clinic_chooses_by_priority_whose_start_waits_for_approval():
    orders = [course(name, priority=name) for name in "ABC"] + [course("boost", patient="p-C", follows="C")]
    schedule, after = planned(snapshot(clinic=approving("ct", start_at_order=("A", "B")), courses=orders))
    assert (schedule.unbooked, validate(after).violations) == ((), ())
    assert [len(live(after, "fraction", order.id)) for order in orders] == [3, 3, 0, 0]
    assert [len(live(after, "ct", order.id)) for order in orders] == [1, 1, 1, 0]
    with pytest.raises(NoOffer, match="once its plan is approved"):
        suggest(after, "C")


def test_an_approval_counts_from_its_day_on_and_keeps_the_ct():
    order = course(approved_on=MONDAY + timedelta(2))
    _, waiting = planned(snapshot(clinic=approving("ct", days_to_start=2), courses=[order]))
    assert plan(waiting.replace(now=at(1, "22:00")), QUICK).appointments == ()
    _, after = planned(waiting.replace(now=at(2, "22:00")))
    assert (live(after, "ct"), days(after, "fraction")[0]) == (live(waiting, "ct"), 4)


def test_the_delay_is_learnt_from_the_clinics_own_approvals():
    def expected(delay):
        scanned = FRIDAY - timedelta(21)
        past = course(
            "past",
            status="closed",
            ordered_on=scanned,
            scanned_on=scanned,
            approved_on=scanned + timedelta(delay),
        )
        state = snapshot(clinic=approving(), courses=[past, course(scanned_on=FRIDAY)])
        coming = state.clinic.calendar.working_days(FRIDAY, MONDAY + timedelta(28))
        wanted = expected_minutes(state, forecast(state), coming).mean[-1]
        return [(day - MONDAY).days for day, minutes in zip(coming, wanted, strict=True) if minutes]

    assert (expected(4), expected(14)) == ([2, 3, 4], [14, 15, 16])


def test_a_course_with_a_choice_leaves_the_linac_that_a_scanned_patient_will_need():
    linacs = [
        Linac(id=name, site="north", hours=[Hours(start="08:00", end="08:30")]) for name in ("L1", "L2")
    ]
    rules = (protocol(needs_approval=True),)
    place = clinic().replace(linacs=linacs, beam_matched=(), protocols=rules)
    for needed, other in (("L1", "L2"), ("L2", "L1")):
        orders = [
            course(approved_on=FRIDAY, fractions=10),
            course("scanned", scanned_on=FRIDAY, machines=(needed,), fractions=10),
        ]
        _, after = planned(snapshot(clinic=place, courses=orders))
        assert {a.resource for a in live(after, "fraction")} == {other}


def test_a_replay_hides_each_approval_until_its_day():
    def starts(delay):
        order = course(approved_on=FRIDAY + timedelta(delay))
        result = replay(
            snapshot(clinic=approving("ct"), appointments=[block("CT", 0)]), [order], validate, QUICK
        )
        assert not result.summary.blocked
        booked_on = next(evening.day for evening in result.summary.evenings if evening.booked)
        return days(result.snapshot, "ct")[0], (booked_on - MONDAY).days, days(result.snapshot, "fraction")[0]

    assert (starts(1), starts(6)) == ((1, 2, 3), (1, 7, 8))


def test_only_the_courses_that_are_asked_for_are_planned():
    hit, new, other = course("hit"), course("new"), course("other")
    down = Downtime(machine="L1", start=at(0), end=at(1))
    before = snapshot(courses=[hit, new, other], appointments=fractions(hit, [0, 1, 2]), downtime=[down])
    assert {a.course for a in plan(before, QUICK, only={"new"}).appointments} == {"new"}
    assert {a.course for a in repair(before, QUICK, only={"new", "hit"}).appointments} == {"hit"}
