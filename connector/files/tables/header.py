"""Finds the header of a table, which may take two rows, and the column that each heading stands for."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, repeat, zip_longest

from connector.files.cells.grid import CellGrid
from connector.files.tables.qualifiers import NEGATIVE, alters, words_of

UNIT = re.compile(r"[(\[]\D*[)\]]|-+|min|minutes|h|hours|days", re.IGNORECASE)
_ROWS_ABOVE_HEADER = 50
Lookup = Callable[[str], Sequence[str]]
"""The columns that a heading stands for."""


@dataclass(frozen=True)
class Heading:
    spellings: tuple[str, ...] = ()
    """What it may be called. Under a group's title: the title and its own words, then its own words."""
    columns: Sequence[str] = ()
    text: str = ""
    """The spelling that is known, or else the first."""
    group: str = ""


@dataclass(frozen=True)
class Header:
    grid: CellGrid
    numbers: tuple[int, ...]
    """Its one or two rows."""
    headings: Sequence[Heading]

    @property
    def number(self) -> int:
        return self.numbers[-1]

    @property
    def columns(self) -> set[str]:
        return {name for heading in self.headings for name in heading.columns}

    def lacks(self, names: Collection[str]) -> list[str]:
        found = self.columns
        return [name for name in names if name not in found]

    def fit(self, required: Collection[str]) -> tuple[int, int, int]:
        texts = {heading.text for heading in self.headings} - {""}
        return -len(self.lacks(required)), len(self.columns), len(texts)

    def is_one_cell(self, left: int, right: int) -> bool:
        """Whether one merged heading stands over both places."""
        return self.headings[left].text == self.headings[right].text and any(
            self.number in down and left in across and right in across for down, across in self.grid.merges
        )


def best_header(grid: CellGrid, lookup: Lookup, required: Collection[str]) -> Header | None:
    """Two rows are one header if a merged heading joins them, or if they name more columns than either."""
    best = max(_candidates(grid, lookup), key=lambda header: header.fit(required), default=None)
    return best and replace(best, headings=list(_under_titles(best, lookup)))


def _under_titles(header: Header, lookup: Lookup) -> Iterator[Heading]:
    """Under a title such as "Forbidden" or "Boost", a heading's own words do not say what it holds."""
    upper = list(map(str, header.grid.rows.get(header.number - 1, ())))
    first = next((at for at, heading in enumerate(header.headings) if heading.text), 0)
    if len(header.numbers) == 1 and set(upper[: first + 1]) | {""} >= set(upper):
        upper = []  # The title of the whole table.
    title = ""
    for heading, above in zip(header.headings, chain(upper, repeat("")), strict=False):
        # A merged title, which is repeated, shows where it ends.
        title = above or (title if upper.count(title) == 1 else "")
        own = heading.spellings[-1] if heading.spellings else ""
        if not (title and own) or heading.text != own or (len(header.numbers) > 1 and not heading.group):
            yield heading
        elif (
            alters(title, heading.columns, is_right_above=bool(above))
            if heading.columns
            else above and NEGATIVE.search(words_of(title))
        ):
            yield Heading((whole := f"{title} {own}", own), lookup(whole), whole, title)
        else:
            yield heading


def _candidates(grid: CellGrid, lookup: Lookup) -> Iterator[Header]:
    rows = {n: list(map(str, cells)) for n, cells in islice(grid.rows.items(), _ROWS_ABOVE_HEADER)}
    single = {n: Header(grid, (n,), [_heading(lookup, text) for text in texts]) for n, texts in rows.items()}
    joined = {
        down.stop - 2
        for down, across in grid.merges
        if len(down) > 1 and down.stop - 1 in rows and down.stop - 2 in rows
        if any(heading.columns for heading in single[down.stop - 2].headings[across.start : across.stop])
    }
    for number, header in single.items():
        if number not in joined and number - 1 not in joined:
            yield header
        if below := single.get(number + 1):
            both = Header(grid, (number, number + 1), list(_stacked(lookup, rows[number], rows[number + 1])))
            if number in joined or len(both.columns) > max(len(header.columns), len(below.columns)):
                yield both


def _stacked(lookup: Lookup, upper: Sequence[str], lower: Sequence[str]) -> Iterator[Heading]:
    group = ""
    for above, below in zip_longest(upper, lower, fillvalue=""):
        if not below or below == above or (UNIT.fullmatch(below) and lookup(above)):
            group = ""
            yield _heading(lookup, above)
        else:
            group = above or group  # A file without merged cells has the title only over the first.
            yield _heading(lookup, f"{group} {below}".strip(), below, group=group)


def _heading(lookup: Lookup, *spellings: str, group: str = "") -> Heading:
    if not spellings[0]:
        return Heading()
    text = next(filter(lookup, spellings), spellings[0])
    return Heading(spellings, lookup(text), text, group)
