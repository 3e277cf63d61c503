"""One course's days and existing fractions, as records."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from engine.booking.problem.arrays import COURSE_DAY, NEVER, NONE, SPELL, Array, Record
from engine.booking.problem.demand import CourseDemand
from engine.booking.problem.grid import DayGrid, runs
from engine.model import WEEKDAYS, Appointment, Protocol, Span, Weekday
from engine.overall_time import rest_days


def on_weekdays(grid: DayGrid, weekdays: tuple[Weekday, ...]) -> Array:
    return np.tile([weekday in weekdays for weekday in WEEKDAYS], grid.size // 7)


def protocol_days(grid: DayGrid, protocol: Protocol) -> Array:
    """The days of a new course on this protocol, whose patient can always come."""
    days = np.zeros(grid.size, COURSE_DAY)
    treats = grid.working & on_weekdays(grid, protocol.weekdays)
    days["origin"], days["working"] = grid.origins, grid.working_before
    days["open"], days["treatment"] = treats, np.cumsum(treats) - treats
    days["may_start"] = treats & on_weekdays(grid, protocol.start_weekdays)
    days["existing"], days["spells_to"], days["visit_window"] = 1, 1, NONE

    weeks = treats.reshape(-1, 7)
    fitting, rested = np.zeros(len(weeks), int), np.zeros(len(weeks), int)
    for weekday in range(7):
        given = weeks[:, weekday] & (rested <= weekday)
        fitting += given
        rested[given] = weekday + rest_days(protocol)
    fitting *= 2 if protocol.cadence == "twice-daily" else 1
    days["need"] = np.repeat(np.minimum(fitting, protocol.min_per_week), 7)
    return days


@dataclass
class CourseTables:
    """Fills in the rows of one course."""

    grid: DayGrid
    busy: Array
    demand: CourseDemand
    course: Record
    days: Array
    existing: Array
    lane_of: dict[str, int]

    def patient_busy(self) -> Array | None:
        """[day, minute]: when the patient cannot have a new fraction. None if that is never."""
        demand, grid = self.demand, self.grid
        soonest = grid.snapshot.now
        if not (demand.is_under_way or demand.coming):
            soonest = max(soonest, grid.calendar.at(demand.earliest))
        away = demand.patient.away if demand.patient else ()
        spans: list[Span] = [span for span in (*demand.others, *away) if span.end > soonest]
        available = demand.patient.available if demand.patient else ()
        kept = [*demand.past[-1:], *demand.pins]
        if not (spans or available or kept):
            return None
        busy = grid.outside(available) if available else np.zeros((grid.size, grid.minutes), np.uint8)
        for blocks, margin in ((spans, 0), (kept, self.course["apart"])):
            starts, ends = grid.edges(blocks)
            grid.mark(busy.reshape(grid.size, 1, -1), np.zeros(len(blocks)), starts - margin, ends + margin)
        return busy

    def spells(self, busy: Array, offset: int) -> Array:
        """The patient's free times, which will stand at `offset` in the table of all spells."""
        days, begins, ends = runs(busy == 0)
        counts = np.bincount(days, minlength=self.grid.size)
        self.days["spells_to"] = offset + np.cumsum(counts)
        self.days["spells_from"] = self.days["spells_to"] - counts
        spells = np.zeros(len(days), SPELL)
        spells["begin"], spells["end"] = begins, ends
        return spells

    def visits(self, site_of: dict[str, int]) -> None:
        """Note the fractions of the patient's other courses, so that one visit can serve both."""
        grid = self.grid
        within = grid.snapshot.now, grid.calendar.at(grid.horizon)
        for other in self.demand.others:
            if other.kind == "fraction" and other.resource in site_of and within[0] < other.start < within[1]:
                day, minute = grid.locate(other.start)
                self.days["visit_site"][day] = site_of[other.resource or ""]
                self.days["visit_window"][day] = grid.window_of(other)
                self.days["visit_minute"][day] = minute

    def _existing_row(self, position: int, fraction: Appointment) -> Record:
        row = self.existing[position]
        row["day"], row["minute"] = self.grid.locate(fraction.start)
        row["lane"] = self.lane_of.get(fraction.resource or "", NONE)
        row["window"], row["length"] = self.grid.window_of(fraction), np.ceil(fraction.minutes)
        return row

    def _can_stay(self, fraction: Appointment, row: Record, patient_busy: Array | None) -> bool:
        day, begin, end = row["day"], row["minute"], row["minute"] + row["length"]
        if fraction.resource not in self.demand.allowed or row["lane"] == NONE:
            return False
        if begin < 0 or end > self.grid.minutes or not self.days["open"][day]:
            return False
        if patient_busy is not None and patient_busy[day, begin:end].any():
            return False
        machines = [self.grid.machine[name] for name in fraction.resources if name in self.grid.machine]
        return bool((self.busy[day, machines, begin:end] <= 1).all())

    def add_existing(self, patient_busy: Array | None) -> None:
        demand, existing = self.demand, self.existing
        if demand.past:
            self._existing_row(0, demand.past[-1])
        elif demand.last_delivered:
            existing["day"][0] = self.grid.day(demand.last_delivered)
        for position, fraction in enumerate(demand.coming, 1):
            row = self._existing_row(position, fraction)
            pinned = row["pinned"] = fraction.id not in demand.movable
            stays = pinned or self._can_stay(fraction, row, patient_busy)
            as_it_is = pinned and demand.lenient and position == 1
            row["may_lead"] = stays and (as_it_is or fraction.minutes >= demand.first_minutes)
            row["may_follow"] = stays and (
                fraction.minutes >= demand.course.later_minutes
                or (pinned and (position > 1 or demand.is_under_way))
            )
            before = existing[position - 1]
            row["excused"] = before["day"] != NONE and (
                (pinned and before["pinned"])
                or (demand.lenient and row["day"] >= before["day"] + self.course["rest"])
            )
        pins = np.flatnonzero(existing["pinned"])
        existing["next_pin"] = pins[np.searchsorted(pins, np.arange(len(existing)))]
        self.days["existing"] = 1 + np.searchsorted(existing["day"][1:], np.arange(self.grid.size))

    def count_weeks(self) -> None:
        """What the past has given of its last day and week, and which short weeks may stay short."""
        demand, grid = self.demand, self.grid
        days = [grid.day(grid.calendar.local(a.start).date()) for a in demand.past + demand.coming]
        weeks = Counter(day // 7 for day in days)
        if demand.lenient and weeks:
            for week in range(max(min(weeks) + 1, 0), max(weeks)):
                if weeks[week] < self.days["need"][7 * week]:
                    self.days["need"][7 * week : 7 * week + 7] = weeks[week]
                    self.days["open"][7 * week : 7 * week + 7] &= np.isin(np.arange(7) + 7 * week, days)
                    self.course["per_day"] = max(Counter(days).values())
        past = days[: len(demand.past)]
        # Without an appointment, the hour of the last fraction is unknown: give no other that day.
        unknown = demand.last_delivered and (not past or grid.day(demand.last_delivered) == past[-1])
        self.course["given_today"] = 2 if unknown else past.count(past[-1]) if past else 0
        if past and past[0] // 7 < past[-1] // 7:
            given = sum(day // 7 == past[-1] // 7 for day in past)
            self.course["owed"] = max(0, self.days["need"][past[-1]] - given)

    def charge_moves(self, same_day: float, other_day: float) -> None:
        """A new fraction costs least on a day on which the patient expects one, and most before the start."""
        coming = self.existing[1:][self.existing["day"][1:] != NEVER]
        working = self.grid.working_before
        sooner = np.maximum(working[coming["day"][0]] - working, 0)
        self.days["move_cost"] = other_day + sooner * (self.course["wait_cost"] + self.course["late_cost"])
        self.days["move_cost"][coming["day"][~coming["pinned"]]] = same_day
