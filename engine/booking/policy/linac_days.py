"""When each linac can treat, and how much of that time is left."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from engine.model import Appointment, Clinic, Course, Downtime, Snapshot, Span
from engine.model.calendar import DAY, stretches

Interval = tuple[datetime, datetime]


def overlap(one: Span, other: Span) -> bool:
    return one.start < other.end and other.start < one.end


def allowed_linacs(clinic: Clinic, course: Course) -> frozenset[str]:
    protocol = clinic.protocol[course.protocol]
    linacs = frozenset(clinic.machines_with(course.modality))
    named = protocol.preferred_machines + protocol.allowed_machines
    return linacs.intersection(named or linacs, course.machines or linacs)


class LinacDays:
    """A snapshot's linacs, day by day."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self.clinic = snapshot.clinic
        self._zone = snapshot.clinic.calendar.zone
        self._usable: dict[tuple[str, date], list[Interval]] = {}
        self._opening: dict[tuple[int, date], list[Interval]] = {}

    def day_of(self, appointment: Appointment) -> date:
        return appointment.start.astimezone(self._zone).date()

    def opening_minutes(self, linac: str, day: date) -> float:
        """The most that a linac could treat on a working day without downtime."""
        minutes = sum(end - start for start, end in stretches(self.clinic.hours_of(linac), day))
        return min(minutes, self.clinic.linac[linac].capacity_minutes or minutes)

    def usable(self, linac: str, day: date) -> list[Interval]:
        """A linac's opening hours on that day, less its downtime."""
        if (found := self._usable.get((linac, day))) is None:
            found = self._usable[linac, day] = _without(self._open(linac, day), self.downtime[linac])
        return found

    def _open(self, linac: str, day: date) -> list[Interval]:
        calendar, hours = self.clinic.calendar, self.clinic.hours_of(linac)
        if (key := (id(hours), day)) not in self._opening:  # Most linacs share the clinic's hours.
            minutes = stretches(hours, day) if calendar.is_working(day) else []
            self._opening[key] = [(calendar.at(day, start), calendar.at(day, end)) for start, end in minutes]
        return self._opening[key]

    def available_minutes(self, linac: str, day: date) -> float:
        minutes = sum((end - start).total_seconds() for start, end in self.usable(linac, day)) / 60
        return min(minutes, self.clinic.linac[linac].capacity_minutes or minutes)

    def free_minutes(self, days: Sequence[date]) -> NDArray[np.float64]:
        """A row for each linac, a column for each of `days`."""
        free = [
            [self.available_minutes(linac, day) - self.booked.get((linac, day), 0) for day in days]
            for linac in self.clinic.linac
        ]
        return np.array(free, dtype=np.float64).clip(0)

    def coming_days(self, last: date) -> list[date]:
        """The working days from today to `last`, or to the horizon if that is sooner."""
        horizon = self.snapshot.today + self.clinic.booking.horizon_days * DAY
        return self.clinic.calendar.working_days(self.snapshot.today, min(last, horizon) + DAY)

    @cached_property
    def downtime(self) -> defaultdict[str, list[Downtime]]:
        by_machine = defaultdict(list)
        for down in self.snapshot.all_downtime:
            by_machine[down.machine].append(down)
        return by_machine

    @cached_property
    def booked(self) -> dict[tuple[str, date], float]:
        """The minutes of the live appointments on each linac and day."""
        minutes: dict[tuple[str, date], float] = defaultdict(float)
        linacs, zone = self.clinic.linac, self._zone
        for appointment in self.snapshot.appointments:
            if (linac := appointment.resource) in linacs and appointment.is_live:
                start = appointment.start
                minutes[linac, start.astimezone(zone).date()] += (
                    appointment.end - start
                ).total_seconds() / 60
        return dict(minutes)

    @cached_property
    def overfull(self) -> set[tuple[str, date]]:
        """The days on which a linac is booked beyond its daily capacity."""
        limits = {linac.id: linac.capacity_minutes for linac in self.clinic.linacs if linac.capacity_minutes}
        if not limits:
            return set()
        return {(linac, day) for (linac, day), used in self.booked.items() if used > limits.get(linac, used)}


def _without(intervals: list[Interval], spans: Iterable[Span]) -> list[Interval]:
    for span in spans:
        if intervals and span.start < intervals[-1][1] and span.end > intervals[0][0]:
            pieces = (
                ((start, min(end, span.start)), (max(start, span.end), end)) for start, end in intervals
            )
            intervals = [(start, end) for pair in pieces for start, end in pair if start < end]
    return intervals
