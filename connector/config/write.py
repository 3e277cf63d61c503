"""Writes a config as a person would: local times, and nothing that is a default."""

import os
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from connector.config.model import Config
from connector.config.schema import CONNECTOR_SECTIONS, ConfigFile
from connector.config.shapes import keys_of
from connector.settings import Secret
from engine.model import WEEKDAYS, Calendar, Clinic, Downtime, Hours, Protocol, Weights

_WIDTH = 100


def dump_config(config: Config | Clinic, folder: Path | None = None) -> str:
    """TOML that loads as `config` when it is saved in `folder`. Every protocol is written inline."""
    clinic = config if isinstance(config, Clinic) else config.clinic
    data = _not_default(clinic, folder)
    if clinic.downtime:
        data["downtime"] = _downtime_entries(clinic.downtime, clinic.calendar)
    if isinstance(config, Config):
        data |= {section: _not_default(getattr(config, section), folder) for section in CONNECTOR_SECTIONS}
        data["import"] = _not_default(config.imports, folder)
    comments = {key: info.description or "" for key, info in keys_of(ConfigFile).items()}
    return "\n".join(_lines(data, "", comments)) + "\n"


def dump_protocols(protocols: Sequence[Protocol]) -> str:
    """[[protocols]] entries, to stand at the end of a config."""
    return "\n".join(_lines({"protocols": [_not_default(p, None) for p in protocols]}, "", {})) + "\n"


def toml_value(value: Any) -> str:
    import tomlkit

    value = plain_value(value, None)
    if isinstance(value, dict):
        pairs = ", ".join(f"{tomlkit.key(key).as_string()} = {toml_value(v)}" for key, v in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml_value, value))}]"
    text: str = tomlkit.item(value).as_string()
    return text.replace("\\e", "\\u001b") if "\x1b" in str(value) else text  # \e is newer than tomllib


def plain_value(value: Any, folder: Path | None) -> Any:
    """In the types that TOML has."""
    if isinstance(value, Hours):
        whole_run = len(value.days) > 2 and " ".join(value.days) in " ".join(WEEKDAYS)
        days = f"{value.days[0]}-{value.days[-1]}" if whole_run else ",".join(value.days)
        return f"{days} {value.start:%H:%M}-{value.end:%H:%M}"
    if isinstance(value, BaseModel):
        return _not_default(value, folder)
    if isinstance(value, Mapping):
        return {key: plain_value(one, folder) for key, one in value.items()}
    if isinstance(value, tuple | list | frozenset):
        return [
            plain_value(one, folder) for one in (sorted(value) if isinstance(value, frozenset) else value)
        ]
    if isinstance(value, Path):
        inside = folder and value.is_relative_to(os.path.abspath(folder))  # noqa: PTH100
        return Path(os.path.relpath(value, folder)).as_posix() if inside else value.as_posix()
    return value.isoformat("auto" if value.second else "minutes") if isinstance(value, time) else value


def _not_default(model: BaseModel, folder: Path | None) -> dict[str, Any]:
    """The values that differ from the defaults."""
    fields = type(model).model_fields
    defaults = {name: info.get_default(call_default_factory=True) for name, info in fields.items()}
    if isinstance(model, Weights):
        defaults |= {name: value for name, value in Weights(preset=model.preset) if name != "preset"}
    given = {name: getattr(model, name) for name in fields if name in model.model_fields_set}
    plain = {name: plain_value(v, folder) for name, v in given.items() if v not in (None, defaults[name])}
    return _Inline(plain) if isinstance(model, Secret) else plain


class _Inline(dict[str, Any]):
    """A table that stays on its key's line."""


def _downtime_entries(downtime: Sequence[Downtime], calendar: Calendar) -> list[dict[str, Any]]:
    """Single whole days of one machine that follow each other in the list share an entry."""
    entries: list[dict[str, Any]] = []
    for down in downtime:
        start, end = calendar.local(down.start), calendar.local(down.end)
        when: dict[str, Any] = {"start": _local(start), "end": _local(end)}
        if start.time() == end.time() == time():
            first, last = start.date(), end.date() - timedelta(days=1)
            when = {"days": [first]} if first == last else {"start": first, "end": last}
        entry = {"machine": down.machine, **when, **({"reason": down.reason} if down.reason else {})}
        if "days" in when and entries and {**entries[-1], **when} == entry and "days" in entries[-1]:
            entries[-1]["days"] += when["days"]
        else:
            entries.append(entry)
    return entries


def _local(moment: datetime) -> datetime:
    """Without its offset, unless the hour comes twice that night."""
    return moment if moment.fold else moment.replace(tzinfo=None)


def _lines(table: Mapping[str, Any], prefix: str, comments: Mapping[str, str]) -> Iterator[str]:
    import tomlkit

    def is_section(value: Any) -> bool:
        first = value[0] if isinstance(value, list) and value else value
        return type(first) is dict

    for key, value in sorted(table.items(), key=lambda item: is_section(item[1])):
        name = tomlkit.key(key).as_string()
        comment = [f"# {comments[key]}"] if key in comments else []
        if not is_section(value):
            yield from (*comment, _assignment(name, value))
            continue
        header = f"[[{prefix}{name}]]" if isinstance(value, list) else f"[{prefix}{name}]"
        for entry in value if isinstance(value, list) else [value] if value or prefix else []:
            yield from ("", *comment, header, *_lines(entry, f"{prefix}{name}.", {}))
            comment = []


def _assignment(name: str, value: Any) -> str:
    line = f"{name} = {toml_value(value)}"
    if len(line) <= _WIDTH or not isinstance(value, list):
        return line
    rows = [""]
    for item in map(toml_value, value):
        if rows[-1] and len(rows[-1]) + len(item) > _WIDTH - 6:
            rows.append("")
        rows[-1] += f" {item},"
    return "\n".join((f"{name} = [", *(f"   {row}" for row in rows), "]"))
