"""What a command gives back: text, JSON, progress and an exit code.

A command raises a `FractioError` to fail: the frame prints it and picks the exit code.
"""

import json
import re
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from enum import IntEnum
from itertools import count
from threading import Event, Thread
from typing import TYPE_CHECKING, NoReturn

import typer

from engine.search.compiling import listening

if TYPE_CHECKING:
    from pydantic import BaseModel

    from connector.report.model import Report
    from engine.model import Calendar

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_QUIET_SECONDS = 10


class Exit(IntEnum):
    OK = 0
    FAILED = 1
    BAD_INPUT = 2
    ATTENTION = 3
    BLOCKED = 4
    BUSY = 5


def plain(text: object) -> str:
    """Text that cannot steer the terminal."""
    return _CONTROL.sub("\ufffd", str(text))


def say(text: object = "") -> None:
    """A line of the result, on stdout."""
    print(plain(text), flush=True)


def warn(text: object) -> None:
    """A line about the result, on stderr."""
    print(plain(text), file=sys.stderr, flush=True)


def print_json(value: "BaseModel | dict[str, object] | Sequence[object]") -> None:
    """Models, dates and paths may stand anywhere in `value`."""
    from pydantic_core import to_jsonable_python

    print(json.dumps(to_jsonable_python(value, inf_nan_mode="null"), indent=2), flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Aligned columns that are never cut or wrapped, so that ids can be copied and lines searched."""
    lines = [[" ".join(str(cell).split()) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        say("  ".join(map(str.ljust, line, widths)).rstrip())


@contextmanager
def progress(first: str = "Starting") -> Iterator[Callable[[str], None]]:
    """Yields a function to call with the current step. Progress goes to stderr, so it suits --json too.

    A terminal shows a spinner. A log gets a line now and then, and none for quick work.
    """
    latest, parts = deque([first], maxlen=1), count(1)

    def tell(step: str) -> None:
        latest.append(step)
        show(step)

    def on_compile(begins: bool) -> None:
        show(
            f"Compiling the planner, as only the first run does: part {next(parts)}" if begins else latest[0]
        )

    with (_spinner if sys.stderr.isatty() else _logged_progress)(first) as show, listening(on_compile):
        yield tell


@contextmanager
def _spinner(first: str) -> Iterator[Callable[[str], None]]:
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = (SpinnerColumn("line"), TextColumn("{task.description}", markup=False), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as spinner:
        task = spinner.add_task(plain(first))
        yield lambda step: spinner.update(task, description=plain(step))


@contextmanager
def _logged_progress(first: str) -> Iterator[Callable[[str], None]]:
    latest, done = deque([first], maxlen=1), Event()

    def log() -> None:
        shown = None
        while not done.wait(_QUIET_SECONDS):
            if (step := latest[0]) != shown:
                warn(f"{step} ...")
                shown = step

    logger = Thread(target=log, daemon=True)
    logger.start()
    try:
        yield latest.append
    finally:
        done.set()
        logger.join()


def exit_code(report: "Report") -> Exit:
    codes = {"ok": Exit.OK, "attention": Exit.ATTENTION, "blocked": Exit.BLOCKED, "failed": Exit.FAILED}
    return codes[report.verdict]


def local_time(calendar: "Calendar", moment: datetime) -> str:
    return f"{calendar.local(moment):%Y-%m-%d %H:%M}"


def finish(code: Exit) -> NoReturn:
    raise typer.Exit(code)
