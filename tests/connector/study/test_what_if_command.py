import json
import os
from functools import partial

import pytest
from distributed import LocalCluster
from typer.testing import CliRunner

from connector.cli.main import build_app
from connector.config import Config, dump_config
from connector.study.spread import spread
from engine.model import Hours, Linac
from tests.builders import FRIDAY, calendar, clinic, protocol


@pytest.fixture
def what_if(tmp_path, monkeypatch):
    """The command, at an empty clinic whose one linac is open for an hour a day and is asked for more."""
    place = clinic(
        calendar=calendar(hours=(Hours(start="08:00", end="09:00"),)),
        linacs=(Linac(id="L1", site="north"),),
        beam_matched=(),
        protocols=(protocol(priority="B", fractions=3, later_minutes=20),),
    )
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fhir").mkdir()
    (tmp_path / "clinic.toml").write_text(dump_config(Config(clinic=place)))
    (tmp_path / "orders.csv").write_text(
        "order,patient,protocol,ordered_on\n" + "".join(f"o{n},p{n},standard,{FRIDAY}\n" for n in range(2))
    )
    usual = [
        "what-if",
        "--today",
        str(FRIDAY),
        "--weeks",
        "2",
        "--seeds",
        "2",
        "--workers",
        "1",
        "--work",
        "0.02",
    ]
    return lambda *words: CliRunner().invoke(build_app(), [*usual, *words])


def means(result, figure):
    assert result.exit_code == 0, result.output
    (measure,) = (m for m in json.loads(result.stdout)["measures"] if m["name"] == figure)
    return {outcome["scenario"]: outcome["value"]["mean"] for outcome in measure["outcomes"]}


def test_capacity_shortens_the_wait_and_demand_lengthens_it(what_if):
    options = ["--add-linac", "L1", "--longer-hours", "60", "--more-patients", "50"]
    base, linac, hours, patients = means(
        what_if("--arrivals", "orders.csv", "--json", *options), "wait_b"
    ).values()
    assert max(linac, hours) < base < patients


def test_a_dask_cluster_gives_the_same_study(what_if):
    options = ["--arrivals", "orders.csv", "--json", "--reservation", "none"]
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        remote = what_if(*options, "--dask", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks == 4
    assert means(remote, "wait_b") == means(what_if(*options), "wait_b")


def test_local_workers_are_other_processes_and_answers_keep_their_order():
    *squares, worker = spread([*(partial(pow, n, 2) for n in range(5)), os.getpid], workers=2)
    assert squares == [0, 1, 4, 9, 16]
    assert worker != os.getpid()


def test_the_page_draws_its_charts_and_a_scenarios_name_stays_text(what_if, tmp_path, browser):
    name = "<script>$x^$ & more"
    (tmp_path / "more.toml").write_text(
        f"[[scenario]]\nname = '{name}'\nadd_linacs = ['L1']\nmore_patients = 10\n"
    )
    assert what_if("more.toml", "--arrivals", "orders.csv").exit_code == 0
    page = browser.new_page()
    page.goto((tmp_path / "what-if.html").as_uri())
    assert page.locator("thead th").all_inner_texts() == ["As it is", name]
    assert page.inner_text("#conclusion p").startswith(f"{name}: ")
    assert set(page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")) == {True}
    page.close()


def test_another_gantry_shortens_the_beam_day(what_if):
    base, more = means(what_if("--gantries", "4", "--json"), "day_hours").values()
    assert more < base


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "--arrivals"),
        (["--arrivals", "orders.csv", "--add-linac", "L9"], "no linac 'L9'"),
        (["--reservation", "some"], "dynamic"),
        (["--arrivals", "orders.csv", "--out", "orders.csv"], "overwrite"),
        (["--gantries", "2", "--add-linac", "L1"], "beam-day"),
        (["typo.toml"], "longer_hours"),
    ],
)
def test_mistakes_are_named(what_if, tmp_path, words, message):
    (tmp_path / "typo.toml").write_text("[[scenario]]\nname = 'x'\nlonger_hour = 60\n")
    result = what_if(*words)
    assert (result.exit_code, message in result.output) == (2, True), result.output


def test_trouble_holds_for_every_scenario_unless_it_names_its_own(what_if, tmp_path):
    (tmp_path / "s.toml").write_text(
        'accept_first = true\n[[scenario]]\nname = "Calm"\ntrouble = { missed = 0 }\n'
        'special_hours = [{ kind = "make-up", hours = [{ start = "08:00", end = "09:00", days = ["sat"] }] }]'
    )
    result = what_if("s.toml", "--arrivals", "orders.csv", "--trouble", "missed=40", "--json")
    longer = means(result, "prolongation")
    assert longer["As it is"] > longer["Calm"]


@pytest.mark.parametrize("rate", ["floods=1", "missed=101", "missed", "missed=nan"])
def test_a_wrong_rate_is_refused(what_if, rate):
    result = what_if("--arrivals", "orders.csv", "--trouble", rate)
    assert result.exit_code != 0
    assert "KIND=PERCENT" in result.output + str(result.exception)


@pytest.mark.usefixtures("what_if")
def test_replay_draws_trouble_too():
    words = ["replay", "orders.csv", "--until", "2025-01-31", "--trouble", "missed=50,half-days=0"]
    result = CliRunner().invoke(build_app(), [*words, "--accept-first"])
    assert "Whole in the end: 2 of 2" in result.output
    assert "Prolonged: 0" not in result.output
