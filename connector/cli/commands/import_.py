"""`fractio import`"""

import gc
from collections import Counter
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from connector.cli import options
from connector.cli.options import DEFAULT_CONFIG, day_option
from connector.cli.output import Exit, finish, print_json, print_table, progress, say
from connector.errors import InputError

if TYPE_CHECKING:
    from connector.files.importer import Imported

_SHOWN_OF_A_KIND = 20


Gone = Literal["moved", "cancel", "keep"]


def import_(
    misplaced: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="")] = None,
    orders: Annotated[Path | None, typer.Option(metavar="FILE", help="A table of orders.")] = None,
    appointments: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of appointments that are already booked.")
    ] = None,
    protocols: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table of protocols. New ones are added to the config."),
    ] = None,
    until: Annotated[date | None, day_option("Take only orders of this day or earlier.")] = None,
    gone: Annotated[
        Gone,
        typer.Option(
            help="For imported appointments that the table lacks: cancel only those that have clearly moved, "
            "cancel all as it is the whole diary, or keep all as it only adds to it."
        ),
    ] = "moved",
    suggest: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Print a mapping of this file for the config, and import nothing."),
    ] = None,
    dry_run: options.DryRun = False,
    config: options.ConfigFile = DEFAULT_CONFIG,
    as_json: options.Json = False,
) -> None:
    """Put orders, appointments and protocols from CSV, xlsx, xls or ods on the FHIR server.

    It is safe to repeat. With no table, it only creates the machines' Devices.
    """
    if misplaced:
        raise InputError(f"say what each file holds, as in: fractio import --orders {misplaced[-1]}")
    if suggest:
        if orders or appointments or protocols:
            raise InputError("--suggest imports nothing: give it alone")
        _suggest(suggest, config, as_json)
        return
    gc.set_threshold(1_000_000)  # At the default, a long table's rows are searched for garbage too often.
    with progress("Reading the tables") as step:
        from connector.config import load_config
        from connector.config.adopt import adopt_protocols
        from connector.files.appointments import read_appointments
        from connector.files.importer import import_tables
        from connector.files.orders import read_orders
        from connector.files.protocols import Protocols

        settings, adopted = load_config(config), Protocols()
        if protocols:
            settings, adopted = adopt_protocols(settings, protocols, dry_run=dry_run)
        clinic, imports = settings.clinic, settings.imports
        imported = import_tables(
            settings,
            orders=read_orders(orders, clinic, imports, settings.unusable_protocols, step)
            if orders
            else None,
            appointments=read_appointments(appointments, clinic, imports, step) if appointments else None,
            protocols=adopted,
            until=until,
            gone=gone,
            dry_run=dry_run,
            progress=step,
        )
    if as_json:
        print_json(imported)
    else:
        _show(imported)
    finish(Exit.ATTENTION if imported.needs_person else Exit.OK)


def _suggest(file: Path, config: Path, as_json: bool) -> None:
    from connector.config.load import load_for_mapping
    from connector.config.suggest import suggest_mapping

    with progress("Reading the table") as step:
        has_config = config != DEFAULT_CONFIG or config.exists()
        suggestion = suggest_mapping(file, load_for_mapping(config) if has_config else None, step)
    if as_json:
        print_json(suggestion)
    else:
        say(suggestion.toml)


def _say_some(lines_by_kind: Iterable[tuple[object, str]], rest: str) -> None:
    counts: Counter[object] = Counter()
    for kind, line in lines_by_kind:
        counts[kind] += 1
        if counts[kind] <= _SHOWN_OF_A_KIND:
            say(line)
    if more := sum(max(0, count - _SHOWN_OF_A_KIND) for count in counts.values()):
        say(f"... and {more:,} more {rest}: --json lists them all.")


def _show(imported: "Imported") -> None:
    say(
        f"Dry run for {imported.server}: nothing is written."
        if imported.dry_run
        else f"Imported to {imported.server}"
    )
    rows = ((kind, *(f"{number:,}" for _, number in counts)) for kind, counts in imported.counts.items())
    print_table(("", "created", "updated", "unchanged", "refused"), rows)
    _say_some((((c.table, c.what), f"{c.what.title()}: {c}") for c in imported.changes), "such lines")
    for note in imported.notes:
        say(f"Note: {note}")
    _say_some((((p.file, p.column), f"Refused: {p}") for p in imported.problems), "in the same columns")
    if imported.problems:
        say("Correct these rows and import the same files again: nothing is doubled.")
