"""Words for what is wrong in a config."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from connector.config.tidy import Place
from connector.errors import InputError
from connector.files.tables.row import explain

_MOST_SHOWN = 20


def faults_in(failure: ValidationError, data: Any, within: Place = ()) -> dict[Place, str]:
    """The first fault at each place."""
    faults: dict[Place, str] = {}
    for error in failure.errors():
        place = _followed(error["loc"], data)
        if error["type"] == "missing":
            place = (*place, error["loc"][-1])
        faults.setdefault((*within, *place), explain(error))
    return faults


def _followed(steps: tuple[Any, ...], data: Any) -> Place:
    """The steps that lead through the data. Pydantic also lists the choices of unions that it tried."""
    kept = []
    for step in steps:
        if (isinstance(data, dict) and step in data) or (isinstance(data, list) and isinstance(step, int)):
            kept.append(step)
            data = data[step]
    return tuple(kept)


def _spelled(place: Place, data: Any) -> str:
    """Such as linacs[L3].site. An entry without an id is counted from 1."""
    text = ""
    for step in place:
        if isinstance(step, str):
            data = data.get(step) if isinstance(data, dict) else None
            text += f".{step}"
        else:
            data = data[step] if isinstance(data, list) and step < len(data) else None
            text += f"[{(isinstance(data, dict) and data.get('id')) or f'#{step + 1}'}]"
    return text.removeprefix(".")


def _line_of(place: Place, text: str) -> str:
    """The line, if the key stands in only one."""
    key = re.escape(next((step for step in reversed(place) if isinstance(step, str)), "?"))
    found = list(re.finditer(rf"^[^#\n]*?(?<![\w-]){key}(?=[ \t]*=|\]+[ \t]*$)", text, re.MULTILINE))
    number = text.count("\n", 0, found[0].start()) + 1 if len(found) == 1 else None
    return f", line {number}" if number else ""


def config_error(path: Path, text: str, data: Any, faults: Mapping[Place, str]) -> InputError:
    deepest = [p for p in faults if not any(len(other) > len(p) and other[: len(p)] == p for other in faults)]
    lines = []
    for place in deepest[:_MOST_SHOWN]:
        line = "" if faults[place] == "is required" else _line_of(place, text)
        lines.append(": ".join(filter(None, (f"{path}{line}", _spelled(place, data), faults[place]))))
    if len(deepest) > _MOST_SHOWN:
        lines.append(f"... and {len(deepest) - _MOST_SHOWN} more")
    return InputError("\n".join(lines))
