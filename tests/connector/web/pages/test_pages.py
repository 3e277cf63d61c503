"""The pages in Chromium, worked by keyboard alone."""

from datetime import datetime, timedelta

import pytest

from tests.pages import enter, serious_findings, tab_to, visiting
from tests.support.service import ODD_NAME, clinic_config, serving, submit


def press(page, name, role="button"):
    tab_to(page, page.get_by_role(role, name=name).first)
    enter(page)


def text(page):
    return page.inner_text("main")


@pytest.fixture(scope="module")
def booked(tmp_path_factory):
    with serving(clinic_config(tmp_path_factory.mktemp("pages"))) as served:
        served.run()
        yield served


def test_from_last_nights_verdict_to_a_filtered_report(browser, booked):
    with visiting(browser, booked, "viewer") as page:
        assert "needs a person" in text(page) and "Demo patient 4" in page.inner_text("#tasks")
        press(page, "Open the full report", "link")
        assert ODD_NAME in page.inner_text("#courses")
        tab_to(page, page.get_by_label("Patient name or number"))
        page.keyboard.type("patient 1")
        enter(page)
        assert "Demo patient 1" in page.inner_text("#courses") and "patient 2" not in text(page)
        press(page, "Show all", "link")
        tab_to(page, page.get_by_label("Rule"))
        page.keyboard.type("allowed-m")
        press(page, "Filter")
        assert page.locator("#rules tbody tr").count() == 1 and "Demo patient 4" in text(page)
        with page.expect_download() as download:
            page.get_by_role("link", name="HTML").press("Enter")
        assert "allowed-machine" in download.value.path().read_text()


def test_from_a_machines_week_to_a_patient_and_a_courses_calendar(browser, booked):
    first = min(booked.booked(), key=lambda appointment: appointment.start)
    start = booked.config.clinic.calendar.local(first.start)
    with visiting(browser, booked, "viewer", f"/machines?day={start.date()}") as page:
        press(page, first.resource, "link")
        visit = page.locator(".agenda li").first
        assert visit.inner_text().startswith(f"{start:%H:%M}")
        press(page, "Demo patient", "link")
        assert page.locator("table.visits tbody tr").count() == 3
        press(page, "Patients", "link")
        press(page, "All open courses", "link")
        tab_to(page, page.get_by_label("Patient or order"))
        page.keyboard.type("ORDER-2")
        enter(page)
        assert page.locator("tbody a").all_inner_texts() == [ODD_NAME, "order-2"]
        press(page, "order-2", "link")
        assert page.locator("table.weeks td span").count() == 3


def test_every_page_is_labelled_fits_a_phone_and_prints_without_controls(browser, booked):
    report = f"/runs/{booked.store.runs.latest().id}"
    paths = (
        "/",
        "/runs",
        report,
        "/machines",
        "/machines/L1",
        "/courses",
        "/courses/c1",
        "/beam-day",
        "/breakdown",
        "/patients?search=demo",
        "/patients/p-c2",
        "/patients/p-c2/letter",
        "/day-list?machine=L1",
        "/statistics",
        f"{report}/undo",
    )
    unlabelled = "all => all.filter(field => !field.labels.length && !field.ariaLabel).length"
    with visiting(browser, booked, "admin") as page:
        page.set_viewport_size({"width": 380, "height": 800})
        for path in (*paths, "/audit", "/v1/docs"):
            page.emulate_media(media="screen")
            answer = page.goto(path)
            assert answer.ok and "unsafe" not in answer.headers["content-security-policy"]
            assert page.locator("h1").count() == 1
            assert page.eval_on_selector_all("select, input:not([type=hidden])", unlabelled) == 0
            assert page.evaluate("() => document.documentElement.scrollWidth") <= 380, path
            assert serious_findings(page) == [], path
            page.emulate_media(media="print")
            assert page.locator("nav:visible, button:visible, input:visible").count() == 0
            assert page.locator("main section").first.is_visible()


def test_approve_a_plan_then_report_a_breakdown(browser, serve):
    served = serve(jobs={"approval": "required"})
    served.run()
    with visiting(browser, served, "admin") as page:
        assert "Awaits approval" in text(page)
        press(page, "Open the full report", "link")
        press(page, "Approve and write")
        assert "Approved by user:admin" in text(page) and len(served.booked()) == 9

        machine = served.booked()[0].resource
        press(page, "Downtime", "link")
        tab_to(page, page.get_by_label("Machine", exact=True))
        page.keyboard.type(machine)
        page.get_by_label("Back at").fill("2020-01-01T08:00")
        press(page, "Preview the repair")
        assert "must be after" in page.get_by_role("alert").inner_text()
        start = datetime.fromisoformat(page.get_by_label("Down from").input_value())
        page.get_by_label("Back at").fill(f"{start + timedelta(days=40):%Y-%m-%dT%H:%M}")
        press(page, "Preview the repair")
        press(page, "Apply")
        assert "Queued" in text(page)
        served.drain()
        page.get_by_role("button", name="Reject").wait_for()
        press(page, "Approve and write")
        assert machine not in {appointment.resource for appointment in served.booked()}

        press(page, "Downtime", "link")
        press(page, f"{machine} works again")
        assert "works again" not in text(page)
        press(page, "Sign out")
        assert page.url.endswith("/login")


def test_calendars_never_show_an_unwritten_plan_as_booked(serve):
    served = serve()
    viewer = served.signed_in("viewer")
    dry_run = served.run(dry_run=True)
    assert "Not in force" in viewer.get(f"/courses?run={dry_run}").text
    assert "0 of 3" in viewer.get("/courses/c1").text


def test_a_form_sent_twice_starts_one_run(serve):
    served = serve()
    client = served.signed_in("integrator")
    places = [
        submit(client, "/runs", start=start, key="k").headers["Location"]
        for start in ("dry-run", "dry-run", "nightly")
    ]
    assert places[0] == places[1] != places[2]
    submit(client, f"{places[2]}/cancel", places[2])
    assert "Cancelled" in client.get("/runs").text


def test_a_breakdown_is_entered_in_the_clinics_zone(serve):
    served = serve()
    in_the_repeated_hour = {"start": "2030-10-27T02:30", "end": "2030-10-27T02:45"}
    submit(served.signed_in("integrator"), "/breakdown", machine="L1", **in_the_repeated_hour)
    down = served.store.documents.request(served.store.runs.latest().id).breakdown
    assert (f"{down.start:%H:%M %Z}", f"{down.end:%H:%M %Z}") == ("00:30 UTC", "01:45 UTC")
