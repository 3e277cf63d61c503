"""The commands, as cron and a person use them."""

import os
import shlex
import subprocess
import sys
from datetime import date, datetime

import pytest

from engine.model import Downtime
from tests import builders as b

TONIGHT = ("--today", "2025-01-03")


@pytest.fixture
def fractio(hospital, command):
    hospital.load(b.course())
    return command


def test_a_night_is_listed_shown_exported_and_undone(fractio, hospital, tmp_path):
    assert "no run yet" in fractio("runs")
    assert fractio("nightly", *TONIGHT, "--dry-run", "--seed", "7", "--json")["run"]["outcome"] == "dry-run"
    assert ".html" in fractio("nightly", *TONIGHT, "--method", "first-fit")
    night, _ = fractio("runs", "--json")
    assert night["id"] in fractio("runs", "list", "--kind", "nightly")
    assert "Wrote 3 appointments" in fractio("runs", night["id"])
    assert "<html" in fractio("runs", "export", "last")
    fractio("runs", "export", "last", "--out", str(tmp_path / "changes.csv"))
    assert len((tmp_path / "changes.csv").read_text("utf-8-sig").splitlines()) == 4
    assert "has finished" in fractio("runs", "cancel", "last", code=2)
    fractio("validate", *TONIGHT)
    assert "3 cancelled" in fractio("undo", "last", code=3)
    assert hospital.live() == []


def test_the_config_may_stand_before_the_subcommand(fractio):
    assert "missing.toml" in fractio("runs", "--config", "missing.toml", "show", "last", code=2)


def test_exit_codes_tell_cron_what_happened(fractio, hospital, proxy):
    for name in ("one", "two"):
        hospital.block(b.at(0, "09:00"), "L1", name)
    assert "machine-overlap" in fractio("validate", *TONIGHT, code=3)
    with hospital.store.writer():
        assert "another run" in fractio("nightly", *TONIGHT, code=5)
    proxy.on_request(1, 503)
    hospital.use(proxy.url)
    assert "503" in fractio("nightly", *TONIGHT, "--json", code=1)["run"]["error"]


def test_approve_and_reject(fractio, hospital):
    hospital.use(approval="required")
    assert "fractio approve" in fractio("nightly", *TONIGHT, code=3)
    assert "rejected" in fractio("reject", "last", "--reason", "not now")
    fractio("nightly", *TONIGHT, code=3)
    assert "Wrote 3" in fractio("approve", "last")


def test_a_breakdown_is_reported_listed_and_ended(fractio, hospital):
    fractio("nightly", *TONIGHT)
    machine = hospital.places()[0][1]
    said = fractio("repair", machine.lower(), "--until", "2025-01-07", "--today", "2025-01-06", code=3)
    assert "Phone 1 patient" in said
    assert "p-c1" in fractio(*said.rpartition("fractio ")[2].split())
    assert "2025-01-06 00:00  2025-01-08 00:00" in fractio("breakdowns", *TONIGHT)
    ended = fractio("breakdowns", "--end", machine, "--at", "2025-01-06T11:00Z", *TONIGHT)
    assert "2025-01-06 00:00  2025-01-06 12:00" in ended


def test_ending_a_breakdown_asks_which_if_none_is_under_way(fractio, hospital):
    spans = [
        Downtime(machine="L1", start=b.at(day), end=b.at(day + 1), reason="Yearly service") for day in (0, 7)
    ]
    for span in spans:
        hospital.store.breakdowns.add(span, "run")
    asked = " ".join(fractio("breakdowns", "--end", "L1", *TONIGHT, code=2).split())
    choice = shlex.split(asked.rpartition(" or ")[2])
    assert choice == ["--from", "2025-01-13T00:00", "--reason", "Yearly service"]
    fractio("breakdowns", "--end", "L1", *choice, *TONIGHT)
    assert hospital.store.breakdowns.since(b.at(0)) == spans[:1]


@pytest.mark.parametrize(
    ("arguments", "fix"),
    [
        (("repair", "--machine", "L9"), "L1, L2"),
        (("repair", "--machine", "L1", "--from", "06/01/2025"), "2030-01-31T09:30"),
        (("repair", "--machine", "L1", "--from", "9:30", "--until", "09:00"), "must be after"),
        (("repair", "--machine", "L1", "--until", "9999-12-31"), "9999-12-31"),
        (("repair", "--from", "09:00"), "need --machine"),
        (("breakdowns", "--end", "L1"), "no reported breakdown"),
        (("breakdowns", "--from", "09:00"), "needs --end"),
        (("nightly", "--method", "magic"), "first-fit"),
        (("runs", "show", "nothing"), "no run 'nothing'"),
        (("undo", "last"), "no run has written"),
    ],
)
def test_bad_input_names_the_fix(fractio, arguments, fix):
    assert fix in fractio(*arguments, code=2)


@pytest.mark.parametrize(
    ("thursday", "offsets"),
    [(date(2025, 3, 27), ["+01:00", "+02:00"]), (date(2025, 10, 23), ["+02:00", "+01:00"])],
)
def test_a_course_keeps_its_local_time_across_a_clock_change(hospital, sekmet, thursday, offsets):
    hospital.use(sekmet.url).load(b.course(fractions=2, first_minutes=12, ordered_on=thursday))
    assert hospital.run(today=thursday).verdict == "ok"
    friday, monday = hospital.live()
    assert friday["start"][11:16] == monday["start"][11:16]
    assert [friday["start"][-6:], monday["start"][-6:]] == offsets

    # The same instants in another offset are no change.
    far = {
        edge: datetime.fromisoformat(monday[edge]).astimezone(datetime.strptime("-0930", "%z").tzinfo)
        for edge in ("start", "end")
    }
    hospital.edit(monday, **{edge: moment.isoformat() for edge, moment in far.items()})
    again = hospital.run(today=thursday)
    assert (again.run.outcome, [a.fixed for a in again.appointments]) == ("unchanged", [False, False])


def test_the_hosts_zone_and_locale_change_nothing(hospital, tmp_path):
    hospital.config = hospital.config.replace(clinic=b.clinic(name="Hôpital Süd"))
    here = hospital.load(b.course(fractions=5, ordered_on=date(2025, 3, 26))).run(
        today=date(2025, 3, 26), dry_run=True
    )
    host = {"TZ": "Pacific/Kiritimati", "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [
        "nightly",
        "--today",
        "2025-03-26",
        "--work",
        "0.02",
        "--no-bound",
        "-c",
        hospital.save_config(tmp_path),
    ]
    subprocess.run([sys.executable, "-m", "connector.cli", *command], env=os.environ | host, check=True)
    record = hospital.store.runs.latest()
    there = hospital.store.documents.report(record.id)
    assert (there.changes, there.today, there.clinic) == (here.changes, here.today, here.clinic)
    assert abs(record.created - here.run.started).total_seconds() < 3600
