"""Files as people save them all give the same orders."""

import csv
import io
from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

from connector.errors import InputError
from connector.files.orders import read_orders
from connector.files.settings import ImportSettings
from tests import builders

CLINIC = builders.clinic(protocols=(builders.protocol(priority="B", later_minutes=12),))
HEADER = ["order", "patient", "patient_name", "protocol", "ordered_on", "fractions"]
ROWS = [
    ["1", "007", "Démo, 1", "standard", "2025-01-03", "5"],
    ["2", "008", "Demo 2", "standard", "2025-01-14", "15"],
]
EXPECTED = [("1", "007", date(2025, 1, 3), 5), ("2", "008", date(2025, 1, 14), 15)]


def as_csv(rows=(HEADER, *ROWS), **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return text.getvalue()


def as_xlsx(*sheets):
    book = Workbook()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"Page {number + 1}")
        for row in rows:
            sheet.append(row)
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "orders.csv"

    def read(content, **settings):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_orders(path, CLINIC, ImportSettings(**settings))

    return read


def essence(orders):
    return [(course.id, course.patient, course.ordered_on, course.fractions) for course in orders.courses]


SAVED = {
    "bom": as_csv().encode("utf-8-sig"),
    "utf-16 with tabs": as_csv(delimiter="\t", lineterminator="\r\n").encode("utf-16"),
    "semicolons": as_csv(delimiter=";"),
    "old line ends": as_csv(lineterminator="\r"),
    "sep line": "sep=|\n" + as_csv(delimiter="|"),
    "spaces": as_csv(quoting=csv.QUOTE_ALL).replace('","', '", "'),
    "title": "Orders, by patient; January\nExported:;today\n\n" + as_csv(delimiter=";"),
    "empty rows": as_csv([HEADER, [], ROWS[0], [""] * 6, ROWS[1], ["  "]]),
    "units, second header and total": as_csv(
        [HEADER, ["-", "", "", "", "", "(n)"], ROWS[0], HEADER, ROWS[1], ["Total", "", "", "", "", "20"]]
    ),
    "headings as words": as_csv(
        [["ID", "Patient ID", "PatientName", " PROTOCOL", "Ordered on", "Fractions"], *ROWS]
    ),
    "values in capitals": as_csv().replace("standard", " Standard "),
    "day first": as_csv().replace("2025-01-03", "03/01/2025").replace("2025-01-14", "14/01/2025"),
    "full-width digits": as_csv().replace("007", "\uff10\uff10\uff17"),
    "decimal commas": as_csv(delimiter=";").replace("5\n", "5,0\n"),
    "line break in a cell": as_csv().replace('"Démo, 1"', '"Démo,\n1"'),
    "xlsx": as_xlsx(
        [["Notes"]], [[], [None, *HEADER], [None, 1, *ROWS[0][1:4], date(2025, 1, 3), 5.0], [None, *ROWS[1]]]
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_orders(read, form):
    orders = read(SAVED[form])
    assert (essence(orders), orders.problems) == (EXPECTED, ())
    assert orders.patients[0].name == "Démo, 1"


def test_a_code_page_is_asked_for_and_not_guessed(read):
    data = as_csv().encode("cp1252")
    with pytest.raises(InputError, match=r'line 2: the encoding is not UTF-8.*encoding = "cp1252"'):
        read(data)
    assert read(data, encoding="cp1252").patients[0].name == "Démo, 1"
    assert read(as_csv(), encoding="cp1252").patients[0].name == "Démo, 1"


def test_an_ambiguous_date_names_the_setting_that_settles_it(read):
    text = as_csv([HEADER, ROWS[0]]).replace("2025-01-03", "03/04/2025")
    (problem,) = read(text).problems
    assert (problem.row, problem.column) == (2, "ordered_on")
    assert 'date_order = "day-first" or "month-first"' in problem.message
    assert read(text, date_order="day-first").courses[0].ordered_on == date(2025, 4, 3)
    own = {"date_order": "month-first"}
    assert read(text, date_order="day-first", orders=own).courses[0].ordered_on == date(2025, 3, 4)


@pytest.mark.parametrize(
    ("first", "cause"),
    [
        ("1,007,Demo, 1,standard,2025-01-03,5", "7 cells stand under 6 headings"),
        ("1,007,Demo 1,standard,2025-01-03", "only 5 cells"),
        ('1,007,"Demo 1,standard,2025-01-03,5', "not closed"),
    ],
)
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_a_row_whose_cells_slipped_is_refused_alone_and_not_quoted(read, first, cause, quoting):
    orders = read(f"{as_csv([HEADER])}{first}\n{as_csv(ROWS[1:], quoting=quoting)}")
    (problem,) = orders.problems
    assert problem.row == 2
    assert cause in problem.message
    assert "Demo" not in str(problem)
    assert essence(orders) == EXPECTED[1:]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0", "old or password-protected"),
        (as_csv().encode("utf-16-le"), "encoding"),
        (as_csv().replace("ordered_on", "Created"), r"no column for ordered_on.*\[import.orders.columns\]"),
        (as_csv().replace("fractions", "fractoins"), 'is the column "fractoins" meant as fractions'),
        (as_csv().replace("patient_name", "Patient ID"), "both stand for patient"),
        (as_xlsx([HEADER], [HEADER]), "set sheet under .* Page 1, Page 2"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_a_file_that_cannot_be_read_says_why(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_file_without_a_header_is_not_repeated_in_the_error(read):
    with pytest.raises(InputError, match="no column for") as failure:
        read(as_csv(ROWS))
    assert "Démo" not in str(failure.value)


def test_the_sheet_can_be_chosen(read):
    data = as_xlsx([HEADER, ROWS[0]], [HEADER, ROWS[1]])
    assert essence(read(data, orders={"sheet": "page 2"})) == EXPECTED[1:]


def test_a_formula_that_was_never_calculated_is_not_an_empty_cell(read):
    (problem,) = read(as_xlsx([HEADER, [*ROWS[0][:5], "=2+3"]])).problems
    assert "FORMULA-WITHOUT-VALUE" in problem.message


def test_unused_columns_are_named_unless_ignored(read):
    text = as_csv([[*HEADER, "Ward"], *([*row, "x"] for row in ROWS)])
    assert read(text).notes[0].endswith("columns not used: Ward")
    assert read(text, orders={"ignore": ["ward"]}).notes == ()


@given(
    st.integers(0, 5), st.text(max_size=12) | st.sampled_from(["0", "-1", "1e9", "9999-12-31", "#N/A", '"'])
)
def test_whatever_stands_in_a_cell_its_row_is_taken_or_named_and_the_others_go_ahead(read, at, junk):
    damaged = ["3", "009", "Demo 3", "standard", "2025-01-06", "5"]
    damaged[at] = junk
    orders = read(
        as_csv([HEADER, damaged, *(["x" + row[0], *row[1:]] for row in ROWS)], quoting=csv.QUOTE_ALL)
    )
    assert [course.id for course in orders.courses][-2:] == ["x1", "x2"]
    assert len(orders.courses) + len({problem.row for problem in orders.problems}) == 3
