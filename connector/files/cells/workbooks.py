"""The sheets of an xlsx, ods or xls workbook."""

import io
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from python_calamine import CalamineWorkbook, SheetTypeEnum

from connector.errors import InputError
from connector.files.cells.grid import ROWS_PER_STEP, Cell, CellGrid, Merge, Progress, check_size, fill_merged
from connector.files.cells.marks import Marks, format_mark, ods_marks, xlsx_marks
from connector.files.cells.text import clean

_WIDEST = 1000
_HALF_SECOND = timedelta(milliseconds=500)


def read_workbook(data: bytes, path: Path, progress: Progress) -> list[CellGrid]:
    try:
        return list(_zipped(data, path, progress) if data.startswith(b"PK") else _xls(data, progress))
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # The readers pass on whatever their parsers raise, a Rust panic too.
        raise InputError(
            f"{path} is damaged, or a very old or password-protected workbook: "
            "save it again as plain xlsx or CSV"
        ) from None


def _zipped(data: bytes, path: Path, progress: Progress) -> Iterator[CellGrid]:
    with ZipFile(io.BytesIO(data)) as archive:
        check_size(path, size=sum(entry.file_size for entry in archive.infolist()))
        marks = (ods_marks if "content.xml" in archive.namelist() else xlsx_marks)(archive, path)
    with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
        for name in (sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet):
            sheet, found = book.get_sheet_by_name(name), marks[name]
            for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
                found.merges.append(Merge(range(top + 1, bottom + 2), range(left, right + 1)))
            margin = [""] * sheet.start[1] if sheet.start else []  # Empty rows are given, empty columns not.
            rows = (margin + row for row in sheet.iter_rows()) if sheet.start else ()
            yield _grid(name, rows, found, progress)


def _xls(data: bytes, progress: Progress) -> Iterator[CellGrid]:
    """Calamine would give an error as an empty cell, and 00123 as 123."""
    import xlrd

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype not in (xlrd.XL_CELL_DATE, xlrd.XL_CELL_NUMBER):
            return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
        code = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
        if "[h" in code.lower() and 0 <= cell.value < 2_958_465:
            return timedelta(seconds=round(cell.value * 86_400))
        mark = format_mark(code)
        if cell.ctype == xlrd.XL_CELL_NUMBER or not 0 <= cell.value < 2_958_465:
            return mark(_cell(cell.value)) if mark else cell.value
        moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.value < 1:
            return moment.time()
        return mark(moment) if mark else moment if cell.value % 1 else moment.date()

    for sheet in book.sheets():
        merges = [Merge(range(a + 1, b + 1), range(c, d)) for a, b, c, d in sheet.merged_cells]
        rows = ([value(cell) for cell in row] for row in sheet.get_rows())
        yield _grid(sheet.name, rows, Marks(merges=merges), progress)


def _grid(name: str, values: Iterable[Sequence[object]], marks: Marks, progress: Progress) -> CellGrid:
    shared = lru_cache(maxsize=100_000, typed=True)(_cell)  # so that equal cells take up memory once
    rows: dict[int, Sequence[Cell]] = {}
    for number, row in enumerate(values, 1):
        if row.count("") < len(row):
            rows[number] = tuple(map(shared, row[:_WIDEST]))
        if number % ROWS_PER_STEP == 0:
            progress(f"Read {number:,} rows of sheet {name}")
    for (at, mark), numbers in marks.cells.items():
        for number in numbers if at < _WIDEST else ():
            cells = list(rows.get(number, ()))
            cells += [""] * (at + 1 - len(cells))
            cells[at] = mark(cells[at])
            rows[number] = tuple(cells)
    rows = {number: rows[number] for number in sorted(rows) if rows[number].count("") < len(rows[number])}
    fill_merged(rows, marks.merges)
    return CellGrid(rows, name, merges=marks.merges)


def _cell(value: object) -> Cell:
    if isinstance(value, timedelta) and timedelta() <= value < timedelta(days=1):
        value = (datetime.min + value).time()  # noqa: DTZ901
    if isinstance(value, datetime):
        return (value + _HALF_SECOND * (value.year < 9999)).replace(microsecond=0)
    if isinstance(value, time):
        return (datetime.combine(date.min, value) + _HALF_SECOND).time().replace(microsecond=0)
    if isinstance(value, timedelta):
        return f"{value // timedelta(hours=1)}:{value.seconds // 60 % 60:02}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return int(value) if value % 1 == 0 else value
    return value if isinstance(value, date) else clean(str(value))
