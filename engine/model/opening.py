"""When each resource is open, and how much of a machine's day is available and booked."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date, datetime
from functools import cache, cached_property, lru_cache
from typing import Literal

from engine.model.base import Span
from engine.model.calendar import Calendar, Hours, stretches
from engine.model.clinic import Clinic, Downtime
from engine.model.hours import SpecialHours
from engine.model.snapshot import Snapshot

Interval = tuple[datetime, datetime]


class Opening:
    """When a resource is open, day by day. `special` holds only the entries that concern it."""

    def __init__(
        self, calendar: Calendar, hours: tuple[Hours, ...], special: tuple[SpecialHours, ...] = ()
    ) -> None:
        self.calendar, self.hours, self.special = calendar, hours, special
        self.on, self.intervals = cache(self._on), cache(self._intervals)

    def _on(self, day: date, *also: Literal["make-up", "on-call"]) -> list[tuple[int, int]]:
        """The stretches of that day that are open to all or of these kinds, in minutes by the wall clock."""
        hours = self.hours if self.calendar.is_working(day) else ()
        entries = [entry for entry in self.special if entry.holds_on(day, self.calendar)]
        hours = next((entry.hours for entry in reversed(entries) if entry.kind == "instead"), hours)
        more = (stretch for entry in entries if entry.kind in ("extra", *also) for stretch in entry.hours)
        return stretches((*hours, *more), day)

    def _intervals(self, day: date, *also: Literal["make-up", "on-call"]) -> list[Interval]:
        at = self.calendar.at
        return [(at(day, start), at(day, end)) for start, end in self.on(day, *also)]


_shared_opening = lru_cache(maxsize=64)(Opening)


def opening_of(clinic: Clinic, resource: str, more: tuple[SpecialHours, ...] = ()) -> Opening:
    """With a snapshot's special hours as `more`. Resources with the same hours get the same object."""
    names = {resource, clinic.ion.beam} if clinic.ion and clinic.is_of_ion_centre(resource) else {resource}
    keeps_its_own = clinic.has_own_hours(resource)
    special = (
        entry
        for entry in clinic.special_hours + more
        if names & {*entry.machines} or not (entry.machines or (keeps_its_own and entry.kind != "on-call"))
    )
    return _shared_opening(clinic.calendar, clinic.hours_of(resource), tuple(special))


class MachineDays:
    """A snapshot's linacs and ion rooms, day by day."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, self.clinic, self._zone = snapshot, snapshot.clinic, snapshot.clinic.calendar.zone
        self.opening = {
            name: opening_of(self.clinic, name, snapshot.special_hours) for name in self.clinic.machines
        }
        self._capacity = {m.id: m.capacity_minutes for m in self.clinic.linacs if m.capacity_minutes}

    def day_of(self, span: Span) -> date:
        return span.start.astimezone(self._zone).date()

    def usual_minutes(self, machine: str, day: date) -> float:
        """The most that a machine could treat on that weekday, without holiday or downtime."""
        minutes = sum(end - start for start, end in stretches(self.opening[machine].hours, day))
        return min(minutes, self._capacity.get(machine, minutes))

    def usable(self, machine: str, day: date) -> list[Interval]:
        """A machine's opening hours on that day, less its downtime."""
        return _without(self.opening[machine].intervals(day), self.downtime[machine])

    def available_minutes(self, machine: str, day: date) -> float:
        minutes = sum((end - start).total_seconds() for start, end in self.usable(machine, day)) / 60
        return min(minutes, self._capacity.get(machine, minutes))

    @cached_property
    def downtime(self) -> defaultdict[str, list[Downtime]]:
        """By resource. An ion room is also down while the beam is."""
        by_resource = defaultdict(list)
        for down in self.snapshot.all_downtime:
            by_resource[down.machine].append(down)
        if ion := self.clinic.ion:
            for room in ion.rooms:
                by_resource[room.id] += by_resource[ion.beam]
        return by_resource

    @cached_property
    def booked(self) -> dict[tuple[str, date], float]:
        """The minutes of the live appointments on each machine and day."""
        minutes: dict[tuple[str, date], float] = defaultdict(float)
        for appointment in self.snapshot.appointments:
            for machine in appointment.resources if appointment.is_live else ():
                if machine in self.opening:
                    minutes[machine, self.day_of(appointment)] += appointment.minutes
        return dict(minutes)

    @cached_property
    def overfull(self) -> set[tuple[str, date]]:
        """The days on which a linac is booked beyond its daily capacity."""
        booked = self.booked if self._capacity else {}
        return {(name, day) for (name, day), used in booked.items() if used > self._capacity.get(name, used)}


def _without(intervals: list[Interval], spans: Iterable[Span]) -> list[Interval]:
    for span in spans:
        if intervals and span.start < intervals[-1][1] and span.end > intervals[0][0]:
            before = [(start, min(end, span.start)) for start, end in intervals if start < span.start]
            intervals = before + [(max(start, span.end), end) for start, end in intervals if end > span.end]
    return intervals
