"""`fractio repair` and `fractio breakdowns`"""

from datetime import UTC, date, datetime, time, timedelta
from typing import TYPE_CHECKING, Annotated

import typer

from connector.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    DryRunOption,
    JsonOption,
    SecondsOption,
    SeedOption,
    TodayOption,
    effort_of,
    open_config,
    print_json,
    print_table,
    say,
)
from connector.errors import InputError
from connector.runs.console import MethodOption, WaitOption, local_time, make_request, run_and_show

if TYPE_CHECKING:
    from engine.model import Calendar

_FORMS = "2030-01-31T09:30, 09:30 or 2030-01-31"


def _moment(text: str, option: str, calendar: "Calendar", day: date, *, closing: bool = False) -> datetime:
    """Local, or with an offset. A bare time is on `day`. A date is its start, or if `closing` its end."""
    text = text.strip()
    try:
        if ":" in text[:3]:
            moment = datetime.combine(day, time.fromisoformat(text if text[2] == ":" else f"0{text}"))
        elif len(text) <= len("2030-01-31"):
            moment = datetime.combine(date.fromisoformat(text), time()) + timedelta(days=closing)
        else:
            moment = datetime.fromisoformat(text)
    except (ValueError, OverflowError, IndexError):
        raise InputError(f"{option} {text!r} is not a time: write it as {_FORMS}") from None
    if not 1990 <= moment.year <= 2190:
        raise InputError(f"{option} {text!r}: the year must be from 1990 to 2190")
    return moment if moment.tzinfo else moment.replace(tzinfo=calendar.zone)


def repair(
    machine: Annotated[str | None, typer.Option(help="The linac, room or beam that is down.")] = None,
    since: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help=f"Since when, as {_FORMS}. Default: now.")
    ] = None,
    until: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="When it is back. A date includes that day. Default: the day's end."
        ),
    ] = None,
    reason: Annotated[str, typer.Option(help="What is wrong with it.")] = "Breakdown",
    config: ConfigOption = DEFAULT_CONFIG,
    dry_run: DryRunOption = False,
    today: TodayOption = None,
    method: MethodOption = None,
    seed: SeedOption = 0,
    seconds: SecondsOption = None,
    wait: WaitOption = 0,
    as_json: JsonOption = False,
) -> None:
    """Report a breakdown, move the patients in it, and list whom to phone. Books no new order.

    Without a machine it mends only what it finds by itself. Later runs know of the breakdown too.
    With --today it acts as at the breakdown's start if that is on that day, and else as at 22:00.
    """
    loaded = open_config(config)
    calendar, breakdown = loaded.clinic.calendar, None
    if machine is not None:
        present = calendar.at(today) if today else datetime.now(UTC).replace(second=0, microsecond=0)
        start = _moment(since, "--from", calendar, calendar.local(present).date()) if since else present
        day = calendar.local(start).date()
        end = _moment(until or day.isoformat(), "--until", calendar, day, closing=True)
        if end <= start:
            raise InputError(f"--until must be after the breakdown's start, {local_time(calendar, start)}")
        breakdown = {"machine": machine, "start": start, "end": end, "reason": reason}
    elif since or until:
        raise InputError("--from and --until need --machine: name the machine that is down")
    effort = effort_of(seed, seconds).replace(bound=False)
    request = make_request(
        kind="repair", breakdown=breakdown, dry_run=dry_run, today=today, method=method, effort=effort
    )
    run_and_show(loaded, request, as_json, wait)


def breakdowns(
    end: Annotated[
        str | None, typer.Option(metavar="MACHINE", help="This machine works again, sooner than reported.")
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help=f"Since when it works, as {_FORMS}. Default: now.")
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    today: TodayOption = None,
    as_json: JsonOption = False,
) -> None:
    """List the reported breakdowns that are not over, or end a machine's early."""
    from connector.runs.context import local_actor
    from connector.runs.store import RunStore

    loaded = open_config(config)
    calendar = loaded.clinic.calendar
    present = calendar.at(today) if today else datetime.now(UTC)
    if at and end is None:
        raise InputError("--at needs --end: name the machine that works again")
    with RunStore(loaded.store) as store:
        if end is not None:
            back = _moment(at, "--at", calendar, calendar.local(present).date()) if at else present
            if not store.breakdowns.end(end, back):
                raise InputError(f"{end!r} has no reported breakdown after {local_time(calendar, back)}")
            store.audit.record(local_actor(), "end-breakdown", end, back.isoformat(timespec="minutes"))
            if not as_json:
                say(
                    f"{end} can be booked from {local_time(calendar, back)}. Moved patients keep their times."
                )
        standing = store.breakdowns.since(present)
    if as_json:
        print_json(standing)
    elif standing:
        rows = (
            (d.machine, local_time(calendar, d.start), local_time(calendar, d.end), d.reason)
            for d in standing
        )
        print_table(("MACHINE", "FROM", "UNTIL", "REASON"), rows)
    else:
        say("No machine is reported down.")


def register(app: typer.Typer) -> None:
    app.command("repair")(repair)
    app.command("breakdowns")(breakdowns)
