"""The start and end of a row of a diary."""

import re
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from connector.files.cells import values
from connector.files.cells.grid import Cell
from connector.files.cells.values import Notation
from connector.files.tables.row import Row, to_dated
from engine.model import Calendar
from engine.model.calendar import DAY

_END_OF_DAY = re.compile(r"(?:(.+?)[T ])?24[:.h]00(?::00)?")


class _Edge(NamedTuple):
    """What one cell says."""

    moment: datetime | None = None
    """In UTC, if it has both a date and a time."""
    day: date | None = None
    clock: Cell | None = None
    """As typed, since an am or pm at the other end may settle it."""
    until: str | None = None
    """The second time of a cell such as 1:00-5:00 pm."""
    is_midnight: bool = False


class When(NamedTuple):
    """As much as can be read. The row has a problem if the start or the end is missing."""

    start: datetime | None
    end: datetime | None
    days: tuple[date, date] | None = None
    """The first and last day, if there is no start."""
    is_midnight: bool = False
    """Whether it starts at 00:00 without an offset, which is how many exports write a bare date."""


def when_of(row: Row, calendar: Calendar) -> When:
    notation = row.source.notation
    first = row.parsed("start", _to_edge, notation, calendar, mappable=False)
    last = row.parsed("end", _to_edge, notation, calendar, mappable=False)
    day = row.day("date", calendar)
    if first and last and first.moment and last.moment:
        return When(first.moment, last.moment, None, first.is_midnight)
    if first is None:
        day = day or (last and last.day)
        return When(None, None, (day, day) if day else None)
    start, end = first.moment, last and last.moment
    if start is None or (last and end is None):
        start, end = _from_parts(row, first, last, first.day or day, calendar)
    if start is None:
        day = first.day or day
        return When(None, None, (day, max(day, (last and last.day) or day)) if day else None)
    if end is None and not first.until and row.cell("end") is None:
        if row.cell("minutes") is None:
            row.refuse("end", "the row has neither an end nor minutes: give one of them")
        elif (minutes := row.number_in("minutes")) is not None and abs(minutes) > 10**7:
            row.refuse("minutes", f"it would last {minutes:g} minutes: correct the cell")
        elif minutes is not None:
            end = start + timedelta(seconds=round(minutes * 60))
    return When(start, end, None, first.is_midnight)


def _from_parts(
    row: Row, first: _Edge, last: _Edge | None, day: date | None, calendar: Calendar
) -> tuple[datetime | None, datetime | None]:
    start, end, column = first.moment, last and last.moment, "start"
    closing = (last.until or last.clock) if last else first.until
    try:
        if start is None:
            if first.clock is None:
                raise ValueError(f"{day} has no time of day: write it as 2030-01-31 08:30")
            if day is None:
                raise ValueError(f'"{first.clock}" has no date: add it, or add a column named date')
            opens = values.to_clock(first.clock) if closing is None else None
            if opens is None:
                opens = values.to_clocks(first.clock, "23:59" if _ends_day(closing) else closing)[0]
            start = _in_utc(datetime.combine(day, opens), calendar)
        column, local = "end" if last else "start", calendar.local(start)
        if _ends_day(closing):
            end = calendar.at(local.date() + DAY)
        elif closing is not None:
            closes = values.to_clocks(first.clock or local.time(), closing)[1]
            is_overnight = row.cell("patient") is None and _is_next_morning(local.time(), closes, closing)
            last_day = (last and last.day) or local.date() + DAY * is_overnight
            end = _in_utc(datetime.combine(last_day, closes), calendar)
        elif last and end is None:
            raise ValueError(f"{last.day} has no time of day: write it as 2030-01-31 08:30")
    except ValueError as error:
        row.refuse(column, str(error))
    return start, end


def _is_next_morning(opens: time, closes: time, typed: Cell) -> bool:
    """After 13:00, a bare 5:00 may be the same afternoon."""
    is_bare = re.fullmatch(r"[1-9]\d?([:.]\d\d)*", str(typed)) is not None
    return closes.hour < 12 <= opens.hour and not (is_bare and closes.replace(hour=closes.hour + 12) > opens)


def _ends_day(clock: Cell | None) -> bool:
    return isinstance(clock, str) and _END_OF_DAY.fullmatch(clock) is not None


def _to_edge(cell: Cell, notation: Notation, calendar: Calendar) -> _Edge:
    if isinstance(cell, str) and cell[10:11] != "T" and (edge := _spelt_out(cell, notation, calendar)):
        return edge
    if isinstance(cell, time):
        return _Edge(clock=cell, is_midnight=cell == time())
    moment = to_dated(cell, notation)
    if not isinstance(moment, datetime):
        return _Edge(day=moment)
    is_midnight = moment.tzinfo is None and moment.time() == time()
    return _Edge(_in_utc(moment, calendar), moment.date(), None, None, is_midnight)


def _spelt_out(text: str, notation: Notation, calendar: Calendar) -> _Edge | None:
    """A time alone, the end of a day, or two times."""
    if (
        len(text) in (16, 19)
        and text[4] == text[7] == "-"
        and text[13] == ":"
        and text[11:13] != "24"
        and text[-3] == ":"
    ):
        return None
    if (found := _END_OF_DAY.fullmatch(text)) and found[1]:
        day = to_dated(found[1], notation)
        return _Edge(calendar.at(day + DAY), day)
    if values.is_clock(text):
        return _Edge(clock=text, is_midnight=re.fullmatch(r"0?0[:.h]00(:00)?", text) is not None)
    if not (parts := values.split_range(text)):
        return None
    before, opens, closes = parts
    if before and opens.count(":") > 1 and re.fullmatch(r"\d\d(:\d\d)?", closes):
        return None  # An offset.
    try:
        dated = to_dated(before, notation) if before else None
        start, end = values.to_clocks(opens, "23:59" if _ends_day(closes) else closes)
    except ValueError:
        return None
    # 16:00-05:00 has an offset, and so has 04:00-05:00 where that is the clinic's own.
    own = dated and calendar.zone.utcoffset(datetime.combine(dated, start))
    if dated and (end <= start or own == -timedelta(hours=end.hour, minutes=end.minute)):
        return None
    return _Edge(day=dated, clock=opens, until=closes)


@lru_cache(maxsize=10_000)
def _offset_all_day(day: date, zone: str) -> timedelta | None:
    """None around a change of the clocks."""
    before, after = (datetime.combine(day + n * DAY, time(), ZoneInfo(zone)).utcoffset() for n in (-1, 2))
    return before if before == after else None


def _in_utc(moment: datetime, calendar: Calendar) -> datetime:
    if moment.tzinfo is None:
        if (offset := _offset_all_day(day := moment.date(), calendar.timezone)) is not None:
            return datetime.combine(day, moment.time(), UTC) - offset
        moment = moment.replace(tzinfo=calendar.zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise ValueError(f"the clocks change at {moment:%Y-%m-%d %H:%M}: add its offset, such as +01:00")
    return moment.astimezone(UTC)
