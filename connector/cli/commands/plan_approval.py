"""`fractio plan-approval`"""

from datetime import date
from typing import Annotated

import typer

from connector.cli import options
from connector.cli.options import DEFAULT_CONFIG, day_option, make_request, open_config
from connector.cli.running import run_and_show


def plan_approval(
    order: Annotated[str, typer.Argument(metavar="ORDER", help="The order's id or number.")],
    on: Annotated[date | None, day_option("The day of the approval. Default: today.")] = None,
    withdraw: Annotated[bool, typer.Option("--withdraw", help="Take the approval back.")] = False,
    config: options.ConfigFile = DEFAULT_CONFIG,
    dry_run: options.DryRun = False,
    today: options.Today = None,
    wait: options.Wait = 0,
    as_json: options.Json = False,
) -> None:
    """Record that a doctor has approved an order's plan, and book it if it waited for that."""
    entry = {"kind": "approval", "order": order.strip(), "on": on, "withdrawn": withdraw}
    request = make_request(kind="enter", entry=entry, dry_run=dry_run, today=today)
    run_and_show(open_config(config), request, as_json, wait)
