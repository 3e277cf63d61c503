"""Reads the rows of a table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from connector.errors import InputError
from connector.files.cells.grid import Cell, Progress
from connector.files.cells.languages import names_a_day
from connector.files.cells.sheets import read_grids
from connector.files.cells.text import as_declared, fold, fold_word, listed
from connector.files.cells.values import Notation, date_order_shown
from connector.files.settings import ImportSettings, Spelling
from connector.files.tables.columns import (
    Layout,
    columns_by_heading,
    find_header,
    places_of,
    require_columns,
    unused_columns,
)
from connector.files.tables.header import UNIT, Header, Heading
from connector.files.tables.restrictions import heads_restriction, machine_lists, restricting_cells
from connector.files.tables.row import Row, Source, meanings_by_text
from engine.model import Clinic

_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?", re.IGNORECASE)


@dataclass
class Table:
    source: Source
    rows: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def settings_of(kind: str, imports: ImportSettings) -> Any:
    """A table's own section, on top of [import]."""
    own = getattr(imports, kind)
    return own.replace(**{key: getattr(own, key) or getattr(imports, key) for key in Spelling.model_fields})


def _idle_columns(clinic: Clinic) -> set[str]:
    """Those about what the config has none of. A file may well have a "Chemotherapy" column of its own."""
    approves = any(protocol.needs_approval for protocol in clinic.protocols)
    used = {
        "steps": clinic.steps,
        "needs": clinic.needs,
        "chemotherapy": clinic.chemotherapy,
        "scanned_on": clinic.steps or approves,
        "approved_on": approves,
    }
    return {name for name, is_used in used.items() if not is_used}


def read_table(
    path: Path,
    layout: Layout,
    imports: ImportSettings,
    clinic: Clinic,
    progress: Progress = lambda _: None,
    *,
    of_minutes: bool = False,
) -> Table:
    """Raises InputError if the file as a whole cannot be read. `of_minutes` reads the `minutes_sheet`."""
    settings, section = settings_of(layout.kind, imports), f"[import.{layout.kind}]"
    mapped = {name: (text,) if isinstance(text, str) else text for name, text in settings.columns.items()}
    idle = _idle_columns(clinic).difference(mapped, settings.values)
    layout = replace(layout, columns=[name for name in layout.columns if name not in idle])
    machines = clinic.machines if layout.kind == "protocols" else ()
    mapped |= _machine_columns(settings, machines)
    grids = read_grids(path, settings.encoding, section, progress)
    second = getattr(settings, "minutes_sheet", None)
    if second and not of_minutes:
        second = as_declared(second, [grid.sheet or "" for grid in grids])
        if not (grids := [grid for grid in grids if grid.sheet and grid.sheet != second]):
            raise InputError(f"{path} has no two sheets: remove minutes_sheet under {section}")
    headings = columns_by_heading(layout, machines, mapped, settings.ignore)
    if of_minutes:  # Its columns may be headed as on the first sheet, or by their plain names.
        headings = columns_by_heading(layout, machines, {}, settings.ignore) | headings
        header = find_header(path, grids, headings, layout, second, "minutes_sheet")
        words = {fold_word(heading.text) for heading in header.headings}
        mapped = {name: texts for name, texts in mapped.items() if words.issuperset(map(fold_word, texts))}
        grids = [header.grid]
    else:
        header = find_header(path, grids, headings, layout, settings.sheet)
    grid = header.grid.whole(progress) if header.grid.whole else header.grid
    file = f"{path}, sheet {grid.sheet}" if grid.sheet else str(path)
    silent = set(map(fold_word, settings.ignore))
    unused = {
        at: heading
        for at, heading in enumerate(header.headings)
        if not heading.columns and silent.isdisjoint(map(fold_word, (*heading.spellings, heading.group)))
    }
    named = [heading for heading in unused.values() if heading.text]
    require_columns(file, header, layout, mapped, layout.expected if named else ())
    places, spare = places_of(file, header, mapped, layout.kind)
    notes = list(unused_columns(file, header, layout, named))
    if others := [other.sheet for other in grids if other.sheet != grid.sheet and other.rows]:
        notes.append(f"{path}: sheets not read: {listed(others, 50)}")

    below = {number: cells for number, cells in grid.rows.items() if number > header.number}
    used = {at for found in places.values() for at in found}
    shown = (cell for at in used for cell in different_cells(below, at))
    source = Source(
        file=file,
        kind=layout.kind,
        headings={
            name: " + ".join(header.headings[at].text for at in found) for name, found in places.items()
        },
        notation=Notation(settings.date_order or date_order_shown(shown), settings.decimal_mark, section),
        meanings={name: meanings_by_text(meanings) for name, meanings in settings.values.items()},
        empty=frozenset(map(fold, settings.empty)),
        places=places,
    )
    table = Table(source, notes=notes)
    titles = [_filled(grid.rows[number]) for number in header.numbers]
    widths = range(max(used) + 1, len(header.headings) + 1)
    for number, cells in below.items():
        banner = _day_banner(cells, places) if layout.kind == "appointments" else None
        if what := banner or _not_data(cells, titles, number == header.number + 1):
            table.notes.append(f"{file}, row {number}: passed over as {what}")
            continue
        table.rows.append(row := Row(source, number, cells))
        if grid.sheet is None and (len(cells) not in widths or number in grid.unclosed):
            row.damage = _damage(number in grid.unclosed, cells, header, widths)
        if spare:
            _join_spare_cells(row, spare)
    for at, heading in unused.items():
        _stop_restricted(table, at, heading, different_cells(below, at), clinic)
    if not table.rows:
        table.notes.append(f"{file}: there is no row below the header")
    return table


def _machine_columns(settings: Any, machines: Sequence[str]) -> dict[str, tuple[str]]:
    mapped = {}
    for key, column in (("machines", "machine"), ("minutes", "machine_minutes")):
        for machine, heading in getattr(settings, key, {}).items():
            if (declared := as_declared(machine, machines)) not in machines:
                raise InputError(
                    f"[import.protocols.{key}] names {machine}, which is none of: {listed(machines)}"
                )
            mapped[f"{column}:{declared}"] = (heading,)
    return mapped


def different_cells(rows: Mapping[int, Sequence[Cell]], at: int) -> set[Cell]:
    return {cells[at] for cells in rows.values() if at < len(cells)} - {""}


def _join_spare_cells(row: Row, spare: Mapping[int, int]) -> None:
    cells = list(row.whole)
    for at, first in spare.items():
        if at < len(cells) and cells[at] not in ("", cells[first]):
            if cells[first] != "":
                row.damage = "two cells stand under one merged heading: give each column its own heading"
            cells[first] = cells[at]
    row.whole = tuple(cells)


def _stop_restricted(table: Table, at: int, heading: Heading, cells: set[Cell], clinic: Clinic) -> None:
    """Refuses the rows that say something in an unknown column that looks like a restriction."""
    source, kind = table.source, table.source.kind
    cells = {cell for cell in cells if fold(str(cell)) not in source.empty}
    codes = source.meanings.get("machine", {}) if kind == "protocols" else {}
    lacks_one = any(f"machine:{machine}" not in source.places for machine in clinic.machines)
    if kind == "appointments":  # What is booked is booked: only a second machine would be lost.
        lists = machine_lists(cells, clinic.machines)
        cells = lists if 2 * len(lists) >= len(cells) else set()
    elif not (heading.text and heads_restriction(heading.text, clinic.machines)) and not (
        lacks_one and all(fold(str(cell)) in codes for cell in cells)
    ):
        cells = restricting_cells(cells, clinic.machines)
    sections = f"[import.{kind}.columns]" + " or [import.protocols.machines]" * (kind == "protocols")
    fix = f"map it under {sections}, or add it to ignore under [import.{kind}]" if heading.text else "head it"
    for row in table.rows if cells else ():
        if (
            at < len(row.whole)
            and row.whole[at] in cells
            and fold(str(row.whole[at])) != fold(row.text("machine"))
        ):
            row.refuse(
                heading.text or f"number {at + 1}",
                f"this looks like machines or a restriction, but the column is not understood: {fix}",
            )


def _filled(cells: Sequence[Cell]) -> list[str]:
    return list(dict.fromkeys(str(cell) for cell in cells if cell != ""))


def _day_banner(cells: Sequence[Cell], places: Mapping[str, Sequence[int]]) -> str | None:
    """Other words across a row may tell of a block, and a start alone is a row that lacks the rest."""
    if len(set(cells)) > 2 or len(texts := _filled(cells)) != 1 or not names_a_day(texts[0]):
        return None
    filled = [at for at, cell in enumerate(cells) if cell != ""]
    return None if filled == places.get("start") else "a day's banner"


def _not_data(cells: Sequence[Cell], titles: Sequence[list[str]], is_first: bool) -> str | None:
    first = str(cells[0] or next((cell for cell in cells if cell != ""), ""))
    if not (is_first or first == titles[0][0] or first == titles[-1][0] or _TOTAL.fullmatch(first)):
        return None
    filled = _filled(cells)
    if filled in titles:
        return "a repeated header"
    if _TOTAL.fullmatch(filled[0]) and all(re.fullmatch(r"[-\d.,]+", cell) for cell in filled[1:]):
        return "a total"
    return "a row of units" if is_first and all(map(UNIT.fullmatch, filled)) else None


def _damage(is_unclosed: bool, cells: Sequence[Cell], header: Header, widths: range) -> str | None:
    """Why the cells of a CSV row cannot be trusted to stand under their headings."""
    if is_unclosed:
        return 'a quote (") is opened and not closed: close or remove it'
    headed = max(at for at, heading in enumerate(header.headings) if heading.text) + 1
    if any(cell != "" for cell in cells[len(header.headings) :]):
        return f"{len(cells)} cells stand under {headed} headings: quote text that holds the separator"
    if len(cells) < widths.start:
        return (
            f"only {len(cells)} cells stand under {headed} headings: complete the row, with empty cells too"
        )
    return None
