"""`fractio hours`"""

from datetime import UTC, date, datetime
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from connector.cli import options
from connector.cli.options import DEFAULT_CONFIG, day_option, make_request, open_config
from connector.cli.output import print_json, print_table, say
from connector.cli.running import open_store, run_and_show
from connector.errors import InputError

if TYPE_CHECKING:
    from engine.model import Hours, SpecialHours, Weekday

Kind = Literal["extra", "instead", "make-up", "on-call"]


def hours(
    add: Annotated[
        list[str] | None,
        typer.Option(metavar="HOURS", help='Such as "17:00-20:00" or "sat 08:00-12:00". May be repeated.'),
    ] = None,
    kind: Annotated[
        Kind | None,
        typer.Option(help="Besides the usual hours (the default), in their place, or for some only."),
    ] = None,
    machine: Annotated[
        list[str] | None, typer.Option(help="A linac, a room or the beam. May be repeated. Default: all.")
    ] = None,
    first: Annotated[date | None, day_option("Their first day. Default: today.", "--from")] = None,
    last: Annotated[date | None, day_option("Their last day. Default: the first.", "--until")] = None,
    for_good: Annotated[bool, typer.Option("--for-good", help="They have no last day.")] = False,
    on_holidays: Annotated[
        bool | None,
        typer.Option(
            "--on-holidays/--not-on-holidays", help="Default: only on-call hours and a single day's."
        ),
    ] = None,
    reason: Annotated[str, typer.Option(help="Why, without patient data.")] = "",
    end: Annotated[str | None, typer.Option(metavar="ID", help="End these hours, sooner than set.")] = None,
    config: options.ConfigFile = DEFAULT_CONFIG,
    dry_run: options.DryRun = False,
    today: options.Today = None,
    wait: options.Wait = 0,
    as_json: options.Json = False,
) -> None:
    """List special hours, or add or end some and move the patients whom that hits.

    Adding and ending are repairs, and later runs know of them too. Hours in the config are changed there.
    """
    from connector.files.cells.text import as_declared

    if add and end is not None:
        raise InputError("give either --add or --end")
    if not add and (kind or machine or first or last or for_good or reason or on_holidays is not None):
        raise InputError(
            'these options describe new hours: give them with --add, such as --add "17:00-20:00"'
        )
    if last and for_good:
        raise InputError("give either --until or --for-good")
    loaded = open_config(config)
    clinic, entry = loaded.clinic, None
    present = today or clinic.calendar.local(datetime.now(UTC)).date()
    if add:
        first = first or present
        last = None if for_good else last or first
        usual = {day for stretch in clinic.calendar.hours for day in stretch.days}
        entry = {
            "kind": kind or "extra",
            "hours": [_stretch(text, None if first == last or kind == "on-call" else usual) for text in add],
            "first": first,
            "last": last,
            "machines": [as_declared(name, clinic.resources) for name in machine or ()],
            "on_holidays": on_holidays,
            "reason": reason,
        }
    if add or end is not None:
        request = make_request(
            kind="repair", special_hours=entry, ends_hours=end, dry_run=dry_run, today=today
        )
        run_and_show(loaded, request, as_json, wait)
    with open_store(loaded) as store:
        listed = store.hours.listed(clinic, present)
    if as_json:
        print_json(listed)
    elif listed:
        rows = ((item.id or "config", *_cells(item)) for item in listed)
        print_table(("ID", "KIND", "MACHINES", "FROM", "UNTIL", "HOURS", "REASON"), rows)
    else:
        say("There are no special hours.")


def _stretch(text: str, usual: "set[Weekday] | None") -> "Hours":
    """Without weekdays it holds on the `usual` ones, or if there are none on any."""
    from connector.files.cells.values import split_range, to_hours, to_weekdays
    from engine.model import WEEKDAYS

    try:
        stretch, parts = to_hours(text), split_range(text)
        if parts and to_weekdays(parts[0]):
            return stretch
    except ValueError as error:
        raise InputError(f"--add: {error}") from None
    return stretch.replace(days=tuple(day for day in WEEKDAYS if usual is None or day in usual))


def _cells(entry: "SpecialHours") -> tuple[object, ...]:
    times = "; ".join(
        f"{','.join(h.days) if len(h.days) < 7 else ''} {h.start:%H:%M}-{h.end:%H:%M}" for h in entry.hours
    )
    machines = ", ".join(entry.machines) or "all"
    return entry.kind, machines, entry.first or "always", entry.last or "for good", times, entry.reason
