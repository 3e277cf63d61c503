"""A past fraction counts as given only while nothing speaks against it."""

from datetime import timedelta

import pytest

from connector.fhir.mapping.extensions import ON_PATIENTS, with_extensions
from connector.fhir.transport.connect import connect
from connector.fhir.write.upload import store
from connector.report.html import render
from engine.model import Downtime, Span
from tests import builders as b
from tests.connector.fhir.samples import active, coded, order, procedure, snapshot_of, visit

AWAY = next(entry for entry in ON_PATIENTS if entry.name == "away")


def night(hospital, day, **fields):
    return hospital.run(today=b.MONDAY + timedelta(day), **fields)


def in_doubt(report):
    """The days, counted from Monday, of the fractions that are before a person."""
    days = [(a.start.date() - b.MONDAY).days for a in report.appointments if a.doubt]
    assert bool(days) == any(item.kind == "doubt" for item in report.attention)
    return days


@pytest.fixture
def booked(hospital):
    """Five fractions on L4, which no other linac matches, from Monday to Friday."""
    hospital.load(b.course(fractions=5, machines=["L4"])).run()
    return hospital


def set_status(hospital, kind, status, key=None):
    hospital.edit(next(r for r in hospital.all(kind) if key in (None, r["id"])), status=status)


def set_away(hospital, *spans):
    (patient,) = hospital.all("Patient")
    hospital.edit(patient, extension=with_extensions(patient, {AWAY: spans})["extension"])


def test_an_untroubled_course_ends_without_a_word(booked):
    assert [night(booked, day).verdict for day in (1, 4, 7, 90)] == ["ok"] * 4


def test_the_fractions_of_a_hold_stay_before_a_person_until_each_is_settled(booked):
    night(booked, 0)
    set_status(booked, "ServiceRequest", "on-hold")
    held = night(booked, 1)
    assert (in_doubt(held), held.courses[0].hold.startswith("it is on hold")) == ([1], True)
    assert "on hold" in render(held)
    night(booked, 2)
    set_status(booked, "ServiceRequest", "active")
    assert in_doubt(night(booked, 3)) == [1, 2, 3]
    assert in_doubt(night(booked, 100)) == [1, 2, 3]
    for fraction in booked.live()[1:4]:
        booked.edit(fraction, status="fulfilled")
    assert night(booked, 100).verdict == "ok"


def test_a_fraction_in_doubt_is_made_up_once_it_is_marked_noshow(booked):
    night(booked, 3)
    set_status(booked, "ServiceRequest", "on-hold")
    night(booked, 4)
    set_status(booked, "ServiceRequest", "active")
    booked.edit(booked.live()[4], status="noshow")
    assert (in_doubt(night(booked, 5)), booked.places()[-1][0].date()) == ([], b.MONDAY + timedelta(7))


def test_a_hold_that_is_lifted_before_the_first_fraction_leaves_no_doubt(booked):
    set_status(booked, "ServiceRequest", "on-hold")
    night(booked, -2)
    set_status(booked, "ServiceRequest", "active")
    night(booked, -1)
    assert night(booked, 4).verdict == "ok"


def test_a_hold_that_only_a_check_saw_is_remembered(booked):
    set_status(booked, "ServiceRequest", "on-hold")
    assert in_doubt(night(booked, 1, kind="validate")) == [0, 1]
    set_status(booked, "ServiceRequest", "active")
    assert in_doubt(night(booked, 1)) == [0, 1]


def test_an_absence_reported_afterwards_is_remembered_when_it_is_tidied_away(booked):
    set_away(booked, Span(start=b.at(1), end=b.at(2)))
    assert in_doubt(night(booked, 7)) == [1]
    set_away(booked)
    assert in_doubt(night(booked, 8)) == [1]


@pytest.mark.parametrize("participant", [0, 1])
def test_a_declined_fraction_is_before_a_person_before_and_after_its_day(booked, participant):
    fraction = booked.live()[2]
    fraction["participant"][participant]["status"] = "declined"
    booked.edit(booked.live()[2], participant=fraction["participant"])
    assert any("declined" in item.message for item in night(booked, 0).attention)
    assert in_doubt(night(booked, 30)) == [2]


@pytest.mark.parametrize("later", [7, 40])
def test_a_breakdown_reported_after_the_last_day_raises_doubt_until_it_is_withdrawn(booked, later):
    down = Downtime(machine="L4", start=b.at(3), end=b.at(4))
    report = night(booked, later, kind="repair", breakdown=down)
    assert (in_doubt(report), len(report.attention)) == ([3], 1)
    assert in_doubt(night(booked, 200)) == [3]
    booked.store.breakdowns.withdraw(report.run.id)
    assert night(booked, 200).verdict == "ok"


def test_downtime_entered_on_the_server_afterwards_raises_doubt(booked):
    booked.load(downtime=(Downtime(machine="L4", start=b.at(4), end=b.at(5)),))
    assert in_doubt(night(booked, 8)) == [4]


def test_a_machine_that_was_inactive_is_remembered(booked):
    night(booked, 0)
    set_status(booked, "Device", "inactive", "L4")
    night(booked, 1)
    set_status(booked, "Device", "active", "L4")
    assert in_doubt(night(booked, 2)) == [1, 2]


def test_a_procedure_that_counts_them_settles_it(booked):
    booked.load(downtime=(Downtime(machine="L4", start=b.at(1), end=b.at(2)),))
    assert in_doubt(night(booked, 2)) == [1]
    record = procedure(
        "given", "c1", 3, until=b.at(2, "17:00").isoformat(), subject={"reference": "Patient/p-c1"}
    )
    with connect(booked.config.fhir) as server:
        store(server, [record])
    assert night(booked, 2).verdict == "ok"


def marking(hospital, since=b.MONDAY):
    hospital.config = hospital.config.replace(fhir=hospital.config.fhir.replace(marks_fractions_since=since))


def test_where_every_fraction_is_marked_an_unmarked_one_is_made_up_once(booked):
    marking(booked)
    booked.edit(booked.live()[0], status="fulfilled")
    assert booked.run("repair", now=b.at(1, "16:00")).run.outcome == "unchanged"
    assert [change.action for change in night(booked, 1).changes] == ["create"]
    assert night(booked, 1).run.outcome == "unchanged"
    booked.edit(booked.live()[0], status="fulfilled")
    assert [change.action for change in night(booked, 1).changes] == ["cancel"]


def test_marking_asks_about_a_patient_who_only_arrived_and_spares_earlier_days(booked):
    marking(booked, b.MONDAY + timedelta(1))
    booked.edit(booked.live()[1], status="arrived")
    report = night(booked, 1)
    assert (in_doubt(report), report.changes) == ([1], ())


def past(**settings):
    def read(*more, **elements):
        fractions = [visit(f"a{day}", day, on=["o"]) for day in (-5, -4, -3)]
        snapshot = snapshot_of(order(authoredOn="2024-12-20", **elements), *fractions, *more, **settings)
        return active(snapshot), [(a.status, bool(a.doubt)) for a in snapshot.appointments]

    return read


def test_a_first_run_goes_by_the_day_on_which_the_order_last_changed():
    _, states = past()(status="on-hold", meta={"lastUpdated": "2025-01-02T15:00:00Z"})
    assert [doubt for _, doubt in states] == [False, True, True]


@pytest.mark.parametrize("names_order", [True, False])
def test_a_procedure_that_was_not_done_speaks_against_that_days_fraction(names_order):
    not_done = procedure("no", "o", status="not-done", performedPeriod={"start": "2025-01-02T09:00:00+01:00"})
    if not names_order:
        not_done = {key: value for key, value in not_done.items() if key != "basedOn"} | {
            "code": coded("1287742003")
        }
    assert past()(not_done) == (["o"], [("booked", False), ("booked", True), ("booked", False)])


def test_marking_never_makes_up_what_a_procedure_may_have_counted():
    read = past(marks_fractions_since="2025-01-01")
    assert read(procedure("two", "o", 2))[1] == [("booked", True)] * 3
    assert read(procedure("ended", "o", status="completed"))[1] == [("booked", True)] * 3
    assert read(procedure("three", "o", 3))[0] == []
