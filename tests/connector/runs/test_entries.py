"""What a clerk enters changes the patient's appointments at once, and holds for later nights."""

from datetime import time

import pytest

from connector.errors import InputError
from connector.runs.errors import BrokenRuleError
from engine.model import WEEKDAYS, Downtime, Hours, Patient, SpecialHours
from tests import builders as b

TUESDAY = b.at(1, "11:00")
AFTERNOONS = [{"start": "13:00", "end": "17:00"}]


@pytest.fixture
def ward(hospital):
    """c1 has its five fractions at 09:00 from Monday, and c2 an hour later. p-new has no order."""
    on_call = SpecialHours(kind="on-call", hours=[Hours(start="08:00", end="23:00", days=WEEKDAYS)])
    protocol = b.protocol(fractions=2, priority="B", later_minutes=12)
    hospital.config = hospital.config.replace(clinic=b.clinic(protocols=[protocol], special_hours=[on_call]))
    one, two = b.course("c1", fractions=5), b.course("c2", fractions=5)
    booked = b.fractions(one, range(5)) + b.fractions(two, range(5), "10:00")
    return hospital.load(one, two, appointments=booked, patients=[Patient(id="p-new", identifier="4711")])


def enter(ward, kind, now=TUESDAY, *, request=(), **fields):
    report = ward.run("enter", now=now, entry={"kind": kind, **fields}, **dict(request))
    assert report.verdict in ("ok", "attention"), report.run.error
    return report


def starts(ward, course="c1"):
    return [start.astimezone(b.calendar().zone) for start, _ in ward.places(course)]


def days(ward, course="c1"):
    return [(start.date() - b.MONDAY).days for start in starts(ward, course)]


def assert_the_night_agrees(ward, day=1):
    night = ward.run(now=b.at(day, "22:00"))
    assert (night.run.outcome, night.attention) == ("unchanged", ())


def test_an_absence_moves_only_that_patient_and_an_undo_takes_all_of_it_back(ward):
    others = ward.live("c2")
    report = enter(ward, "absence", patient="p-c1", start=b.at(3), end=b.at(4))
    assert (days(ward), ward.live("c2")) == ([0, 1, 2, 4, 7], others)
    assert_the_night_agrees(ward)
    assert ward.run("undo", undoes=report.run.id).run.outcome == "written"
    assert (days(ward), ward.store.entries.all()) == ([0, 1, 2, 3, 4], [])


def test_new_hours_hold_from_now_on_and_do_not_fault_this_mornings_fraction(ward):
    report = enter(ward, "hours", patient="p-c1", available=AFTERNOONS)
    assert [start.time() >= time(13) for start in starts(ward)] == [False, False, True, True, True]
    assert report.attention == ()
    assert_the_night_agrees(ward)


def test_a_no_show_is_made_up_and_is_no_cancellation_to_phone_about(ward):
    report = enter(ward, "no-show", b.at(1, "18:00"), appointments=["c1-2"])
    assert days(ward) == [0, 2, 3, 4, 7]
    assert [change.action for call in report.calls for change in call.changes] == ["create"]
    assert_the_night_agrees(ward)
    ward.run("undo", undoes=report.run.id)
    assert days(ward) == [0, 1, 2, 3, 4]


def test_the_last_fraction_can_be_missed_although_its_course_counts_as_over(ward):
    enter(ward, "no-show", b.at(7, "07:00"), appointments=["c1-5"])
    assert days(ward)[:4] == [0, 1, 2, 3] and days(ward)[4] >= 7
    assert_the_night_agrees(ward, 7)


def test_a_past_absence_puts_its_fraction_in_doubt_until_a_person_says(ward):
    report = enter(ward, "absence", patient="p-c1", start=b.at(1), end=b.at(1, "10:00"))
    assert [item.kind for item in report.attention] == ["doubt"]
    assert enter(ward, "given", appointments=["c1-2"]).attention == ()
    assert_the_night_agrees(ward)


def test_a_pause_frees_the_times_until_it_ends(ward):
    enter(ward, "pause", patient="p-c1")
    assert days(ward) == [0, 1]
    assert_the_night_agrees(ward)
    enter(ward, "resume", b.at(2, "15:00"), patient="p-c1", at=b.at(4))
    assert days(ward) == [0, 1, 4, 7, 8]
    assert_the_night_agrees(ward, 2)


def test_after_a_long_pause_treatment_goes_on_and_a_doctor_is_told_of_the_gap(ward):
    enter(ward, "pause", patient="p-c1")
    (item,) = enter(ward, "resume", b.at(14, "07:00"), patient="p-c1").attention
    assert (item.rule, len(item.options), days(ward)) == ("longest-gap", 1, [0, 1, 14, 15, 16])


def test_a_doctors_count_holds_until_the_servers_changes(ward):
    enter(ward, "fractions", order="c1", fractions=7, note="The doctor")
    assert days(ward) == [0, 1, 2, 3, 4, 7, 8]
    assert_the_night_agrees(ward)
    ward.load(b.course("c1", fractions=6))
    ward.run(now=b.at(1, "22:00"))
    assert len(days(ward)) == 6


def test_an_order_waits_for_offers_or_the_night_and_keeps_to_the_patients_hours(ward):
    report = enter(ward, "order", patient="4711", protocol="standard", available=AFTERNOONS)
    assert (report.run.outcome, len(ward.all("ServiceRequest"))) == ("unchanged", 2)
    made = [change.after for change in ward.run(now=b.at(1, "22:00")).changes]
    assert [(a.patient, b.calendar().local(a.start).hour >= 13) for a in made] == [("p-new", True)] * 2
    assert_the_night_agrees(ward)
    enter(ward, "withdrawal", b.at(1, "22:30"), entry=report.run.id)
    assert len(ward.live()) == 10


def test_the_servers_order_takes_the_place_of_the_entered_one_with_its_number(ward):
    enter(ward, "order", patient="4711", protocol="standard", number="R-1")
    ward.run(now=b.at(1, "22:00"))
    ward.load(b.course("c3", patient="p-new", label="R-1", fractions=2, first_minutes=12))
    assert (ward.run(now=b.at(1, "23:00")).attention, len(ward.live())) == ((), 12)


@pytest.mark.parametrize(("same", "booked"), [(True, 12), (False, 14)])
def test_a_person_says_whether_an_order_that_looks_alike_is_the_entered_one(ward, same, booked):
    entered = enter(ward, "order", patient="4711", protocol="standard").run.id
    ward.run(now=b.at(1, "22:00"))
    ward.load(b.course("c3", patient="p-new", fractions=2, first_minutes=12))
    assert [item.course for item in ward.run(now=b.at(1, "23:00")).attention] == ["c3"]
    enter(ward, "same-order", b.at(1, "23:10"), order="c3", entered=f"fractio-desk-{entered}", same=same)
    assert (ward.run(now=b.at(1, "23:20")).attention, len(ward.live())) == ((), booked)


@pytest.mark.parametrize(
    ("now", "day"), [(b.at(1, "19:00"), 1), (b.at(5, "09:00"), 5)], ids=["tonight", "Saturday"]
)
def test_an_emergency_is_booked_at_once_in_on_call_hours(ward, now, day):
    (change,) = enter(
        ward, "order", now, patient="4711", protocol="standard", fractions=1, emergency=True
    ).changes
    assert now <= change.after.start < b.at(day, "23:00") and change.after.status == "booked"


def test_an_order_that_becomes_an_emergency_starts_sooner(ward):
    report = enter(ward, "emergency", b.at(b.FRIDAY, "18:00"), order="c1")
    assert (days(ward)[0], len(days(ward)), report.attention) == (-3, 5, ())


def test_a_moved_appointment_stays_and_a_broken_rule_is_named(ward):
    with pytest.raises(BrokenRuleError, match="machine-overlap"):
        enter(ward, "move", appointment="c1-3", start=b.at(2, "10:05"))
    report = enter(ward, "move", appointment="c1-3", start=b.at(2, "15:00"), resource="L2")
    assert ward.places("c1")[2] == (b.at(2, "15:00"), "L2")
    assert_the_night_agrees(ward)
    ward.run("undo", undoes=report.run.id)
    assert ward.places("c1")[2] == (b.at(2, "09:00"), "L1")


def test_nothing_is_entered_if_the_changes_are_not_those_that_were_shown(ward):
    report = enter(ward, "absence", patient="p-c1", start=b.at(3), end=b.at(4), request={"expected": "other"})
    assert (report.run.outcome, days(ward), ward.store.entries.all()) == ("stale", [0, 1, 2, 3, 4], [])


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"kind": "pause", "patient": "nobody"}, "no such patient"),
        ({"kind": "resume", "patient": "p-c1"}, "not paused"),
        ({"kind": "no-show", "appointments": ["c1-4"]}, "record an absence"),
        ({"kind": "fractions", "order": "c1", "fractions": 1, "note": "x"}, "with 2 given"),
        ({"kind": "order", "patient": "4711", "protocol": "other"}, "no protocol"),
        ({"kind": "emergency", "order": "c1"}, "has begun"),
        ({"kind": "withdrawal", "entry": "x"}, "no entry"),
    ],
)
def test_an_entry_that_does_not_fit_is_refused_with_its_fix(ward, entry, words):
    with pytest.raises(InputError, match=words):
        enter(ward, **entry)
    assert (len(ward.live()), ward.store.entries.all()) == (10, [])


def test_an_order_that_a_restore_has_lost_is_reported_and_not_booked_twice(ward):
    lost = enter(ward, "order", patient="4711", protocol="standard").run.id
    ward.run(now=b.at(1, "22:00"))
    ward.store.entries.take_back(lost, "test", "as a restore would")
    again = enter(ward, "order", b.at(1, "22:10"), patient="4711", protocol="standard")
    assert ["no longer in the run store" in item.message for item in again.attention] == [True] * 2
    night = ward.run(now=b.at(1, "23:00"))
    assert len(ward.live()) == 12 and any("may be booked already" in item.message for item in night.attention)


def test_an_emergency_is_refused_while_treatment_is_paused(ward):
    enter(ward, "pause", patient="p-c1")
    with pytest.raises(InputError, match="end the pause first"):
        enter(ward, "order", patient="p-c1", protocol="standard", emergency=True)


def test_a_time_set_by_hand_gives_way_to_an_absence_and_after_a_breakdown_to_planning_again(ward):
    for name, day in (("c1-3", 2), ("c1-4", 3), ("c1-5", 4)):
        enter(ward, "move", appointment=name, start=b.at(day, "15:00"))
    enter(ward, "absence", patient="p-c1", start=b.at(2, "12:00"), end=b.at(3))
    down = Downtime(machine="L1", start=b.at(3, "12:00"), end=b.at(4))
    assert {item.course for item in ward.run("repair", now=TUESDAY, breakdown=down).attention} == {"c1"}
    assert enter(ward, "plan", patient="p-c1").attention == ()
    assert starts(ward)[2] < b.at(2, "12:00") and ward.places("c1")[3] != (b.at(3, "15:00"), "L1")
    assert ward.places("c1")[4] == (b.at(4, "15:00"), "L1")
    assert_the_night_agrees(ward)
