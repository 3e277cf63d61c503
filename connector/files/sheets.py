"""A CSV or xlsx file as grids of cells, before anything is known about its columns."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from connector.errors import InputError
from connector.files.settings import TableSettings
from connector.files.text import as_declared, clean, decode, listed, quoted, read_bytes

Cell = str | int | float | date | time
_SEPARATORS = ",;\t|"
_WIDEST = 1000
_UNSAVED_FORMULA = "#FORMULA-WITHOUT-VALUE"


@dataclass(frozen=True)
class Grid:
    rows: dict[int, list[Cell]]
    """The rows that are not empty, by the number that a spreadsheet shows. An empty cell is ""."""
    sheet: str | None = None
    """None for a CSV file."""
    unclosed: frozenset[int] = frozenset()
    """Rows in which a quote is opened and not closed."""


def read_grids(path: Path, settings: TableSettings, section: str) -> list[Grid]:
    """Each way to see the file as a table: one per sheet, or one per possible separator."""
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _sheets(data, path, settings.sheet, section)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected workbook: save it as plain xlsx or CSV")
    fix = f'save it as UTF-8, or set its encoding, such as encoding = "cp1252", under {section}'
    text = decode(data, path, settings.encoding, fix).replace("\0", "")
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        return [_split(text[declared.end() - 1 :], declared[1])]
    return [_split(text, mark) for mark in [mark for mark in _SEPARATORS if mark in text[:20_000]] or [","]]


def _split(text: str, separator: str) -> Grid:
    lines = text.split("\n")
    rows, unclosed = {}, set()
    at = number = 0
    while at < len(lines):
        number += 1
        cells, length = _record(lines, at, separator)
        if length is None:
            unclosed.add(number)
        at += length or 1
        cleaned: list[Cell] = [clean(cell) for cell in cells]
        if any(cleaned):
            rows[number] = cleaned
    return Grid(rows, unclosed=frozenset(unclosed))


def _record(lines: list[str], at: int, separator: str) -> tuple[list[str], int | None]:
    """The record that starts on line `at`, and how many lines it takes: None if a quote stays open.

    A stray quote would swallow the rows below it, so a record may go on only over lines that are no rows.
    """
    line = lines[at]
    if '"' not in line:
        return line.split(separator), 1
    following = (lines[n] + "\n" for n in range(at, min(at + 100, len(lines))))
    reader = csv.reader(following, delimiter=separator, skipinitialspace=True)
    try:
        cells = next(reader)
    except csv.Error:
        return line.split(separator), None
    broken = [cell for cell in cells if "\n" in cell]
    open_at_end = bool(broken) and "".join(lines[at : at + reader.line_num]).count('"') % 2 == 1
    swallows = any(cell.count(separator) >= max(len(cells) - 1, 3) for cell in broken)
    return (line.split(separator), None) if open_at_end or swallows else (cells, reader.line_num)


def _sheets(data: bytes, path: Path, wanted: str | None, section: str) -> list[Grid]:
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
            values, formulas = (
                load_workbook(io.BytesIO(data), read_only=True, data_only=saved) for saved in (True, False)
            )
            names = [sheet.title for sheet in values.worksheets]
            chosen = [name for name in names if wanted is None or name == as_declared(wanted, names)]
            grids = [Grid(dict(_rows(values[name], formulas[name])), name) for name in chosen]
    except Exception:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"{path} is damaged, or no xlsx workbook: save it again as xlsx or CSV") from None
    if not grids:
        raise InputError(
            f"{path} has no sheet {quoted(wanted)}: set sheet under {section} to one of: {listed(names)}"
        )
    return grids


def _rows(values: Any, formulas: Any) -> Iterator[tuple[int, list[Cell]]]:
    values.reset_dimensions()  # Exporters often state a wrong size, which would cut off rows.
    formulas.reset_dimensions()
    for number, (row, sources) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        cells = [_cell(*pair) for pair in zip(row[:_WIDEST], sources, strict=False)]
        if any(cell != "" for cell in cells):
            yield number, cells


def _cell(cell: Any, source: Any) -> Cell:
    value = cell.value
    if value is None:
        return _UNSAVED_FORMULA if source.data_type == "f" and cell.data_type != "str" else ""
    if isinstance(value, datetime):
        return (value + timedelta(milliseconds=500) * (value.year < 9999)).replace(microsecond=0)
    if type(value) in (int, float) and value % 1 == 0:
        padded = re.fullmatch("00+", cell.number_format or "")  # An id such as 00123 is stored as 123.
        return str(int(value)).zfill(len(padded[0])) if padded else int(value)
    return value if isinstance(value, float | date | time) else clean(str(value))
