"""A schedule laid over its snapshot, sorted the ways that rules look at it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import date, datetime, timedelta
from functools import cached_property
from operator import attrgetter

from engine.model import Appointment, Course, Protocol, Schedule, Snapshot, Span


def overlap(one: Span, other: Span) -> bool:
    return one.start < other.end and other.start < one.end


def diaries(
    appointments: Iterable[Appointment], owner: Callable[[Appointment], str | None]
) -> dict[str, list[Appointment]]:
    """Appointments by owner, each list in order of time. Those without an owner are left out."""
    grouped = defaultdict(list)
    for appointment in sorted(appointments, key=attrgetter("start", "id")):
        if (name := owner(appointment)) is not None:
            grouped[name].append(appointment)
    return dict(grouped)


def clashes(diary: list[Appointment]) -> Iterator[tuple[Appointment, list[Appointment]]]:
    """Each appointment of a sorted diary, with the earlier ones that are still going on at its start."""
    running: list[Appointment] = []
    for appointment in diary:
        running = [earlier for earlier in running if earlier.end > appointment.start]
        yield appointment, running
        running = [*running, appointment]


class View:
    """What the rules check: the state after `schedule`, or the snapshot itself if there is none.

    With `focus`, only the courses, days and patients that those appointments touch are looked at.
    """

    def __init__(
        self,
        before: Snapshot,
        schedule: Schedule | None = None,
        *,
        complete: bool = True,
        focus: tuple[Appointment, ...] | None = None,
    ) -> None:
        self.before = before
        self.schedule = schedule or Schedule()
        self.after = before.apply(self.schedule)
        self.clinic = before.clinic
        self.calendar = before.clinic.calendar
        self.complete = complete
        self.focus = focus
        self.changes = before.changes(self.schedule)
        self._zone = self.calendar.zone

    @cached_property
    def placed(self) -> dict[str, Appointment]:
        """The live appointments that the plan gives a time or a machine, or brings back to life."""
        return {
            change.after.id: change.after
            for change in self.changes
            if change.after.is_live
            and (change.before is None or not change.before.is_live or change.action == "move")
        }

    @cached_property
    def touched_courses(self) -> set[str | None]:
        """The courses that gain, lose or move an appointment."""
        sides = ((change.before, change.after) for change in self.changes if change.action != "confirm")
        return {side.course for pair in sides for side in pair if side}

    @cached_property
    def courses(self) -> list[Course]:
        """The active courses under check."""
        active = [course for course in self.after.courses if course.status == "active"]
        if self.focus is None:
            return active
        wanted = {appointment.course for appointment in self.focus} - {None}
        return [course for course in active if course.id in wanted or course.follows in wanted]

    @cached_property
    def linac_courses(self) -> list[Course]:
        return [course for course in self.courses if not course.is_particle]

    @cached_property
    def coming(self) -> list[Appointment]:
        """The live appointments under check: from the start of today, and any that the plan puts earlier."""
        midnight = self.calendar.at(self.after.today)
        live = [a for a in self.after.appointments if a.is_live and (a.end > midnight or a.id in self.placed)]
        if self.focus is None:
            return live
        patients = {appointment.patient for appointment in self.focus} - {None}
        spans = self._touched_spans(self.focus)
        return [
            a
            for a in live
            if a.patient in patients or (a.resource in spans and overlap(a, spans[a.resource]))
        ]

    def _touched_spans(self, focus: tuple[Appointment, ...]) -> dict[str | None, Span]:
        """From each resource's first touched day to its last. Those of an ion centre count as one."""
        days: dict[str | None, set[date]] = defaultdict(set)
        shared = set(self.clinic.resources) - set(self.clinic.linac)
        for appointment in focus:
            for resource in shared if appointment.resource in shared else [appointment.resource]:
                days[resource] |= {self.day(appointment.start), self.day(appointment.end)}
        at = self.calendar.at
        return {
            name: Span(start=at(min(found)), end=at(max(found) + timedelta(1)))
            for name, found in days.items()
        }

    @cached_property
    def by_resource(self) -> dict[str, list[Appointment]]:
        return diaries(self.coming, attrgetter("resource"))

    @cached_property
    def by_patient(self) -> dict[str, list[Appointment]]:
        return diaries(self.coming, attrgetter("patient"))

    def protocol(self, course: Course) -> Protocol:
        return self.clinic.protocol[course.protocol]

    def fractions(self, course: Course) -> list[Appointment]:
        return self.after.fractions_of(course.id)

    def day(self, moment: datetime) -> date:
        return moment.astimezone(self._zone).date()

    def minutes(self, span: Span) -> tuple[float, float]:
        """Start and end by the wall clock, in minutes from the midnight before the start."""
        start, end = (edge.astimezone(self._zone).replace(tzinfo=None) for edge in (span.start, span.end))
        midnight, minute = start.replace(hour=0, minute=0, second=0, microsecond=0), timedelta(minutes=1)
        return (start - midnight) / minute, (end - midnight) / minute

    def when(self, moment: datetime) -> str:
        """A local time, for messages."""
        return f"{moment.astimezone(self._zone):%Y-%m-%d %H:%M}"
