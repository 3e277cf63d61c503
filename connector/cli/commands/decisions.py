"""`fractio approve`, `fractio reject` and `fractio undo`"""

from typing import Annotated

import typer

from connector.cli import options
from connector.cli.options import DEFAULT_CONFIG, make_request, open_config
from connector.cli.output import progress
from connector.cli.running import named_run, run_and_show, show, show_and_finish

_WROTE = ("written", "incomplete")


def approve(
    run: options.RunId,
    config: options.ConfigFile = DEFAULT_CONFIG,
    wait: options.Wait = 0,
    as_json: options.Json = False,
) -> None:
    """Write a plan that waits for approval, unless the server has changed under it."""
    from connector.runs import approval

    loaded = open_config(config)
    with progress() as step:
        run_id = named_run(loaded, run, "awaits approval", outcome="awaiting-approval").id
        report = approval.approve(loaded, run_id, wait=wait, progress=step)
    show_and_finish(loaded, report, as_json)


def reject(
    run: options.RunId,
    reason: Annotated[str, typer.Option(help="Why, for the report.")] = "",
    config: options.ConfigFile = DEFAULT_CONFIG,
    as_json: options.Json = False,
) -> None:
    """Discard a plan that waits for approval."""
    from connector.runs import approval

    loaded = open_config(config)
    run_id = named_run(loaded, run, "awaits approval", outcome="awaiting-approval").id
    show(loaded, approval.reject(loaded, run_id, reason=reason), as_json)


def undo(
    run: options.RunId,
    config: options.ConfigFile = DEFAULT_CONFIG,
    dry_run: options.DryRun = False,
    today: options.Today = None,
    wait: options.Wait = 0,
    as_json: options.Json = False,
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
