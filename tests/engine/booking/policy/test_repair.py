"""What the nightly job and `repair` do when booked courses no longer hold."""

import pytest

from engine.model import Downtime, Effort, Hours, Patient
from engine.planner import plan, repair
from tests.builders import MONDAY, appointment, at, calendar, clinic, course, fractions, protocol, snapshot
from tests.strategies import disturbed, random_snapshot
from validators import validate

ORDER = course(fractions=5)
WEEK = fractions(ORDER, range(5))
TUESDAY_MORNING = at(1, "06:00")


def down(machine, first, last=None):
    return Downtime(machine=machine, start=at(first), end=at((last or first) + 1))


def changed(appointments, number, **changes):
    return tuple(a.replace(**changes) if n == number else a for n, a in enumerate(appointments))


def mend(**fields):
    """The schedule of a repair that passes the validator and needs no second one, and the state after it."""
    before = snapshot(**{"now": TUESDAY_MORNING, "courses": (ORDER,), "appointments": WEEK, **fields})
    schedule = repair(before)
    after = before.apply(schedule)
    assert validate(before, schedule, complete=False).errors == []
    assert after.changes(repair(after)) == []
    return schedule, after


def days(state, name="c1"):
    return [(fraction.start.date() - MONDAY).days for fraction in state.fractions_of(name)]


def test_a_sound_diary_is_left_alone():
    schedule, _ = mend()
    assert (schedule.appointments, schedule.unbooked) == ((), ())


def test_a_breakdown_moves_only_the_fraction_in_it_to_a_matched_linac_that_day():
    other = course("c2", fractions=5)
    theirs = fractions(other, range(5), resource="L2")
    schedule, after = mend(courses=(ORDER, other), appointments=WEEK + theirs, downtime=(down("L1", 1),))
    assert [(a.id, a.resource, a.status) for a in schedule.appointments] == [("c1-2", "L2", "booked")]
    assert days(after) == [0, 1, 2, 3, 4]


def test_another_site_that_day_comes_before_a_lost_day():
    schedule, after = mend(downtime=(down("L1", 1), down("L2", 1)))
    assert ([a.resource for a in schedule.appointments], days(after)) == (["L3"], [0, 1, 2, 3, 4])


def test_without_a_match_it_is_made_up_at_the_end_and_the_boost_follows():
    boost = course("boost", patient=ORDER.patient, follows="c1", fractions=2)
    booked = fractions(ORDER, range(5), resource="L4") + fractions(boost, (7, 8), resource="L4")
    _, after = mend(courses=(ORDER, boost), appointments=booked, downtime=(down("L4", 1),))
    assert (days(after), days(after, "boost")) == ([0, 2, 3, 4, 7], [8, 9])


def test_a_second_fraction_in_a_day_saves_a_full_week():
    strict = clinic(protocols=(protocol(max_per_day=2, min_per_week=5),))
    order = course(fractions=11, ordered_on=MONDAY.replace(day=2))
    booked = fractions(order, (-3, 0, 1, 2, 3, 4, 7, 8, 9, 10, 11), resource="L4")
    _, after = mend(clinic=strict, courses=(order,), appointments=booked, downtime=(down("L4", 1),))
    that_week = [day for day in days(after) if 0 <= day < 7]
    assert (len(that_week), len(set(that_week))) == (5, 4)


def test_a_missed_first_fraction_gives_the_next_one_its_length():
    _, after = mend(appointments=changed(WEEK, 0, status="missed"))
    assert (days(after), after.fractions_of("c1")[0].minutes) == ([1, 2, 3, 4, 7], 24)


@pytest.mark.parametrize(("number", "expected"), [(2, [0, 1, 3, 4, 7]), (4, [0, 1, 2, 3, 7])])
def test_a_cancelled_day_is_not_simply_booked_again(number, expected):
    assert days(mend(appointments=changed(WEEK, number, status="cancelled", fixed=True))[1]) == expected


def test_a_single_fraction_that_somebody_cancelled_goes_to_another_day():
    order = course(fractions=1, priority="A")
    cancelled = fractions(order, [0], status="cancelled", fixed=True)
    before = snapshot(courses=(order,), appointments=cancelled)
    assert days(before.apply(plan(before))) == [1]


def test_a_course_that_was_cancelled_whole_is_an_open_order_again():
    before = snapshot(courses=(ORDER,), appointments=fractions(ORDER, range(5), status="cancelled"))
    assert (repair(before).appointments, days(before.apply(plan(before)))) == ((), [0, 1, 2, 3, 4])


@pytest.mark.parametrize(("count", "expected"), [(7, [0, 1, 2, 3, 4, 7, 8]), (3, [0, 1, 2]), (1, [0])])
def test_an_order_with_more_or_fewer_fractions_changes_only_its_end(count, expected):
    schedule, after = mend(courses=(ORDER.replace(fractions=count),))
    assert (days(after), len(schedule.appointments)) == (expected, abs(count - 5))


def test_an_order_that_is_shortened_and_restored_gets_its_last_day_back():
    assert days(mend(appointments=changed(WEEK, 4, status="cancelled"))[1]) == [0, 1, 2, 3, 4]


def test_an_order_with_other_lengths_and_machines():
    _, after = mend(courses=(ORDER.replace(later_minutes=20, machines=("L2",)),))
    assert [(f.resource, f.minutes) for f in after.fractions_of("c1")] == [("L1", 24), *[("L2", 20)] * 4]


def test_an_order_that_is_put_off():
    _, after = mend(now=at(-1), courses=(ORDER.replace(not_before=at(7).date()),))
    assert days(after) == [7, 8, 9, 10, 11]


@pytest.mark.parametrize("holder", [{"patient": ORDER.patient, "resource": None}, {"resource": "L1"}])
def test_ours_gives_way_to_a_clashing_appointment_of_somebody_else(holder):
    schedule, after = mend(appointments=(*WEEK, appointment("scan", 2, kind="other", fixed=True, **holder)))
    assert ([a.id for a in schedule.appointments], days(after)) == (["c1-3"], [0, 1, 2, 3, 4])


def test_new_hours_of_the_patient_and_a_new_holiday():
    patient = Patient(id=ORDER.patient, available=(Hours(start="14:00", end="16:00"),))
    _, after = mend(patients=(patient,), clinic=clinic(calendar=calendar(holidays={at(3).date()})))
    assert days(after) == [0, 1, 2, 4, 7]
    assert all(f.start >= at(f.start.date(), "14:00") for f in after.fractions_of("c1")[1:])


def test_an_extra_fraction_by_hand_cancels_one_of_ours():
    extra = appointment("extra", 7, course="c1", patient=ORDER.patient, fixed=True)
    schedule, after = mend(appointments=(*WEEK, extra))
    assert ([a.status for a in schedule.appointments], days(after)[-1]) == (["cancelled"], 7)


@pytest.mark.parametrize(
    ("booked", "rule"),
    [
        (changed(WEEK, 1, fixed=True), "downtime"),
        (changed(WEEK, 1, status="arrived"), "downtime"),
        (changed(WEEK, 0, status="proposed"), "no-past-booking"),
    ],
)
def test_what_no_plan_may_change_goes_to_a_person(booked, rule):
    schedule, _ = mend(appointments=booked, downtime=(down("L1", 1),))
    assert ([(u.course, u.rule) for u in schedule.unbooked], schedule.appointments) == ([("c1", rule)], ())


def test_a_course_that_cannot_keep_its_rules_blocks_nobody():
    stuck = course("stuck", fractions=5)
    booked = WEEK + fractions(stuck, range(5), resource="L4")
    schedule, _ = mend(
        courses=(ORDER, stuck), appointments=booked, downtime=(down("L1", 1), down("L4", 1, 4))
    )
    assert [(u.course, "downtime of L4" in u.message) for u in schedule.unbooked] == [("stuck", True)]
    assert [a.id for a in schedule.appointments] == ["c1-2"]


def test_repair_books_no_new_order():
    assert mend(courses=(ORDER, course("new")))[0].appointments == ()


@pytest.mark.parametrize("seed", [*range(30), 239])
def test_random_clinics_are_mended_validly_and_once(seed):
    first, effort = random_snapshot(seed), Effort(work=0.05, bound=False)
    state, _ = disturbed(first.apply(plan(first, effort)), seed)
    confirmed = [
        a.replace(status="done") if a.is_live and a.end < state.now else a for a in state.appointments
    ]
    state = state.replace(appointments=confirmed)
    schedule = plan(state, effort)
    assert validate(state, schedule).errors == []
    after = state.apply(schedule)
    assert after.changes(plan(after, effort)) == []
