"""The days and minutes that a booking looks at, and what is busy in them.

Its kernel counts spans into `busy[day, row, minute]`. `origins[day]` is minute 0, in minutes since 1970.
"""

from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, timedelta
from functools import cached_property, lru_cache
from itertools import chain
from math import ceil
from operator import attrgetter
from typing import Literal

import numpy as np

from engine.booking.course_rules import horizon_of
from engine.booking.problem.arrays import Array
from engine.model import Calendar, Hours, Snapshot, Span, Waiver
from engine.model.calendar import DAY, minute_of, stretches
from engine.model.opening import Opening, opening_of
from engine.pathway.diary import PathwayDiary
from engine.search.jit import entry

_NOON, _WHOLE_DAY = 720, 1440
# Closed days after the last one, so that compiled code may look a week ahead of any fraction.
_PADDING = 8

MAKE_UP, ON_CALL = 1, 2
"""The kinds of hours that only some courses may use, as bits."""
Kind = Literal["make-up", "on-call"]
_BITS: dict[Kind, int] = {"make-up": MAKE_UP, "on-call": ON_CALL}
HOUR_RULES = ("opening-hours", "holiday", "make-up-hours", "on-call-hours")


# Looking one up is quicker than working it out, and the linacs share their times. They must be in UTC.
_timestamp = lru_cache(maxsize=1 << 16)(datetime.timestamp)


def _epoch_minute(moment: datetime) -> int:
    return int(moment.timestamp() // 60)


def minutes_of(times: Iterable[tuple[datetime, datetime]]) -> tuple[Array, Array]:
    """Starts and ends in minutes since 1970, rounded outwards."""
    minutes = np.fromiter(map(_timestamp, chain.from_iterable(times)), float) / 60
    return np.floor(minutes[::2]).astype(np.int64), np.ceil(minutes[1::2]).astype(np.int64)


def _instant(epoch_minute: int) -> datetime:
    return datetime.fromtimestamp(epoch_minute * 60, UTC)


@lru_cache(maxsize=32)
def _year(calendar: Calendar, year: int) -> Array:
    """For each day: whether it is a working day, its midnight, and its midnight by the clock of its noon."""
    days = map(date.fromordinal, range(date(year, 1, 1).toordinal(), date(year + 1, 1, 1).toordinal()))
    rows = [(calendar.is_working(day), calendar.at(day), calendar.at(day, _NOON)) for day in days]
    return np.array([(works, _epoch_minute(zero), _epoch_minute(noon) - _NOON) for works, zero, noon in rows])


@lru_cache(maxsize=64)
def _steady_minutes(calendar: Calendar, day: date) -> Array:
    """The minutes of a day that begin and end by the same clock as its noon."""
    midnight = _epoch_minute(calendar.at(day, _NOON)) - _NOON
    offsets = np.array([calendar.local(_instant(midnight + n)).utcoffset() for n in range(_WHOLE_DAY + 1)])
    steady: Array = offsets == offsets[_NOON]
    return steady[:-1] & steady[1:]


def _outside(days: Sequence[Iterable[tuple[int, int]]]) -> Array:
    """[day, minute of the whole day]: 1 outside each day's stretches."""
    outside = np.ones((len(days), _WHOLE_DAY), np.uint8)
    for day, own in enumerate(days):
        for start, end in own:
            outside[day, start:end] = 0
    return outside


@lru_cache(maxsize=32)
def _closed_minutes(opening: Opening, first: date, size: int, *also: Kind) -> Array:
    return _outside([opening.on(first + day * DAY, *also) for day in range(size)])


@entry
def _mark(busy: Array, origins: Array, days: Array, rows: Array, starts: Array, ends: Array) -> None:
    for span in range(len(starts)):
        day = days[span]
        while day < len(origins) and origins[day] < ends[span]:
            minutes, origin = busy[day, rows[span]], origins[day]
            for minute in range(max(0, starts[span] - origin), min(len(minutes), ends[span] - origin)):
                minutes[minute] = min(minutes[minute] + 1, 100)
            day += 1


def layered_runs(free: Array, layers: Array, count: int) -> tuple[Array, Array, Array, Array]:
    """The row, begin, end and layer of each unbroken run of free minutes of one layer."""
    parts = [runs(free if count == 1 else free & (layers == layer)) for layer in range(count)]
    rows, begins, ends = (np.concatenate(column) for column in zip(*parts, strict=True))
    layer = np.repeat(np.arange(count), [len(part[0]) for part in parts])
    order = np.argsort(rows, kind="stable")
    return rows[order], begins[order], ends[order], layer[order]


def runs(free: Array) -> tuple[Array, Array, Array]:
    """The row, begin and end of each unbroken run in a table of free minutes."""
    flat = np.zeros(free.shape[0] * (free.shape[1] + 1) + 1, bool)
    padded = flat[:-1].reshape(free.shape[0], free.shape[1] + 1)
    padded[:, 1:] = free
    edges = np.flatnonzero(flat[1:] != flat[:-1])
    rows, begins = np.divmod(edges[::2], padded.shape[1])
    return rows, begins, begins + edges[1::2] - edges[::2]


class DayGrid:
    """Whole days from a Monday on, each cut to the minutes in which some linac may be open.

    On the day of a clock change, the minutes on the other side of the change from noon count as closed.
    A minute's index is then both a time on the wall clock and a true distance in time.
    """

    def __init__(self, snapshot: Snapshot, covering: Iterable[date] = ()) -> None:
        self.snapshot, self.calendar = snapshot, snapshot.clinic.calendar
        clinic = snapshot.clinic
        self.horizon = horizon_of(snapshot)
        dates = [snapshot.today, self.horizon, *covering]
        self.first = min(dates) - min(dates).weekday() * DAY
        self.size = 7 * ceil(((max(dates) - self.first).days + _PADDING) / 7)
        self.machine = {name: index for index, name in enumerate(clinic.linac)}

        self.openings = [opening_of(clinic, name, snapshot.special_hours) for name in self.machine]
        self.kinds = self._kinds()
        hours = [*self._hours(), *self._waived_times()]
        self.opens = min((start for start, _ in hours), default=0)
        self.minutes = max((end for _, end in hours), default=1) - self.opens
        starts = [minute_of(start) - self.opens for start in self.calendar.windows[1:]]
        self.window_edges = np.clip([0, *starts, self.minutes], 0, self.minutes)

        years = range(self.first.year, self.date_of(self.size).year + 1)
        skipped = self.first.timetuple().tm_yday - 1
        table = np.concatenate([_year(self.calendar, year) for year in years])[skipped : skipped + self.size]
        self.working = table[:, 0].astype(bool)
        self.working_before = np.cumsum(self.working) - self.working
        self.midnights = table[:, 1]
        self.origins = table[:, 2] + self.opens

    @cached_property
    def pathway(self) -> PathwayDiary:
        return PathwayDiary(self.snapshot)

    def _kinds(self) -> list[Kind]:
        """The restricted hours that some course may use. On-call hours would widen every day for nothing."""
        snapshot = self.snapshot
        kinds = {entry.kind for opening in self.openings for entry in opening.special}
        if "on-call" in kinds and not any(c.emergency and c.status == "active" for c in snapshot.courses):
            kinds.remove("on-call")
        return [kind for kind in _BITS if kind in kinds]

    def _hours(self) -> Iterable[tuple[int, int]]:
        for opening in self.openings:
            special = (e for e in opening.special if e.kind in ("instead", "extra", *self.kinds))
            current = (h for entry in special if (entry.last or date.max) >= self.first for h in entry.hours)
            yield from ((minute_of(h.start), minute_of(h.end)) for h in (*opening.hours, *current))

    def _waived_times(self) -> Iterable[tuple[int, int]]:
        """The times of the coming fractions that may be outside all hours."""
        for name in {
            w.course for w in self.snapshot.waivers if w.rule in HOUR_RULES and w.last >= self.first
        }:
            for fraction in self.snapshot.fractions_of(name or ""):
                if fraction.start >= self.snapshot.now:
                    start = minute_of(self.calendar.local(fraction.start))
                    yield start, min(start + ceil(fraction.minutes), _WHOLE_DAY)

    def day(self, day: date) -> int:
        return (day - self.first).days

    def date_of(self, day: int) -> date:
        return self.first + timedelta(int(day))

    def days_of(self, waiver: Waiver) -> slice:
        return slice(max(self.day(waiver.first), 0), max(self.day(waiver.last) + 1, 0))

    def working_index(self, day: date) -> int:
        """The working days from the grid's first day up to `day`: negative for a day before it."""
        if day < self.first:
            return -len(self.calendar.working_days(day, self.first))
        return int(self.working_before[min(self.day(day), self.size - 1)])

    def locate(self, moment: datetime) -> tuple[int, int]:
        """The day and minute of an instant. The minute may lie outside the opening hours."""
        day = self.day(self.calendar.local(moment).date())
        return day, _epoch_minute(moment) - int(self.origins[day])

    def window_of(self, span: Span) -> int:
        return self.calendar.window_of(minute_of(self.calendar.local(span.start)))

    def instant(self, day: int, minute: int) -> datetime:
        return _instant(int(self.origins[day] + minute))

    def outside(self, hours: tuple[Hours, ...]) -> Array:
        """[day, minute]: 1 outside these weekly hours."""
        week = _outside([stretches(hours, self.date_of(weekday)) for weekday in range(7)])
        return np.tile(week[:, self.opens : self.opens + self.minutes], (self.size // 7, 1))

    def restricted(self) -> Array:
        """[day, machine, minute]: where only restricted hours open the linac, the bits of their kinds."""
        closed = self.closed()
        bits = np.zeros_like(closed)
        for kind in self.kinds:
            bits |= (closed - self.closed(kind)) * np.uint8(_BITS[kind])
        return bits

    def closed(self, *also: Kind) -> Array:
        """[day, machine, minute]: 1 outside the linac's opening hours and its hours of these kinds."""
        closed = np.ones((self.size, max(len(self.openings), 1), self.minutes), np.uint8)
        for machine, opening in enumerate(self.openings):
            whole_days = _closed_minutes(opening, self.first, self.size, *also)
            closed[:, machine] = whole_days[:, self.opens : self.opens + self.minutes]
        for change in np.flatnonzero(np.diff(self.origins) != _WHOLE_DAY):
            for day in (change, change + 1):
                steady = _steady_minutes(self.calendar, self.date_of(int(day)))
                closed[day, :, ~steady[self.opens : self.opens + self.minutes]] = 1
        return closed

    def edges(self, spans: Sequence[Span]) -> tuple[Array, Array]:
        return minutes_of(map(attrgetter("start", "end"), spans))

    def mark(self, busy: Array, rows: Array, starts: Array, ends: Array) -> None:
        """Count each span in `busy[day, row, minute]`."""
        days = np.searchsorted(self.origins + self.minutes, starts, side="right")
        _mark(busy, self.origins, days, rows.astype(np.int64), starts, ends)
