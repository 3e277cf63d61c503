"""`fractio approve`, `fractio reject` and `fractio undo`"""

from typing import Annotated

import typer

from connector.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    DryRunOption,
    JsonOption,
    TodayOption,
    exit_code,
    finish,
    open_config,
    progress,
)
from connector.cli.run_output import RunArgument, WaitOption, make_request, named_run, run_and_show, show

_WROTE = ("written", "incomplete")


def approve(
    run: RunArgument, config: ConfigOption = DEFAULT_CONFIG, wait: WaitOption = 0, as_json: JsonOption = False
) -> None:
    """Write a plan that waits for approval, unless the server has changed under it."""
    from connector.runs import approval

    loaded = open_config(config)
    with progress() as step:
        run_id = named_run(loaded, run, "awaits approval", outcome="awaiting-approval").id
        report = approval.approve(loaded, run_id, wait=wait, progress=step)
    show(loaded, report, as_json)
    finish(exit_code(report))


def reject(
    run: RunArgument,
    reason: Annotated[str, typer.Option(help="Why, for the report.")] = "",
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: JsonOption = False,
) -> None:
    """Discard a plan that waits for approval."""
    from connector.runs import approval

    loaded = open_config(config)
    run_id = named_run(loaded, run, "awaits approval", outcome="awaiting-approval").id
    show(loaded, approval.reject(loaded, run_id, reason=reason), as_json)


def undo(
    run: RunArgument,
    config: ConfigOption = DEFAULT_CONFIG,
    dry_run: DryRunOption = False,
    today: TodayOption = None,
    wait: WaitOption = 0,
    as_json: JsonOption = False,
) -> None:
    """Take back a run's changes, for each course in which nobody has touched them since."""
    loaded = open_config(config)
    request = make_request(
        kind="undo",
        undoes=named_run(loaded, run, "has written anything", outcome=_WROTE).id,
        dry_run=dry_run,
        today=today,
    )
    run_and_show(loaded, request, as_json, wait)


def register(app: typer.Typer) -> None:
    app.command("approve")(approve)
    app.command("reject")(reject)
    app.command("undo")(undo)
