"""What the commands that start or show a run share."""

from typing import TYPE_CHECKING, NoReturn

from connector.cli.output import exit_code, finish, print_json, progress, say
from connector.errors import InputError

if TYPE_CHECKING:
    from connector.config import Config
    from connector.report.model import Report
    from connector.runs.request import RunRequest
    from connector.runs.store import RunRecord, RunStore


def open_store(config: "Config") -> "RunStore":
    from connector.runs.store import RunStore

    return RunStore(config.store)


def named_run(config: "Config", name: str, lack: str = "is stored", **last: object) -> "RunRecord":
    """The run with this id. "last" is the newest that matches the filters, which `lack` puts in words."""
    with open_store(config) as store:
        record = store.runs.latest(**last) if name == "last" else store.runs.get(name)
    if record is None:
        raise InputError(f"no run {lack}: `fractio runs` lists them")
    return record


def run_and_show(config: "Config", request: "RunRequest", as_json: bool, wait: float = 0) -> NoReturn:
    with progress() as step:
        from connector.runs.pipeline import run

        report = run(config, request, wait=wait, progress=step)
    show_and_finish(config, report, as_json)


def show_and_finish(config: "Config", report: "Report", as_json: bool) -> NoReturn:
    show(config, report, as_json)
    finish(exit_code(report))


def show(config: "Config", report: "Report", as_json: bool) -> None:
    from connector.report.terminal import summary
    from connector.runs.reporting.publish import report_path
    from connector.runs.stages.plan import CARRIED_OUT

    if as_json:
        print_json(report)
        return
    say(summary(report))
    path = report_path(config, report.run.id)
    say(f"Run {report.run.id}" + (f", report: {path}" if path.is_file() else ""))
    if report.calls and report.run.outcome in CARRIED_OUT:
        # Names stay out of the terminal, as cron mails it and logs keep it.
        say("Whom to phone is in the report, and in: fractio tasks")
    if report.run.outcome == "awaiting-approval":
        say(f"To write it: fractio approve {report.run.id}")
