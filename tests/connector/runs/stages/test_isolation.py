"""One patient's trouble stays theirs."""

from datetime import timedelta

import pytest

from connector.report.terminal import summary
from engine import planner
from engine.booking.methods import solve
from engine.model import Downtime, Effort, Schedule
from tests import builders as b


@pytest.fixture
def spoil(monkeypatch):
    """Let a function damage each plan."""
    sound = planner.plan

    def install(damage):
        def plan(snapshot, effort):
            schedule = sound(snapshot, effort)
            return schedule.replace(appointments=tuple(damage(snapshot, schedule.appointments)))

        monkeypatch.setattr(planner, "plan", plan)

    return install


def at_dawn(a):
    return a.replace(start=a.start - timedelta(hours=7), end=a.end - timedelta(hours=7))


@pytest.mark.parametrize(
    ("damage", "rule"),
    [
        (lambda own: [at_dawn(a) for a in own], "opening-hours"),
        (lambda own: own[:-1], "fraction-count"),
        (lambda own: [], "every-order"),
        (lambda own: [a.replace(patient="stranger") for a in own], "right-order"),
    ],
)
def test_the_others_are_written_and_the_patient_comes_first(hospital, spoil, damage, rule):
    def spoilt(_, planned):
        return [a for a in planned if a.course != "bad"] + damage([a for a in planned if a.course == "bad"])

    spoil(spoilt)
    orders = (
        b.course("bad", machines=["L4"]),
        b.course("urgent", priority="A"),
        b.course("long", first_minutes=700),
    )
    report = hospital.load(*orders).run(effort=Effort(work=0.02))
    assert (report.run.outcome, report.verdict) == ("written", "attention")
    assert [(item.kind, item.course) for item in report.attention] == [
        ("dropped", "bad"),
        ("unbooked", "long"),
    ]
    assert report.attention[0].rule == rule
    assert len(hospital.live("urgent")) == len(hospital.all()) == 3
    assert "better" not in summary(report)


def test_the_report_says_that_a_method_fell_back(hospital, monkeypatch):
    monkeypatch.setitem(solve._SEARCHES, "auto", lambda *_: 1 / 0)
    report = hospital.load(b.course()).run()
    assert len(hospital.live("c1")) == 3
    assert "failed with ZeroDivisionError" in summary(report)


def test_of_two_who_clash_the_less_urgent_gives_way(hospital, monkeypatch):
    courses = (b.course("a", priority="C"), b.course("z", priority="A"))
    clash = Schedule(appointments=tuple(a for course in courses for a in b.fractions(course, [0, 1, 2])))
    monkeypatch.setattr(planner, "plan", lambda *_: clash)
    report = hospital.load(*courses).run()
    assert ([item.course for item in report.attention], len(hospital.live("z"))) == (["a"], 3)


def test_whoever_was_given_a_dropped_patients_time_is_planned_again(hospital, spoil):
    bad, urgent = b.course("bad"), b.course("urgent", priority="A", machines=["L1"])

    def into_their_time(snapshot, planned):
        if snapshot.course["bad"].status != "active":
            return planned
        return [*map(at_dawn, snapshot.fractions_of("bad")), *b.fractions(urgent, [0, 1, 2])]

    spoil(into_their_time)
    report = hospital.load(bad, urgent, appointments=b.fractions(bad, [0, 1, 2])).run()
    assert [(item.kind, item.course) for item in report.attention] == [("dropped", "bad")]
    assert (len(hospital.live("urgent")), hospital.places("bad")[0]) == (3, (b.at(0, "09:00"), "L1"))
    assert hospital.run("validate").violations == ()


def test_a_priority_a_start_past_its_target_needs_a_person_and_others_are_named(hospital):
    wanted = {"machines": ["L4"], "target": b.MONDAY}
    down = (Downtime(machine="L4", start=b.at(0), end=b.at(2)),)
    hospital.load(b.course("routine", **wanted), b.course("on-time", target=b.MONDAY), downtime=down)
    report = hospital.run()
    assert (report.verdict, [start.course for start in report.late]) == ("ok", ["routine"])
    assert "Order routine: It starts on 2025-01-08. That is 2 days after its target" in summary(report)
    report = hospital.load(b.course("urgent", priority="A", **wanted)).run()
    assert [(item.kind, item.course) for item in report.attention] == [("late", "urgent")]
    assert hospital.run(today=b.MONDAY + timedelta(2)).late == ()


@pytest.mark.parametrize(("minutes", "kinds"), [(60, []), (3 * 1440, ["late"])])
def test_an_urgent_start_that_a_long_appointment_pushes_back_needs_a_person(hospital, minutes, kinds):
    stay = b.appointment("stay", 0, "07:00", minutes, kind="other", resource=None, patient="p-c1", fixed=True)
    report = hospital.load(b.course(priority="A"), appointments=(stay,)).run()
    assert [item.kind for item in report.attention] == kinds
    assert all("non_blocking_types" in item.message for item in report.attention)
