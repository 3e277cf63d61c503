"""Where the day stands: who is over, who is in a room, who may move, and what the events have done."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from engine.model import Appointment, Course, Delivery, Downtime, Hours, IonCentre, Snapshot, Span
from engine.model.beamday_events import Event, NoShow
from engine.model.calendar import stretches
from engine.model.opening import opening_of
from engine.model.timing import overlap
from engine.particles import Kinds, hour_kinds

MINUTE = timedelta(minutes=1)
_HOUR_RULES = {"opening-hours", "holiday", "make-up-hours", "on-call-hours"}


def _is_within(span: Span, hours: Sequence[Span]) -> bool:
    return any(stretch.start <= span.start and span.end <= stretch.end for stretch in hours)


def is_pending(appointment: Appointment) -> bool:
    return appointment.status in ("proposed", "booked")


@dataclass(frozen=True)
class Case:
    """One treatment that is not over."""

    appointment: Appointment
    course: Course
    delivery: Delivery
    rooms: tuple[str, ...]
    """Where it may be given."""
    not_before: datetime
    """As far as now and the events allow. For a patient in the room, when they entered in effect."""
    movable: bool = False
    begun: bool = False
    hit: bool = False
    """An event has made its booked time impossible."""
    arrives: datetime | None = None
    """For a late or an emergency patient."""
    emergency: bool = False
    added: bool = False
    """An emergency that had no time today."""

    @property
    def may_be_left_out(self) -> bool:
        """No treatment is cancelled unless an event hit it, and none that somebody else booked."""
        return self.added or (self.hit and not self.appointment.fixed)


@dataclass
class Situation:
    snapshot: Snapshot
    centre: IonCentre
    events: Sequence[Event]
    downtime: list[Downtime]
    today: list[Appointment]
    """Today's live appointments of every kind."""
    cases: list[Case] = field(default_factory=list)
    taken: dict[str, list[Span]] = field(default_factory=lambda: defaultdict(list))
    """By room, the times of whatever stays where it is."""
    free_from: dict[str, datetime] = field(default_factory=dict)
    missed: list[Appointment] = field(default_factory=list)
    stuck: list[Appointment] = field(default_factory=list)
    """Treatments that stay as they are, though they cannot be given like that."""
    unknown: list[Appointment] = field(default_factory=list)
    """In a room, but for no particle order."""

    @property
    def disrupted(self) -> bool:
        """Whether an event has taken time from the day. A no-show only gives some back."""
        return any(not isinstance(event, NoShow) for event in self.events)

    def down(self, machine: str | None) -> list[Downtime]:
        return [span for span in self.downtime if span.machine == machine]

    def open_hours(self, resource: str, kinds: Kinds = ()) -> list[Span]:
        """Today's hours that are open to all, or of these kinds."""
        snapshot = self.snapshot
        opening = opening_of(snapshot.clinic, resource, snapshot.special_hours)
        return [Span(start=start, end=end) for start, end in opening.intervals(snapshot.today, *kinds)]

    def hour_kinds(self, case: Case) -> Kinds:
        """Only a treatment that an event has hit is moved into make-up hours."""
        appointment, fractions = case.appointment, self.snapshot.fractions_of(case.course.id)
        first = not fractions or appointment.start <= fractions[0].start
        kinds = hour_kinds(
            self.snapshot,
            case.course.replace(emergency=True) if case.emergency else case.course,
            fractions,
            first=first,
        )
        if case.hit or not _is_within(appointment, self.open_hours(appointment.resource or "")):
            return kinds
        return tuple(kind for kind in kinds if kind != "make-up")

    def is_waived(self, appointment: Appointment) -> bool:
        """Whether it lies outside its room's or its protocol's hours by a person's decision."""
        course, today = self.snapshot.course[appointment.course or ""], self.snapshot.today
        own = (w for w in self.snapshot.waivers if w.course == course.id and w.first <= today <= w.last)
        rules = {waiver.rule for waiver in own if waiver.machine in (None, appointment.resource)}
        if rules & _HOUR_RULES and not _is_within(appointment, self.open_hours(appointment.resource or "")):
            return True
        hours = self.snapshot.clinic.protocol[course.protocol].hours
        return "protocol-hours" in rules and bool(hours) and not _is_within(appointment, self.spans(hours))

    def spans(self, hours: tuple[Hours, ...]) -> list[Span]:
        """The stretches of today that `hours` cover."""
        calendar, day = self.snapshot.clinic.calendar, self.snapshot.today
        return [Span(start=calendar.at(day, a), end=calendar.at(day, b)) for a, b in stretches(hours, day)]

    def follow_ups(self, treatment: Appointment) -> list[Appointment]:
        """The PET and the exam that come after a treatment, in order."""
        own = (a for a in self.today if a.course == treatment.course and a.start >= treatment.start)
        return [a for a in own if a.kind in self.snapshot.clinic.ion_steps]

    def can_move(self, follow_ups: Sequence[Appointment]) -> bool:
        """PETs and exams give way to their treatment after an event, and not for a shorter wait."""
        move_fixed = self.snapshot.clinic.beam_day.move_fixed
        free = (is_pending(a) and (move_fixed or not a.fixed) and not a.extra_resources for a in follow_ups)
        return self.disrupted and all(free)

    def downtime_of(self, treatment: Appointment) -> list[Downtime]:
        """The downtime of its resources or of the beam that a treatment runs into."""
        beam = [s for s in self.down(self.centre.beam) if overlap(s, treatment.beam or treatment)]
        return beam + [s for name in treatment.resources for s in self.down(name) if overlap(s, treatment)]
