"""Whole runs, on a folder and on a real FHIR server."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from connector.errors import BusyError, InputError
from connector.report.model import Report
from connector.runs.pipeline import run
from connector.runs.reporting import webhook
from connector.runs.reporting.publish import report_path
from connector.runs.reporting.retention import purge
from connector.runs.store.database import now
from connector.runs.store.documents import NoReportError
from engine import planner
from engine.model import Downtime, Patient, Schedule
from engine.model.calendar import DAY
from tests import builders as b

NAMED = Patient(id="p-c1", name="Demo patient 17", phone="555 0117")


@pytest.fixture(params=["folder", "sekmet"])
def anywhere(request, hospital):
    return hospital.use(request.getfixturevalue("sekmet").url) if request.param == "sekmet" else hospital


@pytest.fixture
def alarms(hospital):
    """What the webhook is told."""
    received = []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Hook) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        hospital.use(webhook=f"http://127.0.0.1:{server.server_port}/hook")
        yield received
        server.shutdown()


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


def test_a_run_is_stored_with_its_files(hospital):
    steps = []
    report = hospital.load(b.course()).run(progress=steps.append)
    run_id, store = report.run.id, hospital.store
    assert Report.model_validate_json(report_path(hospital.config, run_id, "json").read_bytes()) == report
    assert store.documents.report(run_id) == report
    assert report_path(hospital.config, run_id).read_text("utf-8") == store.documents.text(run_id, "html")
    assert store.documents.report(run_id, brief=True).appointments == ()
    assert (store.runs.last_good().id, store.runs.get(run_id).changes) == (run_id, 3)
    assert [(entry.actor, entry.action) for entry in store.audit.page()] == [("test", "run")]
    assert {"Reading", "Planning", "Validating", "Writing 1 of 1"} <= set(steps)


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


def test_a_violation_that_is_nobodys_blocks_the_run(hospital, monkeypatch, alarms):
    course = b.course()
    planned = (*b.fractions(course, [0, 1, 2]), b.appointment("stray", 0, "06:00"))
    monkeypatch.setattr(planner, "plan", lambda *_: Schedule(appointments=planned))
    report = hospital.load(course, patients=(NAMED,)).run()
    assert (report.verdict, report.attention[0].rule, hospital.all()) == ("blocked", "opening-hours", [])
    assert [(alarm["run"], alarm["verdict"]) for alarm in alarms] == [(report.run.id, "blocked")]
    assert not any(word in json.dumps(alarms) for word in ("p-c1", NAMED.name, NAMED.phone))


def test_a_failed_run_is_stored_and_raises_the_alarm(hospital, monkeypatch, alarms, caplog):
    def fail(*_):
        raise ValueError(f"1 validation error\n{NAMED.name}")

    monkeypatch.setattr(planner, "plan", fail)
    report = hospital.load(b.course()).run()
    assert hospital.store.documents.report(report.run.id).verdict == alarms[0]["verdict"] == "failed"
    assert "Internal error" in report.run.error
    assert NAMED.name not in caplog.text + report.run.error
    assert hospital.store.runs.last_good() is None


def test_a_webhook_that_fails_is_logged_without_its_address(hospital, proxy, monkeypatch, caplog):
    monkeypatch.setenv("HOOK", f"{proxy.url}/secret-path")
    monkeypatch.setattr(webhook, "_TRIES", 1)
    proxy.on_request(1, 500)
    report = hospital.load().run("validate")
    webhook.notify(hospital.use(webhook={"env": "HOOK"}).config.jobs, report)
    assert "HTTP 500" in caplog.text
    assert "secret-path" not in caplog.text


def test_a_report_folder_that_cannot_be_written_loses_nothing(hospital):
    hospital.config.store.reports.write_text("a file in the way")
    report = hospital.load(b.course()).run()
    assert (report.run.outcome, report.verdict) == ("written", "attention")
    assert "could not be saved" in hospital.store.documents.report(report.run.id).attention[0].message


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


def test_patient_data_goes_when_its_time_is_up(hospital):
    run_id = hospital.load(b.course(), patients=(NAMED,)).run().run.id
    config, store = hospital.config, hospital.store
    assert purge(config, store, now() + (config.store.retention_days - 1) * DAY) == 0
    assert purge(config, store, now() + (config.store.retention_days + 1) * DAY) == 1
    assert list(config.store.reports.iterdir()) == store.journal.of_run(run_id) == []
    with pytest.raises(NoReportError, match="retention"):
        store.documents.report(run_id)
    assert (store.runs.get(run_id).outcome, len(store.audit.page())) == ("written", 1)
