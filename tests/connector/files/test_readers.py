"""What the cells of orders, appointments and protocols mean."""

from datetime import date, time

import pytest

from connector.files.appointments import read_appointments
from connector.files.orders import read_orders
from connector.files.protocols import read_protocols
from connector.files.settings import ImportSettings
from tests import builders
from tests.builders import at

CLINIC = builders.clinic(
    protocols=(
        builders.protocol(priority="B", fractions=5, first_minutes=24, later_minutes=12),
        builders.protocol(id="bare"),
    )
)
ORDERS = "order;patient;protocol;ordered_on;fractions;first_minutes;later_minutes;follows"
GOOD = "ok;p0;standard;2025-01-03;;;;"
BOOKED = "patient;order;session;machine;start;end"


@pytest.fixture
def read(tmp_path):
    def read(reader, *lines, more=(), **settings):
        path = tmp_path / "table.csv"
        path.write_text("\n".join(lines), encoding="utf-8-sig")
        return reader(path, CLINIC, ImportSettings(**settings), *more)

    return read


def test_a_row_overrules_its_protocol_which_fills_the_rest(read):
    orders = read(read_orders, ORDERS, GOOD, "own;p1;standard;2025-01-03 00:00:00;30;40;20;")
    figures = [(c.priority, c.fractions, c.first_minutes, c.later_minutes) for c in orders.courses]
    assert figures == [("B", 5, 24, 12), ("B", 30, 40, 20)]


def test_every_optional_column_reaches_the_course(read):
    orders = read(
        read_orders,
        "order;patient;protocol;ordered_on;status;not_before;target;machines;preferred_site;preferred_time;"
        "delivered;last_delivered;available;phone",
        "a;p;standard;2025-01-03T23:30Z;Held;2025-01-08;2025-01-10;l1, L2;NORTH;9:30;"
        "2;2025-01-02;mon-wed 08:00-12:00;555",
    )
    (course,), (patient,) = orders.courses, orders.patients
    assert (course.ordered_on, course.not_before, course.target) == tuple(
        date(2025, 1, d) for d in (4, 8, 10)
    )
    assert (course.status, course.machines, course.preferred_site) == ("held", ("L1", "L2"), "north")
    assert (course.preferred_time, course.delivered, course.last_delivered) == (
        time(9, 30),
        2,
        date(2025, 1, 2),
    )
    assert (patient.available[0].days, patient.phone) == (("mon", "tue", "wed"), "555")


def test_headings_and_codes_are_mapped_by_the_config(read):
    mapping = {"columns": {"order": "CourseID", "priority": "Urgency"}, "values": {"priority": {"1": "A"}}}
    lines = ("CourseID;PatientID;protocol;ordered_on;Urgency;follows", "7;8;standard;2025-01-03;1.0;NULL")
    (course,) = read(read_orders, *lines, orders=mapping, empty=["null"]).courses
    assert (course.id, course.patient, course.priority, course.follows) == ("7", "8", "A", None)


def test_a_single_fraction_needs_no_later_length_and_a_chain_head_may_name_itself(read):
    orders = read(read_orders, ORDERS, "1;p;standard;2025-01-03;1;80;0;1", "2;p;standard;2025-01-03;;;;1.0")
    assert [(c.later_minutes, c.follows) for c in orders.courses] == [(80, None), (12, "1")]


@pytest.mark.parametrize(
    ("row", "column", "message"),
    [
        ("a;p;standard;2025-01-03;10000;;;", "fractions", "at most 100"),
        ("a;p;standard;2025-01-03;2.5;;;", "fractions", "not a whole number"),
        ("a;p;standard;2025-01-03;about 5;;;", "fractions", '[import.orders.values.fractions]: "about 5" = '),
        ("a;p;standard;9999-01-03;;;;", "ordered_on", "the year 9999"),
        ("a;p;standard;2025-01-03;5;0;;", "first_minutes", "greater than 0"),
        ("a;p;standard;2025-01-03;5;;0;", "later_minutes", "greater than 0"),
        ("a;p;standrad;2025-01-03;;;;", "protocol", 'the nearest is "standard"'),
        ("a;p;bare;2025-01-03;5;20;10;", "priority", "neither the row nor protocol bare"),
        ("a;;standard;2025-01-03;;;;", "patient", "empty"),
        ("a;1.23457E+11;standard;2025-01-03;;;;", "patient", "export the column as text"),
        ("a;#N/A;standard;2025-01-03;;;;", "patient", "is no id"),
        ("a;p;standard;2025-01-03;;;;ok", "follows", "another patient's"),
        (GOOD, "order", "repeats row 2"),
    ],
)
def test_a_bad_order_is_refused_alone(read, row, column, message):
    orders = read(read_orders, ORDERS, GOOD, row)
    (problem,) = orders.problems
    assert (problem.row, problem.column) == (3, column)
    assert message in problem.message
    assert ([c.id for c in orders.courses], [p.id for p in orders.patients]) == (["ok"], ["p0"])


@pytest.mark.parametrize(
    "rows",
    [
        ("a;p;standard;2025-01-03;5;;;", "a;p;standard;2025-01-03;6;;;"),
        ("a;p;standard;2025-01-03;;;;b", "b;p;standard;2025-01-03;;;;a"),
        ("c;p;standard;2025-01-03;;;;b", "b;p;standard;2025-01-03;;;;a", "a;p;standard;never;;;;"),
    ],
    ids=["one id with two meanings", "a circle", "boosts of a refused order"],
)
def test_rows_that_depend_on_a_doubtful_row_are_refused_with_it(read, rows):
    orders = read(read_orders, ORDERS, GOOD, *rows)
    assert [course.id for course in orders.courses] == ["ok"]
    assert [problem.row for problem in orders.problems] == [3 + n for n in range(len(rows))]


def test_rows_that_disagree_about_a_patient_are_pointed_out_without_the_names(read):
    orders = read(
        read_orders,
        "order;patient;protocol;ordered_on;patient_name;available",
        "a;p;standard;2025-01-03;Demo 1;08:00-12:00",
        "b;p;standard;2025-01-03;Demo 2;",
        "c;p;standard;2025-01-03;;13:00-17:00",
    )
    assert [(problem.row, problem.column) for problem in orders.problems] == [(4, "available")]
    (note,) = orders.notes
    assert ("rows 2 and 3: one patient number has two names" in note, "Demo" in note) == (True, False)


def test_overlaps_and_repeated_session_numbers_stay_apart_with_ids_that_survive_sorting(read):
    rows = [
        "p;old;1;L1;2025-01-06 09:00;2025-01-06 09:12",
        "p;old;1;L1;2025-01-07 09:00;2025-01-07 09:12",
        "q;;1;L1;2025-01-06 09:06;2025-01-06 09:18",
        "p;old;2;L1;2025-01-06 09:00;2025-01-06 09:12",
    ]
    booked = read(read_appointments, BOOKED, *rows).appointments
    assert len({appointment.id for appointment in booked}) == 4
    assert (booked[0].start, booked[0].course, booked[0].fixed) == (at(0, "09:00"), "old", True)
    assert set(read(read_appointments, BOOKED, *reversed(rows)).appointments) == set(booked)


def test_a_date_may_have_its_own_column_and_minutes_may_replace_the_end(read):
    lines = ("id;patient;machine;date;start;minutes;kind;status", "x;p;;2025-07-07;9:00;30;other;Proposed")
    (booked,) = read(read_appointments, *lines).appointments
    assert (booked.id, booked.resource, booked.status, booked.minutes) == ("x", None, "proposed", 30)
    assert booked.start == at(date(2025, 7, 7), "09:00")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("p;;1;L1;2025-01-06 09:00;2025-01-06 09:00", "would last 0 minutes"),
        ("p;;1;L1;2025-01-06 09:00;2025-02-06 09:00", "must last 1 to 720"),
        ("p;;1;L1;2025-01-06 09:00;", "neither an end nor minutes"),
        ("p;;1;L1;2025-01-06;2025-01-06 09:00", "no time of day"),
        ("p;;1;L9;2025-01-06 09:00;09:12", 'no machine "L9"'),
        ("p;;1;;2025-01-06 09:00;09:12", "name the machine"),
        ("p;;1;L1;2025-10-26 02:30;2025-10-26 04:00", "the clocks change"),
        ("q;;1;L2;2025-01-06 09:00;09:12", "repeats row 2"),
    ],
)
def test_a_bad_appointment_is_refused_alone(read, row, message):
    table = read(read_appointments, BOOKED, "q;;1;L2;2025-01-06 09:00;09:12", row)
    (problem,) = table.problems
    assert (problem.row, len(table.appointments)) == (3, 1)
    assert message in problem.message


PROTOCOLS = (
    "Name;priority;later_minutes;Per week;L1;L2;L3",
    "plain;1;12;4;1;0;-1",
    "wordy;2;0;most  days;0;1;1",
    "nowhere;3;;;-1;-1;-1",
)
MAPPING = {
    "columns": {"protocol": "Name", "min_per_week": "Per week"},
    "values": {
        "priority": {"1": "A", "2": "B", "3": "C"},
        "machine": {"1": "preferred", "0": "allowed", "-1": "forbidden"},
    },
}


def test_free_text_in_a_protocol_is_named_and_not_guessed(read):
    table = read(read_protocols, *PROTOCOLS, protocols=MAPPING)
    (plain,), (problem,) = table.protocols, table.problems
    assert (plain.priority, plain.preferred_machines, plain.allowed_machines) == ("A", ("L1",), ("L2",))
    assert (problem.row, problem.column) == (3, "Per week")
    assert '[import.protocols.values.min_per_week]: "most days" = ' in problem.message


def test_the_config_settles_free_text_by_its_words_or_by_its_protocol(read):
    by_words = {**MAPPING, "values": {**MAPPING["values"], "min_per_week": {"Most days": 4}}}
    inline = [builders.protocol(id="wordy", min_per_week=4)]
    for table in (
        read(read_protocols, *PROTOCOLS, protocols=by_words),
        read(read_protocols, *PROTOCOLS, protocols=MAPPING, more=[inline]),
    ):
        wordy = table.protocols[1]
        assert (wordy.min_per_week, wordy.priority, wordy.later_minutes, table.problems) == (4, "B", None, ())


def test_a_protocol_that_forbids_every_machine_does_not_allow_them_all(read):
    table = read(read_protocols, *PROTOCOLS, protocols=MAPPING)
    assert "nowhere" not in [protocol.id for protocol in table.protocols]
    (problem,) = read(read_orders, ORDERS, "a;p;Nowhere;2025-01-03;5;9;9;", more=[table.unusable]).problems
    assert "row 4: every machine is forbidden" in problem.message


def test_machine_codes_have_no_meaning_until_the_config_gives_one(read):
    table = read(read_protocols, "protocol;L1;L2", "a;1;0", "b;Preferred;")
    assert [(p.id, p.preferred_machines, p.allowed_machines) for p in table.protocols] == [("b", ("L1",), ())]
    assert "[import.protocols.values.machine]" in table.problems[0].message
