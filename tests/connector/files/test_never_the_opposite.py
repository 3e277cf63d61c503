"""What a table forbids, or fails to say, is neither reversed nor lost."""

import io
import tomllib
from datetime import time, timedelta
from zipfile import ZipFile

import pytest
import xlwt

from connector.config.suggest import suggest_mapping
from connector.errors import InputError
from connector.fhir.settings import FhirSettings
from connector.files.appointments import read_appointments
from connector.files.importer import import_tables
from connector.files.orders import read_orders
from connector.files.settings import ImportSettings
from tests.connector.files.cells.test_workbooks import CLINIC, DAY, HEADER, ods, rewritten, xlsx
from tests.connector.files.importing.test_importing_again import ORDER, Desk, visit

ORDERS, ROW = ",".join(HEADER[:4]), "1,p,standard,2025-01-03"


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path, FhirSettings(folder=tmp_path / "fhir"))


@pytest.fixture
def read(tmp_path):
    def read(data, reader=read_orders, **settings):
        (tmp_path / "t").write_bytes(data.encode() if isinstance(data, str) else data)
        return reader(tmp_path / "t", CLINIC, ImportSettings(**settings))

    return read


def suggested(desk, text):
    (desk.folder / "s.csv").write_text(text, encoding="utf-8")
    found = suggest_mapping(desk.folder / "s.csv", desk.config)
    return tomllib.loads(found.toml).get("import", {}).get(found.table, {}), "\n".join(found.open)


def grouped(title, heading, cell, is_joined):
    upper, lower = (HEADER[:4], [None] * 4) if is_joined else (["Order", None, None, None], HEADER[:4])
    merges = [(0, 1, c, c) for c in range(4)] if is_joined else [(0, 0, 0, 3)]
    return xlsx({"A": [[*upper, title], [*lower, heading], [1, "p", "standard", DAY, cell]]}, merges)


@pytest.mark.parametrize("is_joined", [True, False])
def test_a_title_may_change_what_its_heading_means(read, is_joined):
    book = grouped("Forbidden", "machines", "L1", is_joined)
    assert "restriction" in read(book).problems[0].message
    mapped = read(book, orders={"columns": {"excluded_machines": "Forbidden machines"}})
    assert mapped.courses[0].excluded_machines == ("L1",)
    assert read(grouped("Treatment", "machines", "L1", is_joined)).courses[0].machines == ("L1",)
    for title, heading, cell in (("Boost", "fractions", 4), ("Zakazane", "machines", "L1")):
        with pytest.raises(InputError, match=f'"{title} {heading}" meant as'):
            read(grouped(title, heading, cell, is_joined))


@pytest.mark.parametrize(
    ("heading", "column", "asks"),
    [
        ("Verboden toestel", "excluded_machines", False),
        ("Machines to avoid", "excluded_machines", True),
        ("Linacs (not allowed)", "excluded_machines", True),
        ("Allowed linacs", "machines", False),
        ("Fractions prescribed", "fractions", False),
        ("Pas avant", "not_before", False),
        ("Non-excluded linacs", None, True),
        ("Preferred linac", "preferred_machine", False),
        ("Sperrzeiten", None, True),
        ("Unable to attend", None, True),
    ],
)
def test_what_is_suggested_and_what_is_asked(desk, heading, column, asks):
    found, questions = suggested(desk, f"{ORDERS},{heading}\n{ROW},")
    assert (found, heading in questions) == ({"columns": {column: heading}} if column else {}, asks)


def test_suggesting_neither_a_dose_for_fractions_nor_to_ignore_what_may_matter(desk):
    found, _ = suggested(desk, f"{ORDERS},Dose per fraction,Number of fractions,Remarks\n{ROW},4,5,")
    assert found == {"ignore": ["Dose per fraction"], "columns": {"fractions": "Number of fractions"}}
    found, questions = suggested(desk, "Who,machine,start,minutes\nP1,L1,2030-01-08 09:00,15")
    assert (found, '["Who"] may be patient' in questions) == ({"columns": {}}, True)


def test_remarks_that_restrict_stop_their_rows(read):
    stopping = ("can't use L1", "must be on L2", "mornings only", "not before 2030-02-01", "pas le mardi")
    remarks = (*stopping, "no allergies", "seen on Monday", "needs an interpreter")
    rows = (f"{n},p,standard,2025-01-03,{remark}" for n, remark in enumerate(remarks))
    assert [c.id for c in read("\n".join((f"{ORDERS},Remarks", *rows))).courses] == ["5", "6", "7"]


@pytest.mark.parametrize(("day", "gone", "stays"), [(20, "moved", 1), (4, "keep", 1), (4, "moved", 0)])
def test_a_stand_in_goes_only_with_a_table_that_speaks_for_its_day(desk, day, gone, stays):
    desk.diary("a.csv", "71,,L2,2090-01-04 09:00,ten", visit(4))
    desk.diary("a.csv", visit(day, who="72,"), gone=gone)
    assert sum("row is refused" in reason for reason in desk.asked()) == stays


@pytest.mark.parametrize("is_online", [False, True])
def test_an_order_is_held_while_its_row_is_refused(tmp_path, sekmet, is_online):
    desk = Desk(tmp_path, FhirSettings(url=sekmet.url) if is_online else FhirSettings(folder=tmp_path / "f"))
    bad, changed = ORDER.replace(",24,", ",long,"), ORDER.replace(",24,", ",36,")
    for rows, status in (([ORDER], "active"), ([ORDER] * 2, "active"), ([bad], "held"), ([ORDER], "active")):
        desk.take(rows)
        assert (desk.reading().courses[0].status, len(desk.asked())) == (status, status == "held")
    desk.take([bad])
    assert (desk.take([changed]).counts["orders"].updated, desk.asked()) == (1, [])
    desk.take([changed], [visit(2)])
    desk.take([bad], [visit(2)])
    assert (desk.reading().courses[0].status, "row 2" in desk.asked()[0]) == ("active", True)


def test_a_move_is_seen_in_an_export_without_orders(desk, read):
    desk.take([ORDER], [visit(3), visit(4)])
    table = read(
        "patient,machine,start,minutes\n70,L1,2090-01-03 09:00,12\n70,L1,2090-01-05 09:00,12",
        read_appointments,
    )
    changes = import_tables(desk.config, appointments=table).changes
    assert [c.what for c in changes if c.names] == ["moved"]
    assert [c.what for c in import_tables(desk.config, appointments=table).changes] == ["ignored"]
    assert desk.live() == ["03 09:00 L1", "05 09:00 L1"]
    assert sum(a.is_live for a in desk.reading().fractions_of("import-order-1")) == 2


def test_the_end_of_the_day_in_each_format(read):
    def sheets(end):
        return {"A": [["machine", "date", "start", "end"], ["L1", DAY, time(13), end]]}

    books = [
        xlsx(sheets(timedelta(days=1))),
        rewritten(xlsx(sheets(time(12))), lambda xml: xml.replace(b"<v>0.5<", b"<v>1<")),
    ]
    for code in ("[h]:mm", "h:mm"):
        book = xlwt.Workbook()
        sheet = book.add_sheet("A")
        for at, (heading, cell) in enumerate(
            (("machine", "L1"), ("start", "2025-01-03 13:00"), ("end", 1.0))
        ):
            sheet.write(0, at, heading)
            sheet.write(1, at, cell, xlwt.easyxf(num_format_str=code))
        book.save(data := io.BytesIO())
        books.append(data.getvalue())
    with ZipFile(io.BytesIO(ods(sheets(time(23))))) as old, ZipFile(data := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"PT23H", b"PT24H"))
    found = [read(book, read_appointments) for book in (*books, data.getvalue())]
    assert [[a.minutes for a in table.appointments] for table in found] == [[660]] * 5


def test_only_a_day_is_passed_over_as_a_banner(read):
    rows = [["patient", "machine", "start", "minutes"], ["Tuesday 8 January"], ["L1 closed on Tuesday"]]
    table = read(xlsx({"A": rows}, [(1, 1, 0, 3), (2, 2, 0, 3)]), read_appointments)
    assert ({p.row for p in table.problems}, "row 2: passed over" in table.notes[0]) == ({3}, True)


@pytest.mark.parametrize(
    ("cells", "minutes"),
    [
        ("22:00,06:00,", [480]),
        ("2:00:00-5:00:00 PM,,", [180]),
        ("9:00,,0:15", [15]),
        ("13:00,5:00,", []),
        ("11:00-1:00,,", []),
    ],
)
def test_lengths_of_blocks(read, cells, minutes):
    table = read(f"machine,date,start,end,minutes\nL1,2025-01-06,{cells}", read_appointments)
    assert [block.minutes for block in table.appointments] == minutes
