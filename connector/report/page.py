"""A report arranged for the templates: local times, lookups, and the geometry of the charts."""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import date, datetime, timedelta, tzinfo
from functools import cache, cached_property, lru_cache
from math import ceil
from typing import NamedTuple

from markupsafe import Markup, escape

from connector.report.model import CourseSummary, Load, Person, Report
from connector.report.wording import DAYS, Wording
from engine.model import Appointment, Span
from engine.model.calendar import minute_of
from engine.model.opening import by_machine

SHADES = 5
_SPECIAL = re.compile("[&<>'\"]")


class Bar(NamedTuple):
    """A stretch of a lane, in minutes since midnight."""

    start: int
    end: int
    style: str
    title: str


def _escaped(text: str) -> str:
    return escape(text) if _SPECIAL.search(text) else text


@lru_cache(maxsize=1024)
def _minute_in(day: date, moment: datetime, zone: tzinfo) -> int:
    local = moment.astimezone(zone)
    return minute_of(local) if local.date() == day else 24 * 60 * (local.date() > day)


class DayChart(NamedTuple):
    hours: range
    lanes: dict[str, list[Bar]]
    appointments: int


class Page(Wording):
    def __init__(self, report: Report) -> None:
        super().__init__(report.timezone, report.places, report.step_names)
        self.report = report
        self.people = {person.id: person for person in report.patients}
        self.courses = {course.id: course for course in report.courses}
        self.placed = {change.after.id for change in report.changes if change.action in ("create", "move")}
        self.faulty = {name for violation in report.violations for name in violation.appointments}
        self.load = {(load.machine, load.day): load for load in report.occupancy}
        self.machines = list(dict.fromkeys(load.machine for load in report.occupancy))
        self.days = sorted({load.day for load in report.occupancy})
        # The charts ask for these once or twice for each appointment.
        self._day, self._clock, self._name = cache(self.day), cache(self.clock), cache(self.name)
        self._downtime = by_machine(report.downtime)
        self._where: dict[tuple[str, ...], str] = {}

    def person(self, patient: str | None) -> Person:
        return self.people.get(patient or "") or Person(id=patient or "")

    def name(self, patient: str | None) -> str:
        person = self.person(patient)
        return person.name or person.identifier or person.id

    def title(self, course: str | None) -> str:
        return self.courses[course].title if course in self.courses else course or ""

    def style(self, appointment: Appointment) -> str:
        if appointment.id in self.faulty:
            return "fault"
        if appointment.id in self.placed:
            return "new" if appointment.status != "proposed" else "new proposed"
        return "proposed" if appointment.status == "proposed" else "fixed" if appointment.fixed else "kept"

    def shade(self, load: Load) -> str:
        if load.booked_minutes > load.available_minutes:
            return "over"
        return (
            f"s{ceil(SHADES * load.booked_minutes / load.available_minutes)}"
            if load.available_minutes
            else "down"
        )

    @cached_property
    def by_course(self) -> dict[str | None, list[Appointment]]:
        grouped = defaultdict(list)
        for appointment in self.report.appointments:
            grouped[appointment.course].append(appointment)
        return dict(grouped)

    @cached_property
    def by_day(self) -> dict[date, list[Appointment]]:
        """The appointments on the clinic's resources from today on, by day in order."""
        first, grouped = min(self.days, default=self.report.today), defaultdict(list)
        for appointment in self.report.appointments:
            if appointment.resources and (day := self._day(appointment.start)) >= first:
                grouped[day].append(appointment)
        return dict(grouped)

    def fractions(self, course: CourseSummary) -> list[Appointment]:
        return [a for a in self.by_course.get(course.id, ()) if a.kind == "fraction"]

    def newly_booked(self) -> list[tuple[CourseSummary, Appointment]]:
        """The courses whose first fraction, or else first step, the run has made. The soonest first."""
        made = {change.after.id for change in self.report.changes if change.before is None}
        firsts = (
            (c, self.fractions(c) or self.by_course.get(c.id)) for c in self.report.courses if c.changed
        )
        return sorted(
            ((c, own[0]) for c, own in firsts if own and own[0].id in made), key=lambda p: p[1].start
        )

    def weeks(self, course: CourseSummary) -> tuple[tuple[str, ...], dict[date, list[list[Appointment]]]]:
        """The weekdays to show, and for each week's Monday the course's appointments on each of them."""
        dated = [(self._day(a.start), a) for a in self.by_course.get(course.id, ())]
        width = max([5, *(day.weekday() + 1 for day, _ in dated)])
        weeks: dict[date, list[list[Appointment]]] = defaultdict(lambda: [[] for _ in range(width)])
        for day, appointment in dated:
            weeks[day - timedelta(day.weekday())][day.weekday()].append(appointment)
        return DAYS[:width], weeks

    def _minutes(self, span: Span, day: date) -> tuple[int, int]:
        """The part of a span that lies in a day, by the wall clock."""
        return _minute_in(day, span.start, self.zone), _minute_in(day, span.end, self.zone)

    def rects(self, bars: list[Bar], origin: float, scale: float) -> Markup:
        """There are thousands of these and of the `cells`, and a template's loop is slow."""
        return Markup(
            "".join(
                f'<rect class="{style}" x="{origin + start * scale:.1f}" width="{(end - start) * scale:.1f}" '
                f'height="20"><title>{_escaped(title)}</title></rect>'
                for start, end, style, title in bars
            )
        )

    def cells(self, days: list[list[Appointment]]) -> Markup:
        return Markup("".join(f"<td>{''.join(map(self._entry, own))}</td>" for own in days))

    def _entry(self, a: Appointment) -> str:
        what = f"{self.step(a)} " if a.is_step else ""
        where = self._where.get(names := a.resources) or self._where.setdefault(names, self.where(a))
        text = f"{self._clock(a.start)} {what}{where}{', in doubt' if a.doubt else ''}"
        return f'<span class="{self.style(a)}">{_escaped(text)}</span>'

    def downtime_on(self, machine: str, day: date) -> Iterator[Bar]:
        """Within its opening hours."""
        load = self.load.get((machine, day))
        for down in self._downtime[machine]:
            start, end = self._minutes(down, day)
            start, end = (max(start, load.opens), min(end, load.closes)) if load else (start, end)
            if start < end:
                yield Bar(start, end, "down", down.reason or "Downtime")

    def timeline(self, day: date) -> DayChart:
        lanes: dict[str, list[Bar]] = {machine: [] for machine in self.machines}
        for machine, lane in lanes.items():
            if load := self.load.get((machine, day)):
                lane.append(Bar(load.opens, load.closes, "open", ""))
                lane += self.downtime_on(machine, day)
        appointments = self.by_day.get(day, [])
        for a in appointments:
            title = f"{self._clock(a.start)}-{self._clock(a.end)} {self._name(a.patient)}"
            for name in a.resources:
                lanes.setdefault(name, []).append(Bar(*self._minutes(a, day), self.style(a), title))
        others = sorted(lanes.keys() - {*self.machines}, key=lambda n: (self.resource(n).name, n))
        lanes = {name: lanes[name] for name in (*self.machines, *others)}
        bars = [bar for lane in lanes.values() for bar in lane]
        first = min((bar.start for bar in bars), default=0) // 60
        last = max(first + 1, ceil(max((bar.end for bar in bars), default=0) / 60))
        return DayChart(range(first, last + 1), lanes, len(appointments))
