"""What every method does with special hours, caps, and the rarer rules of protocols and orders."""

from datetime import timedelta

import pytest

from engine.booking.book import book
from engine.booking.course_rules import target_day
from engine.booking.options import Options
from engine.model import WEEKDAYS, BookingSettings, Effort, Hours, SpecialHours, WaitingTarget, Waiver
from engine.model.booking import BOOKING_METHODS
from tests.builders import (
    FRIDAY,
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
from tests.engine.booking.test_book import ONE_LINAC, clocks, days, down, linacs
from tests.strategies import assert_no_safety_net
from validators import validate

every_method = pytest.mark.parametrize("method", BOOKING_METHODS)
WAYS = ("matched-linac", "make-up-hours", "second-fraction")
TWO_WEEKS = [0, 1, 2, 3, 4, 7, 8, 9, 10, 11]


def day(number):
    return MONDAY + timedelta(number)


def special(kind, start="08:00", end="12:00", on=("sat",), **overrides):
    return SpecialHours(kind=kind, hours=(Hours(start=start, end=end, days=on),), **overrides)


def world(*courses, rules=None, method="auto", ways=WAYS, place=ONE_LINAC, **overrides):
    settings = BookingSettings(method=method, make_up=ways)
    own = clinic(protocols=(protocol(**rules or {}),), booking=settings, **place)
    return snapshot(clinic=own, courses=courses, **overrides)


def booked(before, unbooked=()):
    """The snapshot after a valid plan, in which every appointment may move."""
    schedule = book(before, before.course, Effort(work=0.05), Options(movable=set(before.appointment)))
    assert validate(before, schedule).errors == []
    assert_no_safety_net(schedule)
    assert [entry.course for entry in schedule.unbooked] == list(unbooked)
    assert schedule.results[0].bound <= schedule.results[0].objective
    return before.apply(schedule)


def running(on=TWO_WEEKS, *, now=(1, "22:00"), order=None, **overrides):
    """A course that has begun, by default on the evening of its second day."""
    of = course(fractions=len(on), **order or {})
    return world(of, appointments=fractions(of, on), now=at(*now), **overrides)


@every_method
@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ({"cadence": "every-n-days", "every_days": 3}, [0, 3, 7, 10, 14, 17]),
        ({"planned_break": {"after_fractions": 2, "days": 8}, "min_per_week": 5}, [0, 1, 10, 11, 14, 15]),
        ({"preferred_per_week": 5, "min_per_week": 4}, [0, 1, 2, 3, 4, 7]),
        ({"preferred_per_week": 4, "max_days": 8, "start_weekdays": ("mon",)}, [0, 1, 2, 3, 4, 7]),
    ],
)
def test_days_follow_the_protocol(method, rules, expected):
    assert days(booked(world(course(fractions=6), rules=rules, method=method))) == expected


@every_method
def test_a_week_holds_no_more_than_is_preferred(method):
    after = booked(world(course(fractions=9), rules={"preferred_per_week": 4}, method=method))
    assert [number // 7 for number in days(after)] == [0] * 4 + [1] * 4 + [2]


@every_method
def test_hours_of_the_protocol_and_of_the_day(method):
    shorter = special("instead", "14:30", "14:42", WEEKDAYS, first=day(1), last=day(1))
    rules = {"hours": (Hours(start="14:20", end="14:44"),)}
    after = booked(world(course(fractions=2), rules=rules, method=method, special_hours=(shorter,)))
    assert (days(after), clocks(after)) == ([0, 1], ["14:20", "14:30"])


@every_method
def test_extra_hours_are_open_to_all(method):
    evening = special("extra", "18:00", "18:24", WEEKDAYS[:5])
    blocks = [appointment(f"b{n}", n, "08:00", 540, kind="other") for n in range(3)]
    after = booked(world(course(), method=method, special_hours=(evening,), appointments=blocks))
    assert (days(after), clocks(after)[0]) == ([0, 1, 2], "18:00")


@every_method
def test_an_order_names_its_linacs_and_their_minutes(method):
    minutes = [{"machine": "L3", "later_minutes": 20}]
    orders = (
        course(preferred_machine="L3", machine_minutes=minutes),
        course("c2", excluded_machines=["L1", "L2", "L3"]),
    )
    after = booked(world(*orders, method=method, place={}))
    assert linacs(after, "c2") == ["L4"] * 3
    lengths = [(a.resource, a.minutes) for a in after.fractions_of("c1")]
    assert method == "best-fit" or lengths == [("L3", 32), ("L3", 20), ("L3", 20)]


@every_method
def test_a_latest_start_is_hard_unless_waived(method):
    before = world(course(latest_start=day(1)), method=method, downtime=down(0, "L1", until=3))
    booked(before, unbooked=["c1"])
    waiver = Waiver(rule="latest-start", course="c1", first=day(4), last=day(4), amount=3)
    assert days(booked(before.replace(waivers=(waiver,)))) == [4, 7, 8]
    booked(before.replace(waivers=(waiver.replace(amount=2),)), unbooked=["c1"])


@every_method
def test_only_an_emergency_uses_on_call_hours_and_starts_at_once(method):
    orders = [course(name, ordered_on=day(5), emergency=name == "c1", fractions=1) for name in ("c1", "c2")]
    hours = (special("on-call", "00:00", "23:59", WEEKDAYS),)
    rules = {"pre_treatment_days": 2}
    after = booked(world(*orders, rules=rules, method=method, special_hours=hours, now=at(5, "15:00")))
    assert (days(after), clocks(after), days(after, "c2")) == ([5], ["16:00"], [8])


@every_method
def test_a_new_course_plans_ahead_for_a_holiday(method):
    place = ONE_LINAC | {"calendar": calendar(holidays=[day(9)])}
    orders = course(fractions=10, max_extra_days=2, priority="C"), course("c2", fractions=10)
    after = booked(world(*orders, method=method, place=place, special_hours=(special("make-up"),)))
    assert days(after) == [0, 1, 2, 3, 4, 5, 7, 8, 10, 11]
    assert days(after, "c2") == [0, 1, 2, 3, 4, 7, 8, 10, 11, 14]


@every_method
@pytest.mark.parametrize(
    ("ways", "way"),
    [
        (WAYS, "matched-linac"),
        (WAYS[1:], "make-up-hours"),
        (WAYS[::-1], "second-fraction"),
        (WAYS[1::-1], "make-up-hours"),
    ],
)
def test_a_lost_day_is_made_up_in_the_clinics_order(method, ways, way):
    hours, rules = (special("make-up", machines=["L1"]),), {"max_extra_days": 2, "max_per_day": 2}
    after = booked(
        running(rules=rules, method=method, ways=ways, place={}, special_hours=hours, downtime=down(2, "L1"))
    )
    used = {
        "matched-linac": set(linacs(after)) != {"L1"},
        "make-up-hours": 5 in days(after),
        "second-fraction": len(set(days(after))) < 10,
    }
    assert ([name for name in WAYS if used[name]], days(after)[-1]) == ([way], 11)


def test_a_way_that_is_not_listed_is_not_used():
    hours, rules = (special("make-up"),), {"max_extra_days": 2, "max_per_day": 2}
    booked(
        running(rules=rules, ways=(), place={}, special_hours=hours, downtime=down(2, "L1")), unbooked=["c1"]
    )


@every_method
@pytest.mark.parametrize("rules", [{}, {"max_extra_days": 3}])
def test_make_up_hours_never_merely_save_a_gap_day(method, rules):
    hours = (special("make-up", "17:00", "20:00", WEEKDAYS),)
    blocks = down(2, "L1")[0].replace(end=at(2, "17:00"))
    after = booked(running(rules=rules, method=method, special_hours=hours, downtime=(blocks,)))
    assert days(after) == [0, 1, 3, 4, 7, 8, 9, 10, 11, 14]


def test_make_up_hours_bridge_a_gap_that_would_be_too_long():
    after = booked(
        running(
            now=(2, "22:00"),
            special_hours=(special("make-up"),),
            downtime=down(3, "L1", until=5) + down(7, "L1"),
        )
    )
    assert days(after) == [0, 1, 2, 5, 8, 9, 10, 11, 14, 15]
    assert booked(after) == after


@every_method
def test_the_course_with_least_slack_gets_the_free_time(method):
    orders = (
        course(fractions=10, max_extra_days=6, priority="A"),
        course("c2", fractions=10, max_extra_days=4, priority="C"),
    )
    taken = [appointment(f"b{name}", 2, "08:12", 528, kind="other", resource=name) for name in ("L2",)]
    diary = (*fractions(orders[0], TWO_WEEKS), *fractions(orders[1], TWO_WEEKS, "10:00"), *taken)
    before = world(
        *orders, method=method, place={}, appointments=diary, now=at(1, "22:00"), downtime=down(2, "L1", "L3")
    )
    after = booked(before)
    assert (days(after)[-1], days(after, "c2")[-1]) == (14, 11)


@pytest.mark.parametrize(
    ("rules", "waiver"),
    [
        ({}, Waiver(rule="longest-gap", first=day(1), last=day(7))),
        (
            {"max_gap_days": 9, "max_extra_days": 1},
            Waiver(rule="overall-time", first=day(0), last=day(16), amount=4),
        ),
    ],
)
def test_a_waiver_allows_exactly_its_breach(rules, waiver):
    before, waiver = running(rules=rules, downtime=down(2, "L1", until=5)), waiver.replace(course="c1")
    for near_miss in (waiver.replace(course="c2"), waiver.replace(last=waiver.last - timedelta(1))):
        booked(before.replace(waivers=(near_miss,)), unbooked=["c1"])
    after = booked(before.replace(waivers=(waiver,)))
    assert days(after) == [0, 1, 7, 8, 9, 10, 11, 14, 15, 16]
    assert booked(after) == after


@pytest.mark.parametrize(
    ("rules", "on", "rule", "pair", "amount"),
    [
        ({"planned_break": {"after_fractions": 2, "days": 5}}, [0, 1, 3, 4, 7], "planned-break", (1, 3), 4),
        ({"cadence": "every-n-days", "every_days": 3}, [0, 3, 4, 7], "every-n-days", (3, 4), 2),
        ({"weekdays": ("mon", "wed", "fri")}, [0, 2, 3, 4], "cadence", (3, 3), 1),
        ({"preferred_per_week": 4}, [0, 1, 2, 3, 4], "preferred-per-week", (0, 6), 1),
    ],
)
def test_a_waived_rhythm_can_be_booked_again(rules, on, rule, pair, amount):
    waiver = Waiver(rule=rule, course="c1", first=day(pair[0]), last=day(pair[1]), amount=amount)
    short = down(3, "L1")[0].replace(end=at(3, "10:00"))
    assert days(booked(running(on, rules=rules, waivers=(waiver,), downtime=(short,)))) == on


def test_a_waived_gap_after_fractions_without_appointments_stays():
    of = course(fractions=2, delivered=1, last_delivered=day(1))
    waiver = Waiver(rule="longest-gap", course="c1", first=day(1), last=day(15), amount=7)
    diary = fractions(of, [15])
    before = world(of, rules={"min_per_week": 5}, appointments=diary, now=at(4), waivers=(waiver,))
    assert booked(before) == before


def test_a_waived_short_week_does_not_block():
    before = running([*TWO_WEEKS, 14, 15], rules={"min_per_week": 5}, downtime=down(9, "L1"))
    booked(before, unbooked=["c1"])
    waiver = Waiver(rule="fractions-per-week", course="c1", first=day(7), last=day(13))
    assert days(booked(before.replace(waivers=(waiver,))))[5:] == [7, 8, 10, 11, 14, 15, 16]


@pytest.mark.parametrize("clock", ["09:00", "19:30"])
def test_a_fraction_in_waived_hours_stays(clock):
    of = course(fractions=4)
    diary = (*fractions(of, [3, 4, 7]), appointment("sat", 5, clock, course="c1", patient=of.patient))
    waiver = Waiver(rule="opening-hours", course="c1", machine="L1", first=day(5), last=day(5))
    before = world(of, appointments=diary, now=at(3, "22:00"), waivers=(waiver,))
    assert booked(before) == before
    assert days(booked(before.replace(waivers=(waiver.replace(machine="L2"),)))) == [3, 4, 7, 8]


@every_method
def test_what_has_happened_does_not_block_the_rest(method):
    of, rules = course(fractions=8), {"min_per_week": 2, "max_extra_days": 1}
    before = world(of, rules=rules, method=method, appointments=fractions(of, [3, 4, 7]), now=at(16, "22:00"))
    assert days(booked(before)) == [3, 4, 7, 17, 18, 21, 22, 23]
    booked(before.replace(downtime=down(17, "L1")), unbooked=["c1"])


@every_method
def test_two_courses_share_their_visits(method):
    orders = (
        course(excluded_machines=["L4"]),
        course("c2", patient="p-c1", same_visit_as="c1", fractions=4),
        course("c3"),
        course("c4"),
    )
    after = booked(world(*orders, method=method, place={}))
    pairs = zip(after.fractions_of("c1"), after.fractions_of("c2"), strict=False)
    assert all((first.end, first.resource) == (second.start, second.resource) for first, second in pairs)
    assert days(after, "c2") == [0, 1, 2, 3]

    first = after.fractions_of("c1")[1]
    again = booked(after.replace(now=at(0, "22:00"), downtime=down(1, first.resource)))
    assert (days(again), days(again, "c2")) == ([0, 1, 2], [0, 1, 2, 3])


def test_a_new_course_does_not_wait_until_the_visits_that_it_should_share_are_over():
    first, second = course(fractions=10), course("c2", patient="p-c1", same_visit_as="c1")
    held = fractions(first, TWO_WEEKS, fixed=True)
    behind = [appointment(f"x{a.id}", 0, kind="other", fixed=True) for a in held]
    behind = [
        x.replace(start=a.end, end=a.end + timedelta(hours=1)) for x, a in zip(behind, held, strict=True)
    ]
    schedule = book(world(first, second, appointments=(*held, *behind)), ["c2"], Effort(work=0.05))
    assert (schedule.appointments, [entry.rule for entry in schedule.unbooked]) == ((), ["same-visit"])


def test_mending_a_course_that_starts_tomorrow_never_pulls_it_to_today():
    ready = {"ordered_on": FRIDAY - timedelta(14)}
    state = running([1, 2, 3], now=(0, "07:00"), order=ready, downtime=down(1, "L1"))
    assert days(booked(state)) == [2, 3, 4]


def test_twice_daily_courses_share_both_visits():
    orders = course(fractions=4), course("c2", patient="p-c1", same_visit_as="c1", fractions=4)
    after = booked(world(*orders, rules={"cadence": "twice-daily"}))
    assert [a.end for a in after.fractions_of("c1")] == [a.start for a in after.fractions_of("c2")]


def test_a_target_is_the_orders_own_or_else_the_earliest_that_holds():
    targets = (
        WaitingTarget(name="referral", days=20, counted_from="referral"),
        WaitingTarget(name="decision", days=9),
        WaitingTarget(name="urgent", days=1, counted_from="ready", priorities=["A"]),
    )
    orders = (
        course(),
        course("referred", referred_on=FRIDAY - timedelta(15)),
        course("urgent", priority="A"),
        course("own", target=day(30)),
        course("boost", follows="c1"),
    )
    state = world(*orders, place={"waiting_targets": targets})
    assert [target_day(state, order) for order in orders] == [day(6), day(2), day(1), day(30), None]
