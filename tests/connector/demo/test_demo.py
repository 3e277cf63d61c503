import json
import re
import shlex
import textwrap
from pathlib import Path

import pytest
from typer.testing import CliRunner

from connector.cli.main import build_app
from connector.config import load_config
from connector.demo.folder import start_afresh
from connector.runs.store import RunStore
from connector.web.security.credentials import password_fits

GUIDE = Path(__file__).parents[3] / "docs" / "getting-started.md"


def fractio(line):
    return CliRunner().invoke(build_app(), shlex.split(line, comments=True), catch_exceptions=False)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def follow(lines, monkeypatch):
    """Run shell lines as a reader would. Returns each command's result by its line."""
    results = {}
    for line in map(str.strip, lines):
        if line.startswith("cd "):
            monkeypatch.chdir(line.removeprefix("cd "))
        elif line:
            results[line] = result = fractio(line.partition(" ")[2])
            assert result.exit_code in (0, 3), f"{line}\n{result.output}"
    return results


def test_the_demo_books_reports_and_suggests_commands_that_work(monkeypatch):
    result = fractio("demo --linacs 2 --today 2025-12-25")
    assert result.exit_code == 0
    report = Path(re.search(r"report: (.*)", result.stdout)[1])
    assert json.loads(report.with_suffix(".json").read_text())["run"]["outcome"] == "written"

    again = json.loads(fractio("nightly -c fractio-demo/clinic.toml --today 2025-12-25 --json").stdout)
    assert again["run"]["outcome"] == "unchanged"
    to_try, sign_in = result.stdout.partition("Commands to try, after ")[2].split("\n\n")
    assert sign_in.endswith(" serve --config fractio-demo\n")
    with RunStore(load_config(Path("fractio-demo")).store) as store:
        password = re.search(r"password (\w+)", sign_in)[1]
        assert password_fits(password, store.users.find("demo").password_hash)
        assert store.tasks.open() and len({one.month for one in store.figures.courses()}) == 3
    assert len(follow(to_try.splitlines(), monkeypatch)) == 6


def test_the_demo_repeats_exactly():
    def appointments():
        (run,) = json.loads(fractio("demo here --linacs 1 --today 2026-03-27 --json").stdout)["runs"]
        return json.loads(Path(run["report"]).with_suffix(".json").read_text())["appointments"]

    assert appointments() == appointments() != []
    assert len(list(Path("here/reports").glob("*.html"))) == 1


def test_the_ion_demo_plans_the_weeks_and_then_the_next_beam_day():
    result = fractio("demo --clinic ion --today 2025-10-24 --json")
    runs = [entry["run"] for entry in json.loads(result.stdout)["runs"]]
    assert [(run["kind"], run["outcome"]) for run in runs] == [
        ("nightly", "written"),
        ("beam-day", "written"),
    ]


def test_the_guide_for_a_clinic_of_ones_own_works_as_written(monkeypatch):
    own_clinic = GUIDE.read_text(encoding="utf-8").partition("## Your own clinic")[2]
    results = {}
    for language, block in re.findall(r"(?s)```(\w+)\n(.*?)```", own_clinic):
        if language == "csv":
            Path("orders.csv").write_text(textwrap.dedent(block))
        else:
            results |= follow(block.splitlines(), monkeypatch)
    assert [result.exit_code for result in results.values()] == [0] * 4
    assert len(Path("fhir/Appointment.fractio.ndjson").read_text().splitlines()) == 15 + 5


@pytest.mark.parametrize("options", ["--today 1990-01-01", "--clinic ion --linacs 3", "--linacs 0"])
def test_a_demo_that_cannot_be_is_refused_before_anything_is_made(options):
    assert (fractio(f"demo {options}").exit_code, list(Path().iterdir())) == (2, [])


def test_a_folder_that_the_demo_did_not_make_is_left_alone():
    Path("clinic.toml").write_text("mine")
    result = fractio("demo .")
    assert (result.exit_code, "was not made by the demo" in result.stderr) == (2, True)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("clinic.toml", "mine")]


def test_starting_afresh_keeps_what_a_person_added_or_edited():
    folder = Path("demo")
    start_afresh(folder, {"clinic.toml": "first", "orders.csv": "first"})
    for name in ("clinic.toml", "notes.txt", "fractio.db"):
        (folder / name).write_text("changed")
    assert start_afresh(folder, {"clinic.toml": "second", "orders.csv": "second"}) == [
        folder / "clinic-edited-1.toml"
    ]
    texts = {path.name: path.read_text() for path in folder.glob("[!.]*")}
    assert texts == {
        "clinic.toml": "second",
        "orders.csv": "second",
        "clinic-edited-1.toml": "changed",
        "notes.txt": "changed",
    }
