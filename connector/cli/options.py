"""The options that several commands share, and how their values are read."""

import shlex
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from connector.cli.output import warn
from connector.errors import InputError

if TYPE_CHECKING:
    from connector.config import Config
    from connector.runs.request import RunRequest
    from engine.model import Calendar, Effort

DEFAULT_CONFIG = Path("clinic.toml")
WANTS_JSON = "fractio.json"
TIME_FORMS = "2030-01-31T09:30, 09:30 or 2030-01-31"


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


def parse_moment(
    text: str, option: str, calendar: "Calendar", day: date, *, closing: bool = False
) -> datetime:
    """Local, or with an offset. A bare time is on `day`. A date is its start, or if `closing` its end."""
    from connector.files.cells.values import to_option_time

    try:
        moment = to_option_time(text.strip())
        if isinstance(moment, time):
            moment = datetime.combine(day, moment)
        elif not isinstance(moment, datetime):
            moment = datetime.combine(moment, time()) + timedelta(days=closing)
    except (ValueError, OverflowError):
        raise InputError(f"{option} {text!r} is not a time: write it as {TIME_FORMS}") from None
    if not 1990 <= moment.year <= 2190:
        raise InputError(f"{option} {text!r}: the year must be from 1990 to 2190")
    return moment if moment.tzinfo else moment.replace(tzinfo=calendar.zone)


def _note_json(ctx: typer.Context, asked: bool) -> bool:
    ctx.meta[WANTS_JSON] = asked
    return asked


def day_option(text: str, *names: str) -> object:
    return typer.Option(*names, parser=parse_day, metavar="YYYY-MM-DD", help=text)


ConfigFile = Annotated[
    Path,
    typer.Option("--config", "-c", envvar="FRACTIO_CONFIG", metavar="FILE", help="The clinic's config."),
]
Json = Annotated[bool, typer.Option("--json", callback=_note_json, help="Print the result as JSON.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Show what would change, and write nothing.")]
Today = Annotated[date | None, day_option("Act as if today were this day.", "--today")]
Seed = Annotated[int, typer.Option("--seed", min=0, max=2**31 - 1, help="The random seed.")]
Seconds = Annotated[
    float | None,
    typer.Option(
        "--seconds", min=0.01, max=86_400, help="Limit the search's time. Without it, a run repeats exactly."
    ),
]
Work = Annotated[
    float, typer.Option("--work", min=0.001, max=1000, help="Scale the search's default amount of work.")
]
Bound = Annotated[bool, typer.Option(help="Prove how far from optimal the plan can be.")]
Method = Annotated[str | None, typer.Option("--method", help="Replace the configured method.")]
Wait = Annotated[
    int,
    typer.Option("--wait", min=0, max=86_400, metavar="SECONDS", help="How long to wait for another run."),
]
RunId = Annotated[str, typer.Argument(metavar="RUN", help='A run\'s id, or "last".')]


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


def make_request(**fields: object) -> "RunRequest":
    from pydantic import ValidationError

    from connector.runs.request import RunRequest

    try:
        return RunRequest.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(": ".join([*map(str, first["loc"][-1:]), first["msg"]])) from None
