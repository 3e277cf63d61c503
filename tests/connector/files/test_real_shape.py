"""The manual's config reads made-up files in the shape of the Oncopole's, and a night books from them."""

import json
import re
import tomllib
from pathlib import Path

from openpyxl import Workbook

from tests.connector.cli.test_setup import fractio

PAGE = (Path(__file__).parents[3] / "docs" / "pathway.md").read_text(encoding="utf-8")
CONFIG = re.search(r"```toml oncopole\n(.*?)```", PAGE, re.DOTALL)[1]
ORDERS = """\
ipp,location,nb_fractions,prescription_date,scanner_date,ready_date,due_date,excluded_machines,note,status
7,ete : cote,3,2030-01-02,2030-01-03,2030-01-10,2030-01-24,HALCYON 8,,0
8,ete : cote,2,2030-01-02,,2030-01-10,2030-01-24,,,0
"""
DIARY = """\
patient_ser,linac,start,end,duration,status
,HALCYON6,2030-01-10T07:00:00.000+01:00,2030-01-10T20:00:00.000+01:00,780,booked
"""


def write_workbook(settings):
    mapping, linacs = settings["import"]["protocols"], [linac["id"] for linac in settings["linacs"]]
    book = Workbook()
    machines, minutes = book.active, book.create_sheet(mapping["minutes_sheet"])
    machines.title = mapping["sheet"]
    machines.append([*mapping["columns"].values(), *linacs])
    machines.append(["Été : côté", 2, 1, 0, 0, 0, 0, 0, 1, 2])
    minutes.append([mapping["columns"]["protocol"], *linacs])
    minutes.append(["Été : côté", *[None] * 5, 12, 10])
    book.save(settings["protocols_file"])


def test_a_scanned_order_starts_once_approved_and_another_gets_its_ct(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in (("clinic.toml", CONFIG), ("orders.csv", ORDERS), ("diary.csv", DIARY)):
        Path(name).write_text(text, encoding="utf-8")
    write_workbook(tomllib.loads(CONFIG))
    assert len(CONFIG.splitlines()) < 100
    assert fractio("import --orders orders.csv --appointments diary.csv").exit_code == 0

    night = json.loads(fractio("nightly --today 2030-01-04 --json").stdout)
    assert [change["after"]["kind"] for change in night["changes"]] == ["ct"]
    (scanned,) = (c["id"] for c in night["courses"] if c["id"] != night["changes"][0]["after"]["course"])
    approved = json.loads(fractio(f"plan-approval {scanned} --today 2030-01-07 --json").stdout)
    assert [(c["after"]["resource"], c["after"]["start"][:10]) for c in approved["changes"]] == [
        ("HALCYON 6", f"2030-01-{day}") for day in (11, 14, 15)
    ]
