"""The hours of each resource on each day, as the validator works them out."""

from datetime import date
from functools import cache

from engine.model import WEEKDAYS, Hours, Snapshot, SpecialHours
from engine.model.calendar import stretches

RESERVED = ("make-up", "on-call")
"""The kinds of special hours that are not open to all."""


class OpenHours:
    def __init__(self, snapshot: Snapshot) -> None:
        self._clinic, self._special = snapshot.clinic, snapshot.all_special_hours
        self._working_week = {day for hours in self._clinic.calendar.hours for day in hours.days}
        self.on = cache(self._on)

    def _concerns(self, entry: SpecialHours, resource: str) -> bool:
        ion = self._clinic.ion
        if not entry.machines:
            return entry.kind == "on-call" or not self._clinic.has_own_hours(resource)
        by_beam = ion is not None and ion.beam in entry.machines and self._clinic.is_of_ion_centre(resource)
        return resource in entry.machines or by_beam

    def _on(
        self, resource: str, day: date, also: tuple[str, ...] = (), holidays: bool = True
    ) -> list[tuple[int, int]]:
        """The minutes that are open to all, or of these kinds. Without `holidays`, as if there were none."""
        closed = holidays and self._clinic.calendar.is_holiday(day)
        is_worked = not closed and WEEKDAYS[day.weekday()] in self._working_week
        usual = self._clinic.hours_of(resource) if is_worked else ()
        further: list[Hours] = []
        for entry in self._special:
            if not self._concerns(entry, resource) or not _holds(entry, day, closed):
                continue
            if entry.kind == "instead":
                usual = entry.hours
            elif entry.kind == "extra" or entry.kind in also:
                further += entry.hours
        return stretches((*usual, *further), day)


def _holds(entry: SpecialHours, day: date, is_holiday: bool) -> bool:
    if (entry.first and day < entry.first) or (entry.last and day > entry.last):
        return False
    if is_holiday and entry.on_holidays is None:
        return entry.kind == "on-call" or (entry.first, entry.last) == (day, day)
    return not is_holiday or bool(entry.on_holidays)
