"""What `book` does with new courses, one rule or objective at a time."""

from datetime import date, time, timedelta

import pytest

from engine.booking.book import book
from engine.booking.options import Limits, Options
from engine.model import WEEKDAYS, BookingSettings, Downtime, Effort, Hours, Linac, Patient, Weights
from tests.builders import MONDAY, appointment, at, calendar, clinic, course, fractions, protocol, snapshot
from validators import validate

ONE_LINAC = {"linacs": (Linac(id="L1", site="north"),), "beam_matched": ()}


def planned(before, options=None, names=None):
    """The snapshot after booking, and the schedule, which must be valid."""
    schedule = book(before, names or before.course, Effort(work=0.2), options)
    assert validate(before, schedule).errors == []
    return before.apply(schedule), schedule


def days(after, name="c1"):
    return [(after.clinic.calendar.local(a.start).date() - MONDAY).days for a in after.fractions_of(name)]


def clocks(after, name="c1"):
    return [f"{after.clinic.calendar.local(a.start):%H:%M}" for a in after.fractions_of(name)]


def linacs(after, name="c1"):
    return [a.resource for a in after.fractions_of(name)]


def down(day, *machines, until=None):
    return tuple(Downtime(machine=name, start=at(day), end=at(until or day + 1)) for name in machines)


def under(rules, *courses, **overrides):
    return snapshot(clinic=clinic(protocols=(protocol(**rules),)), courses=courses, **overrides)


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ({}, [0, 1, 2, 3, 4, 7]),
        ({"cadence": "alternate-days"}, [0, 2, 4, 7, 9, 11]),
        ({"cadence": "weekly"}, [0, 7, 14, 21, 28, 35]),
        ({"cadence": "twice-daily"}, [0, 0, 1, 1, 2, 2]),
        ({"cadence": "fixed-weekdays", "weekdays": ("tue", "fri")}, [1, 4, 8, 11, 15, 18]),
        ({"max_per_day": 2}, [0, 1, 2, 3, 4, 7]),
        ({"pre_treatment_days": 3}, [2, 3, 4, 7, 8, 9]),
        ({"start_weekdays": ("thu",)}, [3, 4, 7, 8, 9, 10]),
    ],
)
def test_a_course_takes_the_soonest_days_that_its_protocol_allows(rules, expected):
    after, schedule = planned(under(rules, course(fractions=6)))
    assert days(after) == expected
    assert [a.minutes for a in after.fractions_of("c1")] == [24, 12, 12, 12, 12, 12]
    assert schedule.results[0].status == "optimal"


def test_times_and_linac_stay_the_same_around_another_appointment():
    other = appointment("other", 2, "08:00", 50)
    after, _ = planned(
        snapshot(clinic=clinic(**ONE_LINAC), courses=[course(fractions=5)], appointments=[other])
    )
    assert len(set(clocks(after))) == 1


def test_a_full_window_is_filled_without_holes():
    hours = (Hours(start="08:00", end="09:20"),)
    lengths = [15, 25, 10, 30]
    courses = [
        course(f"c{n}", first_minutes=m, later_minutes=m, fractions=n + 1) for n, m in enumerate(lengths)
    ]
    after, _ = planned(snapshot(clinic=clinic(calendar=calendar(hours=hours), **ONE_LINAC), courses=courses))
    assert [days(after, of.id)[0] for of in courses] == [0, 0, 0, 0]


def test_a_fraction_may_run_past_the_end_of_its_window():
    narrow = calendar(
        hours=(Hours(start="08:00", end="08:40"),), windows=("08:00", "08:10", "08:20", "08:30")
    )
    after, _ = planned(snapshot(clinic=clinic(calendar=narrow), courses=[course(first_minutes=40)]))
    assert (days(after), clocks(after)[0]) == ([0, 1, 2], "08:00")


def test_times_stay_the_same_on_the_wall_clock_when_clocks_change():
    daily = calendar(hours=(Hours(start="00:00", end="23:59", days=WEEKDAYS),))
    ordered = course(ordered_on=date(2025, 3, 28))
    after, _ = planned(
        snapshot(clinic=clinic(calendar=daily), courses=[ordered], now=at(ordered.ordered_on, "22:00"))
    )
    assert len(set(clocks(after))) == 1
    assert len({a.start.hour for a in after.fractions_of("c1")}) == 2


def test_the_urgent_course_gets_the_scarce_time():
    short = calendar(hours=(Hours(start="08:00", end="08:24"),))
    courses = [course("c1", priority="C", fractions=1), course("c2", priority="A", fractions=1)]
    after, schedule = planned(snapshot(clinic=clinic(calendar=short, **ONE_LINAC), courses=courses))
    assert (days(after, "c2"), days(after, "c1"), schedule.results[0].objective) == ([0], [1], 100)


def test_preferences_are_met_where_they_can_be():
    rules = {"preferred_machines": ("L2", "L3"), "allowed_machines": ("L1",)}
    after, schedule = planned(under(rules, course(preferred_site="south", preferred_time=time(15))))
    assert (set(linacs(after)), schedule.results[0].objective) == ({"L3"}, 0)
    assert min(clocks(after)) >= "12:30"


def test_downtime_moves_a_fraction_to_a_matched_linac():
    rules = {"preferred_machines": ("L1",), "allowed_machines": ("L2", "L4")}
    after, _ = planned(under(rules, course(), downtime=down(1, "L1")))
    assert (days(after), linacs(after)) == ([0, 1, 2], ["L1", "L2", "L1"])


@pytest.mark.parametrize(
    ("rules", "expected"),
    [({}, [0, 1, 2, 3, 4, 7, 8, 10, 11, 14, 15, 16]), ({"max_per_day": 2, "min_per_week": 5}, None)],
)
def test_a_lost_day_is_made_up_at_the_end_or_by_a_second_fraction(rules, expected):
    after, _ = planned(under(rules, course(fractions=12, machines=("L4",)), downtime=down(9, "L4")))
    if expected:
        assert days(after) == expected
    else:
        assert (sum(7 <= day < 14 for day in days(after)), days(after)[-1]) == (5, 15)


def test_a_chain_of_three_is_booked_in_order():
    chain = [
        course("c3", patient="p", follows="c2"),
        course("c2", patient="p", follows="c1"),
        course(patient="p"),
    ]
    after, _ = planned(snapshot(courses=chain))
    assert [days(after, name) for name in ("c1", "c2", "c3")] == [[0, 1, 2], [3, 4, 7], [8, 9, 10]]


def test_a_primary_waits_if_only_then_its_boost_can_follow_in_time():
    protocols = (protocol(), protocol(id="boost", start_weekdays=("fri",), max_boost_gap_days=0))
    courses = [course(), course("c2", patient="p-c1", follows="c1", protocol="boost")]
    after, _ = planned(snapshot(clinic=clinic(protocols=protocols), courses=courses))
    assert (days(after)[-1], days(after, "c2")[0]) == (3, 4)


def test_two_courses_of_one_patient_share_one_visit():
    after, _ = planned(snapshot(courses=[course(patient="p"), course("c2", patient="p")]))
    for one, other in zip(after.fractions_of("c1"), after.fractions_of("c2"), strict=True):
        assert abs(one.start - other.start) <= timedelta(minutes=24)


def test_patients_who_want_the_same_minutes_all_get_a_time():
    patients = [Patient(id=f"p-c{n}", available=(Hours(start="10:00", end="10:24"),)) for n in range(4)]
    after, schedule = planned(snapshot(patients=patients, courses=[course(f"c{n}") for n in range(4)]))
    assert not schedule.unbooked
    assert [days(after, f"c{n}")[0] for n in range(4)] == [0, 0, 0, 0]


@pytest.mark.parametrize(("start_order", "second_starts"), [(False, 0), (True, 2)])
def test_start_order_is_a_setting(start_order, second_starts):
    ordered = clinic(booking=BookingSettings(start_order=start_order))
    courses = [course(machines=("L4",)), course("c2")]
    after, _ = planned(snapshot(clinic=ordered, courses=courses, downtime=down(0, "L4", until=2)))
    assert days(after, "c2")[0] == second_starts


def test_held_minutes_stop_only_the_courses_that_they_are_held_from():
    options = Options(held={"c1": {("L1", MONDAY): 530}})
    after, schedule = planned(snapshot(clinic=clinic(**ONE_LINAC), courses=[course(), course("c2")]), options)
    assert (days(after)[0], days(after, "c2")[0]) == (1, 0)
    assert (schedule.results[0].objective, schedule.results[0].bound) == (300, 0)


def test_limits_narrow_the_start_the_linac_and_the_window():
    limits = Limits(
        earliest_start=MONDAY + timedelta(1),
        barred_starts={MONDAY + timedelta(1)},
        machines={"L3"},
        windows={1},
    )
    after, _ = planned(snapshot(courses=[course()]), Options(limits={"c1": limits}))
    assert (days(after), set(linacs(after))) == ([2, 3, 4], {"L3"})
    assert min(clocks(after)) >= "12:30"


class TestCoursesUnderWay:
    @staticmethod
    def hit(before):
        return planned(before, Options(movable=set(before.appointment)))

    def test_what_is_lacking_follows_on_the_same_linac_at_the_same_time(self):
        of = course(fractions=4)
        given = fractions(of, [-4, -3], "14:00", resource="L3")
        after, _ = planned(
            snapshot(courses=[of.replace(ordered_on=MONDAY - timedelta(7))], appointments=given)
        )
        assert (days(after), set(linacs(after)), set(clocks(after))) == ([-4, -3, 0, 1], {"L3"}, {"14:00"})

    def test_a_hole_between_pinned_fractions_is_filled(self):
        of = course(fractions=4)
        after, schedule = planned(snapshot(courses=[of], appointments=fractions(of, [0, 1, 3])))
        assert (days(after), len(schedule.appointments)) == ([0, 1, 2, 3], 1)

    def test_only_the_fraction_that_is_hit_moves_and_it_keeps_its_id(self):
        of = course(fractions=4, preferred_site="south")
        _, schedule = self.hit(
            snapshot(courses=[of], appointments=fractions(of, range(4)), downtime=down(2, "L1"))
        )
        assert [(a.id, a.resource, a.start) for a in schedule.appointments] == [
            ("c1-3", "L2", at(2, "09:00"))
        ]

    def test_when_the_first_fraction_is_lost_the_new_first_is_the_long_one(self):
        of = course(machines=("L1",))
        after, _ = self.hit(
            snapshot(courses=[of], appointments=fractions(of, range(3)), downtime=down(0, "L1"))
        )
        assert (days(after), [a.minutes for a in after.fractions_of("c1")]) == ([1, 2, 3], [24, 12, 12])
        assert len(after.appointments) == 3

    def test_a_boost_moves_behind_its_primary(self):
        primary, boost = course(machines=("L1",)), course("c2", patient="p-c1", follows="c1", fractions=2)
        booked = fractions(primary, range(3)) + fractions(boost, [3, 4])
        after, _ = self.hit(snapshot(courses=[primary, boost], appointments=booked, downtime=down(1, "L1")))
        assert (days(after), days(after, "c2")) == ([0, 2, 3], [4, 7])

    def test_surplus_fractions_are_cancelled_from_the_end(self):
        _, schedule = self.hit(
            snapshot(courses=[course(fractions=2)], appointments=fractions(course(), range(3)))
        )
        assert [(a.id, a.status) for a in schedule.appointments] == [("c1-3", "cancelled")]

    def test_a_sound_course_is_left_alone_although_it_could_start_sooner(self):
        of = course(priority="A")
        assert self.hit(snapshot(courses=[of], appointments=fractions(of, [7, 8, 9])))[1].appointments == ()


def stopped_cases():
    one = course(machines=("L1",))
    begun = course(machines=("L4",), fractions=4, ordered_on=MONDAY - timedelta(7))
    saturdays = Patient(id="p-c1", available=(Hours(start="08:00", end="17:00", days=("sat",)),))
    week = clinic(booking=BookingSettings(horizon_days=7))
    sundays = clinic(protocols=(protocol(), protocol(id="sundays", start_weekdays=("sun",))))
    yield "allowed-machine", under({"allowed_machines": ("L2",)}, one)
    yield "downtime", snapshot(courses=[one], downtime=down(0, "L1", until=400))
    yield "opening-hours", snapshot(courses=[course(first_minutes=600)])
    yield "patient-availability", snapshot(courses=[course()], patients=[saturdays])
    yield "start-weekday", snapshot(clinic=sundays, courses=[course(protocol="sundays")])
    yield "earliest-date", snapshot(courses=[course(not_before=date(2030, 1, 1))])
    yield "boost-order", snapshot(courses=[course(follows="unknown")])
    yield "boost-order", snapshot(courses=[course(follows="c1")])
    yield "fraction-count", snapshot(clinic=week, courses=[course(fractions=9)])
    yield "capacity", snapshot(clinic=week, courses=[one], appointments=[appointment("x", 0, "00:00", 9000)])
    stay = appointment("x", 0, "00:00", 9000, resource=None, patient="p-c1", kind="other")
    yield "patient-overlap", snapshot(clinic=week, courses=[one], appointments=[stay])
    given = fractions(begun, [-4, -3], resource="L4")
    yield "longest-gap", snapshot(courses=[begun], appointments=given, downtime=down(0, "L4", until=4))
    yield "beam-matched", snapshot(courses=[begun], appointments=fractions(begun, [-4, -3]))
    longer = begun.replace(fractions=9)
    yield "fractions-per-week", under({"min_per_week": 5}, longer, appointments=given, downtime=down(1, "L4"))


@pytest.mark.parametrize(
    ("rule", "before"), list(stopped_cases()), ids=lambda value: value if isinstance(value, str) else ""
)
def test_an_order_that_cannot_be_booked_names_its_rule_and_stops_no_other(rule, before):
    other = course("other", machines=("L2",), fractions=1)
    after, schedule = planned(before.replace(courses=(*before.courses, other)))
    assert [(stop.course, stop.rule) for stop in schedule.unbooked] == [("c1", rule)]
    assert (len(after.fractions_of("other")), schedule.results[0].status) == (1, "partial")


def test_a_boost_that_cannot_be_booked_leaves_its_primary_booked():
    boost = course("c2", patient="p-c1", follows="c1", machines=("L4",))
    after, schedule = planned(snapshot(courses=[course(), boost], downtime=down(0, "L4", until=400)))
    assert (days(after), [stop.course for stop in schedule.unbooked]) == ([0, 1, 2], ["c2"])


def test_weights_decide_between_waiting_and_another_linac():
    rules = protocol(preferred_machines=("L1",), allowed_machines=("L4",))
    starts = []
    for weights in (Weights(), Weights(wait=1)):
        weighted = clinic(protocols=(rules,), booking=BookingSettings(weights=weights))
        starts += days(planned(snapshot(clinic=weighted, courses=[course()], downtime=down(0, "L1")))[0])[:1]
    assert starts == [0, 1]
