"""New particle courses."""

from datetime import date, timedelta

import pytest

from engine.model import BookingSettings, Effort, Hours, Patient, Span
from engine.planner import plan, repair
from tests import builders as build
from tests import ion_builders as ion
from validators import validate


def booked(snapshot, effort=ion.QUICK):
    schedule = plan(snapshot, effort)
    assert validate(snapshot, schedule).errors == []
    return snapshot.apply(schedule), schedule


def days(snapshot, course):
    return [(a.start.date() - build.MONDAY).days for a in snapshot.fractions_of(course)]


def test_a_course_gets_treatments_pets_and_exams_with_its_own_oncologist():
    after, schedule = booked(ion.snapshot(ion.course(pet=True, oncologist="O2")))
    assert days(after, "c1") == [0, 1, 2, 3, 4, 7, 8, 9]
    first = after.fractions_of("c1")[0]
    times = (first.start, first.beam.start, first.beam.end, first.end)
    assert times == tuple(build.at(0, clock) for clock in ("08:00", "08:12", "08:22", "08:25"))
    follow_ups = {(a.kind, a.resource) for a in schedule.appointments if a.kind != "fraction"}
    assert follow_ups == {("pet", "PET"), ("exam", "O2")}
    assert schedule.results[0].objective == 8 * 22


@pytest.mark.parametrize("method", ["auto", "ga", "ils", "ga-ils"])
def test_every_method_finds_the_best_order_of_a_small_day_and_repeats_exactly(method):
    """The rooms must take turns and the particle change once: 6 beams of 10 minutes and one switch."""
    courses = [
        ion.course(f"c{n}", fractions=1, machines=[f"R{n % 3 + 1}"], modality=["proton", "carbon"][n % 2])
        for n in range(6)
    ]
    clinic = ion.clinic({"method": method, "warm_up_minutes": 12, "slack": {"deviations": 0}})
    snapshot = ion.snapshot(*(c.replace(target=build.MONDAY) for c in courses), clinic=clinic)
    _, schedule = booked(snapshot, Effort(work=0.2))
    (result,) = schedule.results
    assert (result.method, result.objective, result.bound, result.status) == (method, 63, 63, "optimal")
    assert plan(snapshot, Effort(work=0.2)).appointments == schedule.appointments


def test_the_bound_counts_the_load_of_a_room():
    courses = [ion.course(f"c{n}", fractions=1, machines=["R1"], target=build.MONDAY) for n in range(4)]
    (result,) = booked(ion.snapshot(*courses), Effort(work=0.05))[1].results
    assert result.bound == result.objective == 4 * 25 - 3


def test_a_search_whose_time_is_up_still_gives_a_valid_plan():
    _, schedule = booked(ion.snapshot(ion.course(), ion.course("c2")), Effort(seconds=1e-6))
    assert schedule.unbooked == ()


def test_the_search_takes_a_day_off_where_the_beam_would_run_late_for_one_patient():
    away = Span(start=build.at(2, "08:00"), end=build.at(2, "15:00"))
    after, _ = booked(
        ion.snapshot(ion.course(), patients=[Patient(id="p-c1", away=[away])]), Effort(work=0.1)
    )
    assert days(after, "c1") == [0, 1, 3, 4, 7, 8, 9, 10]


def test_a_day_that_others_have_off_is_no_reason_to_take_it_off_too():
    other = ion.course("other", fractions=4)
    late = [ion.treatment(other, day, "14:00") for day in (0, 1, 3, 4)]
    afternoons = Patient(id="p-c1", available=[Hours(start="13:00", end="17:00")])
    clinic = ion.clinic({"oncologists": []})
    snapshot = ion.snapshot(
        other,
        ion.course(fractions=4, target=build.MONDAY),
        clinic=clinic,
        appointments=late,
        patients=[afternoons],
    )
    assert days(booked(snapshot, Effort(work=0.1))[0], "c1") == [0, 1, 2, 3]


def test_a_course_keeps_its_local_time_across_a_clock_change():
    friday = date(2025, 3, 21)
    after, _ = booked(ion.snapshot(ion.course(ordered_on=friday), now=build.at(friday, "22:00")))
    assert {f"{after.clinic.calendar.local(a.start):%H:%M}" for a in after.fractions_of("c1")} == {"08:00"}


def test_a_boost_follows_a_particle_or_a_linac_primary():
    primary = build.course("photons")
    courses = (
        primary,
        ion.course(follows="photons", fractions=2),
        ion.course("c2", follows="c1", fractions=2),
    )
    after, _ = booked(ion.snapshot(*courses, appointments=build.fractions(primary, [0, 1, 2])))
    assert (days(after, "c1"), days(after, "c2")) == ([3, 4], [7, 8])


def test_a_course_under_way_elsewhere_goes_on_at_once():
    after, _ = booked(ion.snapshot(ion.course(delivered=5, last_delivered=build.FRIDAY)))
    assert days(after, "c1") == [0, 1, 2]


def test_when_the_centre_is_full_the_urgent_course_is_booked():
    clinic = ion.clinic({"hours": [Hours(start="08:00", end="09:00")], "oncologists": []})
    courses = [ion.course(name, beam=40, priority=name, target=build.MONDAY) for name in "CAB"]
    after, schedule = booked(ion.snapshot(*courses, clinic=clinic))
    assert len(days(after, "A")) == 8
    assert {(unbooked.course, unbooked.rule) for unbooked in schedule.unbooked} == {
        ("B", "due-day"),
        ("C", "due-day"),
    }


@pytest.mark.parametrize(
    ("rule", "order", "world"),
    [
        ("allowed-machine", {"machines": ["R3"], "delivery": ion.ON_A_GANTRY}, {}),
        ("due-day", {"target": build.FRIDAY}, {}),
        ("earliest-date", {"not_before": date(2199, 12, 31)}, {}),
        ("boost-order", {"follows": "nothing"}, {}),
        ("boost-order", {"follows": "bad"}, {}),
        ("opening-hours", {"beam": 600}, {}),
        ("pet-interval", {"pet": True}, {"clinic": ion.clinic({"scanners": []})}),
        ("downtime", {"machines": ["R2"], "target": build.MONDAY}, {"downtime": [ion.down("R2", 0)]}),
        (
            "patient-availability",
            {},
            {"patients": [Patient(id="p-bad", available=[Hours(start="08:00", end="17:00", days=["mon"])])]},
        ),
        (
            "cadence",
            {"protocol": "weekly"},
            {
                "clinic": ion.clinic(
                    protocols=[build.protocol(), build.protocol(id="weekly", cadence="weekly")]
                )
            },
        ),
        (
            "start-weekday",
            {"protocol": "late", "target": build.MONDAY},
            {
                "clinic": ion.clinic(
                    protocols=[build.protocol(), build.protocol(id="late", start_weekdays=["wed"])]
                )
            },
        ),
    ],
)
def test_an_order_that_cannot_be_booked_names_its_rule_and_the_others_go_ahead(rule, order, world):
    after, schedule = booked(ion.snapshot(ion.course("bad", **order), ion.course(), **world))
    assert [(unbooked.course, unbooked.rule) for unbooked in schedule.unbooked] == [("bad", rule)]
    assert (len(days(after, "c1")), schedule.results[0].status) == (8, "partial")


def test_a_particle_order_in_a_clinic_without_a_centre_goes_to_a_person():
    (unbooked,) = plan(build.snapshot(courses=[ion.course()])).unbooked
    assert "no ion centre" in unbooked.message


def test_repair_leaves_new_orders_for_the_night():
    assert repair(ion.snapshot(ion.course()), ion.QUICK).appointments == ()


def test_a_course_is_proposed_until_it_is_near_unless_it_is_urgent():
    later = build.MONDAY + timedelta(14)
    after, _ = booked(
        ion.snapshot(ion.course(not_before=later), ion.course("c2", not_before=later, priority="A"))
    )
    assert {(a.course, a.status, a.first_offer) for a in after.appointments} == {
        ("c1", "proposed", later),
        ("c2", "booked", None),
    }
    assert plan(after.replace(now=build.at(6, "22:00")), ion.QUICK).appointments == ()
    week_before = after.replace(now=build.at(7, "22:00"))
    changes = week_before.changes(plan(week_before, ion.QUICK))
    assert [change.action for change in changes] == ["confirm"] * len(after.appointments_of("c1"))


@pytest.mark.parametrize(("postpone", "start", "unbooked"), [(1, 15, []), (0, 14, ["urgent"])])
def test_a_proposed_course_makes_way_but_only_so_far(postpone, start, unbooked):
    later = build.MONDAY + timedelta(14)
    clinic = ion.clinic(
        {"hours": [Hours(start="08:00", end="09:00")], "oncologists": []},
        notification={"max_postpone_days": postpone},
        booking=BookingSettings(horizon_days=40),
    )
    waiting = ion.course(beam=40, fractions=3, not_before=later)
    urgent = ion.course("urgent", beam=40, fractions=1, not_before=later, target=later, priority="A")
    offered, _ = booked(ion.snapshot(waiting, clinic=clinic))
    after, schedule = booked(offered.replace(courses=(waiting, urgent)))
    assert (days(after, "c1")[0], [entry.course for entry in schedule.unbooked]) == (start, unbooked)
    assert {a.first_offer for a in after.fractions_of("c1")} == {later}


@pytest.mark.parametrize("resource", ["R1", "beam", "PET", "O1"])
def test_an_extra_resource_is_as_busy_as_a_first_one(resource):
    def booked(**holds):
        blocks = [build.appointment(f"x{day}", day, "00:00", 780, kind="other", **holds) for day in range(21)]
        course = ion.course(pet=True, machines=("R1",), oncologist="O1")
        clinic = ion.clinic({"oncologists": ("O1",)})
        return plan(ion.snapshot(course, clinic=clinic, appointments=blocks), ion.QUICK).appointments

    nobody = {"course": None, "patient": None}
    as_extra = booked(resource="R3", extra_resources=(resource,), **nobody)
    assert as_extra == booked(resource=resource, **nobody) != booked(resource="R3", **nobody)
