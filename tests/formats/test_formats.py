"""What each released format stored still opens whole. The numbered folders are never edited.

Each holds a config, a FHIR folder and a dump of the run store, after a night that booked three orders and a
repair that moved one fraction off L1. From format 2 on, the second order was on hold during that repair.
Format 3 has more runs between the two: an accepted late start, entries of several kinds, and special hours.
"""

import json
import shutil
import sqlite3
from contextlib import closing
from datetime import date, time
from pathlib import Path

import pytest
from typer.testing import CliRunner

from connector.cli.main import build_app
from connector.config import load_config
from connector.fhir.transport.connect import connect
from connector.runs.stages.read import read_clinic
from connector.runs.store import RunStore

FORMATS = sorted(config.parent for config in Path(__file__).parent.glob("*/clinic.toml"))


@pytest.fixture(params=FORMATS, ids=lambda folder: folder.name)
def fractio(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "clinic"))
    with closing(sqlite3.connect("fractio.db")) as store:
        store.executescript(Path("store.sql").read_text(encoding="utf-8"))
    return lambda *words: json.loads(CliRunner().invoke(build_app(), [*words, "--json"]).stdout)


def test_the_stored_reports_open(fractio):
    repair, *_, night = (fractio("runs", "show", run["id"]) for run in fractio("runs"))
    assert (night["run"]["written"], len(repair["calls"])) == (5, 1)


def test_the_appointments_are_still_fractios_own_and_are_not_booked_again(fractio):
    report = fractio("nightly", "--today", "2030-01-07")
    assert (report["run"]["outcome"], report["attention"]) == ("unchanged", [])
    assert [appointment["fixed"] for appointment in report["appointments"]] == [False] * 5
    assert {down["machine"] for down in report["downtime"]} == {"L1", "L2"}


def test_the_journal_still_serves_an_undo(fractio):
    (change,) = fractio("undo", "last", "--today", "2030-01-07")["changes"]
    assert (change["before"]["resource"], change["after"]["resource"]) == ("L2", "L1")


def test_a_hold_that_a_run_saw_is_remembered(fractio):
    items = fractio("nightly", "--today", "2030-02-01")["attention"]
    doubts = [item["course"] for item in items if item["kind"] == "doubt"]
    assert doubts == ([] if "Format 1" in Path("clinic.toml").read_text() else ["import-order-2"])


@pytest.mark.parametrize("fractio", FORMATS[2:], indirect=True, ids=lambda folder: folder.name)
def test_what_people_decided_and_entered_still_holds(fractio):
    calls = {task["cause"]["patient"]["identifier"]: task["cause"]["kind"] for task in fractio("tasks")}
    assert (calls, fractio("statistics")["machines"][0]["days"]) == ({"P1": "change", "P2": "unplanned"}, 1)
    assert [waiver["reason"] for waiver in fractio("waivers")] == ["Agreed"]
    assert [user["role"] for user in fractio("user", "list")] == ["clerk"]
    config = load_config("clinic.toml")
    with RunStore(config.store) as store, connect(config.fhir) as server:
        snapshot = read_clinic(
            server, store, config.clinic, config.clinic.calendar.at(date(2030, 1, 8))
        ).snapshot
    patient = snapshot.patient["import-patient-P2"]
    assert (len(patient.away), patient.available[0].end, len(snapshot.special_hours)) == (1, time(13), 1)
    assert {course.title: (course.status, bool(course.approved_on)) for course in snapshot.courses} == {
        "1": ("active", False),
        "2": ("active", True),
        "3": ("active", True),
        "4": ("revoked", False),
    }
