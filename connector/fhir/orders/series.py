"""Fractions that name no order, put together as the series that they seem to be."""

from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime
from itertools import pairwise
from statistics import median_low

from connector.fhir.mapping.elements import codes, moment, text
from connector.fhir.orders.diary_entries import DiaryEntry
from engine.model import Calendar

_LONGEST_STEP = 6
"""Working days: a weekly course that slips by a day."""


def split_series(
    entries: Sequence[DiaryEntry], calendar: Calendar, most: Callable[[DiaryEntry], int | None]
) -> list[list[DiaryEntry]]:
    """A series ends where its rhythm or type changes, or with the `most` that its first entry allows."""
    ordered = sorted(entries, key=start_of)
    days = [calendar.local(start_of(entry)).date() for entry in ordered]
    steps = [len(calendar.working_days(before, after)) for before, after in pairwise(days)]
    longest = min(median_low(steps or [0]) + 1, _LONGEST_STEP)
    found = [ordered[:1]]
    for entry, step in zip(ordered[1:], steps, strict=True):
        if (
            step > longest
            or _activity(entry) != _activity(found[-1][-1])
            or len(found[-1]) == most(found[-1][0])
        ):
            found.append([])
        found[-1].append(entry)
    return found


def _activity(entry: DiaryEntry) -> object:
    return entry.coded_kind or codes(entry.raw, "serviceType")


def start_of(entry: DiaryEntry) -> datetime:
    assert entry.start
    return entry.start


def predates(
    series: Sequence[DiaryEntry], entry: DiaryEntry, written: datetime, fractions: int | None
) -> bool:
    """Whether this entry of a series can't be for an order that was written then.

    It may be if it was made after the order, or if the series fits the order too well to be chance.
    """
    zone = written.tzinfo or UTC
    made = moment(text(entry.raw, "created"), zone)
    if start_of(series[0]) >= written or (made and made >= written and start_of(entry) >= written):
        return False
    return not _fits(
        [start_of(one).astimezone(zone).date() for one in series], written.date(), fractions or 0
    )


def _fits(days: list[date], ordered: date, fractions: int) -> bool:
    """The order may have been entered late, or its fractions may follow on from a check or another course."""
    later, same_day = sum(day > ordered for day in days), days.count(ordered)
    if len(days) == fractions and (later or days[0] == ordered):
        return True
    return bool(later) and later <= fractions <= later + same_day and (fractions > 1 or len(days) == 2)
