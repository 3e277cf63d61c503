"""When the centre and each of its resources are open, in a diary's minutes."""

from collections.abc import Iterable
from datetime import date, datetime, timedelta
from functools import cache

from engine.model import Hours, Snapshot
from engine.model.calendar import DAY, stretches
from engine.model.opening import Opening, opening_of
from engine.particles import Kinds

MINUTE = timedelta(minutes=1)
NOON, DAY_MINUTES = 720, 1440
OVERTIME_MINUTES = 120
"""An option keeps a room open for at most this long after closing."""
EVERY_KIND: Kinds = ("make-up", "on-call")

Stretches = list[tuple[int, int]]


class CentreHours:
    """A minute of a day is real time, counted so that noon is minute 720. It differs from the wall clock
    only in the hours before a clock change."""

    def __init__(self, snapshot: Snapshot) -> None:
        clinic = snapshot.clinic
        assert clinic.ion is not None
        self._calendar, self._centre, self._usual = (
            clinic.calendar,
            clinic.ion,
            clinic.hours_of(clinic.ion.beam),
        )
        self._openings = {
            name: opening_of(clinic, name, snapshot.special_hours)
            for name in clinic.resources
            if name not in clinic.linac
        }
        self.kinds = {entry.kind for opening in self._openings.values() for entry in opening.special}
        """Of the special hours that concern the centre."""
        self.minute_zero = cache(self._minute_zero)
        self.of_rooms = cache(self._of_rooms)
        self.special_days = cache(self._special_days)
        self._real_minute = cache(
            lambda day, edge: round((self._calendar.at(day, edge) - self.minute_zero(day)) / MINUTE)
        )

    def _minute_zero(self, day: date) -> datetime:
        return self._calendar.at(day, NOON) - NOON * MINUTE

    def _real(self, day: date, edges: Stretches) -> Stretches:
        real = [[self._real_minute(day, edge) for edge in pair] for pair in edges]
        return [(max(start, 0), min(end, DAY_MINUTES)) for start, end in real]

    def within(self, day: date, hours: tuple[Hours, ...]) -> Stretches:
        """The stretches of a day that `hours` cover."""
        return self._real(day, stretches(hours, day))

    def counted_days(self, start: date, end: date) -> list[date]:
        """The days that the rules count: the working days of the centre's usual week, up to `end`."""
        return [day for day in self._calendar.working_days(start, end) if stretches(self._usual, day)]

    def _special_days(self, start: date, end: date, kinds: Kinds) -> list[date]:
        """The other days on which a room is open, to all or for these kinds."""
        if not self.kinds:
            return []
        counted, days = (
            set(self.counted_days(start, end)),
            (start + n * DAY for n in range((end - start).days)),
        )
        return [day for day in days if day not in counted and self.of_rooms(day, kinds)]

    def of(self, resource: str, day: date, kinds: Kinds = (), *, overtime: bool = False) -> Stretches:
        """When a resource is open. With `overtime` also after closing, and on a day on which it is closed."""
        hours = self._real(day, self._openings[resource].on(day, *kinds))
        if not overtime:
            return hours
        if regular := self._real(day, self._openings[resource].on(day)):
            closes = regular[-1][1]
            return _joined([*hours, (closes, min(closes + OVERTIME_MINUTES, DAY_MINUTES))])
        return _joined([*hours, *self._any_day(day)])

    def but_for_holidays(self, resource: str, day: date) -> Stretches:
        """The hours of every kind that a resource would have if there were no holidays."""
        own, calendar = (
            self._openings[resource],
            self._calendar.replace(country=None, subdivision=None, holidays=()),
        )
        return self._real(day, Opening(calendar, own.hours, own.special).on(day, *EVERY_KIND))

    def _of_rooms(self, day: date, kinds: Kinds = ()) -> Stretches:
        return _joined(stretch for room in self._centre.rooms for stretch in self.of(room.id, day, kinds))

    def _any_day(self, day: date) -> Stretches:
        """The usual hours of that weekday, or else of the last one that has any."""
        return self._real(day, next(filter(None, (stretches(self._usual, day - n * DAY) for n in range(7)))))

    def span(self, day: date) -> tuple[int, int]:
        """From opening to closing. A day that is closed to most has the hours that it could have."""
        hours = self.of_rooms(day) or self.of_rooms(day, EVERY_KIND) or self._any_day(day)
        return hours[0][0], hours[-1][1]

    def warm_ups(self, day: date) -> Stretches:
        """The beam warms up when the centre opens, and again for special hours that begin before that."""
        opens = {self.span(day)[0], *(start for start, _ in self.of_rooms(day, EVERY_KIND)[:1])}
        minutes = self._centre.warm_up_minutes
        return [(start, start + minutes) for start in sorted(opens) if minutes]


def _joined(hours: Iterable[tuple[int, int]]) -> Stretches:
    joined: Stretches = []
    for start, end in sorted(hours):
        if joined and start <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(end, joined[-1][1]))
        else:
            joined.append((start, end))
    return joined
