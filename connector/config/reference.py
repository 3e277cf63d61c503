"""The reference of every setting, made from the types.

python -m connector.config.reference docs/configuration.md
"""

import sys
from collections.abc import Iterator
from datetime import date, datetime, time
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from connector.config.schema import ConfigFile
from connector.config.shapes import choices, is_model, item_of, keys_of, tables_in
from connector.config.write import toml_value
from connector.settings import Secret
from engine.model import WEEKDAYS, Hours, Weights
from engine.model.booking import Preset

MARK = "<!-- Generated from here on: python -m connector.config.reference docs/configuration.md -->"
_MOST_KEYWORDS = 8
_WORDS = {
    str: "text", int: "whole number", float: "number", bool: "true or false", Path: "path", date: "date",
    time: "time", datetime: "date and time", Secret: "secret", Hours: "hours",
}  # fmt: skip
_BOUNDS = {"ge": "from", "gt": "above", "le": "up to", "lt": "below"}


def with_reference(page: str) -> str:
    """The page with everything below the mark made anew."""
    sections = _section(ConfigFile, "", "Top of the file", "")
    return "\n".join((page.partition(MARK)[0] + MARK, *sections, *_presets())) + "\n"


def _presets() -> Iterator[str]:
    terms = [name for name, value in Weights() if isinstance(value, int)]
    yield from ("", "## Presets", "", f"| Preset | {' | '.join(terms)} |", "|---" * (len(terms) + 1) + "|")
    for preset in get_args(Preset):
        weights = Weights(preset=preset)
        yield f"| `{preset}` | {' | '.join(str(getattr(weights, term)) for term in terms)} |"


def _section(model: type[BaseModel], prefix: str, title: str, about: str) -> Iterator[str]:
    keys = keys_of(model)
    inner = {key: table for key, info in keys.items() for table in tables_in(info.annotation)}
    inner = {key: table for key, table in inner.items() if table[0] not in _WORDS}
    yield from ("", f"### {title}", "", *((about, "") if about else ()))
    yield from ("| Key | Value | Default | Meaning |", "|---|---|---|---|")
    for key, info in keys.items():
        if key not in inner:
            cells = (f"`{key}`", _value(info), _default(info), _meaning(info))
            yield "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"
    for key, (table, is_list) in inner.items():
        header = f"`[[{prefix}{key}]]`" if is_list else f"`[{prefix}{key}]`"
        yield from _section(table, f"{prefix}{key}.", header, _meaning(keys[key]))


def _meaning(info: FieldInfo) -> str:
    return " ".join((info.description or "").split())


def _default(info: FieldInfo) -> str:
    if info.is_required():
        return "required"
    default = info.get_default(call_default_factory=True)
    if default == WEEKDAYS:
        return "all"
    return "" if default in (None, "", (), {}, frozenset()) else f"`{toml_value(default)}`"


def _value(info: FieldInfo) -> str:
    limits = [*info.metadata, *_limits(info.annotation)]
    bounds = (
        f"{word} {getattr(x, key):,}" for key, word in _BOUNDS.items() for x in limits if hasattr(x, key)
    )
    return " ".join((_in_words(info.annotation), *bounds))


def _limits(annotation: Any) -> Iterator[object]:
    """The constraints on an optional value, which pydantic leaves inside the union."""
    for member in get_args(annotation):
        if get_origin(member) is Annotated and not item_of(annotation) and get_origin(annotation) is not dict:
            yield from (limit for extra in get_args(member)[1:] for limit in getattr(extra, "metadata", ()))


def _in_words(annotation: Any) -> str:
    return " or ".join(map(_one_in_words, choices(annotation)))


def _one_in_words(kind: Any) -> str:
    if get_origin(kind) is Literal:
        return ", ".join(f"`{toml_value(word)}`" for word in get_args(kind))
    if item := item_of(kind):
        return "weekdays" if get_args(item) == WEEKDAYS else f"list of {_in_words(item)}"
    if get_origin(kind) is dict:
        key, value = get_args(kind)
        if len(get_args(key)) > _MOST_KEYWORDS:
            return "table by [column](importing.md#columns)"
        return f"table from {_in_words(key)} to {_in_words(value)}"
    return _WORDS.get(kind, "table" if is_model(kind) else "text")


if __name__ == "__main__":
    page = Path(sys.argv[1])
    page.write_text(with_reference(page.read_text(encoding="utf-8")), encoding="utf-8")
