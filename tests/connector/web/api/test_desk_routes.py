"""Patients, letters and machines, through the API."""

from datetime import timedelta

import pytest

from connector.desk import trials
from connector.fhir.mapping.from_model import snapshot_resources
from connector.fhir.transport.connect import connect
from connector.fhir.write.upload import store
from engine.model import Patient
from tests import builders as b
from tests.support.service import clinic_config, serving, submit


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    one, stuck = b.course(), b.course("stuck", latest_start=b.FRIDAY)
    people = [
        Patient(id="p-c1", name="Demo <i>patient</i>", identifier="N1"),
        Patient(id="new", identifier="N12"),
    ]
    snapshot = b.snapshot(courses=[one, stuck], appointments=b.fractions(one, range(3)), patients=people)
    with serving(clinic_config(tmp_path_factory.mktemp("desk"), snapshot), lambda: snapshot.now) as served:
        yield served


def test_a_patient_without_an_order_is_found_by_number(served):
    def found(text):
        return [
            p["id"] for p in served.viewer.get("/v1/patients", params={"search": text}).json()["patients"]
        ]

    assert [found(text) for text in ("patient demo", "N1", "N12", "N123")] == [
        ["p-c1"],
        ["p-c1"],
        ["new"],
        [],
    ]
    assert served.viewer.get("/v1/patients/new").json()["courses"] == []
    assert served.viewer.get("/v1/patients/nobody").status_code == 404
    assert ("token:viewer", "view", "Patient/new") in served.trail()


def test_a_clinic_edits_and_translates_its_letter(served):
    folder, path = served.config.service.letters, "/v1/patients/p-c1/letter"
    assert "Dear Demo &lt;i&gt;patient&lt;/i&gt;," in served.viewer.get(path).text
    folder.mkdir()
    (folder / "Français.html").write_text(
        "Bonjour {{ patient.name }}, {{ visits | length }} séances", "utf-8"
    )
    (folder / "broken.html").write_text("\n{% if %}")
    (folder / "prying.html").write_text("{{ patient.__class__.__mro__ }}")
    assert "Bonjour Demo &lt;i&gt;patient&lt;/i&gt;, 3 séances" in served.viewer.get(path).text
    answers = [served.viewer.get(path, params={"template": name}) for name in ("broken", "prying", "../x")]
    assert [answer.status_code for answer in answers] == [422, 422, 404]
    assert "broken.html, line 2" in answers[0].json()["detail"]
    assert served.viewer.get("/v1/patients/p-c1/calendar").text.count("BEGIN:VEVENT") == 3


def test_a_breakdown_is_previewed_reported_changed_and_ended(served):
    def on(machine):
        listed = served.viewer.get("/v1/day-list", params={"machine": machine, "day": str(b.MONDAY)}).json()
        return [visit["title"] for visit in listed["visits"]], len(listed["downtime"])

    body = {"machine": "L1", "start": b.at(0, "08:00").isoformat()}
    assert len(served.clerk.post("/v1/breakdowns/preview", json=body).json()["changes"]) == 1
    assert on("L1") == (["Fraction 1 of 3"], 0)
    served.clerk.post("/v1/breakdowns", json=body)
    served.drain()
    (known,) = served.viewer.get("/v1/breakdowns").json()["breakdowns"]
    assert (known["end"], on("L1"), on("L2")) == (None, ([], 1), (["Fraction 1 of 3"], 0))
    served.clerk.post(
        "/v1/breakdowns", json=body | {"end": b.at(0, "10:00").isoformat(), "changes": known["id"]}
    )
    served.drain()
    assert served.clerk.post(f"/v1/breakdowns/{known['id']}/end").status_code == 404
    (changed,) = served.viewer.get("/v1/breakdowns").json()["breakdowns"]
    assert served.clerk.post(f"/v1/breakdowns/{changed['id']}/end").json() == {"breakdowns": []}
    assert on("L1") == ([], 0)


def test_only_a_doctor_accepts_an_option_from_the_list(served):
    served.run(today=b.FRIDAY)
    (option, *_) = next(task for task in served.store.tasks.open() if task.cause.options).cause.options
    clerk, doctor, path = (
        served.signed_in("clerk"),
        served.signed_in("doctor"),
        f"/options/{option.id}/accept",
    )
    assert (path in clerk.get("/").text, path in doctor.get("/").text) == (False, True)
    assert submit(clerk, path, "/", reason="Agreed").status_code == 403
    assert submit(doctor, path, "/", reason=" ").status_code == 422
    page = doctor.get(submit(doctor, path, "/", reason="Agreed").headers["Location"]).text
    assert "Accepted by" in page and path not in page


@pytest.mark.parametrize("remote", [False, True], ids=["folder", "server"])
def test_offers_come_from_the_last_read_unless_the_order_has_changed_since(serve, request, remote):
    url = request.getfixturevalue("sekmet").url if remote else None
    snapshot = b.snapshot(courses=[b.course()])
    served = serve(snapshot, clock=lambda: snapshot.now, fhir_url=url)
    packed = served.app.extensions["fractio"].desk.view.get().packed

    def fractions(order):
        found = served.clerk.get("/v1/fhir/Appointment/$find", params={"order": order}).json()
        return len(found["entry"][0]["resource"]["contained"])

    later = packed._replace(covers=packed.covers + timedelta(minutes=1))
    assert trials._knows(served.config, later, "c1") and not trials._knows(served.config, later, "c2")
    assert fractions("c1") == 3
    with connect(served.config.fhir) as server:
        store(server, snapshot_resources(b.snapshot(courses=[b.course(fractions=4), b.course("c2")])))
    assert (fractions("c1"), fractions("c2")) == (4, 3)


def test_a_preview_warns_of_a_second_order_and_of_past_fractions(serve):
    course = b.course()
    clinic = b.clinic(protocols=[b.protocol(later_minutes=12)])
    snapshot = b.snapshot(clinic=clinic, courses=[course], appointments=b.fractions(course, range(3)))
    served = serve(snapshot, clock=lambda: b.at(1))

    def warnings(**entry):
        return served.clerk.post("/v1/entries/preview", json={"entry": entry | {"patient": "p-c1"}}).json()[
            "warnings"
        ]

    assert warnings(kind="pause") == []
    assert warnings(kind="pause", since=b.at(0).isoformat()) == [
        "This puts 1 past fraction in doubt: Mon 6 Jan 09:00."
    ]
    assert "already has order c1" in warnings(kind="order", protocol="standard", fractions=1, priority="A")[0]
    refused = submit(
        served.signed_in("clerk"), "/patients/p-c1/enter", "/", kind="fractions", order="c1", fractions=4
    )
    assert (refused.status_code, "Fill in the note." in refused.text) == (422, True)
