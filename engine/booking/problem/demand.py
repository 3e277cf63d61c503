"""What each course needs and where it may go."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

from engine.booking.options import Limits, LinacDay
from engine.booking.problem.arrays import NEVER
from engine.model import Appointment, Course, Patient, Protocol, Snapshot, Waiver

Queue = tuple[str, str, date]


@dataclass(frozen=True)
class DayLimit:
    """A limit on a course's first or last day that another course or its order sets."""

    rule: str
    reason: str
    start_from: date = date.min
    start_by: date = date.max
    end_from: date = date.min
    end_by: date = date.max


@dataclass(frozen=True)
class CourseDemand:
    course: Course
    protocol: Protocol
    patient: Patient | None
    past: tuple[Appointment, ...]
    """Its live fractions that have begun."""
    coming: tuple[Appointment, ...]
    movable: frozenset[str]
    others: tuple[Appointment, ...]
    """The patient's other live appointments, less its own steps that may move."""
    allowed: frozenset[str]
    groups: tuple[tuple[str, ...], ...]
    """The beam-matched groups that it may be given in."""
    earliest: date
    target: date | None
    primary: str | None
    """The course that it follows, if that is booked together with it."""
    queue: Queue | None
    """Courses with the same queue keep the start order."""
    day_limits: tuple[DayLimit, ...]
    limits: Limits
    held: Mapping[LinacDay, int] | None
    spared: Mapping[str, float]
    lenient: bool = False
    """Whether breaches that its fractions already have may stay, and today counts as over."""
    cap_days: tuple[int, ...] = ()
    """If its overall time has a cap: the most days from its start to its end, by the start's weekday."""
    slack: int = NEVER
    """For a course with a cap and appointments: the days by which it may still be prolonged."""
    has_missed: bool = False
    """Whether a fraction was missed or cancelled after it had begun."""
    lost: tuple[Appointment, ...] = ()
    """The fractions that were missed or cancelled, while it lacks some."""
    waivers: tuple[Waiver, ...] = ()
    leaders: tuple[Appointment, ...] = ()
    """Fractions that its own must follow at once, on their days."""
    followers: tuple[Appointment, ...] = ()
    """Fractions that must follow its own at once."""
    joining: tuple[Course, ...] = ()
    """Courses that it leaves room for after each new fraction."""
    has_pathway: bool = False
    keeps_told_steps: bool = False
    ignored: frozenset[str] = frozenset()
    """Rules of the pathway to leave out, when looking for the one that stops it."""

    @property
    def is_planned(self) -> bool:
        return bool(self.is_under_way or self.coming)

    def waived(self, *rules: str) -> list[Waiver]:
        return [waiver for waiver in self.waivers if waiver.rule in rules]

    def is_waived(self, rule: str, day: date, amount: int = 1, machine: str | None = None) -> bool:
        own = (w for w in self.waivers if w.rule == rule and w.machine in (None, machine or w.machine))
        return any(w.first <= day <= w.last and amount <= w.amount for w in own)

    def minutes_on(self, linac: str | None, *, leading: bool) -> int:
        """The length of the first fraction that must still come, or of a later one."""
        return self.course.minutes_on(linac, first=leading and not self.is_under_way)

    @property
    def differs_by_linac(self) -> bool:
        return any(course.machine_minutes for course in (self.course, *self.joining))

    def room_on(self, linac: str, *, leading: bool) -> int:
        """The minutes to keep for such a fraction, with those of the courses that join it."""
        joined = sum(
            other.minutes_on(linac, first=leading and not self.is_under_way) for other in self.joining
        )
        return self.minutes_on(linac, leading=leading) + joined

    @property
    def fractions(self) -> int:
        """How many must still come."""
        return self.course.fractions - self.course.delivered - len(self.past)

    @property
    def is_under_way(self) -> bool:
        return bool(self.past or self.course.delivered)

    @property
    def last_delivered(self) -> date | None:
        return self.course.last_delivered if self.course.delivered else None

    @property
    def pins(self) -> list[Appointment]:
        return [fraction for fraction in self.coming if fraction.id not in self.movable]

    @property
    def first_minutes(self) -> int:
        """The length of the first fraction that must still come."""
        return self.course.later_minutes if self.is_under_way else self.course.first_minutes

    def dates(self, snapshot: Snapshot) -> list[date]:
        """The days of its coming fractions and of the last one before them."""
        days = [snapshot.clinic.calendar.local(a.start).date() for a in self.past[-1:] + self.coming]
        return days if self.past or not self.last_delivered else [self.last_delivered, *days]


def rank(course: Course) -> tuple[date, str]:
    """Its place in the start order."""
    return course.ordered_on, course.id
