"""`fractio beam-day`"""

from datetime import UTC, datetime
from typing import Annotated

import typer

from connector.cli import options
from connector.cli.options import DEFAULT_CONFIG, effort_of, make_request, open_config, parse_moment
from connector.cli.running import run_and_show
from connector.errors import InputError

_EVENTS = "Events"
# Which of --minutes, --from and --until each event takes, and the event's own name for it.
_TIMES = {
    "late": {"--minutes": "minutes", "--until": "until"},
    "no-show": {},
    "overrun": {"--minutes": "minutes"},
    "down": {"--minutes": "minutes", "--from": "since", "--until": "until"},
    "emergency": {"--from": "ready"},
}
_SUBJECTS = {"down": "machine", "emergency": "course"}


def _event(name: str, metavar: str, text: str) -> object:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=_EVENTS, show_default=False)


def _events(named: dict[str, list[str] | None], times: dict[str, object]) -> list[dict[str, object]]:
    kinds = [kind for kind, subjects in named.items() if subjects]
    given = {option: value for option, value in times.items() if value is not None}
    if {"--minutes", "--until"} <= set(given):
        raise InputError("give --minutes or --until, not both")
    for option in given:
        takers = [kind for kind in _TIMES if option in _TIMES[kind]]
        used = [f"--{kind}" for kind in takers if kind in kinds]
        if not used:
            raise InputError(f"{option} needs one of {', '.join(f'--{kind}' for kind in takers)}")
        if len(used) > 1:
            raise InputError(f"{option} could mean {' or '.join(used)}: report them one after the other")
    for kind in ("late", "overrun"):
        if kind in kinds and given.keys().isdisjoint(_TIMES[kind]):
            raise InputError(f"--{kind} needs {' or '.join(_TIMES[kind])}")
    return [
        {"kind": kind, _SUBJECTS.get(kind, "appointment"): subject.strip()}
        | {field: given[option] for option, field in _TIMES[kind].items() if option in given}
        for kind in kinds
        for subject in named[kind] or ()
    ]


def beam_day(
    late: Annotated[
        list[str] | None, _event("--late", "PATIENT", "Comes late, by --minutes or --until.")
    ] = None,
    no_show: Annotated[list[str] | None, _event("--no-show", "PATIENT", "Will not come today.")] = None,
    overrun: Annotated[
        list[str] | None, _event("--overrun", "PATIENT", "Is in the room, and --minutes behind.")
    ] = None,
    down: Annotated[
        list[str] | None,
        _event(
            "--down", "MACHINE", "A room or the beam is down: for --minutes, --until, or the rest of the day."
        ),
    ] = None,
    emergency: Annotated[
        list[str] | None, _event("--emergency", "ORDER", "Needs a fraction as soon as can be.")
    ] = None,
    minutes: Annotated[
        float | None, _event("--minutes", "N", "How late, how far behind, or how long down.")
    ] = None,
    since: Annotated[
        str | None,
        _event("--from", "TIME", "When the breakdown begins, or the emergency is ready. Default: now."),
    ] = None,
    until: Annotated[
        str | None, _event("--until", "TIME", "When the patient arrives, or the machine is back.")
    ] = None,
    config: options.ConfigFile = DEFAULT_CONFIG,
    dry_run: options.DryRun = False,
    today: options.Today = None,
    at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="Act as at this time, such as 09:30. Default: now, or the start of --today."
        ),
    ] = None,
    method: options.Method = None,
    seed: options.Seed = 0,
    seconds: options.Seconds = None,
    work: options.Work = 1,
    wait: options.Wait = 0,
    as_json: options.Json = False,
) -> None:
    """Plan the order, room and call of today's particle patients, so that they wait least for the beam.

    With an event, replan the rest of the day. The day's earlier events still hold.
    PATIENT is a patient's id or identifier, or an appointment's id.
    """
    loaded = open_config(config)
    calendar = loaded.clinic.calendar
    day = today or calendar.local(datetime.now(UTC)).date()
    now = parse_moment(at, "--at", calendar, day) if at else None
    if now and today and calendar.local(now).date() != today:
        raise InputError("--at lies on another day than --today: leave one out")
    day = calendar.local(now).date() if now else day
    times = {
        "--minutes": minutes,
        "--from": parse_moment(since, "--from", calendar, day) if since else None,
        "--until": parse_moment(until, "--until", calendar, day, closing=True) if until else None,
    }
    named = {"down": down, "overrun": overrun, "no-show": no_show, "late": late, "emergency": emergency}
    events = _events(named, dict(times))
    request = make_request(
        kind="beam-day",
        events=events,
        dry_run=dry_run,
        today=None if now else today,
        now=now,
        method=method,
        effort=effort_of(seed, seconds, work),
    )
    run_and_show(loaded, request, as_json, wait)
