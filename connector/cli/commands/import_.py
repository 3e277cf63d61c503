"""`fractio import`"""

from collections import Counter
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from connector.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    DryRunOption,
    Exit,
    JsonOption,
    finish,
    parse_day,
    print_json,
    print_table,
    progress,
    say,
)
from connector.errors import InputError

if TYPE_CHECKING:
    from connector.files.importer import Imported

_SHOWN_OF_A_KIND = 20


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
    until: Annotated[
        date | None,
        typer.Option(parser=parse_day, metavar="YYYY-MM-DD", help="Take only orders of this day or earlier."),
    ] = None,
    dry_run: DryRunOption = False,
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: JsonOption = False,
) -> None:
    """Put orders, appointments and protocols from CSV or xlsx on the FHIR server.

    It is safe to repeat. With no table, it only creates the machines' Devices.
    """
    if misplaced:
        raise InputError(f"say what each file holds, as in: fractio import --orders {misplaced[-1]}")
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
            orders=read_orders(orders, clinic, imports, settings.unusable_protocols) if orders else None,
            appointments=read_appointments(appointments, clinic, imports) if appointments else None,
            protocols=adopted,
            until=until,
            dry_run=dry_run,
            progress=step,
        )
    if as_json:
        print_json(imported)
    else:
        _show(imported)
    finish(Exit.ATTENTION if imported.problems else Exit.OK)


def _show(imported: "Imported") -> None:
    say(
        f"Dry run for {imported.server}: nothing is written."
        if imported.dry_run
        else f"Imported to {imported.server}"
    )
    rows = ((kind, *(f"{number:,}" for _, number in counts)) for kind, counts in imported.counts.items())
    print_table(("", "created", "updated", "unchanged", "refused"), rows)
    for note in imported.notes:
        say(f"Note: {note}")
    seen: Counter[tuple[str, str | None]] = Counter()
    for problem in imported.problems:
        seen[problem.file, problem.column] += 1
        if seen[problem.file, problem.column] <= _SHOWN_OF_A_KIND:
            say(f"Refused: {problem}")
    if hidden := sum(max(0, count - _SHOWN_OF_A_KIND) for count in seen.values()):
        say(f"... and {hidden:,} more in the same columns: --json lists them all.")
    if imported.problems:
        say("Correct these rows and import the same files again: nothing is doubled.")


def register(app: typer.Typer) -> None:
    app.command("import")(import_)
