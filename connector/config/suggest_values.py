"""Proposes what the codes and free text in a column mean."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import get_args

from connector.config.write import toml_value
from connector.files import protocols
from connector.files.cells import phrases, values
from connector.files.cells.grid import Cell
from connector.files.cells.text import fold, listed, nearest
from connector.files.tables.machine_minutes import are_minutes
from connector.files.tables.row import to_names
from connector.files.tables.synonyms import keyword_for
from engine.model import Clinic, Modality, Priority
from engine.model.appointment import AppointmentStatus
from engine.model.course import CourseStatus
from engine.model.protocol import Cadence
from engine.model.step import BUILT_IN_STEPS

_KEYWORDS = {"priority": Priority, "modality": Modality, "cadence": Cadence}
_COUNTS = re.compile(r"fractions|delivered|.*minutes|.*_days|m.._per_.*|break_after_.*")
_PHRASES: dict[str, Callable[[Cell], object]] = {
    "min_per_week": lambda cell: phrases.to_per_week(cell, values.Notation(decimal_mark=".")),
    "preferred_per_week": lambda cell: phrases.to_per_week(cell, values.Notation(decimal_mark=".")),
    "every_days": lambda cell: phrases.days_apart(cell) or values.to_whole(cell, values.Notation()),
}
_MOST_VALUES = 40
OPEN = "# ?"


def _is_spelt_out(column: str, cell: Cell) -> bool:
    """Whether it stands for a keyword without being one."""
    return (
        bool(phrases.days_apart(cell)) if column == "cadence" else column == "machine" and are_minutes([cell])
    )


def _reader(
    name: str, kind: str, clinic: Clinic | None
) -> tuple[Callable[[Cell], object], tuple[str, ...], bool] | None:
    """What reads a column's cells, what they may mean, and whether those are keywords."""
    special = {"status": CourseStatus if kind == "orders" else AppointmentStatus}
    literal = (_KEYWORDS | special | ({"machine": protocols.Use} if kind == "protocols" else {})).get(name)
    kinds = (*clinic.kinds, *clinic.chemotherapy_by_id) if clinic else ("fraction", *BUILT_IN_STEPS, "other")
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


def value_lines(
    name: str, cells: Iterable[Cell], given: dict[str, object], kind: str, clinic: Clinic | None
) -> Iterator[str]:
    """What the config already says of this column, and a line for each cell that cannot be read."""
    yield from (f"{toml_value(text)} = {toml_value(meaning)}" for text, meaning in given.items())
    if not (reader := _reader(name, kind, clinic)):
        return
    read, choices, are_keywords = reader
    if name == "protocol" and not choices:
        yield f"{OPEN} the config has no protocol yet: add them, and ask again"
        return
    settled, unknown = set(map(fold, given)), []
    for text in sorted(set(map(str, cells))):
        try:
            read(text)
        except ValueError:
            unknown += [text] * (fold(text) not in settled)
            settled.add(fold(text))
    for text in unknown[:_MOST_VALUES]:
        if are_keywords and (meant := keyword_for(text, choices)):
            yield f"{toml_value(text)} = {toml_value(meant)}"
        elif not are_keywords and (near := nearest(text, choices)):
            yield f"{OPEN} {toml_value(text)} = {toml_value(near)}  # the nearest in the config"
        else:
            wanted = f"one of: {listed(choices)}" if choices else "a number"
            yield f"{OPEN} {toml_value(text)} = ...  # {wanted}"
    if more := unknown[_MOST_VALUES:]:
        yield f"{OPEN} and {len(more):,} more"
