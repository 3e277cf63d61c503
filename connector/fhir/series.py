"""Fractions that name no order, put together as the series that they seem to be."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from itertools import pairwise
from statistics import median_low

from connector.fhir.resource import moment, text
from connector.fhir.visits import Visit
from engine.model import Calendar

_LONGEST_STEP = 6
"""Working days: a weekly course that slips by a day."""


def split_series(
    visits: Sequence[Visit], calendar: Calendar, most: Callable[[Visit], int | None]
) -> list[list[Visit]]:
    """A series ends where its rhythm breaks, or once it has the `most` that its first visit allows."""
    ordered = sorted(visits, key=start_of)
    days = [calendar.local(start_of(visit)).date() for visit in ordered]
    steps = [len(calendar.working_days(before, after)) for before, after in pairwise(days)]
    longest = min(median_low(steps or [0]) + 1, _LONGEST_STEP)
    found = [ordered[:1]]
    for visit, step in zip(ordered[1:], steps, strict=True):
        if step > longest or len(found[-1]) == most(found[-1][0]):
            found.append([])
        found[-1].append(visit)
    return found


def start_of(visit: Visit) -> datetime:
    assert visit.start
    return visit.start


def predates(series: Sequence[Visit], visit: Visit, written: datetime, fractions: int | None) -> bool:
    """Whether this visit of a series can't be for an order that was written then.

    One that was made after the order may be. So may an emergency that was ordered later on its day.
    """
    began, made = start_of(series[0]), moment(text(visit.raw, "created"), written.tzinfo or UTC)
    if made and made >= written and start_of(visit) >= written:
        return False
    is_same_day = began.astimezone(written.tzinfo).date() == written.date()
    return began < written and not (is_same_day and len(series) == fractions)
