"""Workbooks as people make them, in each format."""

import io
import re
from datetime import date, datetime, time
from xml.sax.saxutils import escape
from zipfile import ZIP_DEFLATED, ZipFile

import pytest
import xlwt
from openpyxl import Workbook

from connector.errors import InputError
from connector.files.appointments import read_appointments
from connector.files.cells import grid
from connector.files.orders import read_orders
from connector.files.settings import ImportSettings
from tests import builders

CLINIC = builders.clinic(protocols=(builders.protocol(priority="B", fractions=2, later_minutes=12),))
HEADER = ["order", "patient", "protocol", "ordered_on", "fractions"]
DAY = date(2025, 1, 3)
ERROR = "#DIV/0!"


class Padded(int):
    """A number that is shown with five digits."""


def xlsx(sheets, merges=()):
    book = Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for r, row in enumerate(rows, 1):
            for c, value in enumerate(row, 1):
                cell = sheet.cell(r, c, value)
                if isinstance(value, Padded):
                    cell.number_format = "00000"
    for top, bottom, left, right in merges:
        book.worksheets[1].merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(data := io.BytesIO())
    return data.getvalue()


def xls(sheets, merges=()):
    formats = {Padded: "00000", date: "yyyy-mm-dd", datetime: "yyyy-mm-dd hh:mm", time: "hh:mm"}
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for r, row in enumerate(rows):
            for c, value in enumerate(row):
                if value == ERROR:
                    sheet.row(r).set_cell_error(c, ERROR)
                elif value is not None:
                    sheet.write(r, c, value, xlwt.easyxf(num_format_str=formats.get(type(value), "General")))
    book.get_sheet(0).merged_ranges.extend(merges)
    book.save(data := io.BytesIO())
    return data.getvalue()


def ods(sheets, merges=()):
    def cell(value, r, c):
        if any(a <= r <= b and x <= c <= y and (r, c) != (a, x) for a, b, x, y in merges):
            return "<table:covered-table-cell/>"
        if value is None:
            return "<table:table-cell/>"
        kind, shown = '"string"', f"{value:05}" if isinstance(value, Padded) else escape(str(value))
        if value == ERROR:
            kind = '"string" office:string-value="" calcext:value-type="error"'
        elif isinstance(value, int):
            kind = f'"float" office:value="{value}"'
        elif isinstance(value, date):
            kind = f'"date" office:date-value="{value.isoformat().removesuffix("T00:00:00")}"'
        elif isinstance(value, time):
            kind = f'"time" office:time-value="PT{value:%HH%MM%SS}"'
        for a, b, x, y in merges:
            if (r, c) == (a, x):
                kind += f' table:number-rows-spanned="{b - a + 1}" table:number-columns-spanned="{y - x + 1}"'
        return f"<table:table-cell office:value-type={kind}><text:p>{shown}</text:p></table:table-cell>"

    rest = '<table:table-cell table:number-columns-repeated="1000"/></table:table-row>'
    tables = "".join(
        f'<table:table table:name="{name}">'
        + "".join(
            "<table:table-row>" + "".join(cell(value, r, c) for c, value in enumerate(row)) + rest
            for r, row in enumerate(rows)
        )
        + f'<table:table-row table:number-rows-repeated="1048000">{rest}</table:table>'
        for name, rows in sheets.items()
    )
    oasis = "urn:oasis:names:tc:opendocument:xmlns"
    names = " ".join(f'xmlns:{name}="{oasis}:{name}:1.0"' for name in ("office", "table", "text"))
    names += ' xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"'
    with ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr(
            "META-INF/manifest.xml", f'<manifest:manifest xmlns:manifest="{oasis}:manifest:1.0"/>'
        )
        archive.writestr(
            "content.xml",
            f"<office:document-content {names}><office:body><office:spreadsheet>{tables}"
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return data.getvalue()


def rewritten(data, change):
    with ZipFile(io.BytesIO(data)) as old, ZipFile(out := io.BytesIO(), "w", ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if "worksheets/" in name else old.read(name))
    return out.getvalue()


def unaddressed(sheets, merges=()):
    return rewritten(xlsx(sheets, merges), lambda xml: re.sub(rb' r="[A-Z]+\d+"', b"", xml))


def prefixed(sheets, merges=()):
    def change(xml):
        return re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x=")

    return rewritten(xlsx(sheets, merges), change)


every_format = pytest.mark.parametrize("save", [xlsx, xls, ods])


@pytest.fixture
def read(tmp_path):
    def read(data, reader=read_orders, **settings):
        (tmp_path / "book").write_bytes(data)
        return reader(tmp_path / "book", CLINIC, ImportSettings(**settings))

    return read


@every_format
def test_a_merged_cell_holds_for_all_that_it_covers(read, save):
    rows = [["Orders"], HEADER, [1, "p", "standard", DAY, 10], [2, "q", None, DAY], [3, "r", "standard", DAY]]
    orders = read(save({"A": rows}, [(0, 0, 0, 4), (2, 3, 2, 2), (2, 3, 4, 4)]))
    assert ([course.fractions for course in orders.courses], orders.problems) == ([10, 10, 2], ())


@pytest.mark.parametrize("save", [xlsx, xls, ods, None])
@pytest.mark.parametrize("mapping", [{}, {"fractions": "Prescription fractions"}])
def test_a_header_may_take_two_rows(read, save, mapping):
    rows = [
        ["order", "Patient", None, "protocol", "ordered_on", "Prescription", None],
        [None, "ID", "name", None, None, "later minutes", "fractions"],
        [1, "p", "Demo", "standard", DAY, 30, 10],
    ]
    merges = [(0, 1, 0, 0), (0, 0, 1, 2), (0, 1, 3, 3), (0, 1, 4, 4), (0, 0, 5, 6)]
    text = "\n".join(",".join(str(cell or "") for cell in row) for row in rows)
    orders = read(save({"A": rows}, merges) if save else text.encode(), orders={"columns": mapping})
    (course,), (patient,) = orders.courses, orders.patients
    assert (course.fractions, course.later_minutes, patient.name, orders.problems) == (10, 30, "Demo", ())


def test_a_known_title_over_unknown_headings_is_asked_about(read):
    rows = [[*HEADER, None], [None] * 4 + ["planned", "boost"], [1, "p", "standard", DAY, 10, 3]]
    with pytest.raises(InputError, match='"fractions planned" meant as fractions'):
        read(xlsx({"A": rows}, [*((0, 1, c, c) for c in range(4)), (0, 0, 4, 5)]))


def test_a_heading_merged_over_two_columns_reads_either(read):
    rows = [HEADER, [1, "p", "standard", DAY, None, 7], [2, "q", "standard", DAY, 8, 9]]
    orders = read(xlsx({"A": rows}, [(0, 0, 4, 5)]))
    assert ([c.fractions for c in orders.courses], [p.row for p in orders.problems]) == ([7], [3])


@every_format
def test_a_sheet_that_is_not_read_is_named(read, save):
    orders = read(
        save({"Week 1": [HEADER, [1, "p", "standard", DAY]], "Week 2": [["Nr", "Who"]], "Blank": []})
    )
    assert orders.notes[0].endswith("sheets not read: Week 2")


@pytest.mark.parametrize("save", [xlsx, xls, ods, unaddressed, prefixed])
def test_shown_zeros_stay_and_an_error_is_no_empty_cell(read, save):
    orders = read(save({"A": [HEADER, [1, Padded(417), "standard", DAY, 3], [2, 5, "standard", DAY, ERROR]]}))
    assert [course.patient for course in orders.courses] == ["00417"]
    assert [(problem.row, problem.column) for problem in orders.problems] == [(3, "fractions")]


@every_format
def test_a_table_need_not_start_in_the_corner(read, save):
    rows = [[], [], [None, None, *HEADER], [None, None, 1, Padded(7), "standard", DAY, 3]]
    orders = read(save({"A": rows}))
    assert (orders.courses[0].patient, orders.rows["1"].number) == ("00007", 4)


@every_format
def test_a_date_without_a_time_is_never_midnight(read, save):
    midnight = datetime.combine(DAY, time())
    rows = [
        ["patient", "machine", "start", "minutes", "date"],
        ["p", "L1", DAY, 15],
        ["q", "L1", midnight, 15],
        [None, "L1", DAY, 15],
        [None, "L2", midnight, 600],
        ["r", "L1", time(9, 10), 15, DAY],
    ]
    table = read(save({"A": rows}), read_appointments)
    assert [(p.row, "no time of day" in p.message) for p in table.problems] == [
        (2, True),
        (3, True),
        (4, True),
    ]
    assert [a.start for a in table.appointments] == [builders.at(DAY, "00:00"), builders.at(DAY, "09:10")]


@pytest.mark.parametrize("save", [xlsx, ods, None])
@pytest.mark.parametrize(("limit", "most"), [("MOST_ROWS", 39), ("MOST_CELLS", 100), ("MOST_BYTES", 500)])
def test_a_table_past_a_limit_is_refused(read, monkeypatch, save, limit, most):
    rows = [HEADER, *([n, "p", "standard", DAY, 3] for n in range(40))]
    data = save({"A": rows}) if save else "\n".join(",".join(map(str, row)) for row in rows).encode()
    assert len(read(data).courses) == 40
    monkeypatch.setattr(grid, limit, most)
    with pytest.raises(InputError, match=f"too many {limit[5:].lower()}"):
        read(data)


def test_a_small_workbook_that_unpacks_to_too_much_is_refused(read, monkeypatch):
    monkeypatch.setattr(grid, "MOST_BYTES", 100_000)
    with pytest.raises(InputError, match="too many bytes"):
        read(rewritten(xlsx({"A": [HEADER]}), lambda xml: xml + b" " * 200_000))
    far = b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row></sheetData>'
    with pytest.raises(InputError, match="stray cells"):
        read(rewritten(xlsx({"A": [HEADER]}), lambda xml: xml.replace(b"</sheetData>", far)))
