"""The rules on one course's days and weeks as a table, with what is waived or has already happened."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from engine.booking.problem.arrays import COURSE_DAY, NONE, Array, Record
from engine.booking.problem.demand import CourseDemand
from engine.booking.problem.grid import HOUR_RULES, DayGrid
from engine.booking.problem.timeline import LinacTimeline
from engine.model import WEEKDAYS, Protocol, Weekday
from engine.overall_time import rest_days

_ANY_NUMBER = 127


def on_weekdays(grid: DayGrid, weekdays: tuple[Weekday, ...]) -> Array:
    return np.tile([weekday in weekdays for weekday in WEEKDAYS], grid.size // 7)


def _rest(grid: DayGrid, protocol: Protocol) -> Array:
    """After a fraction on each day: the calendar days to the next that the cadence allows."""
    rest, every = rest_days(protocol), np.arange(grid.size)
    if not protocol.in_working_days:
        return np.full(grid.size, rest)
    working = np.append(np.flatnonzero(grid.working), np.full(rest, grid.size))
    days: Array = working[grid.working_before + grid.working + rest - 1] - every
    return days


def _break_rest(protocol: Protocol) -> int:
    return protocol.planned_break.days + 1 if protocol.planned_break else 0


def _steps(grid: DayGrid, protocol: Protocol) -> list[tuple[str, str, Array]]:
    """The fields for the next fraction's first and last day, and the rest: usually, and across the break."""
    rest = _rest(grid, protocol)
    across = [("break_rested", "break_reach", np.maximum(rest, _break_rest(protocol)))]
    return [("rested", "reach", rest), *(across if protocol.planned_break else ())]


def _reach(days: Array, rest: Array, most_unused: int) -> Array:
    """After a fraction on each day: the last day for the next one that leaves at most so many unused."""
    rested = np.minimum(np.arange(len(days)) + rest, len(days) - 1)
    before = days["treatment"].astype(np.int64)
    return np.searchsorted(before, before[rested] + most_unused, side="right") - 1


def protocol_days(grid: DayGrid, protocol: Protocol) -> Array:
    """The days of a new course on this protocol, whose patient can always come."""
    days = np.zeros(grid.size, COURSE_DAY)
    treats = grid.working & on_weekdays(grid, protocol.weekdays)
    days["origin"], days["working"], days["works"] = grid.origins, grid.working_before, grid.working
    days["open"], days["treatment"] = on_weekdays(grid, protocol.weekdays), np.cumsum(treats) - treats
    days["may_start"] = on_weekdays(grid, protocol.start_weekdays)
    days["existing"], days["spells_to"], days["lead_to"], days["end_by"] = 1, 1, 1, grid.size
    days["visit_window"] = days["joins"] = days["starts_at"] = days["ends_at"] = NONE
    days["most"], days["week_most"] = protocol.daily_limit, protocol.preferred_per_week or _ANY_NUMBER
    for rested, reach, rest in _steps(grid, protocol):
        days[rested], days[reach] = np.arange(grid.size) + rest, _reach(days, rest, protocol.max_gap_days)

    weeks = treats.reshape(-1, 7)
    fitting, free_from = np.zeros(len(weeks), int), np.zeros(len(weeks), int)
    for weekday in range(7):
        given = weeks[:, weekday] & (free_from <= weekday)
        fitting += given
        free_from[given] = (days["rested"][weekday::7] - 7 * np.arange(len(weeks)))[given]
    fitting *= 2 if protocol.cadence == "twice-daily" else 1
    days["need"] = np.repeat(np.minimum(fitting, protocol.min_per_week), 7)
    days["need"][: grid.day(grid.snapshot.today) // 7 * 7] = 0
    return days


@dataclass
class Rhythm:
    """Turns a protocol's days into those of one course."""

    timeline: LinacTimeline
    demand: CourseDemand
    course: Record
    days: Array

    @property
    def grid(self) -> DayGrid:
        return self.timeline.grid

    def fill(self, kinds: int) -> None:
        """`kinds` are the bits of the restricted hours that it may use."""
        demand, course, protocol = self.demand, self.course, self.demand.protocol
        course["fractions"], course["rest"] = demand.fractions, rest_days(protocol)
        course["per_day"], course["apart"] = protocol.daily_limit, np.ceil(protocol.min_hours_apart * 60)
        course["twice_daily"] = protocol.cadence == "twice-daily"
        course["per_week"], course["after_break"] = protocol.preferred_per_week or 0, NONE
        if pause := protocol.planned_break:
            course["after_break"] = max(
                pause.after_fractions - demand.course.fractions + demand.fractions, NONE
            )
            course["break_rest"] = max(rest_days(protocol), _break_rest(protocol))
        self._open_days(kinds)
        if demand.cap_days:
            self._cap()
        if demand.waivers:
            self._waive_steps()
            self._waive_counts()
        if demand.past or demand.last_delivered:
            self._resume()

    def _open_days(self, kinds: int) -> None:
        grid, days, timeline = self.grid, self.days, self.timeline
        layers = [not kind or bool(kind & kinds) for kind in timeline.kinds]
        has_hours = grid.working | timeline.days_with[layers].any(axis=0)
        for waiver in self.demand.waived(*HOUR_RULES):
            has_hours[grid.days_of(waiver)] = True
        for waiver in self.demand.waived("cadence"):
            days["open"][grid.days_of(waiver)] = True
        for waiver in self.demand.waived("start-weekday"):
            days["may_start"][grid.days_of(waiver)] = True
        days["open"] &= has_hours
        days["may_start"] &= days["open"]

    def _cap(self) -> None:
        """The last day by the start. A cap whose last day is past no longer binds."""
        grid, demand, days = self.grid, self.demand, self.days
        starts = np.arange(grid.size)
        if demand.past:
            starts[:] = grid.day(grid.calendar.local(demand.past[0].start).date())
        caps = starts + np.array(demand.cap_days)[starts % 7]
        ends = np.where(
            caps < grid.day(grid.snapshot.today) + bool(demand.lenient and demand.past), grid.size, caps
        )
        for waiver in demand.waived("overall-time"):
            allowed = np.minimum(caps + waiver.amount, grid.day(waiver.last))
            ends = np.where(starts >= grid.day(waiver.first), np.maximum(ends, allowed), ends)
        days["end_by"], days["week_most"] = np.minimum(ends, grid.size), _ANY_NUMBER
        if "second-fraction" not in grid.snapshot.clinic.booking.make_up and not self.course["twice_daily"]:
            days["most"] = 1

    def _waive_steps(self) -> None:
        grid, days, protocol = self.grid, self.days, self.demand.protocol
        for _, reach, rest in _steps(grid, protocol):
            for waiver in self.demand.waived("longest-gap"):
                further = np.minimum(
                    _reach(days, rest, protocol.max_gap_days + waiver.amount), grid.day(waiver.last)
                )
                within = grid.days_of(waiver)
                days[reach][within] = np.maximum(days[reach], further)[within]
        self._waive_rest()

    def _waive_rest(self) -> None:
        """A fraction may come too soon on the last day of a waiver."""
        grid, demand, protocol = self.grid, self.demand, self.demand.protocol
        rule = "every-n-days" if protocol.every_days else "cadence"
        rests = {"waived": {rule: _rest(grid, protocol)}}
        if protocol.planned_break:
            rests["break_waived"] = rests["waived"] | {
                "planned-break": np.full(grid.size, _break_rest(protocol))
            }
        for field, needed in rests.items():
            for waiver in demand.waived(*needed):
                last = grid.day(waiver.last)
                for day in range(max(grid.day(waiver.first), 0), last if last < grid.size else 0):
                    short = {
                        name: n for name, rest in needed.items() if (n := int(day + rest[day] - last)) > 0
                    }
                    if short and all(demand.is_waived(name, waiver.last, n) for name, n in short.items()):
                        self.days[field][day] = last

    def _waive_counts(self) -> None:
        grid, days, usual = self.grid, self.days, self.days.copy()
        for waiver in self.demand.waived("fractions-per-day"):
            days["most"][grid.days_of(waiver)] = self.course["per_day"] = 2
        for waiver in self.demand.waived("fractions-per-week", "preferred-per-week"):
            weeks = slice(
                max(-(-grid.day(waiver.first) // 7) * 7, 0), max((grid.day(waiver.last) + 1) // 7 * 7, 0)
            )
            if waiver.rule == "fractions-per-week":
                fewer = np.maximum(usual["need"].astype(int) - waiver.amount, 0)
                days["need"][weeks] = np.minimum(days["need"], fewer)[weeks]
            else:
                more = np.minimum(usual["week_most"].astype(int) + waiver.amount, _ANY_NUMBER)
                days["week_most"][weeks] = np.maximum(days["week_most"], more)[weeks]

    def _resume(self) -> None:
        """A gap that is too long already may last until the next treatment day."""
        grid, days = self.grid, self.days
        last, today = grid.day(self.demand.dates(grid.snapshot)[0]), grid.day(grid.snapshot.today)
        next_day = np.searchsorted(days["treatment"], days["treatment"][today + 1], side="right") - 1
        for _, reach, rest in _steps(grid, self.demand.protocol):
            if _reach(days, rest, self.demand.protocol.max_gap_days)[last] <= today:
                days[reach][last] = max(days[reach][last], next_day)

    def count_weeks(self) -> None:
        """What the past has given of its last day and week, and which weeks may stay as they are."""
        demand, grid, course = self.demand, self.grid, self.course
        days = [grid.day(grid.calendar.local(a.start).date()) for a in demand.past + demand.coming]
        weeks = Counter(day // 7 for day in days)
        today = grid.day(grid.snapshot.today)
        monday, treatment = today // 7 * 7, self.days["treatment"]
        # This week is over once it has no treatment day left.
        if treatment[today + demand.lenient] == treatment[monday + 7]:
            self.days["need"][monday : monday + 7] = 0
        if weeks and demand.last_delivered and (demand.lenient or demand.waived("longest-gap")):
            # Weeks are counted from its first appointment, whatever was given without one.
            self.days["need"][: max(7 * min(weeks) + 7, 0)] = 0
        if demand.lenient and weeks:
            for week in range(max(min(weeks), 0), max(weeks) + 1):
                own = self.days[7 * week : 7 * week + 7]
                own["week_most"] = np.maximum(own["week_most"], weeks[week])
                if (
                    min(weeks) < week < max(weeks)
                    and weeks[week] < own["need"][0]
                    and not self._breaks(days, week)
                ):
                    own["need"] = weeks[week]
                    own["open"] &= np.isin(np.arange(7) + 7 * week, days)
                    self.days["most"] = course["per_day"] = max(Counter(days).values())
        past = days[: len(demand.past)]
        # Without an appointment, the hour of the last fraction is unknown: give no other that day.
        unknown = demand.last_delivered and (not past or grid.day(demand.last_delivered) == past[-1])
        course["given_today"] = 2 if unknown else past.count(past[-1]) if past else 0
        given = sum(day // 7 == past[-1] // 7 for day in past)
        course["given_week"] = given if course["per_week"] else 0
        if past and past[0] // 7 < past[-1] // 7 and not self._breaks(past, past[-1] // 7):
            course["owed"] = max(0, self.days["need"][past[-1]] - given)

    def _breaks(self, days: list[int], week: int) -> bool:
        """Whether the planned break, as it lies between fractions on these days, touches that week."""
        pause = self.demand.protocol.planned_break
        before = pause.after_fractions - self.demand.course.delivered if pause else 0
        return 0 < before < len(days) and (days[before - 1] + 1) // 7 <= week <= (days[before] - 1) // 7
