"""`fractio repair` and `fractio breakdowns`"""

import shlex
from datetime import UTC, datetime
from typing import Annotated

import typer

from connector.cli import options
from connector.cli.options import DEFAULT_CONFIG, TIME_FORMS, make_request, open_config
from connector.cli.output import local_time, print_json, print_table, say
from connector.cli.running import open_store, run_and_show
from connector.errors import InputError


def repair(
    named: Annotated[str | None, typer.Argument(metavar="[MACHINE]", help="The same as --machine.")] = None,
    machine: Annotated[
        str | None, typer.Option(help="The linac, room, beam, equipment or person that is out.")
    ] = None,
    since: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help=f"Since when, as {TIME_FORMS}. Default: now.")
    ] = None,
    until: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="When it is back. A date includes that day. Default: the day's end."
        ),
    ] = None,
    reason: Annotated[str, typer.Option(help="What is wrong with it.")] = "Breakdown",
    config: options.ConfigFile = DEFAULT_CONFIG,
    dry_run: options.DryRun = False,
    today: options.Today = None,
    method: options.Method = None,
    seed: options.Seed = 0,
    seconds: options.Seconds = None,
    bound: options.Bound = True,
    wait: options.Wait = 0,
    as_json: options.Json = False,
) -> None:
    """Report a breakdown, move the patients in it, and list whom to phone. Books no new order.

    Without a machine it mends only what it finds by itself. Later runs know of the breakdown too.
    With --today it acts as at the breakdown's start if that is on that day, and else as at 22:00.
    """
    from connector.files.cells.text import as_declared

    if named and machine and named != machine:
        raise InputError("name one machine: report each breakdown by itself")
    loaded, machine = open_config(config), named or machine
    calendar, breakdown = loaded.clinic.calendar, None
    if machine is not None:
        machine = as_declared(machine, loaded.clinic.resources)
        present = calendar.at(today) if today else datetime.now(UTC).replace(second=0, microsecond=0)
        start = (
            options.parse_moment(since, "--from", calendar, calendar.local(present).date())
            if since
            else present
        )
        day = calendar.local(start).date()
        end = options.parse_moment(until or day.isoformat(), "--until", calendar, day, closing=True)
        if end <= start:
            raise InputError(f"--until must be after the breakdown's start, {local_time(calendar, start)}")
        breakdown = {"machine": machine, "start": start, "end": end, "reason": reason}
    elif since or until:
        raise InputError("--from and --until need --machine: name the machine that is down")
    effort = options.effort_of(seed, seconds).replace(bound=bound)
    request = make_request(
        kind="repair", breakdown=breakdown, dry_run=dry_run, today=today, method=method, effort=effort
    )
    run_and_show(loaded, request, as_json, wait)


def breakdowns(
    end: Annotated[
        str | None, typer.Option(metavar="MACHINE", help="This machine works again, sooner than reported.")
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help=f"Since when it works, as {TIME_FORMS}. Default: now.")
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="TIME", help="The start of the breakdown meant. Default: the one under way."
        ),
    ] = None,
    reason: Annotated[str | None, typer.Option(help="The reason of the breakdown meant.")] = None,
    config: options.ConfigFile = DEFAULT_CONFIG,
    today: options.Today = None,
    as_json: options.Json = False,
) -> None:
    """List the reported breakdowns that are not over, or end one early.

    The machine's other breakdowns stay. One that has not begun is withdrawn if --from or --reason names it.
    """
    from connector.files.cells.text import as_declared
    from connector.runs.store import local_actor
    from connector.runs.store.breakdowns import WhichBreakdownError

    loaded = open_config(config)
    calendar = loaded.clinic.calendar
    present = calendar.at(today) if today else datetime.now(UTC)
    for option, value in {"--at": at, "--from": since, "--reason": reason}.items():
        if value is not None and end is None:
            raise InputError(f"{option} needs --end: name the machine that works again")
    with open_store(loaded) as store:
        if end is not None:
            end = as_declared(end, loaded.clinic.resources)
            day = calendar.local(present).date()
            back = options.parse_moment(at, "--at", calendar, day) if at else present
            start = options.parse_moment(since, "--from", calendar, day) if since else None
            try:
                ended = store.breakdowns.end(end, back, start, reason)
            except WhichBreakdownError as error:
                choices = (
                    shlex.join(["--from", f"{calendar.local(d.start):%Y-%m-%dT%H:%M}", "--reason", d.reason])
                    for d in error.choices
                )
                raise InputError(f"{error}: add {' or '.join(dict.fromkeys(choices))}") from None
            if not ended:
                raise InputError(f"{end!r} has no reported breakdown after {local_time(calendar, back)}")
            detail = back.isoformat(timespec="minutes") + (
                f", from {start:%Y-%m-%dT%H:%M%z}" if start else ""
            )
            store.audit.record(local_actor(), "end-breakdown", end, detail)
            if not as_json:
                say(
                    f"That breakdown does not hold {end} after {local_time(calendar, back)}. "
                    "Moved patients keep their times."
                )
        not_over = store.breakdowns.listed(present)
    if as_json:
        print_json(
            [dict(found.down) | ({"end_unknown": True} if found.is_open else {}) for found in not_over]
        )
    elif not_over:
        rows = (
            (
                d.machine,
                local_time(calendar, d.start),
                "unknown" if is_open else local_time(calendar, d.end),
                d.reason,
            )
            for _, d, is_open in not_over
        )
        print_table(("MACHINE", "FROM", "UNTIL", "REASON"), rows)
    else:
        say("No machine is reported down.")
