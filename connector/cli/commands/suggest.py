"""`fractio suggest` and `fractio book`"""

from datetime import date
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from connector.cli import options
from connector.cli.options import DEFAULT_CONFIG, day_option, effort_of, make_request, open_config
from connector.cli.output import print_json, progress, say
from connector.cli.running import show_and_finish
from connector.errors import InputError

if TYPE_CHECKING:
    from engine.booking.suggest import Offer
    from engine.model import Calendar, Hours


Mode = Literal["offline", "online", "stochastic"]


def suggest(
    order: Annotated[str, typer.Argument(help="The order's id or identifier.")],
    count: Annotated[int, typer.Option(min=1, max=10, help="The most offers to give.")] = 3,
    mode: Annotated[
        Mode,
        typer.Option(
            help="Whom else to consider: nobody (online), the other open orders (offline), "
            "or those and sampled future orders (stochastic)."
        ),
    ] = "offline",
    available: Annotated[
        list[str] | None,
        typer.Option(
            metavar="HOURS", help='When the patient can come, as "mon-fri 13:00-17:00". Repeatable.'
        ),
    ] = None,
    not_before: Annotated[date | None, day_option("Start no sooner than this.")] = None,
    config: options.ConfigFile = DEFAULT_CONFIG,
    today: options.Today = None,
    method: options.Method = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Give the best few different offers for one order, each with its costs. Books nothing."""
    loaded = open_config(config)
    hours = [_hours(text) for text in available or ()]
    with progress("Looking for offers"):
        from connector.runs.offers import find
        from engine.booking.suggest import warm_up

        warm_up()
        found = find(
            loaded,
            order,
            count=count,
            mode=mode,
            available=hours,
            not_before=not_before,
            method=method,
            now=make_request(today=today).moment(loaded.clinic),
            effort=effort_of(seed),
        )
    offers = list(zip(found.offers, found.suggestions, strict=True))
    if as_json:
        listed = [
            {
                "id": stored.id,
                "expires": stored.expires,
                **offer.model_dump(exclude={"schedule"}),
                "appointments": stored.schedule.appointments,
            }
            for stored, offer in offers
        ]
        print_json({"offers": listed, "planning_seconds": found.planning_seconds})
        return
    for number, (stored, offer) in enumerate(offers, 1):
        say(f"{number}. {_outline(loaded.clinic.calendar, offer)}")
        for cost in offer.costs:
            say(f"   {cost}")
        say(f"   To take it: fractio book {stored.id}" + (f" --today {today}" if today else "") + "\n")
    say(f"Offers can be taken for {loaded.jobs.hold_minutes} minutes, as long as their times stay free.")


def book(
    offer: Annotated[str, typer.Argument(help="The id of an offer from `fractio suggest`.")],
    config: options.ConfigFile = DEFAULT_CONFIG,
    today: options.Today = None,
    as_json: options.Json = False,
) -> None:
    """Check an offer against fresh data, and book it."""
    loaded = open_config(config)
    with progress("Booking"):
        from connector.runs import offers

        report = offers.book(loaded, offer, now=make_request(today=today).moment(loaded.clinic))
    show_and_finish(loaded, report, as_json)


def _hours(text: str) -> "Hours":
    from connector.files.cells.values import to_hours

    try:
        return to_hours(text)
    except ValueError as error:
        raise InputError(f"--available: {error}") from None


def _outline(calendar: "Calendar", offer: "Offer") -> str:
    first, *later = sorted(
        calendar.local(a.start) for a in offer.schedule.appointments if a.is_live and not a.is_step
    )
    text = f"{first:%a %Y-%m-%d %H:%M} on {', '.join(offer.machines)}"
    if not later:
        return text
    soonest, latest = (pick(f"{start:%H:%M}" for start in later) for pick in (min, max))
    times = f"at {soonest}" if soonest == latest else f"between {soonest} and {latest}"
    return f"{text}, then {len(later)} more {times}, until {later[-1]:%a %Y-%m-%d}"
