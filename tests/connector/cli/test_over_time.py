"""replay, suggest and book, as a user runs them."""

import json
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from connector.cli.main import build_app

ORDERS = "order,patient,protocol,ordered_on\n1,P1,breast,2030-01-07\n2,P2,breast,2030-01-09\n"


def fractio(line):
    return CliRunner().invoke(build_app(), shlex.split(line), catch_exceptions=False)


@pytest.fixture(autouse=True)
def clinic_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fractio("init")
    Path("orders.csv").write_text(ORDERS)


def test_replay_prints_figures_and_writes_appointments_that_can_be_read_again():
    result = fractio("replay orders.csv --out booked.csv --reservation static")
    assert (result.exit_code, "3 evenings from 2030-01-07 to 2030-01-09: 2 courses" in result.stdout) == (
        0,
        True,
    )
    again = json.loads(fractio("replay orders.csv --appointments booked.csv --json").stdout)
    assert (again["figures"]["courses"], [evening["booked"] for evening in again["evenings"]]) == (
        2,
        [0, 0, 0],
    )


def test_replay_names_a_bad_row_and_goes_on():
    Path("orders.csv").write_text(ORDERS + "3,P3,unheard-of,2030-01-08\n")
    result = fractio("replay orders.csv --until 2030-01-08")
    assert (result.exit_code, "row 4" in result.stderr, ": 1 course " in result.stdout) == (3, True, True)


@pytest.mark.parametrize(
    "options",
    [
        "missing.csv",
        "orders.csv --until 2029-01-01",
        "orders.csv --out orders.csv",
        "orders.csv --method magic",
    ],
)
def test_replay_refuses_bad_arguments(options):
    assert (fractio(f"replay {options}").exit_code, Path("orders.csv").read_text()) == (2, ORDERS)


def test_an_offer_is_booked_as_it_was_shown():
    fractio("import --orders orders.csv")
    wish = "suggest 1 --today 2030-01-07 --available 'mon-fri 14:00-16:00' --mode stochastic"
    lines = fractio(f"{wish} --count 2").stdout.splitlines()
    commands = [line.partition("fractio ")[2] for line in lines if "To take it" in line]
    assert (len(commands), "Starts on the earliest possible day." in lines[1]) == (2, True)

    offer = json.loads(fractio(f"{wish} --json").stdout)["offers"][1]
    report = json.loads(fractio(f"book {offer['id']} --today 2030-01-07 --json").stdout)
    assert [change["after"] for change in report["changes"]] == offer["appointments"]
    assert fractio(commands[0]).exit_code != 0
    assert "already booked" in fractio(wish).stderr


@pytest.mark.parametrize("options", ["unknown", "1 --available sometimes", "1 --count 0"])
def test_suggest_refuses_bad_arguments(options):
    fractio("import --orders orders.csv")
    assert fractio(f"suggest {options} --today 2030-01-07").exit_code == 2
