from engine.model import Patient
from tests.beam_days import day, treatment
from tests.builders import MONDAY


def test_an_event_replans_the_day_and_the_page_shows_it(serve, monkeypatch):
    treatments = treatment("a", "09:00", "G1"), treatment("b", "09:30", "G2")
    snapshot = day(*treatments, patients=(Patient(id="p-b", name="Demo patient 2"),))
    served = serve(snapshot, jobs={"approval": "required"})

    def report_absent(appointment):
        body = {"events": [{"kind": "no-show", "appointment": appointment}], "now": snapshot.now.isoformat()}
        return served.integrator.post(
            "/v1/beam-day/events", json=body, headers={"Idempotency-Key": appointment}
        )

    answer = report_absent("a").json()
    assert answer["run"]["outcome"] == "written"
    assert [visit["appointment"] for visit in answer["beam_day"]["after"]["visits"]] == ["b"]
    assert report_absent("a").json() == answer

    viewer = served.signed_in("viewer")
    assert "not planned yet" in viewer.get("/beam-day").text
    monkeypatch.setattr("connector.web.pages.calendars.today", lambda: MONDAY)
    assert "Demo patient 2" in viewer.get("/beam-day").text

    refused = report_absent("nobody")
    assert refused.status_code == 422 and "matches no" in refused.json()["detail"]
