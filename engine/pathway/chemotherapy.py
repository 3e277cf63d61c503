"""A course's tie to infusions that others book."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from itertools import pairwise
from math import floor

from engine.breach import Breach, is_waived
from engine.model import WEEKDAYS, Appointment, Course, Snapshot, Waiver
from engine.model.calendar import DAY
from engine.pathway import minutes

START, TIMING = "chemotherapy-start", "chemotherapy-timing"
_MINUTE = timedelta(minutes=1)


class Infusions:
    """Of a course that has `chemotherapy`."""

    def __init__(self, snapshot: Snapshot, course: Course) -> None:
        self.snapshot, self.course, self.calendar = snapshot, course, snapshot.clinic.calendar
        self.tie = snapshot.clinic.chemotherapy_by_id[course.chemotherapy or ""]
        self.protocol = snapshot.clinic.protocol[course.protocol]
        own = (a for a in snapshot.appointments if a.types and a.patient == course.patient and a.is_live)
        typed = sorted((a for a in own if set(a.types) & set(self.tie.types)), key=lambda a: a.end)
        self.by_day = {self.day_of(infusion): infusion for infusion in typed}
        """Each day's last."""
        since = max(course.ordered_on, course.not_before or course.ordered_on)
        self.first_day = min((day for day in self.by_day if day >= since), default=None)

    def day_of(self, appointment: Appointment) -> date:
        return self.calendar.local(appointment.start).date()

    def _waiver(self, rule: str, day: date) -> Waiver:
        return Waiver(rule=rule, course=self.course.id, first=day, last=day)

    def is_waived(self, rule: str, day: date) -> bool:
        return bool(self.snapshot.waivers) and is_waived(self.snapshot.waivers, self._waiver(rule, day))

    def start_days(self, *, has_times: bool) -> list[Waiver] | None:
        """The ranges in which a plan may start it. None if it may start on any day."""
        first = self.first_day
        if not self.tie.same_day_start or (first <= self.snapshot.today if first else has_times):
            return None
        waived = [w for w in self.snapshot.waivers if (w.rule, w.course) == (START, self.course.id)]
        return [self._waiver(START, first), *waived] if first else waived

    def _is_timed(self, day: date) -> bool:
        return bool(self.tie.within_hours) and day in self.by_day and not self.is_waived(TIMING, day)

    def window(self, day: date, length: int) -> int:
        """The minutes of a day within which a fraction of at least this length must lie."""
        if not self._is_timed(day):
            return minutes.WHOLE_DAY
        end = (self.by_day[day].end - self.calendar.at(day)) / _MINUTE
        return minutes.between(-floor(-end), floor(end + 60 * (self.tie.within_hours or 0)) + length)

    def _are_daily(self, day: date) -> bool:
        treats = self.calendar.is_working(day) and WEEKDAYS[day.weekday()] in self.protocol.weekdays
        return treats and day > self.snapshot.today and self.protocol.cadence in ("daily", "twice-daily")

    def due_days(self) -> list[date]:
        """The coming days that a course under way may not pass over."""
        return sorted(day for day in self.by_day if self._is_timed(day) and self._are_daily(day))

    def doubled(self, fractions: Sequence[Appointment]) -> Iterator[Appointment]:
        """The fractions that share the day of an infusion with another."""
        for one, other in pairwise(fractions):
            if (day := self.day_of(one)) == self.day_of(other) and day in self.by_day:
                yield from (one, other)

    def breaches(self, fractions: Sequence[Appointment]) -> Iterator[Breach]:
        """Waivers are not looked at."""
        course, today, days = self.course, self.snapshot.today, [self.day_of(a) for a in fractions]
        has_begun = course.delivered or not fractions or fractions[0].start < self.snapshot.now
        if self.tie.same_day_start and not has_begun and days[0] != (first := self.first_day):
            words = f"starts on {days[0]}, " + (
                f"not with the infusion of {first}" if first else "with no infusion booked"
            )
            yield Breach(self._waiver(START, days[0]), words, (fractions[0],), bool(first and first <= today))
        if not (hours := self.tie.within_hours):
            return
        for fraction, day in zip(fractions, days, strict=True):
            infusion = self.by_day.get(day) if day >= today else None
            if infusion and not timedelta() <= fraction.start - infusion.end <= timedelta(hours=hours):
                words = f"the fraction of {day} does not follow the infusion within {hours:g} hours"
                yield Breach(self._waiver(TIMING, day), words, (fraction,))
        pause = self.protocol.planned_break
        for place, (before, after) in enumerate(pairwise(days), 1):
            if not (pause and pause.after_fractions == course.delivered + place):
                for day in (before + n * DAY for n in range(1, (after - before).days)):
                    if day in self.by_day and self._are_daily(day):
                        words = f"no fraction follows the infusion of {day}"
                        yield Breach(self._waiver(TIMING, day), words, tuple(fractions[place - 1 :]))
