"""`fractio nightly` and `fractio validate`"""

from typing import Annotated

import typer

from connector.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    DryRunOption,
    JsonOption,
    SecondsOption,
    SeedOption,
    TodayOption,
    WorkOption,
    effort_of,
    open_config,
)
from connector.cli.run_output import MethodOption, WaitOption, make_request, run_and_show


def nightly(
    config: ConfigOption = DEFAULT_CONFIG,
    dry_run: DryRunOption = False,
    today: TodayOption = None,
    method: MethodOption = None,
    seed: SeedOption = 0,
    seconds: SecondsOption = None,
    work: WorkOption = 1,
    bound: Annotated[bool, typer.Option(help="Prove how far from optimal the plan can be.")] = True,
    wait: WaitOption = 0,
    as_json: JsonOption = False,
) -> None:
    """Book every open order, mend what is broken, validate, write and report.

    With --today, the run acts as at 22:00 on that day.
    """
    effort = effort_of(seed, seconds, work).replace(bound=bound)
    request = make_request(kind="nightly", dry_run=dry_run, today=today, method=method, effort=effort)
    run_and_show(open_config(config), request, as_json, wait)


def validate(
    config: ConfigOption = DEFAULT_CONFIG, today: TodayOption = None, as_json: JsonOption = False
) -> None:
    """Check every booking on the server against the rules, hand-made ones too. Writes nothing."""
    run_and_show(open_config(config), make_request(kind="validate", today=today), as_json)


def register(app: typer.Typer) -> None:
    app.command("nightly")(nightly)
    app.command("validate")(validate)
