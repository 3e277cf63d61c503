"""`fractio beam-day`, from the command line to the server and the report."""

import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from connector.cli.main import build_app
from connector.config import dump_config
from engine.model import Patient
from tests.beam_days import centre, delivery, order, treatment

TODAY = ("--today", "2025-01-06")
BOOKED = (treatment("a", "09:00", "G1"), treatment("b", "09:00", "G2"), treatment("c", "11:00", "G1"))


@pytest.fixture
def fractio(hospital, tmp_path):
    clinic = centre(protocol={"delivery": delivery(), "ion": order("a").ion})
    hospital.config = hospital.config.replace(clinic=clinic)
    patients = [Patient(id=f"p-{name}", name=f"<script>{name}", identifier=name.upper()) for name in "abc"]
    hospital.load(
        *map(order, "abc"), order("urgent"), appointments=BOOKED, patients=(*patients, Patient(id="p-urgent"))
    )
    path, app = tmp_path / "clinic.toml", build_app()
    path.write_text(dump_config(hospital.config, tmp_path), encoding="utf-8")

    def call(*arguments, code=0):
        result = CliRunner().invoke(app, arguments, env={"FRACTIO_CONFIG": str(path)})
        assert result.exit_code == code, result.output
        return json.loads(result.stdout) if "--json" in arguments else result.output

    return call


def test_the_morning_is_written_once_and_its_report_has_the_timeline_and_the_call_in_list(fractio, hospital):
    before = hospital.all()
    assert "Mean wait: 1.33 min -> 0.00 min" in fractio("beam-day", *TODAY, "--dry-run")
    assert hospital.all() == before

    output = fractio("beam-day", *TODAY)
    written = hospital.all()
    assert written != before
    assert "<script>" not in output
    page = Path(output.rpartition("report: ")[2].strip()).read_text(encoding="utf-8")
    section = page[page.index('<section id="call-in"') : page.index('<section id="rules"')]
    booked, planned = section.split("<h3>As planned</h3>")
    assert (booked.count('<rect class="wait"'), planned.count('<rect class="wait"')) == (1, 0)
    assert booked.count('<td class="tick">') == 3
    assert "&lt;script&gt;a" in section
    assert "<script" not in section
    assert "style=" not in section

    assert "already planned" in fractio("beam-day", *TODAY, "--seed", "3")
    assert hospital.all() == written


def test_events_add_up_over_the_day(fractio, hospital):
    fractio("beam-day", *TODAY, "--at", "08:00", "--down", "G1", "--until", "13:00")
    fractio("beam-day", *TODAY, "--at", "08:10", "--late", "C", "--minutes", "20", "--no-show", "p-b")
    report = fractio("beam-day", *TODAY, "--at", "10:00", "--emergency", "urgent", "--json")
    assert [event["kind"] for event in report["beam_day"]["events"]] == [
        "down",
        "no-show",
        "late",
        "emergency",
    ]
    assert [(f"{start:%H:%M}", room) for start, room in hospital.places()][1:] == [
        ("10:00", "G2"),
        ("11:20", "G2"),
    ]
    assert [a["status"] for a in hospital.all() if a["id"] == "b"] == ["noshow"]

    output = fractio("beam-day", *TODAY, "--at", "10:30", "--down", "beam", code=3)
    assert "11:20 in G2 no longer fits into the day and is cancelled" in output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--late", "A"), "--late needs --minutes or --until"),
        (("--minutes", "5"), "--minutes needs one of --late, --overrun, --down"),
        (("--late", "A", "--down", "G1", "--minutes", "5"), "one after the other"),
        (("--down", "G1", "--minutes", "5", "--until", "12:00"), "not both"),
        (("--no-show", "Z"), "matches no particle treatment"),
        (("--at", "2025-01-07T09:00"), "another day"),
        (("--method", "ils"), "no method 'ils'"),
    ],
)
def test_a_wrong_event_is_refused_and_nothing_is_written(fractio, hospital, arguments, message):
    before = hospital.all()
    assert message in fractio("beam-day", *TODAY, *arguments, code=2)
    assert hospital.all() == before
