"""init, check and import, as a user runs them."""

import json
import shlex
import tomllib
from pathlib import Path

import pytest
from typer.testing import CliRunner

from connector.cli.main import build_app
from connector.config import load_config

CONFIG = Path("clinic.toml")
ORDERS = "order,patient,protocol,ordered_on\n1,P1,breast,2030-01-07\n"


def fractio(line):
    return CliRunner().invoke(build_app(), shlex.split(line), catch_exceptions=False)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("kind", ["linac", "ion", "both"])
def test_what_init_writes_passes_check(kind):
    written = fractio(f"""init 'new place' --clinic {kind} --name 'St "Zoë"' --country BE""")
    result = fractio(written.stdout.rpartition("run: fractio ")[2] + " --json")
    findings = json.loads(result.stdout)["findings"]
    assert (result.exit_code, {finding["status"] for finding in findings}) == (0, {"ok"})
    assert {finding["part"] for finding in findings} == {"config", "fhir", "store"}
    assert findings[0]["message"].startswith('St "Zoë"')


def test_the_config_may_be_named_before_the_command_or_by_the_environment(monkeypatch):
    fractio("init elsewhere.toml")
    assert (fractio("check").exit_code, fractio("-c elsewhere.toml check").exit_code) == (2, 0)
    monkeypatch.setenv("FRACTIO_CONFIG", "elsewhere.toml")
    assert fractio("check").exit_code == 0


def test_init_overwrites_nothing_and_writes_nothing_wrong():
    assert (fractio("init --timezone Mars").exit_code, CONFIG.exists()) == (2, False)
    CONFIG.write_text("mine")
    assert (fractio("init").exit_code, CONFIG.read_text()) == (2, "mine")


def test_check_names_missing_devices_and_import_creates_them(sekmet):
    fractio(f"init --fhir {sekmet.url}")
    result = fractio("check")
    assert (result.exit_code, "'L1', 'L2', 'L3'" in result.stdout) == (1, True)
    assert fractio("import").exit_code == fractio("check").exit_code == 0


def test_check_fails_on_an_unsettled_cell_and_a_missing_secret():
    fractio("init")
    Path("protocols.csv").write_text("protocol,fractions\nskin,a few\n")
    text = CONFIG.read_text().replace("# protocols_file", "protocols_file")
    CONFIG.write_text(text.replace("[jobs]", '[jobs]\nwebhook = { env = "NO_SUCH_HOOK" }'))
    result = fractio("check")
    assert result.exit_code == 2
    assert 'row 2, column "fractions": "a few" is not a number' in result.stdout
    assert "jobs.webhook: the environment variable NO_SUCH_HOOK" in result.stdout
    assert "a protocol is left out" in fractio("runs").stderr


def test_check_fails_on_a_store_that_is_none_and_doubts_a_protocol_without_a_machine():
    fractio("init")
    Path("fractio.db").write_text("not a database, " * 20)
    CONFIG.write_text(CONFIG.read_text() + '[[protocols]]\nid = "eye"\nmodality = "proton"\n')
    result = fractio("check")
    assert (result.exit_code, "FAILED store" in result.stdout) == (1, True)
    assert "protocol eye allows no machine that gives protons" in result.stdout


def test_import_names_the_bad_row_takes_the_rest_and_exits_with_3():
    fractio("init")
    Path("orders.csv").write_text(ORDERS + "2,P2,brest,2030-01-07\n")
    result = fractio("import --orders orders.csv")
    assert result.exit_code == 3
    assert 'orders.csv, row 3, column "protocol": the config has no protocol "brest"' in result.stdout
    counts = json.loads(fractio("import --orders orders.csv --json").stdout)["counts"]
    assert counts["orders"] == {"created": 0, "updated": 0, "unchanged": 1, "refused": 1}


def test_import_says_how_to_name_a_file():
    assert "fractio import --orders orders.csv" in fractio("import orders.csv").stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_imported_protocols_join_the_config_once_and_change_none_that_it_has(encoding):
    fractio("init")
    CONFIG.write_text(CONFIG.read_text(), encoding=encoding)
    before = CONFIG.read_bytes()
    Path("p.csv").write_text("protocol,priority,fractions,later_minutes\nskin,C,4,10\nbreast,C,5,12\n")
    Path("orders.csv").write_text(ORDERS.replace("breast", "skin"))
    command = "import --protocols p.csv --orders orders.csv"
    assert (fractio(f"{command} --dry-run").exit_code, CONFIG.read_bytes()) == (3, before)

    assert "the config's breast differs in fractions" in fractio(command).stdout
    after = CONFIG.read_bytes()
    protocols = load_config(CONFIG).clinic.protocol
    assert (after.startswith(before), protocols["skin"].fractions, protocols["breast"].fractions) == (
        True,
        4,
        15,
    )
    counts = json.loads(fractio(f"{command} --json").stdout)["counts"]
    assert (counts["protocols"]["unchanged"], counts["orders"]["unchanged"], CONFIG.read_bytes()) == (
        1,
        1,
        after,
    )


def test_holidays_that_depend_on_the_region_are_warned_of_and_closed_days_listed():
    assert "depend on the region" in fractio("init gb --country GB").stderr
    assert "ENG, NIR" in fractio("check -c gb").stdout
    for region, mondays in (("ENG", 4), ("none", 2)):
        assert fractio(f"init {region} --country GB --subdivision {region}").stderr == ""
        shown = fractio(f"check -c {region}").stdout
        assert "depend on the region" not in shown
        assert shown.count("Mon 20") >= mondays


def test_names_that_collide_fail_the_check_but_the_config_loads():
    fractio("init")
    CONFIG.write_text(CONFIG.read_text() + '[[protocols]]\nid = "bréast"\n', encoding="utf-8")
    result = fractio("check")
    assert (result.exit_code, '"breast" and "bréast" differ only' in result.stdout) == (2, True)
    assert "bréast" in load_config(CONFIG).clinic.protocol


def test_a_suggested_mapping_imports_the_file_and_marks_what_is_open():
    fractio("init")
    Path("o.csv").write_text(
        "Liste\nIPP;Nom;Localisation;Nb séances;Date de prescription;Machines exclues;Statut;Lit\n"
        "17;Zoë Demo;Breast;15;7 janv. 2030;L1;ouvert;4\n18;Max Demo;breast;5;8 janv. 2030;;3;5\n",
        encoding="cp1252",
    )
    suggested = fractio("import --suggest o.csv").stdout
    assert ('# ? "3" = ...' in suggested, "Demo" in suggested) == (True, False)
    CONFIG.write_text(CONFIG.read_text() + suggested, encoding="utf-8")
    imported = json.loads(fractio("import --orders o.csv --json").stdout)
    assert imported["counts"]["orders"] == {"created": 1, "updated": 0, "unchanged": 0, "refused": 1}
    again = json.loads(fractio("import --suggest o.csv --json").stdout)
    assert tomllib.loads(again["toml"]) == tomllib.loads(suggested)


@pytest.mark.parametrize(
    ("table", "text"),
    [
        ("appointments", "Pat. Nr;Gerät;Beginn;Dauer\n1;L1;2030-01-07 08:00;5"),
        ("protocols", "Traitement;Priorité;L1;L2\na;1;2;0"),
    ],
)
def test_suggest_tells_what_a_file_holds_even_if_the_config_cannot_read_it_yet(table, text):
    fractio("init")
    CONFIG.write_text('protocols_file = "t.csv"\n' + CONFIG.read_text())
    Path("t.csv").write_text(text, encoding="utf-8")
    assert json.loads(fractio("import --suggest t.csv --json").stdout)["table"] == table
