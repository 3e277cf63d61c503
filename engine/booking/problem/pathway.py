"""What a course's steps, needs and infusions leave of its days and minutes."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from engine.booking.problem.arrays import NEVER, SPELL, Array
from engine.booking.problem.tables import CourseTables
from engine.pathway import minutes
from engine.pathway.chemotherapy import START, TIMING, Infusions
from engine.pathway.lead_up import LeadUp
from engine.pathway.slots import CourseSlots


class PathwayTables:
    """Each course is looked at as if it were the only one. Two may still want one kit, or the last scan."""

    def __init__(self, tables: CourseTables) -> None:
        self.tables, self.grid, self.demand, self.days = tables, tables.grid, tables.demand, tables.days
        demand = self.demand
        self.slots = CourseSlots(self.grid.pathway, demand.course, keeps_told=demand.keeps_told_steps)
        self.infusions = Infusions(self.grid.snapshot, demand.course) if demand.course.chemotherapy else None
        self.leads: dict[int, int] = {}
        """By day: the minutes at which a first fraction can start, where that is not all."""

    @cached_property
    def _coming(self) -> list[int]:
        grid = self.grid
        days = np.flatnonzero(self.days["open"])
        return list(days[(days >= grid.day(grid.snapshot.today)) & (days <= grid.day(grid.horizon))].tolist())

    def narrow_starts(self) -> None:
        grid, demand, days, course = self.grid, self.demand, self.days, self.tables.course
        if demand.is_under_way:
            return
        allowed = np.ones(grid.size, bool)
        if self.infusions and START not in demand.ignored:
            ranges = self.infusions.start_days(has_times=bool(demand.coming))
            allowed[:] = ranges is None
            for one in ranges or ():
                allowed[grid.days_of(one)] = True
        lead_up = LeadUp(self.slots, demand.ignored)
        for day in self._coming if lead_up.rows else ():
            if course["first_day"] <= day <= course["last_day"] and days["may_start"][day] and allowed[day]:
                starts = lead_up.starts(grid.date_of(day))
                allowed[day] = bool(starts)
                if starts and starts != minutes.WHOLE_DAY:
                    self.leads[day] = starts
        if demand.coming and demand.coming[0].id not in demand.movable:
            allowed[grid.locate(demand.coming[0].start)[0]] = True
        days["may_start"] &= allowed

    def spells(self, busy: Array | None, offset: int) -> Array | None:
        """The patient's free times, cut to those in which a fraction can have all that it needs.

        They will stand at `offset` in the table of all spells. None if nothing cuts them.
        """
        demand, grid, slots = self.demand, self.grid, self.slots
        infusions = None if TIMING in demand.ignored else self.infusions
        kinds = {"spells": False, "lead": not demand.is_under_way}
        pools = {
            first: [] if "shared-resource" in demand.ignored else slots.pools(first=first)
            for first in (False, True)
        }
        if not (pools[kinds["lead"]] or self.leads or (infusions and infusions.tie.within_hours)):
            return None
        free = np.packbits(busy == 0, axis=1, bitorder="little") if busy is not None else None
        shifts, rows = (grid.origins - grid.midnights).tolist(), list[tuple[int, int]]()
        for field, first in kinds.items():
            length = min(demand.minutes_on(linac, leading=first) for linac in demand.allowed)
            counts = np.zeros(grid.size, np.int64)
            for day in self._coming:
                patient = (
                    (1 << grid.minutes) - 1 if free is None else int.from_bytes(free[day].tobytes(), "little")
                )
                within, date = (
                    patient << shifts[day] if shifts[day] >= 0 else patient >> -shifts[day],
                    grid.date_of(day),
                )
                within &= infusions.window(date, length) if infusions else minutes.WHOLE_DAY
                windows = [within]
                if first and day in self.leads:
                    windows = [
                        within & minutes.between(a, b - 1 + length) for a, b in minutes.runs(self.leads[day])
                    ]
                ways = (way for window in windows for way in slots.together(pools[first], date, window))
                found = _stretches(ways, shifts[day])
                counts[day] = len(found)
                rows += found
            self.days[f"{field}_to"] = offset + np.cumsum(counts)
            self.days[f"{field}_from"] = self.days[f"{field}_to"] - counts
            offset += int(counts.sum())
        return np.array(rows, SPELL)

    def keep_infusion_days(self) -> None:
        """Such a day has one fraction, and is not passed over."""
        if not (infusions := self.infusions):
            return
        grid, days, existing = self.grid, self.days, self.tables.existing
        for day in map(grid.day, infusions.by_day):
            if 0 <= day < grid.size:
                days["most"][day] = 1
                same_day = np.flatnonzero(existing["day"] == day)
                staying = [n for n in same_day if existing["pinned"][n]] or [
                    n for n in same_day if existing["may_follow"][n] or existing["may_lead"][n]
                ]
                for spare in (n for n in same_day if n not in staying[:1] and not existing["pinned"][n]):
                    existing["may_lead"][spare] = existing["may_follow"][spare] = False
        if TIMING not in self.demand.ignored:
            due = np.array([*map(grid.day, infusions.due_days()), NEVER])
            days["reach"] = np.minimum(
                days["reach"], due[np.searchsorted(due, np.arange(grid.size), "right")]
            )


def _stretches(ways: Iterable[int], shift: int) -> list[tuple[int, int]]:
    return sorted({(begin - shift, end - shift) for way in ways for begin, end in minutes.runs(way)})
