"""A schedule laid over its snapshot, sorted the ways that rules look at it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cache, cached_property, partial, wraps
from operator import attrgetter
from typing import Any, TypeVar, cast

from engine.model import Appointment, Course, Downtime, Protocol, Schedule, Snapshot, Span
from validators.nightly.open_hours import OpenHours
from validators.rule import Breach

MINUTE = timedelta(minutes=1)
Owner = TypeVar("Owner")
Found = TypeVar("Found")


def overlap(one: Span, other: Span) -> bool:
    return one.start < other.end and other.start < one.end


def _by_the_wall_clock(zone: tzinfo, start: datetime, end: datetime) -> tuple[float, float]:
    start, end = start.astimezone(zone), end.astimezone(zone)
    midnight = datetime.combine(start, time(), zone)  # Times of one zone are subtracted by the wall clock.
    return (start - midnight) / MINUTE, (end - midnight) / MINUTE


def diaries(
    appointments: Iterable[Appointment], owners: Callable[[Appointment], Iterable[Owner]]
) -> dict[Owner, list[Appointment]]:
    """Appointments by owner, each list in order of time."""
    grouped = defaultdict(list)
    for appointment in sorted(appointments, key=attrgetter("start", "id")):
        for name in owners(appointment):
            grouped[name].append(appointment)
    return dict(grouped)


def clashes(diary: list[Appointment]) -> Iterator[tuple[Appointment, list[Appointment]]]:
    """Each appointment of a sorted diary, with the earlier ones that are still going on at its start."""
    running: list[Appointment] = []
    for appointment in diary:
        start = appointment.start
        running = [earlier for earlier in running if earlier.end > start]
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
        self.open_hours = OpenHours(before)
        zone = self._zone = self.calendar.zone
        self.day: Callable[[datetime], date] = cache(lambda moment: moment.astimezone(zone).date())
        """The local date of an instant in UTC."""
        self._minutes = cache(partial(_by_the_wall_clock, zone))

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
        return [course for course in active if wanted & {course.id, course.follows, course.same_visit_as}]

    @cached_property
    def linac_courses(self) -> list[Course]:
        return [course for course in self.courses if not course.is_particle]

    @cached_property
    def coming(self) -> list[Appointment]:
        """The live appointments under check: from the start of today, and any that the plan puts earlier."""
        midnight = self.calendar.at(self.after.today)
        live = [a for a in self.after.appointments if (a.end > midnight or a.id in self.placed) and a.is_live]
        if self.focus is None:
            return live
        patients = {appointment.patient for appointment in self.focus} - {None}
        spans = self._touched_spans(self.focus)
        near = (a for a in live if a.resource in spans or a.extra_resources or a.patient in patients)
        return [
            a
            for a in near
            if a.patient in patients or any(overlap(a, spans[r]) for r in a.resources if r in spans)
        ]

    def _touched_spans(self, focus: tuple[Appointment, ...]) -> dict[str, Span]:
        """From each resource's first touched day to its last. Those of an ion centre count as one."""
        days: dict[str, set[date]] = defaultdict(set)
        shared = set(filter(self.clinic.is_of_ion_centre, self.clinic.resources))
        for appointment in focus:
            own = set(appointment.resources)
            for resource in own | shared if own & shared else own:
                days[resource] |= {self.day(appointment.start), self.day(appointment.end)}
        at = self.calendar.at
        return {
            name: Span(start=at(min(found)), end=at(max(found) + timedelta(1)))
            for name, found in days.items()
        }

    @cached_property
    def by_resource(self) -> dict[str, list[Appointment]]:
        return diaries(self.coming, attrgetter("resources"))

    @cached_property
    def found(self) -> dict[object, Any]:
        """What several rules need, once `shared` has worked it out."""
        return {}

    @cached_property
    def by_patient(self) -> dict[str, list[Appointment]]:
        return diaries(self.coming, lambda a: [a.patient] if a.patient else [])

    @cached_property
    def not_yet_given(self) -> list[Appointment]:
        """What downtime bears on: all that is coming, and what is past but not marked done.

        That is a course's fractions and, until it has begun, its steps.
        """
        unmarked = [a for course in self.courses for a in self.fractions(course) if a.status != "done"]
        for course in self.courses if self.clinic.steps else ():
            if not (course.delivered or any(a.start < self.after.now for a in self.fractions(course)[:1])):
                steps = (
                    a for a in self.after.appointments_of(course.id) if a.kind in self.protocol(course).steps
                )
                unmarked += (a for a in steps if a.status in ("proposed", "booked", "arrived"))
        return [a for a in {a.id: a for a in (*self.coming, *unmarked)}.values() if not a.doubt]

    def downtime_of(self, resource: str) -> list[Downtime]:
        return [span for span in self.after.all_downtime if span.machine == resource]

    def protocol(self, course: Course) -> Protocol:
        return self.clinic.protocol[course.protocol]

    def allowed_machines(self, course: Course) -> set[str]:
        protocol, able = self.protocol(course), set(self.clinic.machines_with(course.modality))
        limits = (protocol.preferred_machines + protocol.allowed_machines, course.machines)
        return able.intersection(*filter(None, limits))

    def fractions(self, course: Course) -> list[Appointment]:
        return self.after.fractions_of(course.id)

    def coming_fractions(self, course: Course) -> list[Appointment]:
        """From the start of today, and any that the plan puts earlier."""
        midnight = self.calendar.at(self.after.today)
        return [a for a in self.fractions(course) if a.end > midnight or a.id in self.placed]

    def is_emergency(self, course: Course) -> bool:
        return course.emergency

    def minutes(self, span: Span) -> tuple[float, float]:
        """Start and end by the wall clock, in minutes from the midnight before the start."""
        return self._minutes(span.start, span.end)

    def when(self, moment: datetime) -> str:
        """A local time, for messages."""
        return f"{moment.astimezone(self._zone):%Y-%m-%d %H:%M}"

    def breach(self, appointment: Appointment, problem: str, resource: str | None = None) -> Breach:
        """A breach by an appointment on one of its resources, by default the first."""
        resource = resource or appointment.resource
        message = f"{resource}: the appointment of {self.when(appointment.start)} {problem}."
        return Breach(message, (appointment.id,), appointment.course, appointment.patient, resource)


def shared(find: Callable[[View], Found]) -> Callable[[View], Found]:
    """Work something out once for each view."""

    @wraps(find)
    def once(view: View) -> Found:
        if find not in view.found:
            view.found[find] = find(view)
        return cast(Found, view.found[find])

    return once
