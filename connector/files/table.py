"""Finds the table in a file: its header, its columns and its rows."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Literal

from connector.errors import InputError
from connector.files.row import Row, Source
from connector.files.settings import ImportSettings, Spelling
from connector.files.sheets import Cell, Grid, read_grids
from connector.files.text import fold, fold_word, listed, nearest, quoted
from connector.files.values import Notation, date_order_shown

_ROWS_ABOVE_HEADER = 50
_LOOKS_MISSPELT = 0.8
_UNIT = re.compile(r"[(\[]\D*[)\]]|-+|min|minutes|h|hours|days", re.IGNORECASE)
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """What one kind of table holds."""

    kind: Literal["orders", "appointments", "protocols"]
    columns: Sequence[str]
    """The first holds the row's id, and may also be headed "id"."""
    required: Sequence[str]
    machines: Sequence[str] = ()
    """Ids that may head a column each. Such a column is named "machine:" and the id."""


@dataclass
class Table:
    rows: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Header:
    grid: Grid
    number: int
    columns: dict[int, str]
    """The column at each position that holds a known one."""

    @property
    def cells(self) -> list[Cell]:
        return self.grid.rows[self.number]

    def lacks(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if name not in self.columns.values()]


def read_table(path: Path, layout: Layout, imports: ImportSettings) -> Table:
    """Raises InputError if the file as a whole cannot be read."""
    own = getattr(imports, layout.kind)
    settings = own.replace(
        **{key: getattr(own, key) or getattr(imports, key) for key in Spelling.model_fields}
    )
    section = f"[import.{layout.kind}]"
    headings = _headings(layout, settings.columns, settings.ignore)
    header = _find_header(path, read_grids(path, settings, section), headings, layout)
    file = f"{path}, sheet {header.grid.sheet}" if header.grid.sheet else str(path)
    _require_columns(file, header, layout, settings.columns)
    table = Table(notes=list(_unused_columns(file, header, layout, settings.ignore)))

    below = {number: cells for number, cells in header.grid.rows.items() if number > header.number}
    used = (cell for cells in below.values() for at, cell in enumerate(cells) if at in header.columns)
    source = Source(
        file=file,
        kind=layout.kind,
        headings={name: str(header.cells[at]) for at, name in header.columns.items()},
        notation=Notation(settings.date_order or date_order_shown(used), settings.decimal_mark, section),
        meanings={
            name: {fold(text): meaning for text, meaning in meanings.items()}
            for name, meanings in settings.values.items()
        },
        empty=frozenset(map(fold, settings.empty)),
    )
    for number, cells in below.items():
        row = Row(
            source, number, {name: cells[at] for at, name in header.columns.items() if at < len(cells)}, cells
        )
        if what := _not_data(row, header):
            table.notes.append(f"{file}, row {number}: passed over as {what}")
        else:
            row.damage = _damage(number, cells, header)
            table.rows.append(row)
    if not table.rows:
        table.notes.append(f"{file}: there is no row below the header")
    return table


def _headings(layout: Layout, mapped: Mapping[str, str], ignored: Sequence[str]) -> dict[str, str]:
    """The column that each folded heading stands for."""
    free = [name for name in layout.columns if name not in mapped]
    headings = {fold_word(machine): f"machine:{machine}" for machine in layout.machines}
    headings |= {fold_word(name + ending): name for ending in ("id", "") for name in free}
    if layout.columns[0] in free:
        headings["id"] = layout.columns[0]
    for heading in ignored:
        headings.pop(fold_word(heading), None)
    return headings | {fold_word(heading): name for name, heading in mapped.items()}


def _find_header(path: Path, grids: list[Grid], headings: Mapping[str, str], layout: Layout) -> _Header:
    def fit(header: _Header) -> tuple[int, int, int]:
        return -len(header.lacks(layout.required)), len(header.columns), sum(c != "" for c in header.cells)

    best = []
    for grid in grids:
        candidates = []
        for number, cells in islice(grid.rows.items(), _ROWS_ABOVE_HEADER):
            words = enumerate(fold_word(str(cell)) for cell in cells)
            candidates.append(_Header(grid, number, {at: headings[w] for at, w in words if w in headings}))
        if candidates:
            best.append(max(candidates, key=fit))
    if not best:
        raise InputError(f"{path} is empty: export it again")
    sheets = [header.grid.sheet for header in best if header.grid.sheet and not header.lacks(layout.required)]
    if len(sheets) > 1:
        raise InputError(
            f"{path} has {layout.kind} on several sheets: "
            f"set sheet under [import.{layout.kind}] to one of: {listed(sheets)}"
        )
    return max(best, key=fit)


def _require_columns(file: str, header: _Header, layout: Layout, mapped: Mapping[str, str]) -> None:
    section = f"[import.{layout.kind}.columns]"
    if missing := header.lacks(list(dict.fromkeys([*layout.required, *mapped]))):
        wanted = listed(f"{quoted(mapped[name])} ({name})" if name in mapped else name for name in missing)
        # A row in which no heading is known may be a patient's data, so it is not repeated.
        found = (
            f" Row {header.number} has: {listed(filter(None, header.cells), 30)}." if header.columns else ""
        )
        raise InputError(
            f"{file}: no column for {wanted}.{found} Head the columns so, or give the file's own headings "
            f'under {section}, such as {missing[0]} = "Its heading".'
        )
    first_at: dict[str, int] = {}
    for at, name in header.columns.items():
        if first_at.setdefault(name, at) != at:
            raise InputError(
                f"{file}, row {header.number}: the columns {quoted(header.cells[first_at[name]])} and "
                f"{quoted(header.cells[at])} both stand for {name}: rename one, or choose under {section}"
            )


def _unused_columns(file: str, header: _Header, layout: Layout, ignored: Sequence[str]) -> Iterator[str]:
    """A misspelt heading must not quietly give way to the protocol's default, so it is an error."""
    silent = {"", *map(fold_word, ignored)}
    others = [str(cell) for at, cell in enumerate(header.cells) if at not in header.columns]
    unused = [heading for heading in others if fold_word(heading) not in silent]
    for heading in unused:
        if name := nearest(heading, header.lacks(layout.columns), _LOOKS_MISSPELT):
            raise InputError(
                f"{file}: is the column {quoted(heading)} meant as {name}? "
                f"If so, set {name} = {quoted(heading)} under [import.{layout.kind}.columns]. "
                f"If not, add it to ignore under [import.{layout.kind}]."
            )
    if unused:
        yield f"{file}: columns not used: {listed(unused, 30)}"


def _not_data(row: Row, header: _Header) -> str | None:
    filled = [str(cell) for cell in row.whole if cell != ""]
    if filled == [str(cell) for cell in header.cells if cell != ""]:
        return "a repeated header"
    if _TOTAL.fullmatch(filled[0]) and all(re.fullmatch(r"[-\d.,]+", cell) for cell in filled[1:]):
        return "a total"
    if row.number == header.number + 1 and all(map(_UNIT.fullmatch, filled)):
        return "a row of units"
    return None


def _damage(number: int, cells: list[Cell], header: _Header) -> str | None:
    """Why the cells of a CSV row cannot be trusted to stand under their headings."""
    if header.grid.sheet is not None:
        return None
    if number in header.grid.unclosed:
        return 'a quote (") is opened and not closed: close or remove it'
    headed = max(at for at, cell in enumerate(header.cells) if cell != "") + 1
    if any(cell != "" for cell in cells[len(header.cells) :]):
        return f"{len(cells)} cells stand under {headed} headings: quote text that holds the separator"
    if len(cells) <= max(header.columns):
        return (
            f"only {len(cells)} cells stand under {headed} headings: complete the row, with empty cells too"
        )
    return None
