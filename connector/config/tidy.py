"""Turns what people type into what the types expect: keys in any case, dates in any clear spelling.

It follows the annotations, so a new setting needs no code here.
"""

import unicodedata
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime, time
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

from connector.config.shapes import choices, is_model, item_of, keys_of, tables_in
from connector.config.shorthand import spelt_out
from connector.files.cells import values
from connector.files.cells.text import fold_word, listed, nearest, quoted
from engine.model import WEEKDAYS, Hours

Place = tuple[str | int, ...]


@dataclass
class Tidier:
    root: type[BaseModel]
    notation: values.Notation
    faults: dict[Place, str] = field(default_factory=dict)

    def tidy(self, value: Any, annotation: Any, place: Place = ()) -> Any:
        """A value that fits no choice stays as it is, and is noted in `faults`."""
        kinds = choices(annotation)
        if isinstance(value, dict):
            kinds.sort(key=lambda kind: not is_model(kind))
        elif isinstance(value, list):
            kinds.sort(key=lambda kind: item_of(kind) is None)
        elif type(value) in kinds and not isinstance(value, str | float):
            return value
        failures = []
        for kind in kinds:
            try:
                return self._as(value, kind, place)
            except ValueError as error:
                failures.append(error)
        if failures:
            self.faults[place] = str(failures[0])
        return value

    def _as(self, value: Any, kind: Any, place: Place) -> Any:
        if kind is Hours and isinstance(value, str):
            return values.to_hours(value)
        if is_model(kind):
            return self._table(value, kind, place) if isinstance(value, dict) else value
        if item := item_of(kind):
            if get_args(item) == WEEKDAYS:
                return values.to_weekdays(",".join(map(str, value)) if isinstance(value, list) else value)
            items = value if isinstance(value, list) else [value]
            return [self.tidy(one, item, (*place, n)) for n, one in enumerate(items)]
        if get_origin(kind) is dict and isinstance(value, dict):
            key, inner = get_args(kind)
            known = self._known(value, get_args(key), place) if get_origin(key) is Literal else value
            return {name: self.tidy(one, inner, (*place, name)) for name, one in known.items()}
        return value if isinstance(value, dict | list) else _scalar(value, kind, self.notation)

    def _table(self, table: dict[str, Any], model: type[BaseModel], place: Place) -> dict[str, Any]:
        keys = keys_of(model)
        known = spelt_out(self._known(table, keys, place), model)
        if values.is_clock(known.get("start")) and values.is_clock(known.get("end")):
            with suppress(ValueError):  # which is then told of the key that causes it
                known["start"], known["end"] = values.to_clocks(known["start"], known["end"])
        return {key: self.tidy(value, keys[key].annotation, (*place, key)) for key, value in known.items()}

    def _known(self, table: dict[str, Any], keys: Collection[str], place: Place) -> dict[str, Any]:
        by_word = {fold_word(key): key for key in keys}
        known = {}
        for typed, value in table.items():
            key = by_word.get(fold_word(typed))
            if key is None:
                self.faults[*place, typed] = f"unknown key. {self._advice(typed, keys)}"
            elif key in known:
                self.faults[*place, typed] = f"{key} is given twice: keep one"
            else:
                known[key] = value
        return known

    def _advice(self, typed: str, keys: Collection[str]) -> str:
        homes = [home for home, key in _all_keys(self.root, ()) if fold_word(key) == fold_word(typed)]
        longer = [key for key in keys if fold_word(key).startswith(fold_word(typed))]
        near = nearest(typed, keys, 0.8) or nearest(typed, longer, 0) or (not homes and nearest(typed, keys))
        if near:
            return f"Did you mean {quoted(near)}?"
        if () in homes:
            return "It belongs at the top of the file, above the first [section]."
        advice = f"The keys here are: {listed(keys, 30)}."
        return f"It belongs under [{'.'.join(homes[0])}]. {advice}" if homes else advice


def _all_keys(model: type[BaseModel], home: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], str]]:
    keys = keys_of(model)
    yield from ((home, key) for key in keys)
    for key, info in keys.items():
        for inner, _ in tables_in(info.annotation):
            yield from _all_keys(inner, (*home, key))


def _scalar(value: Any, kind: Any, notation: values.Notation) -> Any:
    if get_origin(kind) is Literal:
        if isinstance(get_args(kind)[0], bool):
            value = values.to_flag(value)
            if value in get_args(kind):
                return value
        return values.to_keyword(value, get_args(kind))
    if kind is str:
        return unicodedata.normalize("NFC", str(value)).strip() if type(value) in (str, int) else value
    if kind in (date, datetime):
        moment = values.to_moment(value, notation)
        if type(moment) is not kind:
            raise ValueError(f"{quoted(value)} must be a date {'without' if kind is date else 'with'} a time")
        return moment
    if kind is int:
        return values.to_whole(value, notation)
    if kind is float:
        return values.to_number(value, notation)
    if kind is time:
        return values.to_clock(value)
    return values.to_flag(value) if kind is bool else value
