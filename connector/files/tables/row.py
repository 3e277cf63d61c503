"""One row of a table: typed access to its cells, and problems that name the cell and the fix."""

import json
import re
import sys
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time
from pathlib import PurePath
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from connector.files.cells import values
from connector.files.cells.grid import Cell
from connector.files.cells.text import alike, fold, fold_case, listed, nearest, quoted, told_apart
from connector.files.cells.values import Notation, UnsettledError
from engine.model import Calendar, Frozen

Value = TypeVar("Value")
Model = TypeVar("Model", bound=BaseModel)

_NO_ID = re.compile(r"#[A-Z/0-]+[!?]?|(?i:nan|null|none|n/a|inf|infinity)|-+|\?+")
_ROUNDED_ID = re.compile(r"\d[.,]\d+[eE]\+\d+")
_NARROW = {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # from full-width forms
_LONGEST_ID = 200
_REMEMBERED = 20_000
_NOWHERE = sys.maxsize
_YEARS = range(1990, 2190)


class RowProblem(Frozen):
    """Why a row is refused."""

    table: str
    """Orders, appointments or protocols."""
    file: str
    row: int
    column: str | None = None
    """The file's own heading."""
    message: str

    def __str__(self) -> str:
        column = f", column {quoted(self.column)}" if self.column else ""
        return f"{self.file}, row {self.row}{column}: {self.message}"

    def as_task(self) -> str:
        """For a mark on the server, which does not tell where the file lies."""
        return f"{self.replace(file=PurePath(self.file).name)}. Then import it again"


@dataclass(frozen=True)
class Source:
    """What the rows of one table share."""

    file: str
    kind: str
    headings: Mapping[str, str]
    notation: Notation
    meanings: Mapping[str, Mapping[str, Cell]]
    empty: Collection[str]
    places: Mapping[str, Sequence[int]] = field(default_factory=dict)
    """Where each column stands. The cells of several are joined."""
    memory: dict[tuple[object, ...], Any] = field(default_factory=dict, compare=False, repr=False)
    """What cells were last read as, since a long table says the same things over and over."""


def meanings_by_text(meanings: Mapping[str, Cell]) -> dict[str, Cell]:
    """Texts that only their accents tell apart must be spelt with them."""
    found = {fold_case(text): meaning for text, meaning in meanings.items()}
    for text, meaning in meanings.items():
        if all(meanings[other] == meaning for other in alike(text, meanings)):
            found.setdefault(fold(text), meaning)
    return found


def explain(error: Mapping[str, Any]) -> str:
    """One of pydantic's errors in plain words, without the value."""
    message: str = error["msg"].removeprefix("Value error, ")
    if error["type"] == "missing":
        return "is required"
    if error["type"] in ("too_short", "string_too_short") and error["ctx"]["min_length"] == 1:
        return "must not be empty"
    if error["type"] in ("model_type", "dict_type", "model_attributes_type"):
        return "must be a table of keys"
    message = re.sub(r"^(Input|String|Tuple|Value) should", "must", message)
    return message.replace("less than or equal to", "at most").replace("greater than or equal to", "at least")


@dataclass(slots=True)
class Row:
    """A getter gives None for an empty cell. For a bad one it also adds a problem, and goes on."""

    source: Source
    number: int
    whole: Sequence[Cell]
    """With the cells of unused columns."""
    damage: str | None = None
    problems: tuple[RowProblem, ...] = ()

    def problem(self, column: str | None, message: str) -> RowProblem:
        heading = self.source.headings.get(column or "", column)
        if self.damage:
            heading, message = None, self.damage  # The cells may have slipped, so none is quoted.
        return RowProblem(
            table=self.source.kind, file=self.source.file, row=self.number, column=heading, message=message
        )

    def refuse(self, column: str | None, message: str) -> None:
        """Only the first problem with a cell is kept."""
        new = self.problem(column, message)
        if all(problem.column != new.column for problem in self.problems):
            self.problems += (new,)

    def require(self, *columns: str) -> None:
        if self.damage:
            self.refuse(None, self.damage)
        for column in columns:
            if self.cell(column) is None:
                self.refuse(column, "the cell is empty: fill it in")

    def typed(self, column: str) -> Cell:
        """The cell as the file has it."""
        places, whole = self.source.places.get(column, ()), self.whole
        if len(places) == 1:
            return whole[places[0]] if places[0] < len(whole) else ""
        if not places:
            return ""
        return " ".join(_joinable(whole[at]) for at in places if at < len(whole) and whole[at] != "")

    def cell(self, column: str) -> Cell | None:
        """The cell, or what the config says that it means."""
        cell, source = self.typed(column), self.source
        if source.empty and fold(str(cell)) in source.empty:
            cell = ""
        if source.meanings and (meanings := source.meanings.get(column.partition(":")[0])):
            text = str(cell)
            spellings = (fold_case(text), fold(text), re.sub(r"(?<=\d)[.,]0$", "", fold(text)))
            cell = next((meanings[spelling] for spelling in spellings if spelling in meanings), cell)
        return None if cell == "" else cell

    def parsed(
        self, column: str, parse: Callable[..., Value], *more: Any, mappable: bool = True
    ) -> Value | None:
        """`parse` gets the cell, then `more`, which must be the same for the whole column."""
        source = self.source
        if (places := source.places.get(column)) is None and not source.meanings:
            return None
        at = places[0] if places and len(places) == 1 else _NOWHERE
        typed, memory = self.whole[at] if at < len(self.whole) else self.typed(column), source.memory
        key = (column, parse, typed, type(typed))
        value: Value | None = memory.get(key)
        if value is not None or (cell := self.cell(column)) is None:
            return value
        if len(memory) > _REMEMBERED:
            memory.clear()
        try:
            value = memory[key] = parse(cell, *more)
        except ValueError as error:
            fix = ""
            if mappable and not isinstance(error, UnsettledError):
                text = json.dumps(str(typed)[:200], ensure_ascii=False)
                section = f"[import.{self.source.kind}.values.{column.partition(':')[0]}]"
                fix = f". Correct the cell, or say what it means under {section}: {text} = ..."
            self.refuse(column, f"{error}{fix}")
        return value

    def text(self, column: str) -> str:
        cell = self.cell(column)
        return "" if cell is None else str(cell)

    def identifier(self, column: str) -> str | None:
        return self.parsed(column, _to_identifier, mappable=False)

    def whole_number(self, column: str) -> int | None:
        parse = values.to_whole_minutes if column.endswith("minutes") else values.to_whole
        return self.parsed(column, parse, self.source.notation)

    def number_in(self, column: str) -> float | None:
        parse = values.to_minutes if column.endswith("minutes") else values.to_number
        return self.parsed(column, parse, self.source.notation)

    def keyword(self, column: str, literal: object) -> Any:
        return self.parsed(column, _to_choice, literal)

    def name(self, column: str, known: Collection[str], what: str) -> str | None:
        return self.parsed(column, _to_name, known, what)

    def names(self, column: str, known: Collection[str], what: str) -> tuple[str, ...] | None:
        return self.parsed(column, to_names, known, what)

    def day(self, column: str, calendar: Calendar) -> date | None:
        return self.parsed(column, _to_day, self.source.notation, calendar, mappable=False)

    def build(self, model: type[Model], fields: Mapping[str, object]) -> Model | None:
        """The model from the fields that are not None, unless the row has a problem."""
        if self.problems:
            return None
        try:
            return model(**{name: value for name, value in fields.items() if value is not None})
        except ValidationError as failure:
            for error in failure.errors():
                column = next((part for part in reversed(error["loc"]) if isinstance(part, str)), None)
                value = "a value" if error["type"] == "missing" else quoted(error["input"])
                self.refuse(
                    column, f"{value} {explain(error)}: correct the cell" if column else explain(error)
                )
            return None


def problems_of(rows: Sequence[Row]) -> tuple[RowProblem, ...]:
    return tuple(problem for row in rows for problem in row.problems)


def refuse_repeats(rows: Sequence[tuple[Row, str, object]], column: str, advice: str = "") -> None:
    """Takes each row with its id and what it holds. Of equal rows the first stays, of differing ones none."""
    groups: dict[str, list[tuple[Row, object]]] = {}
    uses = Counter(name for _, name, _ in rows)
    for row, name, content in rows:
        if uses[name] > 1:
            groups.setdefault(name, []).append((row, content))
    for name, group in groups.items():
        first, content = group[0]
        if all(other == content for _, other in group):
            for row, _ in group[1:]:
                row.refuse(column, f"repeats row {first.number}, which is taken: remove this row")
        else:
            numbers = listed(row.number for row, _ in group)
            for row, _ in group:
                message = f"{quoted(name)} stands in rows {numbers} with different values: keep one"
                row.refuse(column, message + advice)


def _to_identifier(cell: Cell) -> str:
    text = str(cell).translate(_NARROW)
    if _NO_ID.fullmatch(text):
        raise ValueError(f"{quoted(text)} is no id: correct the cell, or list it in empty under [import]")
    if _ROUNDED_ID.fullmatch(text) or isinstance(cell, date | time):
        raise ValueError(f"a spreadsheet turned this id into {quoted(text)}: export the column as text")
    if len(text) > _LONGEST_ID:
        raise ValueError(f"an id has at most {_LONGEST_ID} characters: correct the cell")
    return re.sub(r"^(\d+)\.0$", r"\1", text)


def _joinable(cell: Cell) -> str:
    """A date reads the same whether a workbook holds it with a time of 00:00 or without."""
    return str(cell).removesuffix(" 00:00:00")


def _to_choice(cell: Cell, literal: object) -> object:
    return values.to_keyword(cell, get_args(literal))


def _to_name(cell: Cell, known: Collection[str], what: str) -> str:
    return _to_known(_to_identifier(cell), known, what)


def to_names(cell: Cell, known: Collection[str], what: str) -> tuple[str, ...]:
    parts = [part.strip() for part in re.split("[,;|]", str(cell)) if part.strip()]
    words: list[str] = []
    for part in parts:
        ways = ([part], re.split(" ?[/+&] ?", part), part.split())
        words += next((way for way in ways if all(alike(word, known) for word in way)), [part])
    return tuple(dict.fromkeys(_to_known(word, known, what) for word in words))


def _to_known(text: str, known: Collection[str], what: str) -> str:
    found = [text] if text in known else alike(text, known)
    if len(found) == 1:
        return found[0]
    if found:
        raise ValueError(f"{quoted(text)} may be either {what}, as {told_apart(found)}")
    near = nearest(text, known)
    hint = f"the nearest is {quoted(near)}" if near else f"it has: {listed(known)}"
    raise ValueError(f"the config has no {what} {quoted(text)} ({hint})")


def to_dated(cell: Cell, notation: Notation) -> date | datetime:
    moment = values.to_moment(cell, notation)
    if moment.year not in _YEARS:
        raise ValueError(f"the year {moment.year} is not from {_YEARS[0]} to {_YEARS[-1]}: correct the date")
    return moment


def _to_day(cell: Cell, notation: Notation, calendar: Calendar) -> date:
    moment = to_dated(cell, notation)
    if not isinstance(moment, datetime):
        return moment
    return (calendar.local(moment) if moment.tzinfo else moment).date()
