"""Special hours that are set at run time."""

from datetime import timedelta

import pytest

from connector.runs.approval import approve
from connector.runs.jobs import timers
from engine.model import WEEKDAYS, Hours, SpecialHours
from tests import builders as b
from tests import ion_builders

TONIGHT = ("--today", "2025-01-03")
AFTERNOONS = SpecialHours(kind="instead", hours=[Hours(start="13:00", end="17:00")], first=b.MONDAY)


def hours_of(hospital):
    return {b.calendar().local(start).hour for start, _ in hospital.places()}


@pytest.fixture
def booked(hospital):
    hospital.load(b.course()).run()
    assert max(hours_of(hospital)) < 13
    return hospital


def test_shorter_hours_move_patients_and_hold_until_undone(booked):
    trial = booked.run("repair", special_hours=AFTERNOONS, dry_run=True)
    assert (len(trial.changes), booked.store.hours.all()) == (3, [])
    report = booked.run("repair", special_hours=AFTERNOONS)
    assert (min(hours_of(booked)), len(report.calls)) == (13, 1)
    assert {load.opens for load in booked.run().occupancy} == {13 * 60}
    assert booked.store.audit.page(action="add-hours")[0].target == report.run.id
    assert "already known" in booked.run("repair", special_hours=AFTERNOONS).run.notes[0]

    booked.run("undo", undoes=report.run.id)
    assert (max(hours_of(booked)) < 13, booked.store.hours.all()) == (True, [])


def test_hours_hold_while_their_repair_waits_for_approval(booked):
    waiting = booked.use(approval="required").run("repair", special_hours=AFTERNOONS)
    assert approve(booked.config, waiting.run.id).run.outcome == "written"
    assert (min(hours_of(booked)), len(booked.store.hours.all())) == (13, 1)


def test_ending_hours_keeps_their_past_and_can_be_undone(hospital):
    added = hospital.load().run("repair", special_hours=AFTERNOONS).run.id
    for clock, last in (("12:00", 1), ("14:00", 2)):
        ended = hospital.run("repair", ends_hours=added, now=b.at(2, clock))
        assert hospital.store.hours.get(added).in_effect.last == b.MONDAY + timedelta(last)
        hospital.run("undo", undoes=ended.run.id)
        assert hospital.store.hours.get(added).in_effect == AFTERNOONS


def test_hours_that_are_over_say_that_they_change_nothing(hospital):
    past = AFTERNOONS.replace(last=b.MONDAY)
    report = hospital.load().run("repair", special_hours=past, now=b.at(2, "07:00"))
    assert "They ended on 2025-01-06" in report.run.notes[0]


def test_hours_are_added_listed_and_ended_one_by_one(hospital, command):
    hospital.load()
    assert "no special hours" in command("hours", *TONIGHT)
    command("hours", "--add", "08:00-12:00", "--from", "2025-01-11", "--machine", "l1", *TONIGHT)
    command("hours", "--add", "17:00-20:00", "--for-good", "--kind", "make-up", *TONIGHT)
    saturday, evenings = command("hours", *TONIGHT, "--json")
    assert (saturday["machines"], saturday["last"], evenings["last"]) == (["L1"], "2025-01-11", None)
    assert evenings["hours"][0]["days"] == list(WEEKDAYS[:5])
    command("hours", "--end", saturday["id"], *TONIGHT)
    listed = command("hours", *TONIGHT)
    assert evenings["id"] in listed and saturday["id"] not in listed
    fridays = ("--add", "fri 08:00-12:00", "--kind", "instead", "--for-good", "--dry-run")
    assert "no times for mon, tue, wed, thu" in command("hours", *fridays, *TONIGHT)
    for arguments, message in [
        (("--end", "other"), "no special hours"),
        (("--add", "soon"), "not a stretch of time"),
        (("--add", "08:00-09:00", "--machine", "L9"), "none of the machines"),
        (("--add", "sat 08:00-09:00"), "none of the hours' weekdays"),
        (("--add", "08:00-09:00", "--until", "2025-01-01"), "before the first"),
        (("--machine", "L1"), "--add"),
    ]:
        assert message in command("hours", *arguments, *TONIGHT, code=2)


def test_the_beam_day_runs_on_a_day_that_only_special_hours_open(hospital):
    hospital.config = hospital.use(beam_day="06:30").config.replace(clinic=ion_builders.clinic())
    calendar, saturday = hospital.config.clinic.calendar, b.MONDAY + timedelta(5)
    morning = calendar.at(saturday, 7 * 60)
    assert timers.queue_due(hospital.config, hospital.store, morning) == []
    extra = SpecialHours(hours=[Hours(start="08:00", end="12:00", days=["sat"])], first=saturday)
    hospital.load().run("repair", special_hours=extra)
    assert [record.kind for record in timers.queue_due(hospital.config, hospital.store, morning)] == [
        "beam-day"
    ]
    assert timers.next_runs(hospital.config, calendar.at(saturday), [extra]) == {
        "beam-day": calendar.at(saturday, 390)
    }
