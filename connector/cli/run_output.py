"""What the commands that start or show a run share."""

import gc
from datetime import date, datetime, time, timedelta
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from connector.cli.common import exit_code, finish, print_json, progress, say
from connector.errors import InputError

if TYPE_CHECKING:
    from connector.config import Config
    from connector.report.model import Report
    from connector.runs.request import RunRequest
    from connector.runs.store import RunRecord
    from engine.model import Calendar

TIME_FORMS = "2030-01-31T09:30, 09:30 or 2030-01-31"

MethodOption = Annotated[str | None, typer.Option("--method", help="Replace the configured method.")]
WaitOption = Annotated[
    int,
    typer.Option("--wait", min=0, max=86_400, metavar="SECONDS", help="How long to wait for another run."),
]
RunArgument = Annotated[str, typer.Argument(metavar="RUN", help='A run\'s id, or "last".')]


def make_request(**fields: object) -> "RunRequest":
    from pydantic import ValidationError

    from connector.runs.request import RunRequest

    try:
        return RunRequest.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(": ".join([*map(str, first["loc"][-1:]), first["msg"]])) from None


def named_run(config: "Config", name: str, lack: str = "is stored", **last: object) -> "RunRecord":
    """The run with this id. "last" is the newest that matches the filters, which `lack` puts in words."""
    from connector.runs.store import RunStore

    with RunStore(config.store) as store:
        record = store.runs.latest(**last) if name == "last" else store.runs.get(name)
    if record is None:
        raise InputError(f"no run {lack}: `fractio runs` lists them")
    return record


def local_time(calendar: "Calendar", moment: datetime) -> str:
    return f"{calendar.local(moment):%Y-%m-%d %H:%M}"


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


def run_and_show(config: "Config", request: "RunRequest", as_json: bool, wait: float = 0) -> NoReturn:
    # At the default, a tenth of a large run goes to searching its lasting objects for garbage.
    gc.set_threshold(50_000)
    with progress() as step:
        from connector.runs.pipeline import run

        report = run(config, request, wait=wait, progress=step)
    show(config, report, as_json)
    finish(exit_code(report))


def show(config: "Config", report: "Report", as_json: bool) -> None:
    from connector.report.terminal import summary
    from connector.runs.reporting.publish import report_path

    if as_json:
        print_json(report)
        return
    say(summary(report))
    path = report_path(config, report.run.id)
    say(f"Run {report.run.id}" + (f", report: {path}" if path.is_file() else ""))
    if report.calls and report.run.outcome in ("written", "incomplete", "unchanged"):
        # Names stay out of the terminal, as cron mails it and logs keep it.
        say(f"Whom to phone is in the report, and in: fractio runs export {report.run.id} --table calls")
    if report.run.outcome == "awaiting-approval":
        say(f"To write it: fractio approve {report.run.id}")
