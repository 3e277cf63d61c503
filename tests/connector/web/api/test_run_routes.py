import csv
import io
import json
from datetime import UTC, datetime, timedelta

import pytest
from fhir.resources.R4B.operationoutcome import OperationOutcome
from prometheus_client.parser import text_string_to_metric_families

from connector.report.model import Report
from connector.web.security import limits
from tests.support.service import ODD_NAME, clinic_config, serving

QUICK = {"effort": {"work": 0.01}}


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """A served clinic, and the address of its finished nightly run."""
    with serving(clinic_config(tmp_path_factory.mktemp("night"))) as served:
        yield served, f"/v1/runs/{served.run()}"


def test_a_run_is_queued_and_can_be_followed(serve):
    served = serve()
    started = served.integrator.post("/v1/runs", json={"kind": "nightly", **QUICK})
    assert (started.status_code, started.json()["status"], started.json()["progress"]) == (202, "queued", 0)
    assert served.viewer.get(started.json()["links"]["report"]).status_code == 409
    served.drain()
    run = served.viewer.get(started.headers["Location"]).json()
    assert (run["status"], run["progress"], run["outcome"]) == ("finished", 1, "written")
    assert (run["actor"], run["written"], run["attention"]) == ("token:integrator", 9, 1)
    assert len(served.booked()) == 9


def test_an_idempotency_key_starts_one_run(serve):
    served = serve()

    def start(client, kind):
        return client.post("/v1/runs", json={"kind": kind}, headers={"Idempotency-Key": "k-1"})

    first, again = start(served.integrator, "validate"), start(served.integrator, "validate")
    assert again.json()["id"] == first.json()["id"]
    assert "Idempotent-Replayed" in again.headers and "Idempotent-Replayed" not in first.headers
    assert start(served.integrator, "nightly").status_code == 422
    assert start(served.admin, "validate").json()["id"] != first.json()["id"]
    assert served.store.runs.count() == 2


def test_a_cancelled_run_writes_nothing(serve):
    served = serve()
    address = served.integrator.post("/v1/runs", json={"kind": "nightly"}).headers["Location"]
    assert served.integrator.post(f"{address}/cancel").status_code == 202
    served.drain()
    assert served.viewer.get(address).json()["outcome"] == "cancelled"
    assert served.booked() == []
    assert served.integrator.post(f"/v1/runs/{served.run(kind='validate')}/cancel").status_code == 409


def test_pages_of_runs_neither_skip_nor_repeat_while_runs_arrive(serve):
    served = serve()
    started = [served.integrator.post("/v1/runs", json={"kind": "validate"}).json()["id"] for _ in range(5)]
    seen, address = [], "/v1/runs?limit=2&kind=validate"
    for _ in range(3):
        page = served.viewer.get(address).json()
        seen, address = seen + [run["id"] for run in page["runs"]], page["next"]
        served.integrator.post("/v1/runs", json={"kind": "validate"})
    assert (seen, address) == (started[::-1], None)


def test_a_full_queue_refuses_new_runs_but_not_a_retry(serve, monkeypatch):
    served = serve()
    monkeypatch.setattr(limits, "MAX_QUEUED_RUNS", 1)
    answers = [
        served.integrator.post("/v1/runs", json={"kind": "validate"}, headers={"Idempotency-Key": key})
        for key in "aba"
    ]
    assert [answer.status_code for answer in answers] == [202, 429, 202]


@pytest.mark.parametrize(
    ("body", "named"),
    [
        ({}, "kind"),
        ({"kind": "undo"}, "kind"),
        ({"kind": "nightly", "dryrun": True}, "dryrun"),
        ({"kind": "nightly", "dry_run": "no"}, "dry_run"),
        ({"kind": "nightly", "today": "9999-01-01"}, "today"),
        ({"kind": "nightly", "now": "2030-01-01T10:00"}, "timezone"),
        ({"kind": "nightly", "method": "magic"}, "magic"),
        ({"kind": "beam-day"}, "ion centre"),
        (
            {
                "kind": "repair",
                "breakdown": {"machine": "L9", "start": "2030-01-01T08:00Z", "end": "2030-01-02T08:00Z"},
            },
            "L9",
        ),
    ],
)
def test_a_bad_request_is_named_and_starts_nothing(night, body, named):
    served, _ = night
    answer = served.integrator.post("/v1/runs", json=body)
    assert (answer.status_code, answer.headers["Content-Type"]) == (422, "application/problem+json")
    assert named in answer.json()["detail"]
    assert served.store.runs.count() == 1


def test_the_report_comes_in_four_forms(night):
    served, run = night
    report = Report.model_validate(served.viewer.get(f"{run}/report").json())
    assert [item.course for item in report.attention] == ["c4"]

    page = served.viewer.get(f"{run}/report", headers={"Accept": "text/html"})
    assert "&lt;script&gt;" in page.text and "<script>" not in page.text
    assert "sandbox" in page.headers["Content-Security-Policy"]

    table = served.viewer.get(f"{run}/report?format=csv").content.decode("utf-8-sig")
    names = {row["patient_name"] for row in csv.DictReader(io.StringIO(table))}
    assert names == {"Demo patient 1", ODD_NAME, "'=Demo patient 3"}

    answer = served.viewer.get(f"{run}/report", headers={"Accept": "application/fhir+json"})
    verdict, unbooked = OperationOutcome.model_validate(answer.json()).issue
    assert (verdict.severity, verdict.details.text) == ("warning", report.headline)
    assert "order c4" in unbooked.diagnostics
    assert served.viewer.get(f"{run}/report", headers={"Accept": "image/png"}).status_code == 406


def test_a_report_is_compressed_only_for_who_asks(night):
    served, run = night
    packed, plain = (served.viewer.get(f"{run}/report", headers={"Accept-Encoding": e}) for e in ("gzip", ""))
    assert (packed.headers["Content-Encoding"], plain.headers.get("Content-Encoding")) == ("gzip", None)
    assert json.loads(packed.content) == json.loads(plain.content)


def test_changes_can_be_filtered(night):
    served, run = night
    assert len(served.viewer.get(f"{run}/changes").json()) == 9
    for patient in ("p-c1", "p-c3"):
        changes = served.viewer.get(f"{run}/changes", params={"patient": patient}).json()
        assert [change["after"]["patient"] for change in changes] == [patient] * 3
    assert len(served.viewer.get(f"{run}/changes?format=csv&patient=p-c1").text.splitlines()) == 4


def test_metrics_tell_the_last_good_run(night):
    served, run = night
    finished = datetime.fromisoformat(served.viewer.get(run).json()["finished"])
    families = text_string_to_metric_families(served.viewer.get("/v1/metrics").text)
    value = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert value["fractio_last_good_run_timestamp_seconds", "nightly"] == pytest.approx(
        finished.timestamp(), abs=1
    )
    assert value["fractio_last_good_run_timestamp_seconds", "repair"] == 0
    assert value["fractio_runs", "nightly", "written"] == value["fractio_worker_up",] == 1
    assert value["fractio_http_requests_total", "api.get_run", "200"] >= 1


def test_a_purged_report_is_gone_even_from_memory(serve):
    served = serve()
    run_id = served.run(kind="validate")
    assert served.viewer.get(f"/v1/runs/{run_id}/report").status_code == 200
    served.store.runs.purge([run_id])
    assert served.viewer.get(f"/v1/runs/{run_id}/report").status_code == 410
    assert served.viewer.get(f"/v1/runs/{run_id}").json()["purged"]


def test_a_plan_waits_for_an_admin(serve):
    served = serve(jobs={"approval": "required"})
    rejected = f"/v1/runs/{served.run()}"
    assert served.admin.post(f"{rejected}/reject", json={"reason": "not yet"}).json()["outcome"] == "rejected"
    assert {served.admin.post(f"{rejected}/{verb}").status_code for verb in ("approve", "reject")} == {409}

    run = f"/v1/runs/{served.run()}"
    assert served.viewer.get(f"{run}/report").json()["run"]["outcome"] == "awaiting-approval"
    assert served.integrator.post(f"{run}/approve").status_code == 403
    assert served.booked() == []
    assert served.admin.post(f"{run}/approve").json()["decided_by"] == "token:admin"
    assert served.viewer.get(f"{run}/report").json()["run"]["outcome"] == "written"
    assert len(served.booked()) == 9


def test_a_stale_plan_is_refused(serve):
    from connector.fhir.mapping.from_model import appointment_resource
    from connector.fhir.transport.connect import connect
    from connector.fhir.write.upload import store

    served = serve(jobs={"approval": "required"})
    run_id = served.run()
    planned = served.store.documents.report(run_id).changes[-1].after
    by_hand = planned.replace(
        id="by-hand", course=None, patient=None, kind="other", status="booked", fixed=True
    )
    with connect(served.config.fhir) as server:
        store(server, [appointment_resource(by_hand, served.config.clinic)])
    answer = served.admin.post(f"/v1/runs/{run_id}/approve")
    assert answer.status_code == 409 and "stale" in answer.json()["detail"]
    assert [appointment.id for appointment in served.booked()] == ["by-hand"]


def test_a_repair_clears_the_broken_machine(serve):
    served = serve()
    served.run()
    machine, now = served.booked()[0].resource, datetime.now(UTC)
    down = {"machine": machine, "start": now.isoformat(), "end": (now + timedelta(days=40)).isoformat()}
    assert served.integrator.post("/v1/runs", json={"kind": "repair", "breakdown": down, **QUICK}).is_success
    served.drain()
    assert machine not in {appointment.resource for appointment in served.booked()}
    assert len(served.booked()) == 9
