"""`fractio options`, `fractio accept` and `fractio waivers`"""

from typing import Annotated

import typer

from connector.cli import options
from connector.cli.options import DEFAULT_CONFIG, config_flag, open_config
from connector.cli.output import local_time, print_json, print_table, progress, say
from connector.cli.running import named_run, open_store, show_and_finish


def list_options(
    run: Annotated[
        str | None,
        typer.Argument(
            metavar="[RUN]", help='A run\'s id, or "last". Default: the last night and the runs since.'
        ),
    ] = None,
    config: options.ConfigFile = DEFAULT_CONFIG,
    as_json: options.Json = False,
) -> None:
    """List what a person can decide: options for courses that cannot keep every rule, and warnings."""
    from connector.report.choices import run_of
    from connector.report.terminal import item_lines, printable
    from connector.runs import decisions
    from connector.runs.store import local_actor

    loaded = open_config(config)
    run_id = named_run(loaded, run).id if run else None
    titles: dict[str, str] = {}
    with open_store(loaded) as store:
        items = decisions.options(loaded, run_id, store=store)
        for source in dict.fromkeys(run_of(item.options[0].id) for item in items):
            store.audit.record(local_actor(), "view", source, "options")
            titles |= {c.id: c.title for c in store.documents.report(source, brief=True).courses}
    if as_json:
        print_json(items)
    elif items:
        say(printable(line for item in items for line in item_lines(item, titles)))
        say(f'To accept one: fractio accept{config_flag(config)} OPTION --reason "..."')
    else:
        say("There is no option to decide on.")


def accept(
    option: Annotated[str, typer.Argument(metavar="OPTION", help="Its handle, from `fractio options`.")],
    reason: Annotated[str, typer.Option(help="Why. It is kept with the waiver and in the Provenance.")],
    config: options.ConfigFile = DEFAULT_CONFIG,
    dry_run: options.DryRun = False,
    today: options.Today = None,
    wait: options.Wait = 0,
    as_json: options.Json = False,
) -> None:
    """Accept an option or a warning: check it against fresh data, store its waiver and write its changes."""
    from connector.runs import decisions

    loaded = open_config(config)
    with progress() as step:
        report = decisions.accept(
            loaded, option.strip(), reason, dry_run=dry_run, today=today, wait=wait, progress=step
        )
    show_and_finish(loaded, report, as_json)


def waivers(
    withdraw: Annotated[str | None, typer.Option(metavar="WAIVER", help="Withdraw this one.")] = None,
    past: Annotated[
        bool, typer.Option("--past", help="Also list withdrawn ones, and those of finished courses.")
    ] = False,
    config: options.ConfigFile = DEFAULT_CONFIG,
    wait: options.Wait = 0,
    as_json: options.Json = False,
) -> None:
    """List the waivers in force, or withdraw one.

    Withdrawing moves no appointment: `fractio undo WAIVER` also takes back what was written with it.
    """
    from connector.runs import decisions
    from connector.runs.store import local_actor

    loaded = open_config(config)
    with open_store(loaded) as store:
        if withdraw is not None:
            decisions.withdraw(loaded, withdraw, wait=wait, store=store)
            if not as_json:
                say(f"Waiver {withdraw} is withdrawn. The next run mends or reports what it allowed.")
        if found := decisions.waivers(loaded, past=past, store=store):
            store.audit.record(local_actor(), "view", "", "waivers")
    if as_json:
        print_json(found)
    elif found:
        rows = (
            (
                d.id,
                d.course or "",
                "withdrawn" if d.withdrawn else "lapsed" if d.lapsed else "in force",
                local_time(loaded.clinic.calendar, d.accepted),
                d.actor,
                d.text,
                d.reason,
            )
            for d in found
        )
        print_table(("WAIVER", "ORDER", "STATE", "ACCEPTED", "BY", "ALLOWS", "REASON"), rows)
    else:
        say("No waiver is in force.")
