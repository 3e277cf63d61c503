"""Special hours, waiting targets and a protocol's further rules, as people write them."""

import re
from datetime import date
from pathlib import Path

import pytest

from connector.cli.checks import run_checks
from connector.config import load_config
from connector.config.write import dump_config
from connector.errors import InputError
from engine.model.opening import opening_of
from tests.connector.config.test_load import SMALL

SATURDAY = date(2030, 1, 12)


@pytest.fixture
def load(tmp_path):
    def load(more, top="", base=SMALL):
        (tmp_path / "clinic.toml").write_text(top + base + more)
        return load_config(tmp_path)

    return load


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ('days = ["12 Jan 2030"]\nhours = "8:00-12:00, 13:00-24:00"', [(480, 720), (780, 1439)]),
        ('first = 2030-01-11\nlast = 2030-01-13\nhours = "08:00-12:00"', [(480, 720)]),
        ('first = 2030-01-11\nhours = "08:00-12:00"', []),
        ('hours = "fri, sat 08:00-09:00, 10:00-11:00"\nmachines = "l1"', [(480, 540), (600, 660)]),
        ('hours = "sat 08:00-12:00"\nmachines = "L2"', []),
        ('kind = "Make up"\nhours = "sat 08:00-12:00"', []),
    ],
)
def test_the_days_on_which_special_hours_hold(load, entry, expected):
    assert opening_of(load(f"[[special_hours]]\n{entry}").clinic, "L1").on(SATURDAY) == expected


def test_the_manual_s_examples_load_and_are_written_back(load):
    page = (Path(__file__).parents[3] / "docs" / "configuration.md").read_text()
    blocks = re.findall(r"```toml\n(\[\[(?:special_hours|waiting_targets|protocols).*?)```", page, re.DOTALL)
    more = '[[linacs]]\nid = "L3"\nsite = "north"\n[booking]\nmake_up = ["Second fraction"]\n'
    config = load(more + "".join(blocks))
    clinic, protocol = config.clinic, config.clinic.protocol["head-and-neck"]
    assert [entry.kind for entry in clinic.special_hours] == [*["instead"] * 3, "make-up", "on-call"]
    assert (clinic.waiting_targets[0].share, clinic.booking.make_up) == (0.85, ("second-fraction",))
    assert [tuple(dict(m).values()) for m in protocol.machine_minutes] == [("L2", 20, None), ("L3", 15, 40)]
    assert (len(protocol.hours[0].days), clinic.protocol["skin"].cadence) == (7, "every-n-days")
    assert load(dump_config(config), base="").clinic == clinic


def test_a_target_may_name_a_protocol_of_the_table(load, tmp_path):
    (tmp_path / "p.csv").write_text("protocol,fractions\nLung,5\nbad,many\n")
    targets = "".join(
        f'[[waiting_targets]]\nname = "{n}"\ndays = 9\nprotocols = "{n}"\n' for n in ("lung", "bad")
    )
    clinic = load(targets, top='protocols_file = "p.csv"\n').clinic
    assert [target.protocols for target in clinic.waiting_targets] == [("Lung",)]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ('[[special_hours]]\nhours = "8:00-9:00"\nmachines = "L9"', r"\[#1\].machines: .*L9.*one of L1, L2"),
        ('[[special_hours]]\nhours = "sun 8:00-9:00"\ndays = 2030-01-12', "no weekday from Sat 2030-01-12"),
        ('[[special_hours]]\nhours = "mornings"', r"hours\[#1\]: .*such as"),
        ('[[special_hours]]\nhours = "8:00-9:00"\ndays = 2030-01-12\nlast = 2030-01-12', "either days"),
        ('[[waiting_targets]]\nname = "a"\ndays = 9\nprotocols = "x"', r"protocols: .*one of standard"),
        ('[[waiting_targets]]\nname = "a"\ndays = 9\n' * 2, r"\[#2\].name: .*rename"),
        ("machine_minutes = { L9 = 12 }", r"protocols\[standard\].machine_minutes: .*L9"),
        ("machine_minutes = { L1 = 12, l1 = 15 }", "stands twice"),
    ],
)
def test_a_fault_is_told_with_its_place(load, more, message):
    with pytest.raises(InputError, match=message):
        load(more)


@pytest.mark.parametrize(
    ("more", "note"),
    [
        ('[[special_hours]]\nkind = "instead"\nhours = "mon-thu 8:00-12:00"', "leave fri closed"),
        (
            '[[special_hours]]\nkind = "instead"\nfirst = 2030-01-11\nlast = 2030-01-12\nhours = "8-12h"',
            "open sat",
        ),
        ('hours = "19:00-20:00"', "none of its machines is open"),
        ("fractions = 10\nmax_days = 4", "takes 5 days"),
        ("fractions = 10\nplanned_break = { after_fractions = 10, days = 7 }", "after its last fraction"),
    ],
)
def test_check_tells_what_is_probably_not_meant(load, more, note):
    assert any(note in finding.message for finding in run_checks(load(more)))
    assert not any(note in finding.message for finding in run_checks(load("")))
