"""A CSV file or a workbook as grids of cells."""

import csv
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

from connector.files.cells.grid import ROWS_PER_STEP, Cell, CellGrid, Progress, check_size
from connector.files.cells.text import clean, decode, read_bytes

_SEPARATORS = ",;\t|"
_FIRST_ROWS = 200


def read_grids(path: Path, encoding: str | None, section: str, progress: Progress) -> list[CellGrid]:
    """Each way to see the file as a table: one per sheet, or one per possible separator."""
    check_size(path, size=path.stat().st_size if path.is_file() else 0)
    data = read_bytes(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from connector.files.cells.workbooks import read_workbook

        return read_workbook(data, path, progress)
    fix = f'save it as UTF-8, or set its encoding, such as encoding = "cp1252", under {section}'
    text = decode(data, path, encoding, fix).replace("\0", "")
    marks = [mark for mark in _SEPARATORS if mark in text[:20_000]] or [","]
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        text, marks = text[declared.end() - 1 :], [declared[1]]
    rows = text.count("\n") + (not text.endswith("\n"))
    check_size(path, rows=rows, cells=max(map(text.count, marks)) + rows)
    lines = text.split("\n")
    return [
        replace(_split(lines, mark, lambda _: None, _FIRST_ROWS), whole=partial(_split, lines, mark))
        for mark in marks
    ]


def _split(lines: list[str], separator: str, progress: Progress, most: int | None = None) -> CellGrid:
    rows: dict[int, Sequence[Cell]] = {}
    unclosed = set()
    shared = lru_cache(maxsize=100_000)(clean)  # so that equal cells take up memory once
    at = number = 0
    while at < len(lines) and len(rows) != most:
        number += 1
        cells, length = _record(lines, at, separator)
        if length is None:
            unclosed.add(number)
        at += length or 1
        if any(cleaned := tuple(map(shared, cells))):
            rows[number] = cleaned
        if number % ROWS_PER_STEP == 0:
            progress(f"Read {at:,} of {len(lines):,} lines")
    return CellGrid(rows, unclosed=frozenset(unclosed))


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
