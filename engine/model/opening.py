"""When each resource is open, and how much of a machine's day is available and booked."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable
from datetime import date, datetime
from functools import cache, cached_property, lru_cache
from operator import attrgetter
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


class Outages(list[Downtime]):
    """One resource's downtime, which is not added to once it has been searched."""

    @cached_property
    def _joined(self) -> tuple[list[datetime], list[datetime]]:
        """The starts and the ends, in order, once spans that overlap are joined."""
        starts, ends = list[datetime](), list[datetime]()
        for down in sorted(self, key=attrgetter("start")):
            if ends and down.start <= ends[-1]:
                ends[-1] = max(ends[-1], down.end)
            else:
                starts.append(down.start)
                ends.append(down.end)
        return starts, ends

    def meets(self, start: datetime, end: datetime) -> bool:
        starts, ends = self._joined
        return bisect_right(ends, start) < bisect_left(starts, end)

    def left_of(self, intervals: Iterable[Interval]) -> list[Interval]:
        (starts, ends), left = self._joined, []
        for start, end in intervals:
            for n in range(bisect_right(ends, start), bisect_left(starts, end)):
                left.append((start, starts[n]))
                start = ends[n]
            left.append((start, end))
        return [(start, end) for start, end in left if start < end]


def by_machine(downtime: Iterable[Downtime]) -> defaultdict[str, Outages]:
    grouped = defaultdict[str, Outages](Outages)
    for down in downtime:
        grouped[down.machine].append(down)
    return grouped


class MachineDays:
    """A snapshot's linacs and ion rooms, day by day."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, self.clinic = snapshot, snapshot.clinic
        self._date_of = self.clinic.calendar.date_of
        self.opening = {
            name: opening_of(self.clinic, name, snapshot.special_hours) for name in self.clinic.machines
        }
        self._capacity = {m.id: m.capacity_minutes for m in self.clinic.linacs if m.capacity_minutes}
        self._usable: dict[tuple[str, date], list[Interval]] = {}

    def day_of(self, span: Span) -> date:
        return self._date_of(span.start)

    def usual_minutes(self, machine: str, day: date) -> float:
        """The most that a machine could treat on that weekday, without holiday or downtime."""
        minutes = sum(end - start for start, end in stretches(self.opening[machine].hours, day))
        return min(minutes, self._capacity.get(machine, minutes))

    def usable(self, machine: str, day: date) -> list[Interval]:
        """A machine's opening hours on that day, less its downtime."""
        if (machine, day) not in self._usable:
            self._usable[machine, day] = self.downtime[machine].left_of(self.opening[machine].intervals(day))
        return self._usable[machine, day]

    def available_minutes(self, machine: str, day: date) -> float:
        minutes = sum((end - start).total_seconds() for start, end in self.usable(machine, day)) / 60
        return min(minutes, self._capacity.get(machine, minutes))

    @cached_property
    def downtime(self) -> defaultdict[str, Outages]:
        """By resource. An ion room is also down while the beam is."""
        by_resource = by_machine(self.snapshot.all_downtime)
        if ion := self.clinic.ion:
            for room in ion.rooms:
                by_resource[room.id] += by_resource[ion.beam]
        return by_resource

    @cached_property
    def booked(self) -> dict[tuple[str, date], float]:
        """The minutes of the live appointments on each machine and day."""
        minutes: dict[tuple[str, date], float] = defaultdict(float)
        for machine in self.opening:
            for start, end in self.snapshot.times_on(machine):
                minutes[machine, self._date_of(start)] += (end - start).total_seconds() / 60
        return dict(minutes)

    @cached_property
    def overfull(self) -> set[tuple[str, date]]:
        """The days on which a linac is booked beyond its daily capacity."""
        booked = self.booked if self._capacity else {}
        return {(name, day) for (name, day), used in booked.items() if used > self._capacity.get(name, used)}
