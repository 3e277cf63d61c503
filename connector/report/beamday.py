"""A report's beam day, arranged for its template and for the terminal."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

from connector.report.model import Report
from connector.report.page import Page
from engine.model import Appointment
from engine.model.beamday_events import Down, Emergency, Event, Late, NoShow, Overrun
from engine.model.beamday_plan import BeamDayPlan, Timetable, Visit
from engine.model.words import counted

WIDTH = 980
_HOUR, _MINUTE = timedelta(hours=1), timedelta(minutes=1)
# A short wait must still show on a long day.
_THINNEST = 1.5


class TimeBar(NamedTuple):
    x: float
    width: float
    style: str
    title: str


class FigureRow(NamedTuple):
    """A line of the figures' table."""

    label: str
    before: str
    after: str
    change: str


def _less(before: float, after: float) -> str:
    if round(before, 2) == round(after, 2):
        return "the same"
    if not before:
        return "more"
    return f"{abs(after - before) / before:.0%} {'less' if after < before else 'more'}"


class BeamDayPage(Page):
    def __init__(self, report: Report) -> None:
        super().__init__(report)
        assert report.beam_day is not None
        self.plan: BeamDayPlan = report.beam_day
        self.changes = {change.after.id: change for change in report.changes}
        self.appointments = {appointment.id: appointment for appointment in report.appointments}
        self.appointments |= {name: change.after for name, change in self.changes.items()}
        self.outdated: set[str] = set()
        """The appointments that a later read has found changed."""
        visits = (*self.plan.before.visits, *self.plan.after.visits)
        first = min((visit.call for visit in visits), default=self.plan.now)
        last = max((visit.room_free for visit in visits), default=first + _HOUR)
        local = first.astimezone(self.zone)
        self.start = first - timedelta(
            minutes=local.minute, seconds=local.second, microseconds=local.microsecond
        )
        self.hours = -((self.start - last) // _HOUR)

    def x(self, moment: datetime) -> float:
        return round(min(max((moment - self.start) / (self.hours * _HOUR), 0), 1) * WIDTH, 1)

    def ticks(self) -> list[tuple[float, str]]:
        moments = (self.start + hour * _HOUR for hour in range(self.hours + 1))
        return [(self.x(moment), self.clock(moment)) for moment in moments]

    def _bar(self, start: datetime, end: datetime, style: str, what: str) -> TimeBar:
        width = round(self.x(end) - self.x(start), 1)
        title = f"{self.clock(start)}-{self.clock(end)} {what}"
        return TimeBar(self.x(start), max(width, _THINNEST) if style == "wait" else width, style, title)

    def lanes(self, timetable: Timetable) -> dict[str, list[TimeBar]]:
        """Each room, then the beam. Later bars lie on top."""
        lanes: dict[str, list[TimeBar]] = {
            name: [] for name in (*(room.id for room in self.plan.rooms), self.plan.beam)
        }
        for down in self.plan.downtime:
            lanes[down.machine].append(self._bar(down.start, down.end, "down", down.reason or "Downtime"))
        for visit in timetable.visits:
            name, lane = self.name(visit.patient), lanes[visit.room]
            lane.append(self._bar(visit.enter, visit.leave, "fixed" if visit.pinned else "stay", name))
            lane.append(self._bar(visit.leave, visit.room_free, "turnaround", "Turnaround"))
            for burst in visit.bursts:
                on = self._bar(burst.start, burst.end, "beam", f"Beam for {name} in {visit.room}")
                lane.append(on)
                lanes[self.plan.beam].append(on)
                if minutes := (burst.start - burst.ready) / _MINUTE:
                    lane.append(
                        self._bar(burst.ready, burst.start, "wait", f"{name} waits {minutes:.1f} min")
                    )
        return {name: [bar for bar in bars if bar.width] for name, bars in lanes.items()}

    def figures(self) -> list[FigureRow]:
        before, after = self.plan.before, self.plan.after
        waits = (
            ("Mean wait", before.mean_wait, after.mean_wait),
            ("95th percentile", before.p95_wait, after.p95_wait),
            ("Longest wait", before.longest_wait, after.longest_wait),
        )
        rows = [
            FigureRow(label, f"{was:.2f} min", f"{now:.2f} min", _less(was, now)) for label, was, now in waits
        ]
        if before.finish and after.finish:
            minutes = round((after.finish - before.finish) / _MINUTE)
            change = f"{abs(minutes)} min {'later' if minutes > 0 else 'sooner'}" if minutes else "the same"
            rows.append(
                FigureRow("Last patient leaves", self.clock(before.finish), self.clock(after.finish), change)
            )
        return rows

    def remark(self, visit: Visit) -> str:
        """What whoever calls the patient in should know."""
        if visit.appointment in self.outdated:
            return "CHANGED SINCE: do not call"
        change = self.changes.get(visit.appointment)
        if change is None:
            return "called" if visit.call < self.plan.now else "stays" if visit.pinned else ""
        if change.before is None or self.day(change.before.start) != self.plan.day:
            return "emergency"
        moved = change.before.start != visit.call
        parts = [self.clock(change.before.start)] * moved
        parts += [f"in {change.before.resource}"] * (change.before.resource != visit.room)
        return f"was {' '.join(parts)}" if parts else ""

    def other_changes(self) -> list[tuple[Appointment, Appointment]]:
        """What the run changed besides the calls: PETs, exams and whatever is off, before and after."""
        changes = (c for c in self.changes.values() if c.after.kind != "fraction" or not c.after.is_live)
        return sorted(((c.before, c.after) for c in changes if c.before), key=lambda pair: pair[0].start)

    def _who(self, appointment: str) -> str:
        known = self.appointments.get(appointment)
        return self.name(known.patient) if known else f"The patient of appointment {appointment}"

    def describe(self, event: Event) -> str:
        def clock(moment: datetime | None) -> str:
            return (
                self.clock(moment) if moment and self.day(moment) == self.plan.day else "the end of the day"
            )

        match event:
            case Late():
                return f"{self._who(event.appointment)} is late, until {clock(event.until)}."
            case NoShow():
                return f"{self._who(event.appointment)} does not come."
            case Overrun():
                return f"{self._who(event.appointment)} takes {event.minutes:g} min longer."
            case Down():
                return f"{event.machine} is down from {clock(event.since)} until {clock(event.until)}."
            case Emergency():
                return f"Order {self.title(event.course)} is an emergency, ready from {clock(event.ready)}."


def summary_lines(report: Report) -> Iterator[str]:
    yield from (f"  {note}" for note in (report.beam_day.notes if report.beam_day else ()))
    if report.beam_day and report.beam_day.after.visits:
        page = BeamDayPage(report)
        yield f"  {counted(len(page.plan.after.visits), 'treatment')} on the beam, as booked -> as planned:"
        yield from (f"    {row.label}: {row.before} -> {row.after} ({row.change})" for row in page.figures())
