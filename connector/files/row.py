"""One row of a table: typed access to its cells, and problems that name the cell and the fix."""

import json
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from connector.files import values
from connector.files.sheets import Cell
from connector.files.text import as_declared, fold, listed, nearest, quoted
from connector.files.values import Notation, UnsettledError
from engine.model import Calendar, Frozen

Value = TypeVar("Value")
Model = TypeVar("Model", bound=BaseModel)

_NO_ID = re.compile(r"#[A-Z/0-]+[!?]?|(?i:nan|null|none|n/a|inf|infinity)|-+|\?+")
_ROUNDED_ID = re.compile(r"\d[.,]\d+[eE]\+\d+")
_NARROW = {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # from full-width forms
_LONGEST_ID = 200
_YEARS = range(1990, 2190)


class Problem(Frozen):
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


@dataclass(frozen=True)
class Source:
    """What the rows of one table share."""

    file: str
    kind: str
    headings: Mapping[str, str]
    notation: Notation
    meanings: Mapping[str, Mapping[str, Cell]]
    empty: Collection[str]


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


@dataclass
class Row:
    """A getter gives None for an empty cell. For a bad one it also adds a problem, and goes on."""

    source: Source
    number: int
    cells: dict[str, Cell]
    whole: list[Cell]
    """With the cells of unused columns."""
    damage: str | None = None
    problems: list[Problem] = field(default_factory=list)

    def problem(self, column: str | None, message: str) -> Problem:
        heading = self.source.headings.get(column or "", column)
        if self.damage:
            heading, message = None, self.damage  # The cells may have slipped, so none is quoted.
        return Problem(
            table=self.source.kind, file=self.source.file, row=self.number, column=heading, message=message
        )

    def refuse(self, column: str | None, message: str) -> None:
        """Only the first problem with a cell is kept."""
        new = self.problem(column, message)
        if all(problem.column != new.column for problem in self.problems):
            self.problems.append(new)

    def require(self, *columns: str) -> None:
        if self.damage:
            self.refuse(None, self.damage)
        for column in columns:
            if self.cell(column) is None:
                self.refuse(column, "the cell is empty: fill it in")

    def cell(self, column: str) -> Cell | None:
        """The cell, or what the config says that it means."""
        cell = self.cells.get(column, "")
        if fold(str(cell)) in self.source.empty:
            cell = ""
        if meanings := self.source.meanings.get(column.partition(":")[0]):
            text = fold(str(cell))
            cell = meanings.get(text, meanings.get(re.sub(r"(?<=\d)[.,]0$", "", text), cell))
        return None if cell == "" else cell

    def parsed(self, column: str, parse: Callable[[Cell], Value], *, mappable: bool = True) -> Value | None:
        if (cell := self.cell(column)) is None:
            return None
        try:
            return parse(cell)
        except ValueError as error:
            fix = ""
            if mappable and not isinstance(error, UnsettledError):
                text = json.dumps(str(self.cells.get(column, ""))[:200], ensure_ascii=False)
                section = f"[import.{self.source.kind}.values.{column.partition(':')[0]}]"
                fix = f". Correct the cell, or say what it means under {section}: {text} = ..."
            self.refuse(column, f"{error}{fix}")
            return None

    def text(self, column: str) -> str:
        cell = self.cell(column)
        return "" if cell is None else str(cell)

    def identifier(self, column: str) -> str | None:
        return self.parsed(column, _to_identifier, mappable=False)

    def whole_number(self, column: str) -> int | None:
        return self.parsed(column, lambda cell: values.to_whole(cell, self.source.notation))

    def number_in(self, column: str) -> float | None:
        return self.parsed(column, lambda cell: values.to_number(cell, self.source.notation))

    def keyword(self, column: str, literal: object) -> Any:
        return self.parsed(column, lambda cell: values.to_keyword(cell, get_args(literal)))

    def name(self, column: str, known: Collection[str], what: str) -> str | None:
        return self.parsed(column, lambda cell: _to_known(_to_identifier(cell), known, what))

    def names(self, column: str, known: Collection[str], what: str) -> tuple[str, ...] | None:
        def parse(cell: Cell) -> tuple[str, ...]:
            parts = [part.strip() for part in re.split("[,;|]", str(cell)) if part.strip()]
            words = [w for p in parts for w in ([p] if as_declared(p, known) in known else p.split())]
            return tuple(dict.fromkeys(_to_known(word, known, what) for word in words))

        return self.parsed(column, parse)

    def day(self, column: str, calendar: Calendar) -> date | None:
        def parse(cell: Cell) -> date:
            moment = self._moment(cell)
            if not isinstance(moment, datetime):
                return moment
            return (calendar.local(moment) if moment.tzinfo else moment).date()

        return self.parsed(column, parse, mappable=False)

    def instant(self, column: str, calendar: Calendar, day: date | None) -> datetime | None:
        """A time without an offset is the clinic's local time, and one without a date is on `day`."""

        def parse(cell: Cell) -> datetime:
            if isinstance(cell, time) or re.fullmatch(r"\d\d?[:.h]\d\d(:[\d.]+)?( ?[apAP][mM])?", str(cell)):
                if day is None:
                    raise ValueError(f"{quoted(cell)} has no date: add it, or add a column named date")
                return _in_utc(datetime.combine(day, values.to_clock(cell)), calendar)
            moment = self._moment(cell)
            if not isinstance(moment, datetime):
                raise ValueError(f"{quoted(cell)} has no time of day: write it as 2030-01-31 08:30")
            return _in_utc(moment, calendar)

        return self.parsed(column, parse, mappable=False)

    def _moment(self, cell: Cell) -> date | datetime:
        moment = values.to_moment(cell, self.source.notation)
        if moment.year not in _YEARS:
            raise ValueError(
                f"the year {moment.year} is not from {_YEARS[0]} to {_YEARS[-1]}: correct the date"
            )
        return moment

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


def problems_of(rows: Sequence[Row]) -> tuple[Problem, ...]:
    return tuple(problem for row in rows for problem in row.problems)


def refuse_repeats(rows: Sequence[tuple[Row, str, object]], column: str) -> None:
    """Takes each row with its id and what it holds. Of equal rows the first stays, of differing ones none."""
    groups: dict[str, list[tuple[Row, object]]] = {}
    for row, name, content in rows:
        groups.setdefault(name, []).append((row, content))
    for name, group in groups.items():
        first, content = group[0]
        if all(other == content for _, other in group):
            for row, _ in group[1:]:
                row.refuse(column, f"repeats row {first.number}, which is taken: remove this row")
        else:
            numbers = listed(row.number for row, _ in group)
            for row, _ in group:
                row.refuse(column, f"{quoted(name)} stands in rows {numbers} with different values: keep one")


def _to_identifier(cell: Cell) -> str:
    text = str(cell).translate(_NARROW)
    if _NO_ID.fullmatch(text):
        raise ValueError(f"{quoted(text)} is no id: correct the cell, or list it in empty under [import]")
    if _ROUNDED_ID.fullmatch(text) or isinstance(cell, date | time):
        raise ValueError(f"a spreadsheet turned this id into {quoted(text)}: export the column as text")
    if len(text) > _LONGEST_ID:
        raise ValueError(f"an id has at most {_LONGEST_ID} characters: correct the cell")
    return re.sub(r"^(\d+)\.0$", r"\1", text)


def _to_known(text: str, known: Collection[str], what: str) -> str:
    name = text if text in known else as_declared(text, known)
    if name in known:
        return name
    near = nearest(text, known)
    hint = f"the nearest is {quoted(near)}" if near else f"it has: {listed(known)}"
    raise ValueError(f"the config has no {what} {quoted(text)} ({hint})")


def _in_utc(moment: datetime, calendar: Calendar) -> datetime:
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=calendar.zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise ValueError(f"the clocks change at {moment:%Y-%m-%d %H:%M}: add its offset, such as +01:00")
    return moment.astimezone(UTC)
