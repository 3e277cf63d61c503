import csv
import io

import pytest

from connector.report import csv as report_csv
from connector.report import html
from connector.report.build import build_report, restate
from connector.report.model import Report, RunInfo
from connector.report.page import Page
from connector.report.select import select
from connector.report.terminal import summary
from engine.model import Downtime, Patient, Result, Schedule, Skipped, Unbooked
from tests import builders
from tests.builders import FRIDAY, MONDAY, appointment, at, course, fractions, snapshot
from validators import validate

SCRIPT, FORMULA = "<script>document.title='run'</script>", '=HYPERLINK("x";"y")'
NEW, MOVED, STUCK, OPEN = map(course, ["new", "moved", "stuck", "open"])


def run(outcome="written"):
    return RunInfo(
        id="r1", kind="nightly", outcome=outcome, started=at(FRIDAY, "22:00"), finished=at(FRIDAY, "22:01")
    )


def report_of(before, schedule, outcome="written"):
    validation = validate(before, schedule)
    return build_report(
        run(outcome), before.clinic, FRIDAY, snapshot=before, schedule=schedule, validation=validation
    )


@pytest.fixture(scope="module")
def report():
    """One new course, one moved off a broken linac, two for a person, and an old overlap."""
    told = fractions(MOVED, [0, 1, 2], "10:00", resource="L2")
    before = snapshot(
        courses=(NEW, MOVED, STUCK, OPEN),
        patients=(
            Patient(id="p-new", name=SCRIPT),
            Patient(id="p-moved", name=FORMULA, phone="+1 202 555 0100"),
        ),
        appointments=(
            *told,
            *fractions(STUCK, [0, 1], resource="L3"),
            *(appointment(name, 0, resource="L4", fixed=True) for name in "ab"),
        ),
        downtime=(Downtime(machine="L2", start=at(1, "06:00"), end=at(1, "12:30")),),
        skipped=(
            Skipped(resource="ServiceRequest/9", reason="It names no protocol.\x1b[2J", needs_person=True),
        ),
    )
    schedule = Schedule(
        appointments=(*fractions(NEW, [0, 1, 2]), told[1].replace(resource="L1")),
        unbooked=tuple(
            Unbooked(course=name, rule="capacity", message="No room.") for name in ("open", "stuck")
        ),
        results=(
            Result(problem="booking", method="auto", status="feasible", objective=200, bound=190, seconds=1),
        ),
    )
    return report_of(before, schedule)


def test_a_course_under_way_is_named_first(report):
    assert [(item.kind, item.course) for item in report.attention] == [
        ("interrupted", "stuck"),
        ("unbooked", "open"),
        ("input", None),
        ("existing", "stuck"),
        ("existing", None),
    ]
    assert report.verdict == "attention"
    assert report.headline == (
        "Wrote 4 appointments for 2 orders (3 new, 1 moved). 5 items need a person. Phone 1 patient."
    )


def test_only_patients_who_were_told_a_time_are_phoned(report):
    assert [(call.patient, len(call.changes)) for call in report.calls] == [("p-moved", 1)]
    proposed = fractions(NEW, [0, 1, 2], status="proposed")
    moved = Schedule(appointments=(proposed[0].replace(resource="L2"),))
    quiet = report_of(snapshot(courses=(NEW,), appointments=proposed), moved)
    assert (quiet.calls, quiet.verdict) == ((), "ok")


def test_occupancy_takes_downtime_off_the_open_minutes(report):
    loads = {(load.machine, (load.day - MONDAY).days): load for load in report.occupancy}
    assert (loads["L2", 1].available_minutes, loads["L2", 1].booked_minutes) == (270, 0)
    assert (loads["L1", 1].available_minutes, loads["L1", 1].booked_minutes) == (540, 24)


def test_a_violation_blocks():
    blocked = report_of(snapshot(courses=(NEW,)), Schedule(appointments=fractions(NEW, [0, 1])), "blocked")
    assert (blocked.verdict, blocked.attention[0].rule) == ("blocked", "fraction-count")


def test_a_run_that_failed_before_reading_has_a_report():
    failed = build_report(run("failed").replace(error="No connection."), snapshot().clinic, FRIDAY)
    assert summary(failed) == "FAILED: The run failed.\n  No connection."
    assert "No connection." in html.render(failed)


def test_a_later_outcome_changes_the_headline(report):
    assert restate(report, run("rejected")).headline.startswith("The plan was rejected")


def test_json_holds_the_whole_report(report):
    assert Report.model_validate_json(report.model_dump_json()) == report


@pytest.mark.parametrize(
    ("bound", "note", "words"),
    [
        (190, False, "No plan can be more than 5% better"),
        (100, False, "50% better, by the clinic's own weights. That includes any time kept free on purpose"),
        (200, False, "No plan is better"),
        (200, True, "Not every order is booked"),
    ],
)
def test_optimal_is_said_only_of_a_plan_that_leaves_no_order_out(bound, note, words):
    unread = Skipped(resource="ServiceRequest/x", reason="no protocol", needs_person=True, course="x")
    result = Result(
        problem="booking", method="auto", status="feasible", objective=200, bound=bound, seconds=1
    )
    schedule = Schedule(appointments=fractions(NEW, [0, 1, 2]), results=(result,))
    assert words in summary(report_of(snapshot(courses=(NEW,), skipped=(unread,) * note), schedule))


def test_a_report_is_rendered_where_its_compiled_templates_cannot_be_kept(report, tmp_path, monkeypatch):
    kept = html.render(report)
    monkeypatch.setattr(html.environment().bytecode_cache, "directory", str(tmp_path / "missing"))
    html.environment().cache.clear()
    assert html.render(report) == kept


def test_a_repair_says_which_repairs_its_bound_holds_for():
    fields = {"problem": "booking", "method": "auto", "status": "feasible", "seconds": 1}
    result = Result(**fields, objective=200, bound=196, is_repair=True)
    text = summary(report_of(snapshot(), Schedule(results=(result,))))
    assert "The repair was planned" in text
    assert "No repair that keeps as many fractions on their days can be more than 2% better" in text


def test_the_terminal_summary_names_no_patient_and_steers_no_terminal(report):
    text = summary(report)
    assert "by the method auto. Not every order is booked." in text and "objective" not in text
    assert not any(private in text for private in (SCRIPT, FORMULA, "555", "\x1b"))


@pytest.mark.parametrize("table", ["changes", "calls", "appointments", "attention", "rules"])
def test_no_csv_cell_can_run_as_a_formula(report, table):
    header, *rows = csv.reader(io.StringIO(report_csv.render(report, table)))
    assert rows
    assert all(len(row) == len(header) for row in rows)
    assert not [cell for row in rows for cell in row if cell.startswith(tuple("=+-@"))]


def test_the_call_list_has_old_and_new_times(report):
    (row,) = csv.DictReader(io.StringIO(report_csv.render(report, "calls")))
    assert (row["patient_name"], row["old_machine"], row["machine"]) == (f"'{FORMULA}", "L2", "L1")
    assert row["start"] == "2025-01-07T10:00+01:00"


def test_filters(report):
    assert {a.id for a in select(report, rule="machine-overlap").appointments} == {"a", "b"}
    assert [item.rule for item in select(report, machine="L4").attention] == ["machine-overlap"]
    assert [c.id for c in select(report, patient="hyperlink").courses] == ["moved"]
    assert [change.after.id for change in select(report, machine="L2").changes] == ["moved-2"]
    assert select(report, machine="L3", patient="p-new").appointments == ()


def test_in_a_browser_the_page_stands_alone_and_a_name_stays_text(report, browser, tmp_path):
    file = tmp_path / "report.html"
    file.write_text(html.render(report), encoding="utf-8")
    page, requests = browser.new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(file.as_uri())
    assert requests == [file.as_uri()]
    assert page.locator("script").count() == 0
    assert page.locator("section").first.inner_text().startswith("Needs a person")
    page.locator("#courses summary", has_text=SCRIPT).click()
    assert page.locator("#courses table").first.inner_text().count("09:00 north (L1)") == 3
    assert page.locator("#days svg").first.locator("rect.fault").count() == 2
    headings = page.locator("h2").all_inner_texts()
    assert headings.index("Whom to phone") < headings.index("Newly booked") < headings.index("Rules")
    assert "machine-overlap" in page.inner_text("#rules")
    assert page.locator("#rules tbody tr:visible").count() < 5 < page.locator("#rules tbody tr").count()
    page.close()


@pytest.mark.parametrize(("region", "warned"), [(None, True), ("ENG", False)])
def test_a_country_whose_holidays_depend_on_the_region_gets_a_warning(region, warned):
    place = builders.clinic(calendar=builders.calendar(country="GB", subdivision=region))
    report = build_report(run("unchanged"), place, builders.FRIDAY)
    assert (report.verdict, "depend on the region" in summary(report)) == ("ok", warned)


def test_an_appointment_shows_on_each_of_its_resources():
    both = appointment("a", 0, kind="other", extra_resources=("L2",))
    report = report_of(snapshot(appointments=(both,)), Schedule())
    rows = report_csv.render(report, "appointments").splitlines()[1:]
    assert [row.split(",")[-2] for row in rows] == ['"L1"', '"L2"']
    assert [len(select(report, machine=name).appointments) for name in ("L1", "L2", "L3")] == [1, 1, 0]
    lanes = Page(report).timeline(MONDAY).lanes
    assert [name for name, bars in lanes.items() if any(bar.style == "kept" for bar in bars)] == ["L1", "L2"]
