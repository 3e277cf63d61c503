"""The demo's folder. Starting again removes only what the demo and its runs made."""

import json
from collections.abc import Mapping
from contextlib import suppress
from hashlib import sha256
from itertools import count
from pathlib import Path

from connector.errors import InputError

MARKER = ".fractio-demo"
_MADE_BY_RUNS = (
    "fractio.db*",
    "fhir/*.fractio.ndjson",
    "fhir/.fractio.*",
    "reports/*.html",
    "reports/*.json",
)


def require_free(folder: Path) -> None:
    if folder.exists() and not (folder / MARKER).is_file() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(
            f"{folder} was not made by the demo, and is left as it is: name a new or empty folder"
        )


def start_afresh(folder: Path, files: Mapping[str, str]) -> list[Path]:
    """Writes these texts by name. Returns the new places of earlier ones that someone had edited."""
    require_free(folder)
    folder.mkdir(parents=True, exist_ok=True)
    marker, written = folder / MARKER, {}
    with suppress(OSError, ValueError):
        written = dict(json.loads(marker.read_text(encoding="ascii")))
    marker.touch()
    for pattern in _MADE_BY_RUNS:
        for path in folder.glob(pattern):
            if path.is_file() and path.parent.resolve().is_relative_to(folder.resolve()):
                path.unlink()
    kept = []
    for name, text in files.items():
        path = folder / name
        if path.exists() and _digest(path) != written.get(name):
            free = (
                spare for n in count(1) if not (spare := path.with_stem(f"{path.stem}-edited-{n}")).exists()
            )
            kept.append(path.rename(next(free)))
        path.write_text(text, encoding="utf-8")
    marker.write_text(json.dumps({name: _digest(folder / name) for name in files}), encoding="ascii")
    return kept


def _digest(path: Path) -> str:
    return sha256(path.read_bytes()).hexdigest()
