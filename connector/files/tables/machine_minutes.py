"""The minutes of a protocol on each linac: in its own row, or on a second sheet."""

import re
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path

from connector.files.cells import values
from connector.files.cells.grid import Cell
from connector.files.cells.text import as_declared, listed, nearest, quoted
from connector.files.settings import ImportSettings
from connector.files.tables.columns import Layout
from connector.files.tables.row import Row, refuse_repeats, to_names
from connector.files.tables.table import read_table
from engine.model import Clinic, MachineMinutes
from engine.model.base import MAX_MINUTES

_LAYOUT = Layout("protocols", ["protocol"], ["protocol"])
_UNIT = r" ?(?:min\w*\.?|mn|')"
_FEWEST = 5
"""A smaller number under a machine's name is a code, such as 2 for preferred."""


def are_minutes(cells: Iterable[Cell]) -> bool:
    """Whether cells under machines' names can only be lengths."""
    found = [re.fullmatch(rf"(\d+)(?:[.,]0)?({_UNIT})?", str(cell), re.IGNORECASE) for cell in cells]
    return bool(found) and all(one and (one[2] or int(one[1]) >= _FEWEST) for one in found)


def to_length(cell: Cell, notation: values.Notation) -> int:
    """Zero is how tables say that there is none."""
    bare = re.sub(rf"(?<=\d){_UNIT}$", "", cell, flags=re.IGNORECASE) if isinstance(cell, str) else cell
    if not 0 <= (minutes := values.to_whole_minutes(bare, notation)) <= MAX_MINUTES:
        raise ValueError(f"{quoted(cell)} must be from 1 to {MAX_MINUTES} minutes")
    return minutes


def _to_list(cell: Cell, notation: values.Notation, machines: Collection[str]) -> list[tuple[str, int]]:
    pairs = []
    for part in filter(str.strip, re.split(r"[;|]|(?<=\d),(?! ?\d+ ?(?:[;,]|$))", str(cell))):
        if not (found := re.fullmatch(r"(.+?) ?[:= ] ?(\d[^:=]*)", part.strip()[:200])) or ":" in found[1]:
            raise ValueError(f'{quoted(cell)} is not a list such as "L1: 12; L2: 20"')
        names, length = re.split("[:=]", part, maxsplit=1) if re.search("[:=]", part) else found.groups()
        pairs += [
            (name, to_length(length.strip(), notation)) for name in to_names(names, machines, "machine")
        ]
    return pairs


def minutes_in(row: Row, clinic: Clinic, under_names: Collection[str] = ()) -> list[MachineMinutes]:
    """`under_names` are the machines whose own columns hold minutes."""
    notation = row.source.notation
    in_list = row.parsed("machine_minutes", _to_list, notation, clinic.machines) or ()

    def length(column: str) -> int | None:
        return None if row.typed(column) == "" else row.parsed(column, to_length, notation) or None

    entries = []
    for machine in clinic.machines:
        given = {length(f"machine_minutes:{machine}"), *(n for name, n in in_list if name == machine)}
        given |= {length(f"machine:{machine}")} if machine in under_names else set()
        later, first = sorted(filter(None, given)), length(f"first_minutes:{machine}")
        if len(later) > 1:
            row.refuse(None, f"it gives {machine} {listed(later)} minutes: keep one")
        elif later:
            entries.append(MachineMinutes(machine=machine, later_minutes=later[0], first_minutes=first))
        elif first:
            row.refuse(f"first_minutes:{machine}", f"the later fractions on {machine} lack minutes: add them")
    return entries


class MinutesSheet:
    """Has a row for each protocol, and a column for each linac."""

    def __init__(
        self, path: Path, clinic: Clinic, imports: ImportSettings, protocols: Collection[str]
    ) -> None:
        own = imports.protocols
        columns = {name: text for name, text in own.columns.items() if name == "protocol"}
        settings = imports.replace(protocols=own.replace(columns=columns, minutes={}))
        table = read_table(path, _LAYOUT, settings, clinic, of_minutes=True)
        places, headings = (
            {name.replace("machine:", "machine_minutes:", 1): found for name, found in named.items()}
            for named in (table.source.places, table.source.headings)
        )
        source = replace(table.source, places=places, headings=headings)  # type: ignore[arg-type]
        read = []
        for row in table.rows:
            row.source = source
            row.require("protocol")
            read.append(
                (row, as_declared(row.identifier("protocol") or "", protocols), minutes_in(row, clinic))
            )
        refuse_repeats(read, "protocol")
        self._rows = {name: (row, entries) for row, name, entries in reversed(read)}
        self._strays = [name for _, name, _ in read if name not in protocols]
        self.notes = [
            f"{source.file}, row {row.number}: passed over, as {quoted(name)} is no protocol of the table"
            for row, name, _ in read
            if name not in protocols
        ]
        if lacking := [name for name in protocols if name not in self._rows]:
            self.notes.append(f"{source.file}: no row for {listed(lacking)}")

    def minutes_of(self, name: str, row: Row) -> list[MachineMinutes]:
        """A fault on this sheet stops the protocol's own `row`."""
        if name in self._rows:
            own, entries = self._rows[name]
            row.problems += own.problems
            return entries
        if near := nearest(name, self._strays, 0.8):
            row.refuse("protocol", f"the sheet of minutes has {quoted(near)} but not this: spell them alike")
        return []
