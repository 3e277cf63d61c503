"""Minutes per linac, limits and shared visits, as tables state them."""

from datetime import date

import pytest
from openpyxl import Workbook

from connector.config import Config, load_config
from connector.config.suggest import suggest_mapping
from connector.config.write import dump_config
from connector.fhir.settings import FhirSettings
from connector.files.protocols import read_protocols
from connector.files.settings import ImportSettings
from engine.model import MachineMinutes, PlannedBreak
from tests import builders
from tests.connector.files.importing.test_importer import Hospital

CLINIC = builders.clinic()
HEAD = "order,patient,protocol,ordered_on"
ROW = "70,standard,2025-01-02"


@pytest.fixture
def protocols(tmp_path):
    def read(headings, cells):
        (tmp_path / "p.csv").write_text(f"protocol\t{headings}\na\t{cells}\n")
        return read_protocols(tmp_path / "p.csv", CLINIC, ImportSettings())

    return read


@pytest.fixture
def hospital(tmp_path):
    return Hospital(tmp_path, FhirSettings(folder=tmp_path / "fhir"))


def minutes(protocol):
    return {entry.machine: entry.later_minutes for entry in protocol.machine_minutes}


@pytest.mark.parametrize(
    ("headings", "cells", "expected"),
    [
        ("min_per_week", "At least 4, preferably 5", {"min_per_week": 4, "preferred_per_week": 5}),
        ("preferred_per_week", "5x/week", None),
        ("preferred_per_week", "ideally 5 a week (min. 3)", {"min_per_week": 3, "preferred_per_week": 5}),
        ("min_per_week", "at least 4, never 5", None),
        ("min_per_week\tpreferred_per_week", "min 4 - preferably 5x\t6", None),
        ("cadence", "Every 3 days", {"cadence": "every-n-days", "every_days": 3}),
        ("every_days", "4", {"cadence": "every-n-days", "every_days": 4}),
        ("cadence\tevery_days", "daily\t3", None),
        (
            "planned_break",
            "2 weeks after fraction 10",
            {"planned_break": PlannedBreak(after_fractions=10, days=14)},
        ),
        (
            "break_days\tbreak_after_fractions",
            "7\t5",
            {"planned_break": PlannedBreak(after_fractions=5, days=7)},
        ),
        ("break_days", "7", None),
        ("max_days\tmax_extra_days", "40\t0", {"max_days": 40, "max_extra_days": 0}),
        ("hours", "not 8:00-12:00", None),
        ("L1\tL2", "2\t1", None),
        ("L1 minutes\tmachine_minutes", "12\tL1: 15", None),
    ],
)
def test_a_rule_is_understood_whole_or_refused(protocols, headings, cells, expected):
    table = protocols(headings, cells)
    found = [p.model_dump(exclude_defaults=True).keys() - {"id"} for p in table.protocols]
    assert (found, bool(table.problems)) == (([expected.keys()], False) if expected else ([], True))
    assert all(getattr(table.protocols[0], name) == value for name, value in (expected or {}).items())


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("L1 (min)\tMinutes on L2\tL3 minutes", "12\t0:20\t"),
        ("machine_minutes", "l1: 12; L2 = 20 min"),
        ("machine_minutes", "L1 12, L2 20"),
        ("L1\tL2\tL3", "12\t20 min\tforbidden"),
    ],
)
def test_minutes_in_the_protocol_s_own_row(protocols, headings, cells):
    assert minutes(protocols(headings, cells).protocols[0]) == {"L1": 12, "L2": 20}


def test_minutes_on_a_second_sheet_are_suggested_and_read_at_every_start(tmp_path):
    book = Workbook()
    for row in [
        ("Protocol", "L1", "L2"),
        *((n, "preferred", "allowed") for n in ("lung", "skin", "prostate")),
    ]:
        book.active.append(row)
    times = book.create_sheet("Times")
    for row in [("Protocol", "L 2", "L1"), ("Usual slot", 10, 10), ("LUNG", 20, 12), ("prostat", 9, 9)]:
        times.append(row)
    book.save(tmp_path / "p.xlsx")
    mapping = suggest_mapping(tmp_path / "p.xlsx", Config(clinic=CLINIC)).toml
    (tmp_path / "clinic.toml").write_text(f'protocols_file = "p.xlsx"\n{dump_config(CLINIC)}{mapping}')
    config = load_config(tmp_path)
    assert minutes(config.clinic.protocol["lung"]) == {"L1": 12, "L2": 20}
    assert "spell them alike" in config.unusable_protocols["prostate"]
    assert any("Usual slot" in note for note in config.notes)
    assert any("no row for skin" in note for note in config.notes)


def test_suggest_knows_the_columns(tmp_path):
    headings = {
        "ordered_on": "Order date",
        "referred_on": "Referral date",
        "decided_on": "Decision to treat",
        "latest_start": "Start no later than",
        "preferred_machine": "Preferred linac",
        "same_visit_as": "Back to back with",
        "emergency": "Notfall",
        "max_extra_days": "Max prolongation",
    }
    (tmp_path / "o.csv").write_text(f"order,patient,protocol,{','.join(headings.values())}\n1,2,standard\n")
    toml = suggest_mapping(tmp_path / "o.csv", None).toml
    assert [name for name, text in headings.items() if f'{name} = "{text}"' not in toml] == []


def test_an_import_carries_every_column_to_the_planner(hospital):
    on_l2 = MachineMinutes(machine="L2", later_minutes=20)
    protocol = builders.protocol(priority="B", fractions=3, machine_minutes=[on_l2])
    hospital.config = hospital.config.replace(clinic=builders.clinic(protocols=[protocol]))
    header = (
        f"{HEAD},same_visit_as,preferred_machine,excluded_machines,latest_start,emergency,referred_on,"
        "decided_on,max_days,max_extra_days,Referred by"
    )
    rows = [f"2,{ROW},1,l2,L3,2025-01-20,Yes,1 Dec 2024,2024-12-20,30,0,GP", f"1,{ROW},,,,,no,,,,,"]
    assert not hospital.take(rows, header=header).problems
    course = hospital.course("2")
    assert (course.same_visit_as, course.machine_minutes) == (hospital.course("1").id, (on_l2,))
    assert (course.preferred_machine, course.excluded_machines, course.machines) == ("L2", ("L3",), ())
    assert (course.emergency, course.max_days, course.max_extra_days) == (True, 30, 0)
    days = (course.latest_start, course.referred_on, course.decided_on)
    assert days == (date(2025, 1, 20), date(2024, 12, 1), date(2024, 12, 20))
    assert hospital.take(rows, header=header).counts["orders"].unchanged == 2


def test_an_order_stored_with_the_machines_that_are_left_stays(hospital):
    hospital.take([f"1,{ROW},L2;L3;L4"], header=f"{HEAD},machines")
    again = hospital.take([f"1,{ROW},L1"], header=f"{HEAD},excluded_machines")
    assert (again.counts["orders"].unchanged, again.changes) == (1, ())
    hospital.take([f"1,{ROW},L2"], header=f"{HEAD},excluded_machines")
    assert (hospital.course("1").machines, hospital.course("1").excluded_machines) == ((), ("L2",))


def test_visits_that_cannot_be_shared_stop_only_their_rows(hospital):
    rows = [f"1,{ROW},2,", f"2,{ROW},,1", f"3,{ROW},9,", f"4,{ROW},,", "5,71,standard,2025-01-02,4,"]
    imported = hospital.take(rows, header=f"{HEAD},same_visit_as,follows")
    assert [problem.row for problem in imported.problems] == [2, 3, 4, 6]
    assert [course.title for course in hospital.snapshot().courses] == ["4"]
