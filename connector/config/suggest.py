"""Proposes the [import] sections for a file. What it cannot guess is a comment that starts with "# ?"."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import get_args

from connector.config.model import Config
from connector.config.write import toml_value
from connector.errors import InputError
from connector.files import appointments, orders, protocols
from connector.files.cells import phrases, values
from connector.files.cells.grid import Cell, CellGrid, Progress
from connector.files.cells.sheets import read_grids
from connector.files.cells.text import fold, fold_word, listed, nearest
from connector.files.settings import ImportSettings
from connector.files.tables.columns import Layout, machine_headings
from connector.files.tables.header import Header, best_header
from connector.files.tables.machine_minutes import are_minutes
from connector.files.tables.restrictions import heads_restriction, restricting_cells
from connector.files.tables.row import to_names
from connector.files.tables.synonyms import column_for, is_plain, keyword_for
from connector.files.tables.table import different_cells, settings_of
from engine.model import Frozen, Modality, Priority
from engine.model.appointment import AppointmentStatus
from engine.model.course import CourseStatus
from engine.model.protocol import Cadence
from engine.model.step import BUILT_IN_STEPS

_LAYOUTS = (orders.LAYOUT, appointments.LAYOUT, protocols.LAYOUT)
_KEYWORDS = {"priority": Priority, "modality": Modality, "cadence": Cadence}
_COUNTS = re.compile(r"fractions|delivered|.*minutes|.*_days|m.._per_.*|break_after_.*")
_DATES = (*orders.DATES, "date", "start", "end")
_PHRASES: dict[str, Callable[[Cell], object]] = {
    "min_per_week": lambda cell: phrases.to_per_week(cell, values.Notation(decimal_mark=".")),
    "preferred_per_week": lambda cell: phrases.to_per_week(cell, values.Notation(decimal_mark=".")),
    "every_days": lambda cell: phrases.days_apart(cell) or values.to_whole(cell, values.Notation()),
}
_REMARKS = re.compile(r"remar|comment|\bnot[aei]|bemerk|kommentar|opmerk|hinweis|o[bs]serva|instruct")
_MOST_VALUES = 40
_OPEN = "# ?"


class Suggestion(Frozen):
    table: str
    """Orders, appointments or protocols."""
    toml: str
    open: tuple[str, ...]
    """The lines that a person must settle."""


def suggest_mapping(path: Path, config: Config | None, progress: Progress = lambda _: None) -> Suggestion:
    """Starts from what the config already says. It shows no cell that could be a patient's name or number."""
    imports = config.imports if config else ImportSettings()
    encoding = next(filter(None, (settings_of(layout.kind, imports).encoding for layout in _LAYOUTS)), None)
    top = []
    try:
        grids = read_grids(path, encoding, "[import]", progress)
    except InputError as error:
        if "does not say which code page" not in str(error):
            raise
        grids = read_grids(path, "cp1252", "[import]", progress)
        top.append(f'encoding = "cp1252"  {_OPEN} the file is not UTF-8: check the accents below')
    drafts = [draft for layout in _LAYOUTS for grid in grids if (draft := _draft(layout, grid, config))]
    if not drafts:
        raise InputError(
            f"{path} has no row that looks like headings: add one, such as order,patient,protocol"
        )
    timed = [draft.header.grid.sheet for draft in drafts if draft.holds_minutes()]
    draft = max(drafts, key=lambda d: (d.header.grid.sheet not in timed, d.fit()))
    if len(sheets := [grid.sheet for grid in grids if grid.sheet and grid.rows]) > 1:
        top.append(f"sheet = {toml_value(draft.header.grid.sheet)}  # of: {listed(sheets)}")
    if draft.layout is protocols.LAYOUT:
        second = imports.protocols.minutes_sheet or next(
            (s for s in timed if s != draft.header.grid.sheet), None
        )
        top += [f"minutes_sheet = {toml_value(second)}  # the minutes on each linac"] if second else []
    lines = list(draft.lines(top, progress))
    opening = (
        f"# For: fractio import --{draft.layout.kind} FILE. Paste this at the end of clinic.toml, in place of"
    )
    return Suggestion(
        table=draft.layout.kind,
        toml="\n".join(
            (opening, "# any sections of these names. Check each guess, and settle each question.", *lines)
        ),
        open=tuple(line for line in lines if _OPEN in line),
    )


def _is_spelt_out(column: str, cell: Cell) -> bool:
    """Whether it stands for a keyword without being one."""
    return (
        bool(phrases.days_apart(cell)) if column == "cadence" else column == "machine" and are_minutes([cell])
    )


def _draft(layout: Layout, grid: CellGrid, config: Config | None) -> "_Draft | None":
    settings = settings_of(layout.kind, config.imports if config else ImportSettings())
    machines = config.clinic.machines if config and layout.kind == "protocols" else ()
    plain = {fold_word(name + ending): name for name in layout.columns for ending in ("", "id")}
    plain |= {"id": layout.columns[0]} | dict(machine_headings(machines))
    own = {fold_word(text): name for name, text in settings.columns.items() if isinstance(text, str)}
    own |= {fold_word(text): f"machine:{name}" for name, text in getattr(settings, "machines", {}).items()}
    own |= {fold_word(text): f"machine_minutes:{m}" for m, text in getattr(settings, "minutes", {}).items()}

    def lookup(text: str) -> list[str]:
        name = (
            own.get(fold_word(text)) or plain.get(fold_word(text)) or column_for(text, list(layout.columns))
        )
        return [name] if name else []

    header = best_header(grid, lookup, (*layout.required, *layout.expected))
    if not header or len(header.columns) < 2:
        return None
    draft = _Draft(layout, header, config)
    ignored = set(map(fold_word, settings.ignore))
    texts = {
        at: h.text for at, h in enumerate(header.headings) if h.text and fold_word(h.text) not in ignored
    }
    at_word = {fold_word(text): at for at, text in texts.items()}
    for column, given in settings.columns.items():
        words = [fold_word(text) for text in ([given] if isinstance(given, str) else given)]
        if words and all(word in at_word for word in words):
            draft.places[column], draft.given[column] = at_word[words[0]], given
            texts = {at: text for at, text in texts.items() if fold_word(text) not in words[1:]}
    for table in (own, plain, None):
        for at, text in texts.items():
            name = table.get(fold_word(text)) if table is not None else next(iter(lookup(text)), None)
            if name in (*layout.required, *layout.expected) and table is plain:
                draft.places.setdefault(name or "", at)
            if name and name not in draft.places and at not in draft.places.values():
                draft.places[name] = at
    if "referred_on" in draft.places:
        draft.places.setdefault("ordered_on", draft.places["referred_on"])
    return draft


@dataclass
class _Draft:
    layout: Layout
    header: Header
    config: Config | None
    places: dict[str, int] = field(default_factory=dict)
    given: dict[str, object] = field(default_factory=dict)
    """The columns that the config maps already."""
    cells: list[set[Cell]] = field(default_factory=list)
    """The different cells of each column."""

    def fit(self) -> tuple[int, int]:
        """A table of protocols names no patient, and only a diary has starts."""
        found, kind = self.places, self.layout.kind
        telling = {"orders": ("patient", "protocol"), "appointments": ("start", "machine")}.get(kind, ())
        return len(found) + 2 * all(name in found for name in telling or ["protocol"]) * (
            1 + bool(telling)
        ), -len(telling)

    def holds_minutes(self) -> bool:
        """Whether it is a sheet of protocols with lengths under the machines' names."""
        grid, places = (
            self.header.grid,
            [at for name, at in self.places.items() if name.startswith("machine:")],
        )
        below = {number: cells for number, cells in grid.rows.items() if number > self.header.number}
        cells = {cell for at in places for cell in different_cells(below, at)} - {0, "-"}
        return (
            bool(grid.sheet)
            and "protocol" in self.places
            and "patient" not in self.places
            and are_minutes(cells)
        )

    def lines(self, top: Sequence[str], progress: Progress) -> Iterator[str]:
        grid, kind = self.header.grid, self.layout.kind
        rows = (grid.whole(progress) if grid.whole else grid).rows
        below = {number: cells for number, cells in rows.items() if number > self.header.number}
        titles = {heading.text for heading in self.header.headings}
        self.cells = [different_cells(below, at) - titles for at in range(len(self.header.headings))]
        own = settings_of(kind, self.config.imports if self.config else ImportSettings())
        doubtful, harmless = self._unused(set(map(fold_word, own.ignore)))
        keys = [key for key in ("encoding", "date_order", "decimal_mark", "empty") if getattr(own, key)]
        settings = [*top, *(f"{key} = {toml_value(getattr(own, key))}" for key in keys)]
        settings += [] if own.date_order else self._date_order()
        settings += self._ignoring(harmless, set(map(fold_word, own.ignore)))
        settings += [
            f"{_OPEN} {toml_value(text)} looks like a restriction, and stops its rows: map or ignore it"
            for text in doubtful
        ]
        sections = {"": settings, ".columns": list(self._columns())}
        if kind == "protocols":
            sections[".machines"] = list(self._machines(doubtful))
            sections[".minutes"] = [
                f"{toml_value(m)} = {toml_value(text)}" for m, text in own.minutes.items()
            ]
        for name in dict.fromkeys((*(name.partition(":")[0] for name in self.places), *own.values)):
            sections[f".values.{name}"] = list(self._values(name, own.values.get(name, {})))
        for name in self._lacking_defaults():
            if not own.values.get(name):
                sections[f".values.{name}"] = [
                    f'{_OPEN} "" = ...  # for every row, as neither the file nor each protocol has {name}'
                ]
        for ending, lines in sections.items():
            yield from ("", f"[import.{kind}{ending}]", *lines) if lines else ()

    def _unused(self, ignored: set[str]) -> tuple[list[str], list[str]]:
        machines = self.config.clinic.machines if self.config else ()
        doubtful: list[str] = []
        harmless: list[str] = []
        joined = {fold_word(t) for texts in self.given.values() if isinstance(texts, tuple) for t in texts}
        for at, heading in enumerate(self.header.headings):
            if heading.text and at not in self.places.values() and fold_word(heading.text) not in joined:
                looks_so = heads_restriction(heading.text, machines) or restricting_cells(
                    self.cells[at], machines
                )
                is_doubtful = looks_so and fold_word(heading.text) not in ignored
                (doubtful if is_doubtful else harmless).append(heading.text)
        return doubtful, harmless

    def _lacking(self) -> list[str]:
        needed = (*self.layout.required, *self.layout.expected)
        return [n for n in needed if n not in self.places and (n != "order" or "patient" not in self.places)]

    def _ignoring(self, unused: Sequence[str], ignored: set[str]) -> Iterator[str]:
        """Nothing checks an ignored column again, so one that may yet matter is left out."""
        new = [text for text in unused if fold_word(text) not in ignored]
        left = new if self._lacking() else [text for text in new if _REMARKS.search(fold(text))]
        if rest := [text for text in unused if text not in left]:
            yield f"ignore = {toml_value(rest)}  # not understood: map any that matter"
        if left and self._lacking():
            yield f"{_OPEN} one of {toml_value(left)} may be {listed(self._lacking())}: map or ignore each"
        elif left:
            yield f"# {toml_value(left)} is not ignored, so that a restriction in it stops its row"

    def _doubt(self, name: str, text: str) -> str:
        """The question to put after a guess."""
        headings = enumerate(self.header.headings)
        if rivals := [h.text for at, h in headings if name in h.columns and at not in self.places.values()]:
            return f"  {_OPEN} or {' or '.join(map(toml_value, rivals))}"
        is_sure = is_plain(text, name) or fold_word(text) in ("id", fold_word(f"{name} id"))
        return "" if is_sure else f"  {_OPEN} a guess from part of the heading"

    def _date_order(self) -> list[str]:
        cells = [cell for name, at in self.places.items() if name in _DATES for cell in self.cells[at]]
        for cell in [] if values.date_order_shown(cells) else cells:
            try:
                values.to_moment(cell, values.Notation())
            except ValueError as error:
                if isinstance(error, values.UnsettledError):
                    return [f'{_OPEN} date_order = "day-first"  # or "month-first": the dates allow both']
        return []

    def _columns(self) -> Iterator[str]:
        for name, at in self.places.items():
            if name in self.given:
                yield f"{name} = {toml_value(self.given[name])}"
            elif ":" not in name and fold_word(text := self.header.headings[at].text) != fold_word(name):
                yield f"{name} = {toml_value(text)}{self._doubt(name, text)}"
        for name in (*self.layout.required, *self.layout.expected):
            if name == "order" and name not in self.places and "patient" in self.places:
                heading = toml_value(self.header.headings[self.places["patient"]].text)
                yield f"order = {heading}  {_OPEN} no order number, so a patient can have only one order"
            elif name not in self.places:
                yield f'{_OPEN} {name} = "..."  # required, and no heading looks like it'

    def _machines(self, doubtful: Sequence[str]) -> Iterator[str]:
        for machine in self.config.clinic.machines if self.config else ():
            if (at := self.places.get(f"machine:{machine}")) is None:
                if near := nearest(machine, doubtful, 0.3):
                    yield f"{_OPEN} {toml_value(machine)} = {toml_value(near)}"
            elif fold_word(text := self.header.headings[at].text) != fold_word(machine):
                yield f"{toml_value(machine)} = {toml_value(text)}"

    def _lacking_defaults(self) -> list[str]:
        if self.layout.kind != "orders" or not self.config or "protocol" not in self.places:
            return []
        named = {fold(str(cell)) for cell in self.cells[self.places["protocol"]]}
        used = [p for p in self.config.clinic.protocols if fold(p.id) in named and not p.ion]
        needed = (name for name in ("priority", "fractions", "later_minutes") if name not in self.places)
        return [name for name in needed if any(getattr(protocol, name) is None for protocol in used)]

    def _reader(self, name: str) -> tuple[Callable[[Cell], object], tuple[str, ...], bool] | None:
        """What reads a column's cells, what they may mean, and whether those are keywords."""
        kind, clinic = self.layout.kind, self.config.clinic if self.config else None
        special = {"status": CourseStatus if kind == "orders" else AppointmentStatus}
        literal = (_KEYWORDS | special | ({"machine": protocols.Use} if kind == "protocols" else {})).get(
            name
        )
        kinds = clinic.kinds if clinic else ("fraction", *BUILT_IN_STEPS, "other")
        if name in _PHRASES or name == "machine_minutes":
            return (_PHRASES[name], (), False) if name in _PHRASES else None
        if choices := kinds if name == "kind" else get_args(literal):
            return lambda cell: _is_spelt_out(name, cell) or values.to_keyword(cell, choices), choices, True
        if clinic and (("machine" in name) or (name == "protocol" and kind == "orders")):
            known = tuple(clinic.protocol) if name == "protocol" else clinic.resources
            return (
                lambda cell: fold(str(cell)) in map(fold, known) or to_names(cell, known, name),
                known,
                False,
            )
        if _COUNTS.fullmatch(name):
            read = values.to_minutes if name.endswith("minutes") else values.to_number
            return lambda cell: read(cell, values.Notation(decimal_mark=".")), (), False
        return None

    def _values(self, name: str, given: dict[str, object]) -> Iterator[str]:
        yield from (f"{toml_value(text)} = {toml_value(meaning)}" for text, meaning in given.items())
        if not (reader := self._reader(name)):
            return
        read, choices, are_keywords = reader
        if name == "protocol" and not choices:
            yield f"{_OPEN} the config has no protocol yet: add them, and ask again"
            return
        found = {
            str(c) for key, at in self.places.items() if key.partition(":")[0] == name for c in self.cells[at]
        }
        settled, unknown = set(map(fold, given)), []
        for text in sorted(found):
            try:
                read(text)
            except ValueError:
                unknown += [text] * (fold(text) not in settled)
                settled.add(fold(text))
        for text in unknown[:_MOST_VALUES]:
            if are_keywords and (meant := keyword_for(text, choices)):
                yield f"{toml_value(text)} = {toml_value(meant)}"
            elif not are_keywords and (near := nearest(text, choices)):
                yield f"{_OPEN} {toml_value(text)} = {toml_value(near)}  # the nearest in the config"
            else:
                wanted = f"one of: {listed(choices)}" if choices else "a number"
                yield f"{_OPEN} {toml_value(text)} = ...  # {wanted}"
        if more := unknown[_MOST_VALUES:]:
            yield f"{_OPEN} and {len(more):,} more"
