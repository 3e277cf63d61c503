"""What every command shares: options, output, progress and exit codes.

A command raises a `FractioError` to fail: the frame prints it and picks the exit code.
"""

import json
import re
import shlex
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from enum import IntEnum
from pathlib import Path
from threading import Event, Thread
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from connector.errors import InputError

if TYPE_CHECKING:
    from pydantic import BaseModel

    from connector.config import Config
    from connector.report.model import Report
    from engine.model import Effort

DEFAULT_CONFIG = Path("clinic.toml")
WANTS_JSON = "fractio.json"
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_QUIET_SECONDS = 10


class Exit(IntEnum):
    OK = 0
    FAILED = 1
    BAD_INPUT = 2
    ATTENTION = 3
    BLOCKED = 4
    BUSY = 5


def parse_day(text: str) -> date:
    from connector.files.cells.values import to_option_time

    try:
        day = to_option_time(text.strip())
    except ValueError:
        day = None
    if type(day) is not date:
        raise typer.BadParameter(f"{text!r} is not a clear date: write it as 2030-01-31")
    if not 1990 <= day.year <= 2190:
        raise typer.BadParameter("the year must be from 1990 to 2190")
    return day


def _note_json(ctx: typer.Context, asked: bool) -> bool:
    ctx.meta[WANTS_JSON] = asked
    return asked


ConfigOption = Annotated[
    Path,
    typer.Option("--config", "-c", envvar="FRACTIO_CONFIG", metavar="FILE", help="The clinic's config."),
]
JsonOption = Annotated[bool, typer.Option("--json", callback=_note_json, help="Print the result as JSON.")]
DryRunOption = Annotated[bool, typer.Option("--dry-run", help="Show what would change, and write nothing.")]
TodayOption = Annotated[
    date | None,
    typer.Option("--today", parser=parse_day, metavar="YYYY-MM-DD", help="Act as if today were this day."),
]
SeedOption = Annotated[int, typer.Option("--seed", min=0, max=2**31 - 1, help="The random seed.")]
SecondsOption = Annotated[
    float | None,
    typer.Option(
        "--seconds", min=0.01, max=86_400, help="Limit the search's time. Without it, a run repeats exactly."
    ),
]
WorkOption = Annotated[
    float, typer.Option("--work", min=0.001, max=1000, help="Scale the search's default amount of work.")
]


def open_config(path: Path) -> "Config":
    """`load_config`, with a warning for each cell that keeps a protocol out."""
    from connector.config import load_config

    config = load_config(path)
    for problem in config.problems:
        warn(f"Warning: a protocol is left out. {problem}")
    return config


def config_flag(path: Path) -> str:
    """What a suggested command needs to find this config."""
    return "" if path == DEFAULT_CONFIG else f" -c {shlex.quote(str(path))}"


def check_output(out: Path, *inputs: Path | None) -> None:
    """To call before long work, so that it does not end with nowhere to write."""
    if out.is_dir() or not out.absolute().parent.is_dir():
        raise InputError(f"--out {out} must name a file in a folder that exists")
    if any(path and path.resolve() == out.resolve() for path in inputs):
        raise InputError(f"--out {out} would overwrite an input: name another file")


def effort_of(seed: int = 0, seconds: float | None = None, work: float = 1) -> "Effort":
    from pydantic import ValidationError

    from engine.model import Effort

    try:
        return Effort(seed=seed, seconds=seconds, work=work)
    except ValidationError as error:
        first = error.errors()[0]
        raise typer.BadParameter(first["msg"], param_hint=f"--{first['loc'][0]}") from None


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
    if not sys.stderr.isatty():
        with _logged_progress(first) as tell:
            yield tell
        return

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


def finish(code: Exit) -> NoReturn:
    raise typer.Exit(code)
