"""The cells of a file before anything is known about its columns, and how many there may be."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date, time
from pathlib import Path
from typing import NamedTuple

from connector.errors import InputError

Cell = str | int | float | date | time
Progress = Callable[[str], None]

MOST_ROWS = 2_000_000
MOST_CELLS = 40_000_000
MOST_BYTES = 500_000_000
"""Of a file, and of a workbook once it is unpacked."""
ROWS_PER_STEP = 10_000


class Merge(NamedTuple):
    """Rows by the number that a spreadsheet shows, and columns from 0."""

    rows: range
    columns: range


@dataclass(frozen=True)
class CellGrid:
    rows: dict[int, Sequence[Cell]]
    """The rows that are not empty, by the number that a spreadsheet shows. An empty cell is ""."""
    sheet: str | None = None
    """None for a CSV file."""
    unclosed: frozenset[int] = frozenset()
    """Rows in which a quote is opened and not closed."""
    merges: Sequence[Merge] = ()
    whole: Callable[[Progress], "CellGrid"] | None = None
    """If `rows` holds only the first rows: reads them all."""


def check_size(path: Path, *, rows: int = 0, cells: int = 0, size: int = 0) -> None:
    limits = ((rows, MOST_ROWS + 1, "rows"), (cells, MOST_CELLS, "cells"), (size, MOST_BYTES, "bytes"))
    if any(found > most for found, most, _ in limits):
        over = next(unit for found, most, unit in limits if found > most)
        raise InputError(
            f"{path} has too many {over}. The limit is {MOST_ROWS:,} rows, {MOST_CELLS:,} cells and "
            f"{MOST_BYTES // 10**6} MB when unpacked: export a shorter period, or delete stray cells "
            "far outside the table"
        )


def fill_merged(rows: dict[int, Sequence[Cell]], merges: Iterable[Merge]) -> None:
    """A merged cell holds for all that it covers. A row with no cell of its own stays empty."""
    last, width = max(rows, default=0), max(map(len, rows.values()), default=0)
    for down, across in merges:
        top, stop = rows.get(down.start, ()), min(across.stop, width)
        if across.start >= len(top) or top[across.start] == "":
            continue
        for number in range(down.start, min(down.stop, last + 1)):
            if number in rows:
                cells = [*rows[number], *[""] * (stop - len(rows[number]))]
                cells[across.start : stop] = [top[across.start]] * (stop - across.start)
                rows[number] = tuple(cells)
