"""When equipment, staff, linacs and patients are free, day by day, as sets of `minutes`."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from functools import cache, cached_property, lru_cache
from math import ceil, floor
from typing import Literal

from engine.model import Appointment, Calendar, Course, Hours, Snapshot, Span
from engine.model.calendar import DAY
from engine.model.opening import Opening, opening_of
from engine.model.timing import is_ahead
from engine.pathway import minutes

MINUTE = timedelta(minutes=1)
Holder = tuple[Literal["resource", "patient"], str]
Taken = tuple[int, str | None]
"""Minutes, and the course that has them."""


@lru_cache(maxsize=20_000)
def _open_minutes(opening: Opening, day: date, on_call: bool) -> int:
    midnight = opening.calendar.at(day)
    intervals = opening.intervals(day, "on-call") if on_call else opening.intervals(day)
    return sum(minutes.between((a - midnight) // MINUTE, (b - midnight) // MINUTE) for a, b in intervals)


@lru_cache(maxsize=256)
def _weekly(calendar: Calendar, hours: tuple[Hours, ...]) -> Opening:
    """Hours that hold whether or not the clinic works."""
    return Opening(Calendar(timezone=calendar.timezone, hours=hours), hours)


def _holders(appointment: Appointment) -> list[Holder]:
    holders: list[Holder] = [("resource", name) for name in appointment.resources]
    return [*holders, ("patient", appointment.patient)] if appointment.patient else holders


class PathwayDiary:
    """A course sees everything but its own fractions and steps.

    The times that a course has in the snapshot stay taken after `put`, so that it loses nothing if its new
    plan is not used.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, self.clinic, self.calendar = snapshot, snapshot.clinic, snapshot.clinic.calendar
        self.today, self.horizon = snapshot.today, snapshot.today + self.clinic.booking.horizon_days * DAY
        self.midnight, self._zone = cache(self.calendar.at), self.calendar.zone
        self._opening = cache(lambda name: opening_of(self.clinic, name, snapshot.special_hours))
        self._by_day: dict[Holder, dict[date, list[Taken]]] = {}
        self._planned: dict[tuple[Holder, date], dict[str, int]] = defaultdict(dict)
        self._places: dict[str, set[tuple[Holder, date]]] = {}

    @cached_property
    def working_days(self) -> list[date]:
        return self.calendar.working_days(self.today, self.horizon + DAY)

    @cached_property
    def _spans(self) -> dict[Holder, list[tuple[Span, str | None]]]:
        found: dict[Holder, list[tuple[Span, str | None]]] = defaultdict(list)
        begin = self.midnight(self.today)
        for a in self.snapshot.appointments:
            if a.end > begin and a.is_live:
                for holder in _holders(a):
                    found[holder].append((a, None if a.kind == "other" else a.course))
        for down in self.snapshot.all_downtime:
            found["resource", down.machine].append((down, None))
        return found

    def day_of(self, span: Span) -> date:
        return span.start.astimezone(self._zone).date()

    def edges(self, span: Span, day: date) -> tuple[int, int]:
        """Its start and end in minutes from that day's midnight, rounded outwards."""
        midnight = self.midnight(day)
        return floor((span.start - midnight) / MINUTE), ceil((span.end - midnight) / MINUTE)

    def minutes_of(self, span: Span, day: date) -> int:
        return minutes.between(*self.edges(span, day))

    def instant(self, day: date, minute: int) -> datetime:
        return self.midnight(day) + minute * MINUTE

    def _taken(self, holder: Holder, day: date, course: Course) -> int:
        if (by_day := self._by_day.get(holder)) is None:
            by_day = self._by_day[holder] = defaultdict(list)
            for span, owner in self._spans.get(holder, ()):
                covered = max(self.day_of(span), self.today)
                while covered <= self.horizon and self.midnight(covered) < span.end:
                    by_day[covered].append((self.minutes_of(span, covered), owner))
                    covered += DAY
        taken = 0
        for held, owner in by_day.get(day, ()):
            taken |= 0 if owner == course.id else held
        for name, held in self._planned.get((holder, day), {}).items():
            taken |= 0 if name == course.id else held
        return taken

    def put(self, course: str, appointments: Iterable[Appointment]) -> None:
        """Take the times of a course's new plan, in place of those that were put for it before."""
        for place in self._places.pop(course, ()):
            del self._planned[place][course]
        places = self._places[course] = set()
        for appointment in (a for a in appointments if is_ahead(a, self.snapshot.now)):
            day = self.day_of(appointment)
            held = self.minutes_of(appointment, day)
            for holder in _holders(appointment):
                own = self._planned[holder, day]
                own[course] = own.get(course, 0) | held
                places.add((holder, day))

    def free(self, resource: str, day: date, course: Course, *, any_time: bool = False) -> int:
        """With `any_time`, a resource without hours of its own is always open."""
        is_open = minutes.WHOLE_DAY
        if not any_time or self.clinic.has_own_hours(resource):
            is_open = _open_minutes(self._opening(resource), day, course.emergency)
        return is_open and is_open & ~self._taken(("resource", resource), day, course)

    def within(self, hours: tuple[Hours, ...]) -> Opening | None:
        return _weekly(self.calendar, hours) if hours else None

    def during(self, hours: Opening | None, day: date) -> int:
        """The minutes of `within`'s weekly hours. Without any, the whole day."""
        return _open_minutes(hours, day, False) if hours else minutes.WHOLE_DAY

    def patient_busy(self, day: date, course: Course) -> int:
        return self._taken(("patient", course.patient), day, course)

    def bookable(self, day: date) -> int:
        """The minutes at which something new may start."""
        soonest = self.snapshot.now + self.clinic.booking.notice_minutes * MINUTE
        if not self.today <= day <= self.horizon:
            return 0
        return minutes.between(ceil((soonest - self.midnight(day)) / MINUTE), minutes.LONGEST_DAY)
