"""Times, names and restrictions as a clinic types them."""

from datetime import date, datetime, time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from connector.cli.options import parse_day, parse_moment
from connector.errors import InputError
from connector.files.appointments import read_appointments
from connector.files.cells import values
from connector.files.orders import read_orders
from connector.files.protocols import read_protocols
from connector.files.settings import ImportSettings
from tests import builders
from tests.builders import at

NAMES = ("standard", "Cœur : Séno", "côte", "côté")
CLINIC = builders.clinic(
    protocols=(
        *(builders.protocol(id=name, priority="B", fractions=2, later_minutes=12) for name in NAMES),
        builders.protocol(id="narrow", priority="B", fractions=2, later_minutes=12, allowed_machines=["L1"]),
    )
)
ORDERS = "order;patient;ordered_on;protocol"


@pytest.fixture
def read(tmp_path):
    def read(reader, *lines, **settings):
        (tmp_path / "t.csv").write_text("\n".join(lines), encoding="utf-8")
        return reader(tmp_path / "t.csv", CLINIC, ImportSettings(**settings))

    return read


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1:00-5:00 pm", "mon-fri 13:00-17:00"),
        ("Sat 1 to 5 p.m.", "sat-sat 13:00-17:00"),
        ("11:00-1:00 pm", "mon-fri 11:00-13:00"),
        ("12-5pm", "mon-fri 12:00-17:00"),
        ("9am-5", "mon-fri 09:00-17:00"),
        ("07:00-8:00 pm", "mon-fri 07:00-20:00"),
        ("du lundi au jeudi de 8h30 à 12h", "mon-thu 08:30-12:00"),
        ("Mo.-Do. 8-12 Uhr", "mon-thu 08:00-12:00"),
        ("ma t/m vr 8.30-12.00", "mon-fri 08:30-12:00"),
        ("lunedì-mercoledì dalle 9:00 alle 13:00", "mon-wed 09:00-13:00"),
        ("miércoles a sábado 9:00-14:00", "wed-sat 09:00-14:00"),
    ],
)
def test_stretches_of_time(text, expected):
    hours = values.to_hours(text)
    assert f"{hours.days[0]}-{hours.days[-1]} {hours.start:%H:%M}-{hours.end:%H:%M}" == expected


@given(st.integers(6, 22), st.integers(1, 11))
def test_a_stretch_under_twelve_hours_needs_its_am_or_pm_only_at_the_end(start, length):
    end = min(start + length, 23)
    hours = values.to_hours(f"{(start - 1) % 12 + 1}:00-{(end - 1) % 12 + 1}:00 {'ap'[end >= 12]}m")
    assert (hours.start.hour, hours.end.hour) == (start, end)


def test_what_two_languages_read_differently_is_not_guessed():
    assert values.to_weekdays("Di, Do") == ("tue", "thu")
    with pytest.raises(ValueError, match="depending on the language"):
        values.to_weekdays("ma-do")
    for text in ("7 jui 2030", "mardi 7 janvier 2030"):
        with pytest.raises(ValueError, match=r"not a date|another weekday"):
            values.to_moment(text, values.Notation())


@pytest.mark.parametrize(
    "text",
    ["1er mars 2030", "Freitag, 1. März 2030", "1 mrt. 2030", "venerdì 1 marzo 2030", "1 de marzo de 2030"],
)
def test_dates_in_tables_and_options(text):
    assert parse_day(text) == date(2030, 3, 1)
    assert values.to_moment(f"{text} à 14h05", values.Notation()) == datetime.fromisoformat(
        "2030-03-01T14:05"
    )


def test_options_take_times_as_tables_do_and_all_of_iso_8601():
    day = date(2030, 1, 31)
    for text in ("1:30 pm", "13h30", "31 janv. 2030 1:30 pm", "20300131T1330", "12:30Z"):
        assert parse_moment(text, "--at", CLINIC.calendar, day) == at(day, "13:30")
    with pytest.raises(InputError, match="--at"):
        parse_moment("03/04/2030", "--at", CLINIC.calendar, day)


@pytest.mark.parametrize(
    ("cells", "start", "minutes"),
    [
        ("2025-01-06;1:00;5:00 pm", "13:00", 240),
        ("2025-01-06;1:00-5:00 pm;", "13:00", 240),
        (";2025-01-06 09:00-10:00;", "09:00", 60),
        (";2025-01-06 09:00-05:00;2025-01-06 16:00", "15:00", 60),
        ("6 janvier 2025;00:00;24:00", "00:00", 1440),
        (";2025-01-06 08:00;2025-01-06 24:00", "08:00", 960),
        (";2025-01-06 08:00;2025-01-09 08:00", "08:00", 4320),
    ],
)
def test_a_row_without_a_patient_blocks_its_machine(read, cells, start, minutes):
    table = read(read_appointments, "patient;machine;date;start;end", *[f";l 1;{cells}"] * 2)
    (block,) = table.appointments
    assert (block.kind, block.resource, block.start, block.minutes) == ("other", "L1", at(0, start), minutes)
    assert table.problems == ()


def test_a_list_of_blocks_needs_no_patient_column_unless_one_may_be_hiding(read):
    assert len(read(read_appointments, "machine;start;minutes", "L1;2025-01-06 08:00;5").appointments) == 1
    with pytest.raises(InputError, match="no column for patient"):
        read(read_appointments, "MRN;machine;start;minutes", "7;L1;2025-01-06 08:00;5")


def test_names_match_without_accents_unless_two_then_collide(read):
    orders = read(
        read_orders, ORDERS, "1;p;2025-01-03;coeur:seno", "2;p;2025-01-03;cote", "3;p;2025-01-03;côté"
    )
    assert [course.protocol for course in orders.courses] == ["Cœur : Séno", "côté"]
    assert '"côte" and "côté" differ only' in orders.problems[0].message


def test_one_column_may_serve_two_fields_and_several_one(read):
    lines = ("patient;ordered_on;protocol", "7;2025-01-03;standard", "7;2025-01-03;narrow")
    assert read(read_orders, *lines[:2], orders={"columns": {"order": "patient"}}).courses[0].id == "7"
    joined = read(read_orders, *lines, orders={"columns": {"order": ["patient", "protocol"]}})
    assert [(c.id, c.patient) for c in joined.courses] == [("7 standard", "7"), ("7 narrow", "7")]


def test_excluded_machines_are_honoured(read):
    rows = (
        "1;p;2025-01-03;standard;l1, L 2;",
        "2;p;2025-01-03;standard;L1;L1,L3",
        "3;p;2025-01-03;narrow;L1;",
    )
    orders = read(read_orders, f"{ORDERS};excluded_machines;machines", *rows)
    found = [(course.excluded_machines, course.machines) for course in orders.courses]
    assert found == [(("L1", "L2"), ()), (("L1",), ("L1", "L3"))]
    assert [(p.row, "leaves no machine" in p.message) for p in orders.problems] == [(4, True)]
    (protocol,) = read(read_protocols, "protocol;excluded_machines", "a;L1").protocols
    assert protocol.allowed_machines == CLINIC.machines[1:]


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Appareils interdits", "T9"),
        ("NotOn", "x"),
        ("L1", "no"),
        ("Extra", "L1,L2"),
        ("", "L2"),
        ("Note", "not on L1"),
    ],
)
def test_a_restriction_that_is_not_understood_stops_its_rows(read, heading, cell):
    lines = (f"{ORDERS};{heading}", f"1;p;2025-01-03;standard;{cell}", "2;q;2025-01-03;standard;")
    orders = read(read_orders, *lines)
    assert ([c.id for c in orders.courses], "restriction" in orders.problems[0].message) == (["2"], True)
    assert read(read_orders, *lines, orders={"ignore": [heading]}).problems == ()


def test_other_unknown_columns_stop_nothing(read):
    assert (
        read(read_orders, f"{ORDERS};Remark;Ward", "1;p;2025-01-03;standard;fracture of L1;3").problems == ()
    )


def test_columns_of_unknown_machines_stop_a_protocol_until_they_are_mapped(read):
    lines = ("protocol;Rot;Blau", "a;0;2")
    codes = {"values": {"machine": {"0": "forbidden", "2": "preferred"}}}
    assert list(read(read_protocols, *lines, protocols=codes).unusable) == ["a"]
    (protocol,) = read(
        read_protocols, *lines, protocols={**codes, "machines": {"L1": "Rot", "l2": "Blau"}}
    ).protocols
    assert (protocol.preferred_machines, protocol.allowed_machines) == (("L2",), ())


def test_a_clock_alone():
    assert [values.to_clock(text) for text in ("8h", "8 h 30", "14.05 uur")] == [
        time(8),
        time(8, 30),
        time(14, 5),
    ]
