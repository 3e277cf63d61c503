"""Demands as a `LinacProblem`."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import groupby, islice, pairwise

import numpy as np

from engine.booking.options import LinacDay
from engine.booking.problem import arrays
from engine.booking.problem.arrays import NEVER, NONE, LinacProblem, Record, clone
from engine.booking.problem.demand import CourseDemand, rank
from engine.booking.problem.grid import MAKE_UP, ON_CALL
from engine.booking.problem.making_up import after_a_lost_day, kinds_for, steer
from engine.booking.problem.pathway import PathwayTables
from engine.booking.problem.rhythm import Rhythm, protocol_days
from engine.booking.problem.starts import set_starts
from engine.booking.problem.tables import CourseTables
from engine.booking.problem.timeline import LinacTimeline
from engine.booking.terms import AT_START, event_cost, top_weight
from engine.model.calendar import minute_of

# Too small to outweigh any weight: it settles ties for the sooner day and the same linac.
NUDGE = 1 / 128
_URGENCY = {"A": 4, "B": 2, "C": 1}
_STEERING = (
    "delay_cost",
    "linac_cost",
    "double_cost",
    "second_cost",
    "surplus_cost",
    "single_cost",
    "visit_cost",
    "floor",
)


def in_families(demands: Sequence[CourseDemand]) -> list[list[CourseDemand]]:
    """The courses of each patient, every primary before its boosts."""
    by_id = {demand.course.id: demand for demand in demands}

    def lineage(demand: CourseDemand) -> list[CourseDemand]:
        return [*lineage(by_id[demand.primary]), demand] if demand.primary else [demand]

    families = defaultdict(list)
    for demand in sorted(demands, key=lambda demand: [rank(link.course) for link in lineage(demand)]):
        families[demand.course.patient].append(demand)
    return list(families.values())


def lengths_of(demands: Sequence[CourseDemand]) -> list[int]:
    """The distinct lengths of their fractions."""
    linacs = ((d, name) for d in demands for name in islice(d.allowed, None if d.differs_by_linac else 1))
    return sorted({d.room_on(name, leading=leading) for d, name in linacs for leading in (True, False)})


def without_steering(problem: LinacProblem) -> LinacProblem:
    """The same problem with the reported objective as its only cost, and nothing held back."""
    courses, days = clone(problem.courses), clone(problem.days)
    for name in (*_STEERING, "held_row"):
        courses[name] = 0
    courses["idle_cost"], days["move_cost"] = courses["gap_cost"], 0
    lanes, windows = clone(problem.lanes), clone(problem.windows)
    lanes["steer"] = windows["steer"] = days["start_price"] = 0
    return problem._replace(courses=courses, days=days, lanes=lanes, windows=windows, optimistic=True)


class Compiler:
    """The demands must be in the order of `in_families`."""

    def __init__(self, timeline: LinacTimeline, demands: Sequence[CourseDemand]) -> None:
        self.timeline, self.grid, self.demands = timeline, timeline.grid, demands
        self.clinic = clinic = self.grid.snapshot.clinic
        weights = clinic.booking.weights
        sites = list(clinic.site)
        self.site_of = {linac.id: sites.index(linac.site) for linac in clinic.linacs}
        self.lengths = lengths_of(demands)
        self.price_rows = {length: row for row, length in enumerate(self.lengths)}
        self.protocol_days = {p: protocol_days(self.grid, p) for p in {d.protocol for d in demands}}
        windows = self.day_windows = len(self.grid.window_edges) - 1
        self.slacks = sorted({d.slack for d in demands} | {NEVER}, reverse=True)
        # More than one fraction can gain by moving.
        others = top_weight(weights, "day_unused", "window_change", "site_change", "linac")
        self.move_cost = 10 + 2 * (others + top_weight(weights, "window") * windows)
        self.visit_cost = 2 * top_weight(weights, "window_change") + 1
        self.worst_day = top_weight(weights, *AT_START) + 4 * self.move_cost

        count = len(demands)
        self.courses = np.zeros(count, arrays.COURSE)
        self.days = np.zeros((count, self.grid.size), arrays.COURSE_DAY)
        most_lanes = max((sum(map(len, demand.groups)) for demand in demands), default=1)
        self.lanes = np.zeros((count, most_lanes), arrays.LANE)
        self.windows = np.zeros((count, windows * len(timeline.kinds)), arrays.WINDOW)
        self.windows["begin"] = np.tile(self.grid.window_edges[:-1], len(timeline.kinds))
        self.windows["end"] = np.tile(self.grid.window_edges[1:], len(timeline.kinds))
        most_coming = max((len(demand.coming) for demand in demands), default=0)
        self.existing = np.zeros((count, most_coming + 2), arrays.EXISTING)
        self.spells = [np.array([(0, self.grid.minutes)], arrays.SPELL)]
        self.held = [np.zeros(timeline.allowance.shape, np.int64)]
        self.held_rows: dict[int, int] = {}

    def problem(self, demands: Iterable[tuple[int, CourseDemand]]) -> LinacProblem:
        """The problem with these rows filled in, or filled in anew."""
        for index, demand in demands:
            self._add(index, demand)
        self._link()
        shape, minutes = self.timeline.allowance.shape, self.grid.minutes
        tables = (self.courses, self.days, self.lanes, self.windows, self.existing)
        prices = np.zeros((len(self.lengths), *shape, self.windows.shape[1]), np.float32)
        spells, held = np.concatenate(self.spells), np.array(self.held)
        return LinacProblem(*tables, spells, held, prices, minutes, self.day_windows)

    def _add(self, index: int, demand: CourseDemand) -> None:
        self.courses[index], self.lanes[index] = 0, 0
        self.windows["steer"][index] = self.windows["first_day"][index] = 0
        self.existing[index] = (NEVER, NONE, NONE, 0, 0, 1, True, False, False, False)
        self.existing["day"][index, 0] = NONE
        course, days = self.courses[index], self.days[index]
        days.view(np.uint8)[:] = self.protocol_days[demand.protocol].view(np.uint8)
        rhythm, kinds = Rhythm(self.timeline, demand, course, days), kinds_for(demand)
        rhythm.fill(kinds)
        self._costs(course, demand)
        set_starts(self.grid, demand, course, days)
        lane_of = self._slots(index, demand)
        self._windows(index, demand, kinds)
        course["held_row"] = self._held_row(demand.held)

        tables = CourseTables(self.timeline, demand, course, days, self.existing[index], lane_of, kinds)
        busy, offset, spells = tables.patient_busy(), sum(map(len, self.spells)), None
        if pathway := PathwayTables(tables) if demand.has_pathway else None:
            pathway.narrow_starts()
            spells = pathway.spells(busy, offset)
        if spells is None and busy is not None:
            spells = tables.spells(busy, offset)
        if spells is not None:
            self.spells.append(spells)
            tables.visits(self.site_of)
            tables.join_visits()
        if demand.is_under_way or demand.coming:
            tables.add_existing(spells, offset)
            rhythm.count_weeks()
        if pathway:
            pathway.keep_infusion_days()
        # Whoever would pay most for another day gets the time that is free on their own.
        other_day = (
            3 + _URGENCY[demand.course.priority] / 4 + self.slacks.index(demand.slack)
        ) * self.move_cost
        if demand.coming:
            tables.charge_moves(self.move_cost, other_day)
        after_a_lost_day(tables, self.lanes[index], self.windows[index])
        steer(tables, self.lanes[index], self.windows[index], self.move_cost, other_day)
        overnight = self.grid.minutes + course["apart"] > 23 * 60
        course["tied"] = spells is not None or course["per_day"] > 1 or overnight or bool(demand.coming)

    def _costs(self, course: Record, demand: CourseDemand) -> None:
        cost = partial(event_cost, self.clinic, demand.course)
        course["gap_cost"], course["idle_cost"] = cost("day_unused"), cost("day_unused") + NUDGE
        course["window_cost"], course["site_cost"] = cost("window_change"), cost("site_change")
        course["linac_cost"], course["visit_cost"] = NUDGE, self.visit_cost
        if demand.is_under_way:
            course["delay_cost"] = self.move_cost
        else:
            course["wait_cost"], course["late_cost"] = cost("day_waited"), cost("day_late")
            course["delay_cost"] = NUDGE
        if course["twice_daily"]:
            course["single_cost"] = self.move_cost
            course["idle_cost"] += 2 * self.move_cost
        else:
            course["double_cost"] = self.move_cost * (3.1 if demand.coming else 1)
        urgency = _URGENCY[demand.course.priority] + 4 * bool(demand.is_under_way or demand.coming)
        urgency += 4 * self.slacks.index(demand.slack)
        course["unbooked_cost"] = urgency * self.worst_day * self.grid.size

    def _slots(self, index: int, demand: CourseDemand) -> dict[str, int]:
        """Fill in the course's lanes, and give each linac's lane."""
        grid, limits, cost = self.grid, demand.limits, partial(event_cost, self.clinic, demand.course)
        course = self.courses[index]
        usable = demand.allowed | {fraction.resource for fraction in (*demand.past[-1:], *demand.pins)}
        lane_of: dict[str, int] = {}
        for group in demand.groups:
            names = sorted(usable.intersection(grid.machine, group), key=lambda n: grid.machine[n or ""])
            sites = list(dict.fromkeys(self.site_of[name or ""] for name in names))
            ordered = sorted((name or "" for name in names), key=lambda name: sites.index(self.site_of[name]))
            group_to = len(lane_of) + len(ordered)
            for site, run in groupby(ordered, self.site_of.__getitem__):
                here = list(run)
                site_to = len(lane_of) + len(here)
                for name in here:
                    own_cost = cost("linac", self.clinic.linac[name])
                    is_open = name in demand.allowed and (limits.machines is None or name in limits.machines)
                    lane = lane_of[name] = len(lane_of)
                    lengths = [demand.room_on(name, leading=leading) for leading in (True, False)]
                    rows = [self.price_rows.get(length, 0) for length in lengths]
                    place = grid.machine[name], site, site_to, group_to
                    self.lanes[index, lane] = (
                        *place,
                        own_cost,
                        is_open,
                        *lengths,
                        *rows,
                        demand.spared.get(name, 0),
                    )
        course["lanes"], course["preferred_minute"] = len(lane_of), NONE
        if demand.course.preferred_time is not None:
            course["preferred_minute"] = max(0, minute_of(demand.course.preferred_time) - grid.opens)
        elif demand.course.emergency and not demand.is_planned:
            course["preferred_minute"] = 0
        if all(fraction.resource in lane_of for fraction in demand.pins):
            course["cheapest_slot"] = self.lanes["cost"][index, : len(lane_of)].min()
        return lane_of

    def _windows(self, index: int, demand: CourseDemand, usable: int) -> None:
        cost, asked = partial(event_cost, self.clinic, demand.course), demand.limits.windows
        if "make-up-hours" not in self.clinic.booking.make_up:
            usable &= ~MAKE_UP
        for kind, windows in zip(
            self.timeline.kinds, self.windows[index].reshape(-1, self.day_windows), strict=True
        ):
            makes_up = bool(kind & MAKE_UP and not kind & usable & ON_CALL)
            may_use = not kind or bool(kind & usable)
            windows["open"] = [may_use and (asked is None or n in asked) for n in range(len(windows))]
            windows["cost"] = [cost("window", n) + makes_up * cost("make_up") for n in range(len(windows))]
            windows["may_lead"] = demand.is_under_way or not makes_up

    def _held_row(self, held: Mapping[LinacDay, int] | None) -> int:
        if not held:
            return 0
        if id(held) not in self.held_rows:
            row, grid = np.zeros_like(self.held[0]), self.grid
            for (linac, day), minutes in held.items():
                if 0 <= (position := grid.day(day)) < grid.size:
                    row[position, grid.machine[linac]] = max(0, minutes)
            row += self.timeline.restricted_left * (row > 0)
            self.held_rows[id(held)] = len(self.held)
            self.held.append(row)
        return self.held_rows[id(held)]

    def _link(self) -> None:
        courses, demands = self.courses, self.demands
        index_of = {demand.course.id: index for index, demand in enumerate(demands)}
        courses["primary"] = [index_of.get(demand.primary or "", NONE) for demand in demands]
        for family in in_families(demands):
            members = [index_of[demand.course.id] for demand in family]
            courses["family_from"][members], courses["family_to"][members] = members[0], members[-1] + 1
        # Courses of one patient can clash, unless they form a single chain.
        patients = [demand.course.patient for demand in demands if not demand.primary]
        several = {patient for patient, later in pairwise(sorted(patients)) if patient == later}
        boosts = np.bincount(courses["primary"] + 1, minlength=len(demands) + 1)[1:]
        forked = np.isin(courses["family_from"], courses["family_from"][boosts > 1])
        courses["tied"] |= forked | np.array([d.course.patient in several for d in demands], bool)

        courses["ahead"] = courses["behind"] = NONE
        queues = defaultdict(list)
        for demand in sorted(demands, key=lambda demand: rank(demand.course)):
            if demand.queue and not demand.past:
                queues[demand.queue].append(index_of[demand.course.id])
        for queue in queues.values():
            courses["ahead"][queue[1:]], courses["behind"][queue[:-1]] = queue[:-1], queue[1:]
