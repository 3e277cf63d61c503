"""One course's days and existing fractions, as records."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.booking.problem.arrays import NEVER, NONE, SPELL, Array, Record
from engine.booking.problem.demand import CourseDemand
from engine.booking.problem.grid import HOUR_RULES, MAKE_UP, ON_CALL, DayGrid, runs
from engine.booking.problem.timeline import LinacTimeline
from engine.model import Appointment, Span


@dataclass
class CourseTables:
    """Fills in the rows of one course."""

    timeline: LinacTimeline
    demand: CourseDemand
    course: Record
    days: Array
    existing: Array
    lane_of: dict[str, int]
    kinds: int
    """The bits of the restricted hours in which its fractions may stay."""

    @property
    def grid(self) -> DayGrid:
        return self.timeline.grid

    def patient_busy(self) -> Array | None:
        """[day, minute]: when the patient cannot have a new fraction. None if that is never."""
        demand, grid = self.demand, self.grid
        soonest = grid.snapshot.now
        if not (demand.is_under_way or demand.coming):
            soonest = max(soonest, grid.calendar.at(demand.earliest))
        away = [span for span in (demand.patient.away if demand.patient else ()) if span.end > soonest]
        others = [other for other in demand.others if other.end > soonest]
        available = demand.patient.available if demand.patient else ()
        kept = [*demand.past[-1:], *demand.pins]
        if not (
            away or others or available or kept or demand.protocol.hours or demand.leaders or demand.followers
        ):
            return None
        busy = grid.outside(available) if available else np.zeros((grid.size, grid.minutes), np.uint8)
        self._mark(busy, away)
        for fraction in demand.coming if demand.waived("patient-availability") else ():
            day, minute = grid.locate(fraction.start)
            if demand.is_waived("patient-availability", grid.date_of(day)):
                busy[day, max(minute, 0) : max(minute + int(np.ceil(fraction.minutes)), 0)] = 0
        if demand.protocol.hours:
            outside = grid.outside(demand.protocol.hours)
            for waiver in demand.waived("protocol-hours"):
                outside[grid.days_of(waiver)] = 0
            busy |= outside
        self._mark(busy, others)
        self._mark(busy, kept, self.course["apart"])
        return busy

    def _mark(self, busy: Array, spans: Sequence[Span], margin: int = 0) -> None:
        starts, ends = self.grid.edges(spans)
        self.grid.mark(
            busy.reshape(self.grid.size, 1, -1), np.zeros(len(spans)), starts - margin, ends + margin
        )

    def join_visits(self) -> None:
        """On a day with a fraction of a course that shares its visits, its own must adjoin that one."""
        grid, demand, days = self.grid, self.demand, self.days
        waived = [w for w in grid.snapshot.waivers if w.rule == "same-visit"]
        for other in (*demand.leaders, *demand.followers):
            leads, date = other in demand.leaders, grid.calendar.local(other.start).date()
            follower = demand.course.id if leads else other.course
            if date > grid.horizon or any(w.course == follower and w.first <= date <= w.last for w in waived):
                continue
            day, minute = grid.locate(other.end if leads else other.start)
            machine, edge = grid.machine.get(other.resource or "", NONE), "starts_at" if leads else "ends_at"
            if days[edge][day] != NONE:
                days["again"][day] = (minute - days[edge][day]) * (days["joins"][day] == machine)
                continue
            if machine == NONE or minute < 0 or days["joins"][day] not in (NONE, machine):
                days["open"][day] = False
            days["joins"][day], days[edge][day] = machine, minute

    def spells(self, busy: Array, offset: int) -> Array:
        """The patient's free times, which will stand at `offset` in the table of all spells."""
        days, begins, ends = runs(busy == 0)
        counts = np.bincount(days, minlength=self.grid.size)
        self.days["spells_to"] = self.days["lead_to"] = offset + np.cumsum(counts)
        self.days["spells_from"] = self.days["lead_from"] = self.days["spells_to"] - counts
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
        row["window"], row["length"] = self.timeline.window_of(fraction), np.ceil(fraction.minutes)
        return row

    def _can_stay(self, fraction: Appointment, row: Record) -> bool:
        day, begin, end = row["day"], row["minute"], row["minute"] + row["length"]
        if fraction.resource not in self.demand.allowed or row["lane"] == NONE:
            return False
        if begin < 0 or end > self.grid.minutes or not self.days["open"][day]:
            return False
        today, own = self.days[day], self.grid.machine[fraction.resource or ""]
        edges = ((today["starts_at"], begin), (today["ends_at"], end))
        adjoins = all(edge == NONE or minute - edge in (0, today["again"]) for edge, minute in edges)
        if today["joins"] not in (NONE, own) or not adjoins:
            return False
        timeline, date = self.timeline, self.grid.date_of(day)
        machines = [self.grid.machine[name] for name in fraction.resources if name in self.grid.machine]
        claims = timeline.busy[day, machines, begin:end]
        if timeline.closed is not None and any(
            self.demand.is_waived(rule, date, machine=fraction.resource) for rule in HOUR_RULES
        ):
            return bool((claims - timeline.closed[day, machines, begin:end] <= 1).all())
        layers = set(timeline.layers[day, own, begin:end].tolist()) - {0} if len(timeline.kinds) > 1 else ()
        return all(timeline.kinds[layer] & self.kinds for layer in layers) and bool((claims <= 1).all())

    def _may_be_first(self, fraction: Appointment, row: Record) -> bool:
        """No course starts in make-up hours."""
        demand, kind = self.demand, self.timeline.kinds[row["window"] // (len(self.grid.window_edges) - 1)]
        if demand.is_under_way or not kind & MAKE_UP or kind & self.kinds & ON_CALL:
            return True
        return demand.is_waived("make-up-hours", self.grid.date_of(row["day"]), machine=fraction.resource)

    def add_existing(self, spells: Array | None, offset: int) -> None:
        """`spells` are the course's own, if it has any, which stand at `offset` in the table of all."""
        demand, existing = self.demand, self.existing
        ranges = {of: self.days[[f"{of}_from", f"{of}_to"]] for of in ("lead", "spells")}

        def can_come(row: Record, of: str) -> bool:
            if spells is None or row["pinned"]:
                return True
            (first, stop), begin = ranges[of][row["day"]].tolist(), int(row["minute"])
            own = spells[max(first - offset, 0) : max(stop - offset, 0)].tolist()
            return any(opens <= begin and begin + row["length"] <= closes for opens, closes in own)

        if demand.past:
            self._existing_row(0, demand.past[-1])
        elif demand.last_delivered:
            existing["day"][0] = self.grid.day(demand.last_delivered)
        for position, fraction in enumerate(demand.coming, 1):
            row = self._existing_row(position, fraction)
            pinned = row["pinned"] = fraction.id not in demand.movable
            stays = pinned or self._can_stay(fraction, row)
            as_it_is = pinned and demand.lenient and position == 1
            leads = fraction.minutes >= demand.minutes_on(fraction.resource, leading=True)
            leads = leads and can_come(row, "lead") and self._may_be_first(fraction, row)
            row["may_lead"] = stays and (as_it_is or leads)
            row["may_follow"] = (
                stays
                and can_come(row, "spells")
                and (
                    fraction.minutes >= demand.minutes_on(fraction.resource, leading=False)
                    or (pinned and (position > 1 or demand.is_under_way))
                )
            )
            before = existing[position - 1]
            row["excused"] = before["day"] != NONE and (
                (pinned and before["pinned"])
                or (demand.lenient and self._may_keep_step(before["day"], row["day"]))
            )
        pins = np.flatnonzero(existing["pinned"])
        existing["next_pin"] = pins[np.searchsorted(pins, np.arange(len(existing)))]
        self.days["existing"] = 1 + np.searchsorted(existing["day"][1:], np.arange(self.grid.size))

    def _may_keep_step(self, before: int, day: int) -> bool:
        """A lost fraction makes a gap, and shifts the planned break. Those are for a person to allow."""
        lost = [self.grid.day(self.grid.calendar.local(a.start).date()) for a in self.demand.lost]
        if (lost and self.demand.protocol.planned_break) or any(before < one < day for one in lost):
            return False
        return bool(day >= before + self.course["rest"])

    def charge_moves(self, same_day: float, other_day: float) -> None:
        """A new fraction costs least on a day on which the patient expects one, and most before the start."""
        coming = self.existing[1:][self.existing["day"][1:] != NEVER]
        working = self.grid.working_before
        sooner = np.maximum(working[coming["day"][0]] - working, 0)
        self.days["move_cost"] = other_day + sooner * (self.course["wait_cost"] + self.course["late_cost"])
        self.days["move_cost"][coming["day"][~coming["pinned"]]] = same_day
