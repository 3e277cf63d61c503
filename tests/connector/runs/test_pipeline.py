"""Whole runs, on a folder and on a real FHIR server."""

import pytest

from connector.errors import BusyError, InputError
from connector.runs.pipeline import run
from engine.model import Downtime
from tests import builders as b


@pytest.fixture(params=["folder", "sekmet"])
def anywhere(request, hospital):
    return hospital.use(request.getfixturevalue("sekmet").url) if request.param == "sekmet" else hospital


def test_a_night_books_every_order_and_the_next_writes_nothing(anywhere):
    report = anywhere.load(b.course("c1"), b.course("c2", fractions=5)).run()
    assert (report.verdict, report.run.outcome, report.run.written) == ("ok", "written", 8)
    assert [len(anywhere.live(course)) for course in ("c1", "c2")] == [3, 5]
    (provenance,) = anywhere.all("Provenance")
    assert len(provenance["target"]) == 8

    before = anywhere.all()
    assert anywhere.run().run.outcome == "unchanged"
    assert (anywhere.all(), anywhere.all("Provenance")) == (before, [provenance])
    assert anywhere.run("validate").headline == "Every booking keeps every rule."


def test_a_revoked_order_is_cancelled_and_a_clerks_move_stays(anywhere):
    anywhere.load(b.course("c1"), b.course("c2")).run()
    anywhere.edit(anywhere.all("ServiceRequest")[0], status="revoked")
    last = anywhere.live("c2")[-1]
    anywhere.edit(
        last, start=f"{last['start'][:10]}T16:00:00+01:00", end=f"{last['start'][:10]}T16:12:00+01:00"
    )
    moved = anywhere.live("c2")[-1]
    report = anywhere.run()
    assert [a["status"] for a in anywhere.all()].count("cancelled") == 3
    assert anywhere.live("c1") == []
    assert anywhere.live("c2")[-1] == moved
    assert [call.patient for call in report.calls] == ["p-c1"]


def test_a_dry_run_writes_nothing_and_needs_no_lock(hospital):
    hospital.load(b.course())
    with hospital.store.writer():
        assert len(hospital.run(dry_run=True).changes) == 3
        with pytest.raises(BusyError):
            hospital.run()
    assert hospital.all() == []


def test_an_order_that_cannot_be_booked_does_not_stop_the_others(hospital):
    report = hospital.load(b.course("c1"), b.course("long", first_minutes=700)).run()
    assert (report.verdict, [(item.kind, item.course) for item in report.attention]) == (
        "attention",
        [("unbooked", "long")],
    )
    assert len(hospital.live("c1")) == len(hospital.all()) == 3


def test_the_same_key_gives_the_same_report(hospital):
    hospital.load(b.course())
    first, again = (run(hospital.config, hospital.request(), actor="a", key="k") for _ in range(2))
    assert again == first
    assert hospital.store.runs.count() == 1


@pytest.mark.parametrize(
    ("kind", "fields", "fix"),
    [
        ("nightly", {"method": "magic"}, "'first-fit'"),
        ("beam-day", {}, "no ion centre"),
        ("repair", {"breakdown": Downtime(machine="L9", start=b.at(0), end=b.at(1))}, "L1, L2"),
        ("undo", {"undoes": "nothing"}, "no run 'nothing'"),
    ],
)
def test_a_bad_request_starts_no_run(hospital, kind, fields, fix):
    with pytest.raises(InputError, match=fix):
        hospital.run(kind, **fields)
    assert hospital.store.runs.count() == 0


def test_the_method_can_be_replaced(hospital):
    assert hospital.load(b.course()).run(method="first-fit").results[0].method == "first-fit"


def test_a_breakdown_is_known_to_later_runs_until_it_is_ended(hospital):
    hospital.load(b.course("c1")).run()
    machine = hospital.places()[0][1]
    down = Downtime(machine=machine, start=b.at(0), end=b.at(5))
    hospital.load(b.course("c2", machines=(machine,)))

    hospital.run("repair", breakdown=down, dry_run=True)
    assert hospital.store.breakdowns.since(b.at(0)) == []
    report = hospital.run("repair", breakdown=down)
    assert [call.patient for call in report.calls] == ["p-c1"]
    assert machine not in {place for _, place in hospital.places()}
    assert hospital.live("c2") == []

    assert min(change.after.start for change in hospital.run(dry_run=True).changes) >= b.at(7)
    hospital.store.breakdowns.end(machine, b.at(1))
    hospital.run()
    assert b.at(1) <= hospital.places("c2")[0][0] < b.at(2)
