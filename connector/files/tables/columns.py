"""Which sheet and columns of a file hold a table."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from connector.errors import InputError
from connector.files.cells.grid import CellGrid
from connector.files.cells.text import as_declared, fold_word, listed, nearest, quoted
from connector.files.tables.header import Header, Heading, best_header
from connector.files.tables.qualifiers import reverses, words_of

_LOOKS_MISSPELT = 0.8
_BESIDE_A_MACHINE = {
    "machine_minutes": ("minutes", "min", "later minutes", "duration", "duree", "minuten", "dauer"),
    "first_minutes": ("first minutes",),
}
Mapped = Mapping[str, Sequence[str]]
"""The headings that the config gives for each column."""


@dataclass(frozen=True)
class Layout:
    """What one kind of table holds. Among protocols, a machine's column is named "machine:" and its id."""

    kind: Literal["orders", "appointments", "protocols"]
    columns: Sequence[str]
    """The first holds the row's id, and may also be headed "id"."""
    required: Sequence[str]
    expected: Sequence[str] = ()
    """These may be missing only if no unknown column could be one of them."""


def machine_headings(machines: Sequence[str]) -> Iterator[tuple[str, str]]:
    """The folded headings that name a machine, each with its column."""
    own = set(map(fold_word, machines))
    for machine in machines:
        yield fold_word(machine), f"machine:{machine}"
        for column, words in _BESIDE_A_MACHINE.items():
            texts = (
                text for w in words for text in (f"{machine} {w}", f"{w} {machine}", f"{w} on {machine}")
            )
            yield from ((word, f"{column}:{machine}") for word in map(fold_word, texts) if word not in own)


def columns_by_heading(
    layout: Layout, machines: Sequence[str], mapped: Mapped, ignored: Sequence[str]
) -> dict[str, list[str]]:
    """The columns that each folded heading stands for."""
    free = [name for name in layout.columns if name not in mapped]
    headings = defaultdict(list)
    for word, name in machine_headings(machines):
        if name not in mapped:
            headings[word].append(name)
    headings |= {fold_word(name + ending): [name] for ending in ("id", "") for name in free}
    if layout.columns[0] in free:
        headings["id"] = [layout.columns[0]]
    for heading in ignored:
        headings.pop(fold_word(heading), None)
    given = defaultdict(list)
    for name, texts in mapped.items():
        for text in texts:
            given[fold_word(text)].append(name)
    for word, names in given.items():
        # With order = "patient", that column is still the patient's. A restriction never gives way either.
        kept = (*layout.required, *layout.expected, "excluded_machines")
        is_swapped = "machines" in names or "allowed_machines" in names
        names += [name for name in headings.get(word, ()) if name in kept and not is_swapped]
    return {**headings, **given}


def find_header(
    path: Path,
    grids: list[CellGrid],
    headings: Mapping[str, list[str]],
    layout: Layout,
    sheet: str | None,
    key: str = "sheet",
) -> Header:
    setting, wanted = f"{key} under [import.{layout.kind}]", (*layout.required, *layout.expected)
    if sheet is not None and (names := [grid.sheet for grid in grids if grid.sheet]):
        grids = [grid for grid in grids if grid.sheet == as_declared(sheet, names)]
        if not grids:
            raise InputError(f"{path} has no sheet {quoted(sheet)}: set {setting} to one of: {listed(names)}")
    found = (best_header(grid, lambda text: headings.get(fold_word(text), ()), wanted) for grid in grids)
    if not (best := list(filter(None, found))):
        raise InputError(f"{path} is empty: export it again")
    sheets = [header.grid.sheet for header in best if header.grid.sheet and not header.lacks(wanted)]
    if len(sheets) > 1:
        also = ". If another has the minutes on each linac, set minutes_sheet too" * (
            layout.kind == "protocols"
        )
        raise InputError(
            f"{path} has {layout.kind} on several sheets: set {setting} to one of: {listed(sheets)}{also}"
        )
    return max(best, key=lambda header: header.fit(wanted))


def require_columns(file: str, header: Header, layout: Layout, mapped: Mapped, also: Sequence[str]) -> None:
    words = {fold_word(heading.text) for heading in header.headings}
    missing = header.lacks([name for name in (*also, *layout.required) if name not in mapped])
    wanted = [
        f"{quoted(t)} ({name})" for name, texts in mapped.items() for t in texts if fold_word(t) not in words
    ]
    if missing or wanted:
        # A row in which no heading is known may be a patient's data, so it is not repeated.
        texts = filter(None, (heading.text for heading in header.headings))
        found = f" Row {header.number} has: {listed(texts, 30)}." if header.columns else ""
        raise InputError(
            f"{file}: no column for {listed(missing + wanted)}.{found} Head the columns so, or give the "
            f"file's own headings under [import.{layout.kind}.columns], such as "
            f'{(*missing, layout.required[0])[0]} = "Its heading". '
            "`fractio import --suggest FILE` proposes them."
        )


def places_of(
    file: str, header: Header, mapped: Mapped, kind: str
) -> tuple[dict[str, list[int]], dict[int, int]]:
    """Where each column stands, and for each further place under a merged heading, its first."""
    first_at: dict[tuple[str, str], int] = {}
    spare: dict[int, int] = {}
    for at, heading in enumerate(header.headings):
        machines = [name.partition(":")[2] for name in heading.columns if ":" in name and name not in mapped]
        if len(machines) > 1 and heading.text not in machines:
            raise InputError(
                f"{file}: the column {quoted(heading.text)} may be that of {' or '.join(machines)}: "
                "choose under [import.protocols.machines]"
            )
        for name in heading.columns:
            if len(machines) > 1 and name != f"machine:{heading.text}":
                continue
            first = first_at.setdefault((name, fold_word(heading.text) if name in mapped else ""), at)
            if first != at and not header.is_one_cell(first, at):
                raise InputError(
                    f"{file}, row {header.number}: the columns {quoted(header.headings[first].text)} and "
                    f"{quoted(heading.text)} both stand for {name}: rename one, or choose under "
                    f"[import.{kind}.columns]"
                )
            spare |= {at: first} if first != at else {}
    places = {name: [at] for (name, word), at in first_at.items() if not word}
    return places | {
        name: [first_at[name, fold_word(t)] for t in texts] for name, texts in mapped.items()
    }, spare


def unused_columns(file: str, header: Header, layout: Layout, unused: Sequence[Heading]) -> Iterator[str]:
    """A misspelt heading must not quietly give way to the protocol's default, so it is an error."""
    lacking = header.lacks(layout.columns)
    for heading in unused:
        # Its rows are stopped as a restriction, and nobody should be led to map it to its opposite.
        possible = [name for name in lacking if not reverses(heading.text, [name])]
        if words_of(heading.text).endswith(" by"):  # "Referred by" names a person.
            possible = [name for name in possible if name not in ("referred_on", "decided_on")]
        for text in (*heading.spellings, heading.group):
            if name := nearest(text, possible, _LOOKS_MISSPELT):
                raise InputError(
                    f"{file}: is the column {quoted(heading.text)} meant as {name}? "
                    f"If so, set {name} = {quoted(heading.text)} under [import.{layout.kind}.columns]. "
                    f"If not, add it to ignore under [import.{layout.kind}]."
                )
    if unused:
        yield f"{file}: columns not used: {listed((heading.text for heading in unused), 30)}"
