"""What takes up the centre's rooms, beam, scanners, oncologists and patients, day by day."""

import copy
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, datetime
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.ion.problem.hours import DAY_MINUTES, MINUTE, CentreHours
from engine.model import PARTICLES, Appointment, Course, IonCentre, IonTreatment, Snapshot, Span
from engine.model.calendar import DAY
from engine.model.timing import is_movable
from engine.particles import Kinds

Owner = tuple[str, str]
"""("resource", id), ("patient", id), ("protocol", id), or ("beam", particle) as that particle finds it."""


class Obstacle(NamedTuple):
    """Minutes of a day that cannot be used, and the rule that says so."""

    start: float
    end: float
    rule: str
    appointment: str | None = None


def treatment_of(course: Course) -> IonTreatment:
    assert course.ion is not None
    return course.ion


class CentreDiary:
    """A snapshot's live appointments as the planner changes them. Minutes are those of `CentreHours`."""

    def __init__(self, snapshot: Snapshot) -> None:
        assert snapshot.clinic.ion is not None
        self.snapshot, self.clinic, self.calendar = snapshot, snapshot.clinic, snapshot.clinic.calendar
        self.centre: IonCentre = snapshot.clinic.ion
        self.today, self.steps = snapshot.today, self.clinic.ion_steps
        self.kinds = ("fraction", *self.steps)
        """The kinds of appointment that the ion plan makes and moves."""
        self.horizon = self.today + self.clinic.booking.horizon_days * DAY
        self.ignored: frozenset[str] = frozenset()
        """Rules to leave out, when looking for the one that stops a course."""
        self.bent: frozenset[str] = frozenset()
        """Rules to bend where there is no other way, when looking for an option."""
        self.makes_up = True
        """Whether make-up hours may be used at all."""
        self.held = 0
        """How many appointments of other courses' options are kept free."""
        self.hours = CentreHours(snapshot)
        self._further: tuple[Kinds, bool] = (), False
        self._zone = self.calendar.zone
        self.days_off = self.centre.span_days - self.centre.min_treatments
        """The most in any span of days."""
        self._closed: dict[tuple[Owner, date, object], list[Obstacle]] = {}
        self._booked: dict[tuple[Owner, date], tuple[Obstacle, ...]] = {}
        self._downtime = defaultdict(list)
        for down in snapshot.all_downtime:
            self._downtime[down.machine].append(down)
        live = [a for a in snapshot.appointments if a.is_live]
        self._courses: dict[str | None, list[Appointment]] = defaultdict(list)
        for appointment in sorted(live, key=attrgetter("start")):
            self._courses[appointment.course].append(appointment)
            self._enter(appointment)
        self.days = self.hours.counted_days(self.today, self.horizon)
        """The coming days that the rules count. Special hours may open others."""
        self.beam_days = {self.day(a.start) for a in live if a.told}
        """The days whose times the beam day has set, by its own finer rules."""

    def copy(
        self, ignoring: frozenset[str] = frozenset(), bending: frozenset[str] = frozenset()
    ) -> "CentreDiary":
        other = copy.copy(self)
        other._booked, other._courses = self._booked.copy(), self._courses.copy()
        other.ignored, other.bent = self.ignored | ignoring, self.bent | bending
        return other

    def opened(self, kinds: Kinds, *, overtime: bool = False) -> "CentreDiary":
        """The same diary, only to be read, with these further hours open."""
        other = copy.copy(self)
        other._further = kinds, overtime
        return other

    def day(self, moment: datetime) -> date:
        return moment.astimezone(self._zone).date()

    def at(self, day: date, minute: float) -> datetime:
        return self.hours.minute_zero(day) + minute * MINUTE

    def minute(self, day: date, moment: datetime) -> float:
        return (moment - self.hours.minute_zero(day)) / MINUTE

    def beam_opens(self, day: date) -> int:
        return self.hours.span(day)[0] + self.centre.warm_up_minutes

    def beam_ends(self, day: date) -> int:
        """The minute at which an open day's last booked beam ends, or else at which the beam opens."""
        own = [[t.end for t in self._booked.get((("beam", particle), day), ())] for particle in PARTICLES]
        # Each beam stands under both particles, and is longer by the switch under the other one.
        return max([self.beam_opens(day), *(math.ceil(min(ends)) for ends in zip(*own, strict=True))])

    def notice(self, day: date) -> int:
        """The first minute of a day at which anything may be placed."""
        moment = self.snapshot.now + self.clinic.booking.notice_minutes * MINUTE
        return min(max(0, math.ceil(self.minute(day, moment))), DAY_MINUTES)

    def appointments(self, course: str) -> list[Appointment]:
        """A course's live appointments, in order of time."""
        return self._courses.get(course, [])

    def treatments(self, course: str) -> list[Appointment]:
        return [a for a in self.appointments(course) if a.kind == "fraction"]

    def treatment_days(self, course: str) -> list[date]:
        return [self.day(treatment.start) for treatment in self.treatments(course)]

    def is_movable(self, appointment: Appointment) -> bool:
        return is_movable(appointment, self.snapshot) and appointment.kind in self.kinds

    def movable(self, course: str) -> list[Appointment]:
        return [a for a in self.appointments(course) if self.is_movable(a)]

    def put(self, course: str, appointments: Sequence[Appointment]) -> None:
        """Replace a course's movable appointments."""
        for old in self.movable(course):
            for key, _ in self._claims(old):
                self._booked[key] = tuple(t for t in self._booked[key] if t.appointment != old.id)
        for appointment in appointments:
            self._enter(appointment)
        pinned = [a for a in self.appointments(course) if not self.is_movable(a)]
        self._courses[course] = sorted([*pinned, *appointments], key=attrgetter("start"))

    def hold(self, appointments: Sequence[Appointment]) -> None:
        """Keep these times free, without making them anybody's."""
        for appointment in (a for a in appointments if a.is_live):
            self.held += 1
            self._enter(appointment.replace(id=f"held {self.held}"))

    def beam_of(self, treatment: Appointment) -> tuple[datetime, datetime]:
        """When a treatment has the beam. One made by hand may not say; then its order does, or it is all."""
        start, end, beam = treatment.start, treatment.end, treatment.beam
        if beam and start <= beam.start and beam.end <= end:
            return beam.start, beam.end
        course = self.snapshot.course.get(treatment.course or "")
        if (
            parts := course and course.ion
        ) and treatment.minutes > parts.setup_minutes + parts.teardown_minutes:
            return start + parts.setup_minutes * MINUTE, end - parts.teardown_minutes * MINUTE
        return start, end

    def lag_begins(self, before: Appointment) -> datetime:
        """When the lag to the next step begins: at the end of the beam, or of the step before."""
        return self.beam_of(before)[1] if before.kind == "fraction" else before.end

    def draft(self, course: Course, kind: str, day: date, minute: int, resource: str) -> Appointment:
        """A new appointment, as yet without its id and status. A treatment's `minute` is its beam's."""
        start, beam = self.at(day, minute), None
        if kind == "fraction":
            parts = treatment_of(course)
            beam = Span(start=start, end=start + parts.beam_minutes * MINUTE)
            start, end = start - parts.setup_minutes * MINUTE, beam.end + parts.teardown_minutes * MINUTE
        else:
            end = start + self.steps[kind].minutes * MINUTE
        return Appointment(
            id=f"draft {kind} {day} {course.id}",
            kind=kind,
            status="proposed",
            patient=course.patient,
            course=course.id,
            resource=resource,
            start=start,
            end=end,
            beam=beam,
        )

    def taken(self, owner: Owner, day: date) -> list[Obstacle]:
        if (key := (owner, day, self._further)) not in self._closed:
            self._closed[key] = list(self._closures(owner, day))
        everything = (*self._closed[key], *self._booked.get((owner, day), ()))
        return [taken for taken in everything if taken.rule not in self.ignored]

    def obstacles(self, owner: Owner, start: datetime, end: datetime) -> set[str]:
        """The rules that stand in the way of a time within one day."""
        day = self.day(start)
        first, last = self.minute(day, start), self.minute(day, end)
        return {taken.rule for taken in self.taken(owner, day) if taken.start < last and first < taken.end}

    def busy(self, owner: Owner, day: date) -> NDArray[np.bool_]:
        """For each minute of the day, whether it is closed to a new appointment."""
        minutes = np.zeros(DAY_MINUTES, np.bool_)
        if owner[0] == "resource":
            minutes[: self.notice(day)] = True
        for taken in self.taken(owner, day):
            minutes[max(0, math.floor(taken.start)) : max(0, math.ceil(taken.end))] = True
        return minutes

    def _closures(self, owner: Owner, day: date) -> Iterator[Obstacle]:
        (kind, name), (kinds, overtime) = owner, self._further
        if kind == "resource":
            yield from _outside(self.hours.of(name, day, kinds, overtime=overtime), "opening-hours")
            yield from self._during(self._downtime[name], day, "downtime")
        elif kind == "beam":
            yield from () if overtime else _outside(self.hours.of_rooms(day, kinds), "opening-hours")
            yield from (Obstacle(*times, "beam-warm-up") for times in self.hours.warm_ups(day))
            yield from self._during(self._downtime[self.centre.beam], day, "downtime")
        elif kind == "protocol":
            if hours := self.clinic.protocol[name].hours:
                yield from _outside(self.hours.within(day, hours), "protocol-hours")
        elif patient := self.snapshot.patient.get(name):
            if patient.available:
                yield from _outside(self.hours.within(day, patient.available), "patient-availability")
            yield from self._during(patient.away, day, "patient-availability")

    def _during(self, spans: Sequence[Span], day: date, rule: str) -> Iterator[Obstacle]:
        for span in spans:
            start, end = self.minute(day, span.start), self.minute(day, span.end)
            if start < DAY_MINUTES and end > 0:
                yield Obstacle(start, min(end, DAY_MINUTES), rule)

    def _enter(self, appointment: Appointment) -> None:
        for key, taken in self._claims(appointment):
            self._booked[key] = (*self._booked.get(key, ()), taken)

    def _claims(self, appointment: Appointment) -> Iterator[tuple[tuple[Owner, date], Obstacle]]:
        name, resources = appointment.id, [r for r in appointment.resources if r not in self.clinic.linac]
        in_room = appointment.kind == "fraction" and any(room.id in resources for room in self.centre.rooms)
        course = self.snapshot.course.get(appointment.course or "")
        day, last = max(self.day(appointment.start), self.today), min(self.day(appointment.end), self.horizon)
        while day <= last:
            start, end = self.minute(day, appointment.start), self.minute(day, appointment.end)
            if appointment.patient:
                yield (("patient", appointment.patient), day), Obstacle(start, end, "patient-overlap", name)
            owners = [("resource", resource) for resource in resources]
            owners += [("beam", particle) for particle in PARTICLES if self.centre.beam in resources]
            for owner in owners:
                yield (owner, day), Obstacle(start, end, "machine-overlap", name)
            for particle in PARTICLES if in_room else ():
                on, off = (self.minute(day, edge) for edge in self.beam_of(appointment))
                switch = 0 if course and course.modality == particle else self.centre.switch_minutes
                yield (("beam", particle), day), Obstacle(on - switch, off + switch, "machine-overlap", name)
            day += DAY


def _outside(hours: list[tuple[int, int]], rule: str) -> Iterator[Obstacle]:
    edges = [-DAY_MINUTES, *(edge for stretch in hours for edge in stretch), 2 * DAY_MINUTES]
    for start, end in zip(edges[::2], edges[1::2], strict=True):
        yield Obstacle(start, end, rule)
