"""`fractio runs`"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer.core import TyperGroup

from connector.cli import options
from connector.cli.options import DEFAULT_CONFIG, open_config
from connector.cli.output import local_time, print_json, print_table, say, warn
from connector.cli.running import named_run, open_store, show
from connector.errors import InputError

if TYPE_CHECKING:
    from connector.config import Config

Limit = Annotated[int, typer.Option(min=1, max=100_000, help="How many runs to list.")]
Kind = Annotated[
    Literal["nightly", "repair", "validate", "beam-day", "book", "undo", "accept"] | None,
    typer.Option(help="Only runs of this kind."),
]
Table = Literal[
    "changes", "attention", "calls", "appointments", "rules", "options", "courses", "waivers", "targets"
]


class _Runs(TyperGroup):
    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        """`fractio runs RUN` is short for `fractio runs show RUN`."""
        is_run = args[0] == "last" or args[0][:1].isdigit()
        return super().resolve_command(ctx, ["show", *args] if is_run else args)


runs = typer.Typer(cls=_Runs, rich_markup_mode=None)


def _inherited(context: typer.Context, config: Path, as_json: bool = False) -> tuple["Config", bool]:
    """--config and --json may also stand before the subcommand."""
    outer = context.parent.params if context.parent else {}
    source = context.get_parameter_source("config")
    own = source is not None and source.name == "COMMANDLINE"
    path = config if own else Path(outer.get("config", config))
    return open_config(path), as_json or bool(outer.get("as_json"))


@runs.callback(invoke_without_command=True, help="List the stored runs, and show or export a report.")
@runs.command("list")
def list_runs(
    context: typer.Context,
    limit: Limit = 20,
    kind: Kind = None,
    config: options.ConfigFile = DEFAULT_CONFIG,
    as_json: options.Json = False,
) -> None:
    """List the stored runs, the newest first."""
    if context.invoked_subcommand:
        return
    from connector.runs.queue import reap

    loaded, as_json = _inherited(context, config, as_json)
    with open_store(loaded) as store:
        reap(loaded, store)
        records = store.runs.page(limit, kind=kind)
    if as_json:
        print_json(records)
    elif records:
        calendar = loaded.clinic.calendar
        rows = (
            (r.id, local_time(calendar, r.created), r.kind, r.outcome or r.status, r.actor, r.headline or "")
            for r in records
        )
        print_table(("RUN", "ASKED", "KIND", "OUTCOME", "BY", "SUMMARY"), rows)
    else:
        say("There is no such run." if kind else "There is no run yet: start with fractio nightly --dry-run")


@runs.command("show")
def show_run(
    context: typer.Context,
    run: options.RunId,
    config: options.ConfigFile = DEFAULT_CONFIG,
    as_json: options.Json = False,
) -> None:
    """Print a run's summary, or with --json its whole report."""
    from connector.runs.store import local_actor

    loaded, as_json = _inherited(context, config, as_json)
    record = named_run(loaded, run)
    if record.status != "finished" or record.purged:
        state = (
            f"{record.headline} Its report has passed store.retention_days."
            if record.purged
            else record.status
        )
        return print_json(record) if as_json else say(f"Run {record.id}: {state}")
    with open_store(loaded) as store:
        report = store.documents.report(record.id)
        store.audit.record(local_actor(), "view", record.id)
    return show(loaded, report, as_json)


@runs.command("export")
def export(
    context: typer.Context,
    run: options.RunId,
    form: Annotated[
        Literal["html", "json", "csv"] | None,
        typer.Option("--format", help="Default: by the name of --out, else html."),
    ] = None,
    table: Annotated[Table | None, typer.Option(help="Export CSV that lists this. Default: changes.")] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help="The file to write. Default: stdout.")
    ] = None,
    config: options.ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Write a run's report as HTML, JSON or CSV."""
    from connector.report import csv
    from connector.runs.store import local_actor

    loaded, as_json = _inherited(context, config)
    chosen = (
        form
        or (table and "csv")
        or (out and out.suffix.lower().lstrip("."))
        or ("json" if as_json else "html")
    )
    if chosen not in ("html", "htm", "json", "csv"):
        raise InputError(f"{out} does not end in .html, .json or .csv: give --format")
    run_id = named_run(loaded, run).id
    with open_store(loaded) as store:
        if chosen == "csv":  # without the byte order mark, Excel misreads accents
            content = csv.render(store.documents.report(run_id), table or "changes").encode("utf-8-sig")
        else:
            content = store.documents.text(run_id, "json" if chosen == "json" else "html").encode()
        store.audit.record(local_actor(), "export", run_id, str(chosen))
    if out:
        out.write_bytes(content)
        warn(f"Wrote {out}")
    else:
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()


@runs.command("cancel")
def cancel_run(
    context: typer.Context,
    run: options.RunId,
    config: options.ConfigFile = DEFAULT_CONFIG,
    as_json: options.Json = False,
) -> None:
    """Stop a run that is queued, or that has not begun to write."""
    from connector.runs.queue import cancel
    from connector.runs.store import local_actor

    loaded, as_json = _inherited(context, config, as_json)
    with open_store(loaded) as store:
        record = cancel(loaded, store, named_run(loaded, run).id, actor=local_actor())
    state = "is cancelled" if record.status == "finished" else "will stop before it writes"
    if as_json:
        print_json(record)
    else:
        say(f"Run {record.id} {state}.")
