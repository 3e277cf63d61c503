"""Where a course's appointments break a rule that a person may waive, and by how much."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import date, timedelta
from itertools import pairwise

from engine import chains
from engine.booking.course_rules import is_active_on_linacs, unused_days
from engine.booking.problem.demand import Queue, rank
from engine.breach import Breach
from engine.model import WEEKDAYS, Appointment, Course, Snapshot, Waiver
from engine.model.calendar import DAY
from engine.model.opening import MachineDays
from engine.model.words import counted
from engine.overall_time import latest_end, rest_from
from engine.preparation import preparation_ends, scan_day

WEEK = timedelta(7)


def _monday(day: date) -> date:
    return day - day.weekday() * DAY


def _queue(snapshot: Snapshot, course: Course) -> Queue | None:
    if not is_active_on_linacs(course) or course.follows or course.delivered or course.emergency:
        return None
    return course.protocol, course.priority, chains.own_earliest_day(snapshot, course)


class CourseBreaches:
    """Of the rules on a course's days. Waivers are not looked at."""

    def __init__(self, days: MachineDays, course: Course) -> None:
        self.snapshot, self.course, self.calendar = days.snapshot, course, days.clinic.calendar
        self.protocol = days.clinic.protocol[course.protocol]
        self.fractions = days.snapshot.fractions_of(course.id)
        self.days = [days.day_of(fraction) for fraction in self.fractions]
        pause = self.protocol.planned_break
        self.resumes = pause.after_fractions - course.delivered if pause else -1
        """The position of the first fraction after the planned break."""

    def _waiver(self, rule: str, first: date, last: date | None = None, amount: int = 1) -> Waiver:
        return Waiver(rule=rule, course=self.course.id, first=first, last=last or first, amount=amount)

    def of_rhythm(self) -> Iterator[Breach]:
        yield from self._weekdays()
        yield from self._spacing()
        yield from self._full_weeks()
        yield from self._overall_time()

    def _weekdays(self) -> Iterator[Breach]:
        if len(self.protocol.weekdays) < len(WEEKDAYS):
            for fraction, day in zip(self.fractions, self.days, strict=True):
                if WEEKDAYS[day.weekday()] not in self.protocol.weekdays:
                    words = f"a fraction on {day:%A} {day}, a weekday that is not allowed"
                    yield Breach(self._waiver("cadence", day), words, (fraction,))

    def _spacing(self) -> Iterator[Breach]:
        course, protocol = self.course, self.protocol
        days, before = self.days, 0
        if days and course.delivered and course.last_delivered and course.last_delivered <= days[0]:
            days, before = [course.last_delivered, *days], 1
        for position, (earlier, later) in enumerate(pairwise(days), 1 - before):
            apart, rest = (later - earlier).days, rest_from(self.calendar, protocol, earlier)
            if apart == rest and position != self.resumes:
                continue
            pair = tuple(self.fractions[max(position - 1, 0) : position + 1])
            pause, free = protocol.planned_break, max(apart - 1, 0)
            if pause and position == self.resumes and free < pause.days:
                words = f"a planned break of {counted(free, 'day')}, {pause.days} needed"
                yield Breach(self._waiver("planned-break", earlier, later, pause.days - free), words, pair)
            if apart < rest and rest > 1:
                rule = "every-n-days" if protocol.every_days else "cadence"
                words = f"{counted(apart, 'day')} from the fraction of {earlier} to the next, {rest} needed"
                yield Breach(self._waiver(rule, earlier, later, rest - apart), words, pair)
            if not apart and (surplus := days.count(later) - protocol.daily_limit) > 0:
                words = f"{days.count(later)} fractions on {later}, {protocol.daily_limit} allowed"
                yield Breach(self._waiver("fractions-per-day", later, amount=surplus), words, pair)
            if apart - rest > protocol.max_gap_days:
                yield from self._gap(earlier, later, course.delivered + position, pair)

    def _gap(self, earlier: date, later: date, given: int, pair: tuple[Appointment, ...]) -> Iterator[Breach]:
        calendar, protocol, most = self.calendar, self.protocol, self.protocol.max_gap_days
        if (unused := unused_days(calendar, protocol, earlier, later, given)) > most:
            so_far = unused_days(calendar, protocol, earlier, min(later, self.snapshot.today + DAY), given)
            words = f"{counted(unused, 'day')} without treatment, {most} allowed"
            waiver = self._waiver("longest-gap", earlier, later, unused - most)
            yield Breach(waiver, words, pair, is_past=so_far == unused)

    def _full_weeks(self) -> Iterator[Breach]:
        most = self.protocol.preferred_per_week
        if not most or not self.days or latest_end(self.snapshot.clinic, self.course, self.days[0]):
            return
        weeks = defaultdict(list)
        for fraction, day in zip(self.fractions, self.days, strict=True):
            weeks[_monday(day)].append(fraction)
        for monday, own in weeks.items():
            if len(own) > most:
                waiver = self._waiver("preferred-per-week", monday, monday + 6 * DAY, len(own) - most)
                yield Breach(waiver, f"{len(own)} fractions in the week of {monday}, {most} wanted", (*own,))

    def _overall_time(self) -> Iterator[Breach]:
        cap = latest_end(self.snapshot.clinic, self.course, self.days[0]) if self.days else None
        if cap and (over := (self.days[-1] - cap).days) > 0:
            waiver = self._waiver("overall-time", self.days[0], self.days[-1], over)
            words = f"{counted(over, 'day')} longer than its overall time allows"
            yield Breach(waiver, words, tuple(self.fractions[-1:]), is_past=cap <= self.snapshot.today)

    def of_short_weeks(self) -> Iterator[Breach]:
        given, exempt = Counter(map(_monday, self.days)), (date.max, date.min)
        if not (self.protocol.min_per_week and given):
            return
        if 0 < self.resumes < len(self.days):
            exempt = _monday(self.days[self.resumes - 1] + DAY), _monday(self.days[self.resumes] - DAY)
        for monday in (min(given) + n * WEEK for n in range(1, (max(given) - min(given)) // WEEK)):
            needed = min(self.protocol.min_per_week, self._fitting(monday))
            if given[monday] < needed and not exempt[0] <= monday <= exempt[1]:
                waiver = self._waiver("fractions-per-week", monday, monday + 6 * DAY, needed - given[monday])
                words = f"{counted(given[monday], 'fraction')} in the week of {monday}, {needed} needed"
                yield Breach(waiver, words, is_past=self._treatment_days(monday)[-1] <= self.snapshot.today)

    def _treatment_days(self, monday: date) -> list[date]:
        days = self.calendar.working_days(monday, monday + WEEK)
        return [day for day in days if WEEKDAYS[day.weekday()] in self.protocol.weekdays]

    def _fitting(self, monday: date) -> int:
        count, rested = 0, monday
        for day in self._treatment_days(monday):
            if day >= rested:
                count, rested = count + 1, day + rest_from(self.calendar, self.protocol, day) * DAY
        return count * (2 if self.protocol.cadence == "twice-daily" else 1)

    def of_start_order(self) -> Iterator[Breach]:
        """Of each two courses that start out of turn, the breach is the one's that starts too soon."""
        snapshot, course = self.snapshot, self.course
        if not (snapshot.clinic.booking.start_order and self.days and (queue := _queue(snapshot, course))):
            return
        for peer in snapshot.courses:
            if (day := chains.first_day(snapshot, peer)) and _queue(snapshot, peer) == queue:
                pair = sorted(((course, self.days[0]), (peer, day)), key=lambda one: rank(one[0]))
                (ahead, theirs), (behind, start) = pair
                if start < theirs:
                    waiver = Waiver(rule="start-order", course=behind.id, first=start, last=start)
                    yield Breach(waiver, f"{behind.title} starts before {ahead.title}", (self.fractions[0],))

    def of_start(self) -> Iterator[Breach]:
        course, snapshot = self.course, self.snapshot
        if course.delivered or not self.days:
            return
        day, first = self.days[0], tuple(self.fractions[:1])
        ready = preparation_ends(snapshot.clinic, course, scan_day(snapshot, course))
        for rule, soonest in (("earliest-date", course.not_before), ("pre-treatment", ready)):
            if soonest and day < soonest:
                words = f"it starts on {day}, but may not start before {soonest}"
                yield Breach(self._waiver(rule, day), words, first)
        if WEEKDAYS[day.weekday()] not in self.protocol.start_weekdays:
            words = f"starts on {day:%A} {day}, a weekday that is not allowed"
            yield Breach(self._waiver("start-weekday", day), words, first)
        if course.latest_start and (late := (day - course.latest_start).days) > 0:
            words = f"starts on {day}, {counted(late, 'day')} after its latest start"
            yield Breach(self._waiver("latest-start", day, amount=late), words, first)
        if (primary := chains.primary_of(snapshot, course)) and (end := chains.last_day(snapshot, primary)):
            waited = len(self.calendar.working_days(chains.earliest_after(snapshot, course, end), day))
            if waited > (most := self.protocol.max_boost_gap_days):
                words = f"waits {counted(waited, 'working day')} after {primary.title}, {most} allowed"
                yield Breach(self._waiver("boost-interval", day, amount=waited - most), words, first)
