"""Particle courses that have appointments, after something has happened."""

from datetime import timedelta

from engine.model import Span
from engine.planner import plan, repair
from tests import builders as build
from tests import ion_builders as ion
from tests.ion_builders import MINUTE, follow_up, treatment
from validators import validate

ONE = ion.course("one", fractions=6, oncologist="O1")
TWO = ion.course("two", fractions=6, machines=["R2"])
DAYS = (0, 1, 2, 3, 4, 7)
DIARY = (
    *(treatment(ONE, day) for day in DAYS),
    follow_up(ONE, "exam", 4, "09:40"),
    *(treatment(TWO, day, "09:10", "R2") for day in DAYS),
    follow_up(TWO, "exam", 4, "09:50"),
)


def centre(*changed, courses=(ONE, TWO), **overrides):
    """On Monday evening, after the first treatments."""
    appointments = tuple({a.id: a for a in (*DIARY, *changed)}.values())
    return ion.snapshot(*courses, **{"appointments": appointments, "now": build.at(0, "22:00"), **overrides})


def repaired(snapshot):
    schedule = repair(snapshot, ion.QUICK)
    assert validate(snapshot, schedule, complete=False).errors == []
    assert plan(snapshot.apply(schedule), ion.QUICK).appointments == ()
    return schedule


def summary(snapshot):
    """Each change as its action, course, kind, day, local time and resource."""
    return {
        (c.action, a.course, a.kind, (start.date() - build.MONDAY).days, f"{start:%H:%M}", a.resource)
        for c in snapshot.changes(repaired(snapshot))
        for a in [c.after]
        for start in [snapshot.clinic.calendar.local(a.start)]
    }


def test_a_sound_diary_is_left_alone():
    assert summary(centre()) == set()


def test_a_room_that_is_down_gives_way_to_another_at_the_same_time():
    assert summary(centre(downtime=[ion.down("R1", 2)])) == {("move", "one", "fraction", 2, "09:00", "R3")}


def test_without_another_room_the_day_is_made_up_at_the_end():
    changes = summary(centre(downtime=[ion.down("R2", 2)]))
    assert [change[:4] for change in changes] == [("move", "two", "fraction", 8)]


def test_a_day_without_beam_is_made_up_by_everyone():
    changes = summary(centre(downtime=[ion.down("beam", 2)]))
    assert {change[:4] for change in changes} == {("move", name, "fraction", 8) for name in ("one", "two")}


def test_a_new_holiday_is_made_up():
    clinic = ion.clinic(calendar=build.calendar(holidays=[build.MONDAY + timedelta(2)]))
    assert {change[3] for change in summary(centre(clinic=clinic))} == {8}


def test_a_course_that_cannot_keep_its_rule_goes_to_a_person_and_the_rest_is_repaired():
    snapshot = centre(downtime=[ion.down(room, day) for room in ("R1", "R2") for day in (2, 3)])
    schedule = repaired(snapshot)
    assert [(unbooked.course, unbooked.rule) for unbooked in schedule.unbooked] == [("two", "downtime")]
    assert {(a.course, a.resource) for a in schedule.appointments} == {("one", "R3")}


def test_missed_treatments_are_made_up_even_if_too_many_were_lost():
    missed = [treatment(ONE, day, status="missed") for day in (1, 2)]
    changes = summary(centre(*missed, now=build.at(2, "22:00")))
    assert {change[:4] for change in changes} == {("create", "one", "fraction", day) for day in (8, 9)}


def test_a_cancelled_treatment_is_not_booked_on_its_day_again():
    changes = summary(centre(treatment(ONE, 2, status="cancelled")))
    assert [change[:4] for change in changes] == [("create", "one", "fraction", 8)]


def test_an_exam_goes_to_a_colleague_when_its_oncologist_is_away():
    changes = summary(centre(downtime=[ion.down("O1", 4)]))
    assert {(change[:4], change[5]) for change in changes} == {
        (("move", name, "exam", 4), "O2") for name in ("one", "two")
    }


def test_a_treatment_gives_way_to_the_patients_other_appointment():
    clerk = build.appointment("ct", 2, "08:30", 35, kind="other", patient=ONE.patient, resource=None)
    assert summary(centre(clerk)) == {("move", "one", "fraction", 2, "09:20", "R1")}


def test_a_fixed_treatment_stays_even_in_downtime():
    assert summary(centre(treatment(ONE, 2, fixed=True, beam=None), downtime=[ion.down("R1", 2)])) == set()


def test_a_shorter_order_loses_its_last_treatment():
    changes = summary(centre(courses=(ONE.replace(fractions=5), TWO)))
    assert changes == {("cancel", "one", "fraction", 7, "09:00", "R1")}


def test_a_boost_is_pushed_back_by_its_primary_unless_it_is_fixed():
    boost = ion.course("boost", fractions=1, patient=ONE.patient, follows="one")
    visit = (treatment(boost, 8), follow_up(boost, "exam", 8, "09:40"))
    world = {"courses": (ONE, TWO, boost), "now": build.at(1, "22:00")}
    missed = treatment(ONE, 1, status="missed")
    assert {change[:4] for change in summary(centre(missed, *visit, **world))} == {
        ("create", "one", "fraction", 8),
        ("move", "boost", "fraction", 9),
        ("move", "boost", "exam", 9),
    }
    schedule = repaired(centre(missed, *(a.replace(fixed=True) for a in visit), **world))
    assert ("one", "boost-order") in [(unbooked.course, unbooked.rule) for unbooked in schedule.unbooked]


def test_a_proposed_treatment_that_has_passed_is_not_taken_for_given():
    (unbooked,) = repaired(centre(treatment(ONE, 0, status="proposed"))).unbooked
    assert (unbooked.course, unbooked.rule) == ("one", "fraction-count")


def test_the_beam_days_times_stand_until_a_room_breaks_down():
    booked = treatment(ONE, 1)
    interleaved = Span(start=build.at(1, "09:10"), end=build.at(1, "09:26"))
    retimed = booked.replace(end=booked.end + 1.5 * MINUTE, beam=interleaved, told=booked.start)
    for now in (build.at(1, "07:00"), build.at(1, "22:00")):
        assert summary(centre(retimed, now=now)) == set()
        assert validate(centre(retimed, now=now)).violations == ()
    (moved,) = repaired(centre(retimed, now=build.at(1, "07:00"), downtime=[ion.down("R1", 1)])).appointments
    assert (moved.id, moved.start.date(), moved.told) == (booked.id, booked.start.date(), None)
