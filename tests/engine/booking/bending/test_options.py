"""What a person is offered when no plan keeps every rule."""

from itertools import combinations

import pytest

from engine.booking.policy.repair import mend
from engine.model import Downtime, Effort, Hours, Linac, Patient, Schedule, Span
from engine.model.timing import overlap
from engine.planner import plan, repair
from tests.builders import MONDAY, appointment, at, clinic, course, fractions, protocol, snapshot
from tests.strategies import disturbed, random_snapshot
from validators import validate

DAYS = (0, 1, 2, 3, 4, 7, 8, 9, 10, 11)
ORDER = course(fractions=10, machines=("L4",))
BOOKED = fractions(ORDER, DAYS, resource="L4")
QUICK = Effort(work=0.02, bound=False)


def down(first, last):
    return (Downtime(machine="L4", start=at(first), end=at(last + 1)),)


def broken(**fields):
    """On Wednesday night, the course's only linac is down from Thursday to Monday, but for the weekend."""
    usual = {"now": at(2, "22:00"), "courses": (ORDER,), "appointments": BOOKED}
    return snapshot(**{**usual, "downtime": down(3, 4) + down(7, 7), **fields})


def accepted(state, option):
    """The state after an option that passes the validator, and needs each of its waivers."""
    changes = Schedule(appointments=option.appointments)
    waived = state.replace(waivers=state.waivers + option.waivers)
    assert validate(waived, changes, complete=False).errors == []
    asked = {violation.waiver for violation in validate(state, changes, complete=False).violations}
    assert set(option.waivers) <= asked
    return waived.apply(changes)


def options_of(state, planner=repair):
    """Those of the first listed course. A later run leaves each as it is."""
    schedule = planner(state, QUICK)
    assert validate(state, schedule, complete=planner is plan).errors == []
    entry = schedule.unbooked[0]
    for option in entry.options:
        after = accepted(state.apply(schedule), option)
        again = plan(after, QUICK)
        assert (after.changes(again), again.unbooked, validate(after).violations) == ([], (), ())
    assert "Choose one of" in entry.message
    return entry.options


def test_a_long_breakdown_offers_a_saturday_or_the_gap():
    texts = [option.text for option in options_of(broken())]
    assert texts[0].startswith(("Saturday on L4", "Sunday on L4"))
    assert "3 days without treatment, 2 allowed; ends 5 days later" in texts


def test_a_boost_goes_along():
    boost = course("boost", patient=ORDER.patient, follows="c1", fractions=2, machines=("L4",))
    state = broken(courses=(ORDER, boost), appointments=BOOKED + fractions(boost, (14, 15), resource="L4"))
    assert all("boost" in {a.course for a in option.appointments} for option in options_of(state))


def test_a_cap_is_kept_on_a_weekend_or_by_a_second_fraction_or_else_bent():
    state = broken(courses=(ORDER.replace(max_extra_days=0),), downtime=down(3, 3))
    rules = [{waiver.rule for waiver in option.waivers} for option in options_of(state)]
    assert rules == [{"opening-hours"}, {"fractions-per-day"}, {"overall-time"}]


def test_a_protocol_of_strictly_one_a_day_is_never_doubled():
    strict = clinic(protocols=(protocol(max_per_day=1, max_extra_days=0),))
    options = options_of(broken(clinic=strict, downtime=down(3, 3)))
    assert "fractions-per-day" not in {waiver.rule for option in options for waiver in option.waivers}


def test_an_illness_is_never_booked_over():
    ill = Patient(id=ORDER.patient, away=(Span(start=at(3), end=at(8)),))
    (only,) = options_of(broken(patients=(ill,), downtime=()))
    assert only.text == "3 days without treatment, 2 allowed; ends 5 days later"


def test_another_patient_can_be_moved():
    order = course(priority="A", fractions=1, first_minutes=20, machines=("L4",), latest_start=MONDAY)
    other = course("other", priority="C", fractions=1, first_minutes=20, machines=("L4",))
    short = Linac(id="L4", site="south", hours=(Hours(start="09:00", end="09:40"),))
    state = snapshot(
        clinic=clinic(linacs=(short,), beam_matched=()),
        patients=(Patient(id=order.patient, available=(Hours(start="09:00", end="09:20"),)),),
        courses=(order, other),
        appointments=fractions(other, [0], resource="L4"),
    )
    best, *others = options_of(state, plan)
    assert (best.text, best.waivers) == ("moves one priority C patient by 20 minutes", ())
    assert {w.rule for option in others for w in option.waivers} == {"patient-availability", "latest-start"}


def test_options_of_different_courses_share_no_time():
    orders = [ORDER.replace(id=f"c{n}", patient=f"p{n}") for n in range(4)]
    booked = [a for n, c in enumerate(orders) for a in fractions(c, DAYS, f"{9 + n:02}:00", resource="L4")]
    schedule = repair(broken(courses=tuple(orders), appointments=tuple(booked)), QUICK)
    assert [len(entry.options) >= 2 for entry in schedule.unbooked] == [True] * 4
    times = [a for entry in schedule.unbooked for option in entry.options for a in option.appointments]
    assert not any(a.course != b.course and overlap(a, b) for a, b in combinations(times, 2))


@pytest.mark.parametrize("today", [9, 100])
def test_a_gap_that_is_past_does_not_stop_the_rest(today):
    state = broken(now=at(today, "22:00"), appointments=BOOKED[:3], downtime=())
    schedule = repair(state, QUICK)
    assert (schedule.unbooked, len(schedule.appointments)) == ((), 7)
    assert min(a.start for a in schedule.appointments).date() == at(today + 1).date()
    assert validate(state, schedule).errors == []


def test_a_linac_that_is_gone_gives_no_option_and_says_so():
    block = appointment("block", 3, "00:00", 400 * 24 * 60, kind="other", resource="L4", fixed=True)
    (entry,) = repair(broken(appointments=(*BOOKED, block), downtime=down(3, 400)), QUICK).unbooked
    assert (entry.options, "No option was found" in entry.message) == ((), True)
    assert "horizon_days" not in entry.message


@pytest.mark.parametrize("seed", range(20))
def test_every_option_for_a_random_clinic_is_valid_with_just_its_waivers(seed):
    start = random_snapshot(seed)
    state, _ = disturbed(start.apply(plan(start, QUICK)), seed)
    schedule = plan(state, QUICK)
    assert validate(state, schedule).errors == []
    assert not any("options" in result.fallback for result in schedule.results)
    state = state.apply(schedule)
    for entry in schedule.unbooked:
        for option in entry.options:
            accepted(state, option)
    for option in dict.fromkeys(entry.options[0] for entry in schedule.unbooked if entry.options):
        state = accepted(state, option)
    settled = {entry.course for entry in schedule.unbooked if entry.options}
    assert settled.isdisjoint(entry.course for entry in plan(state, QUICK).unbooked)


def test_a_gap_that_cancelled_fractions_leave_is_made_up_and_put_before_a_person():
    missed = tuple(a.replace(status="cancelled") if 3 <= n <= 5 else a for n, a in enumerate(BOOKED))
    state = broken(appointments=missed)
    assert [entry.rule for entry in mend(state, ["c1"], QUICK).unbooked] == ["longest-gap"]
    schedule = repair(state, QUICK)
    (warning,) = validate(state, schedule).violations
    assert (len(schedule.appointments), warning.waiver.rule) == (3, "longest-gap")


def test_a_course_that_shares_its_visits_goes_along():
    partner = ORDER.replace(id="c2", same_visit_as="c1")
    beside = [
        b.replace(start=a.end, end=a.end + (b.end - b.start))
        for a, b in zip(BOOKED, fractions(partner, DAYS, resource="L4"), strict=True)
    ]
    options = options_of(broken(courses=(ORDER, partner), appointments=(*BOOKED, *beside)))
    assert [{a.course for a in option.appointments} for option in options] == [{"c1", "c2"}] * len(options)


def test_a_wrong_start_that_passes_to_a_clerks_fraction_needs_a_waiver():
    order = course(fractions=2)
    own, by_hand = fractions(order, (4, 4))
    state = snapshot(
        clinic=clinic(protocols=(protocol(start_weekdays=("mon",)),)),
        courses=(order,),
        appointments=(own, by_hand.replace(fixed=True, end=own.end)),
        now=at(2, "22:00"),
    )
    assert "start-weekday" in {waiver.rule for option in options_of(state) for waiver in option.waivers}
