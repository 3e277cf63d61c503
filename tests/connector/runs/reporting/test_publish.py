"""Where a report goes, and how long it stays."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from connector.report.model import Report
from connector.runs.reporting import webhook
from connector.runs.reporting.publish import report_path
from connector.runs.reporting.retention import purge
from connector.runs.store.database import now
from connector.runs.store.documents import NoReportError
from engine import planner
from engine.model import Patient, Schedule
from engine.model.calendar import DAY
from tests import builders as b

NAMED = Patient(id="p-c1", name="Demo patient 17", phone="555 0117")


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


def test_patient_data_goes_when_its_time_is_up(hospital):
    run_id = hospital.load(b.course(), patients=(NAMED,)).run().run.id
    config, store = hospital.config, hospital.store
    assert purge(config, store, now() + (config.store.retention_days - 1) * DAY) == 0
    assert purge(config, store, now() + (config.store.retention_days + 1) * DAY) == 1
    assert list(config.store.reports.iterdir()) == store.journal.of_run(run_id) == []
    with pytest.raises(NoReportError, match="retention"):
        store.documents.report(run_id)
    assert (store.runs.get(run_id).outcome, len(store.audit.page())) == ("written", 1)
