from datetime import timedelta

from engine.model import Patient
from tests.beam_days import day, treatment
from tests.builders import at
from tests.pages import serious_findings, visiting


def test_an_event_replans_the_day_and_the_page_shows_it(serve):
    treatments = treatment("a", "09:00", "G1"), treatment("b", "09:30", "G2")
    snapshot = day(*treatments, patients=(Patient(id="p-b", name="Demo patient 2"),))
    clock = [snapshot.now + timedelta(1)]
    served = serve(snapshot, jobs={"approval": "required"}, clock=lambda: clock[0])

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
    clock[0] = snapshot.now
    assert "Demo patient 2" in viewer.get("/beam-day").text

    refused = report_absent("nobody")
    assert refused.status_code == 422 and "matches no" in refused.json()["detail"]


def test_each_row_takes_what_happens_and_another_screen_follows_by_itself(serve, browser):
    times = {"a": ("09:00", "G1"), "b": ("09:30", "G2"), "c": ("10:00", "G1")}
    patients = tuple(Patient(id=f"p-{name}", name=f"Demo patient {name}") for name in times)
    snapshot = day(*(treatment(name, *place) for name, place in times.items()), patients=patients)
    clock = [snapshot.now]
    served = serve(snapshot, clock=lambda: clock[0])
    served.run(kind="beam-day", now=snapshot.now)
    with visiting(browser, served, "clerk", "/beam-day") as page:
        other = page.context.new_page()
        other.clock.install()
        other.goto("/beam-day")
        assert serious_findings(page) == []

        def press(name):
            with page.expect_navigation():
                page.get_by_role("button", name=name).click()
            return page.inner_text("main")

        page.get_by_label("Minutes for Demo patient b").fill("25")
        assert "Demo patient b is late" in press("Late: Demo patient b")
        assert "Demo patient c does not come" in press("No-show: Demo patient c")
        other.clock.run_for(10_000)
        other.get_by_text("Demo patient c does not come").wait_for()
        page.get_by_role("link", name="Undo").click()
        assert "does not come" not in press("Undo") and page.locator("#call-in tbody tr").count() == 3
        assert "This treatment is not under way" in press("Overrun: Demo patient a")
        clock[0] = at(0, "09:15")
        assert "Demo patient a takes 10 min longer" in press("Overrun: Demo patient a")
        view = served.app.extensions["fractio"].desk.view
        view.get()
        page.reload()
        assert "no longer those below" not in page.inner_text("main")
        served.run(kind="enter", now=clock[0], entry={"kind": "pause", "patient": "p-c"})
        view.get()
        page.reload()
        assert "no longer those below" in page.inner_text("main") and "do not call" in page.inner_text(
            "#visit-c"
        )
        assert "no longer those below" not in press("Plan the rest of the day")
