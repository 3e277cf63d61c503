"""Finds the courses whose appointments no longer hold."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

from engine.booking.dates import is_treatment_day, last_day, ready_day, rest_days
from engine.booking.linac_days import Interval, LinacDays, allowed_linacs, overlap
from engine.booking.notification import is_movable
from engine.model import WEEKDAYS, Appointment, Course, Snapshot
from engine.model.calendar import DAY, stretches


class Damage(NamedTuple):
    rule: str
    cause: str
    needs_person: bool = False
    """No plan may make the change that would mend it."""


def find_damage(snapshot: Snapshot) -> dict[str, Damage]:
    """For each open linac course that has had appointments and is now amiss, its worst damage."""
    survey = _Survey(snapshot)
    found = {}
    for course in snapshot.courses:
        planned = course.status == "active" and not course.is_particle and was_planned(snapshot, course)
        if planned and (worst := max(survey.of(course), key=attrgetter("needs_person"), default=None)):
            found[course.id] = worst
    return found


def was_planned(snapshot: Snapshot, course: Course) -> bool:
    """Whether a course has appointments to mend. With all of them cancelled, it is an open order again."""
    return any(a.kind == "fraction" and a.status != "cancelled" for a in snapshot.appointments_of(course.id))


def clashing(appointments: Iterable[Appointment], owner: str) -> Iterator[tuple[Appointment, Appointment]]:
    """The pairs that overlap and have the same `owner`, which is "resource" or "patient"."""
    running: dict[str, list[Appointment]] = defaultdict(list)
    for appointment in sorted(appointments, key=attrgetter("start")):
        if (name := getattr(appointment, owner)) is not None:
            earlier = running[name] = [other for other in running[name] if other.end > appointment.start]
            for other in earlier:
                yield other, appointment
            earlier.append(appointment)


class _Survey:
    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, self.clinic, self.days = snapshot, snapshot.clinic, LinacDays(snapshot)
        coming = [a for a in snapshot.appointments if a.end > snapshot.now and a.is_live]
        self.on_machine = {self._gives_way(*pair).id for pair in clashing(coming, "resource")}
        self.on_patient = {self._gives_way(*pair).id for pair in clashing(coming, "patient")}

    def _gives_way(self, *pair: Appointment) -> Appointment:
        """Of two that clash, the one that is easier to move."""

        def ease(appointment: Appointment) -> tuple[bool, bool, bool, str]:
            course = self.snapshot.course.get(appointment.course or "")
            ours = course is not None and course.status == "active" and not course.is_particle
            movable = ours and is_movable(self.snapshot, appointment)
            return movable, ours, appointment.status == "proposed", appointment.id

        return max(pair, key=ease)

    def _when(self, fraction: Appointment) -> str:
        return f"fraction of {self.clinic.calendar.local(fraction.start):%Y-%m-%d %H:%M}"

    def of(self, course: Course) -> Iterator[Damage]:
        fractions = self.snapshot.fractions_of(course.id)
        movable = {fraction.id for fraction in fractions if is_movable(self.snapshot, fraction)}
        for fraction in fractions:
            if fraction.start < self.snapshot.now:
                if fraction.status == "proposed":
                    advice = "was only proposed and is now past: mark it fulfilled, or cancel it"
                    yield Damage("no-past-booking", f"the {self._when(fraction)} {advice}", True)
            elif fraction.status != "done" and (hit := self._hit(fraction)):
                cause, stuck = f"the {self._when(fraction)} {hit[1]}", fraction.id not in movable
                advice = ", and it was set by hand or the patient has arrived: move or cancel it"
                yield Damage(hit[0], cause + advice * stuck, stuck)
        yield from self._count(course, len(fractions), len(movable))
        if movable:
            yield from self._fit(course, fractions, movable)
            yield from self._rhythm(course, fractions, movable)
            if fractions[0].id in movable and not course.delivered:
                yield from self._start(course, fractions[0])

    def _hit(self, fraction: Appointment) -> tuple[str, str] | None:
        """The rule and the reason, if a fraction cannot take place at all."""
        linac, day = fraction.resource, self.days.day_of(fraction)
        if linac in self.clinic.linac and not _within(fraction, self.days.usable(linac, day)):
            if any(overlap(fraction, down) for down in self.days.downtime[linac]):
                return "downtime", f"falls in downtime of {linac}"
            if self.clinic.calendar.is_holiday(day):
                return "holiday", "falls on a holiday"
            if not fraction.fixed:  # Staff may well treat out of hours.
                return "opening-hours", f"lies outside the hours of {linac}"
        if fraction.id in self.on_patient:
            return "patient-overlap", "clashes with another appointment of the patient"
        if fraction.id in self.on_machine and not fraction.fixed:
            return "machine-overlap", f"clashes with another appointment on {linac}"
        if (patient := self.snapshot.patient.get(fraction.patient or "")) and (
            patient.away or patient.available
        ):
            at = self.clinic.calendar.at
            hours = ((at(day, start), at(day, end)) for start, end in stretches(patient.available, day))
            if any(overlap(fraction, away) for away in patient.away) or (
                patient.available and not _within(fraction, hours)
            ):
                return "patient-availability", "is at a time when the patient cannot come"
        return None

    def _count(self, course: Course, booked: int, movable: int) -> Iterator[Damage]:
        surplus = course.delivered + booked - course.fractions
        cause = (
            f"{course.delivered + booked} fractions are given or booked, but {course.fractions} are ordered"
        )
        if surplus > movable:
            yield Damage("fraction-count", f"{cause}: check the order, and cancel those set by hand", True)
        elif surplus:
            yield Damage("fraction-count", cause)

    def _fit(self, course: Course, fractions: list[Appointment], movable: set[str]) -> Iterator[Damage]:
        """Lengths and machines, which change with the order."""
        allowed, capped = allowed_linacs(self.clinic, course), self.days.overfull
        for number, fraction in enumerate(fractions, course.delivered + 1):
            if fraction.id not in movable:
                continue
            needed = course.first_minutes if number == 1 else course.later_minutes
            if fraction.minutes < needed:
                yield Damage("fraction-length", f"the {self._when(fraction)} needs {needed} minutes")
            if fraction.resource not in allowed:
                yield Damage(
                    "allowed-machine", f"the {self._when(fraction)} is on a machine that is not allowed"
                )
            if capped and (fraction.resource, self.days.day_of(fraction)) in capped:
                yield Damage("capacity", f"the {self._when(fraction)} is on a day that is overbooked")
        used = {fraction.resource for fraction in fractions}
        if len(used) > 1 and not any(used <= set(group) for group in self.clinic.beam_matched):
            yield Damage("beam-matched", "its fractions are on linacs that do not match")

    def _rhythm(self, course: Course, fractions: list[Appointment], movable: set[str]) -> Iterator[Damage]:
        """Days and gaps, which change with the protocol, or when somebody moves one fraction."""
        calendar, protocol = self.clinic.calendar, self.clinic.protocol[course.protocol]
        rest, twice = rest_days(protocol), protocol.daily_limit == 2
        dated = [(fraction, self.days.day_of(fraction)) for fraction in fractions]
        if len(protocol.weekdays) < len(WEEKDAYS):
            for fraction, day in dated:
                if fraction.id in movable and WEEKDAYS[day.weekday()] not in protocol.weekdays:
                    yield Damage("cadence", f"the {self._when(fraction)} is on a weekday that is not allowed")
        for (before, earlier), (after, later) in pairwise(dated):
            apart = (later - earlier).days
            if apart == rest or not (before.id in movable or after.id in movable):
                continue
            hours = (after.start - before.end).total_seconds() / 3600
            if apart < rest and not (twice and hours >= protocol.min_hours_apart):
                yield Damage("cadence", f"the {self._when(after)} is too close to the one before")
            unused = sum(is_treatment_day(calendar, protocol, earlier + n * DAY) for n in range(rest, apart))
            if unused > protocol.max_gap_days:
                yield Damage(
                    "longest-gap", f"{unused} treatment days go unused before the {self._when(after)}"
                )

    def _start(self, course: Course, first: Appointment) -> Iterator[Damage]:
        calendar, protocol = self.clinic.calendar, self.clinic.protocol[course.protocol]
        day, ready = self.days.day_of(first), ready_day(self.snapshot, course)
        if day < ready:
            rule = "earliest-date" if course.not_before and day < course.not_before else "pre-treatment"
            yield Damage(rule, f"it starts on {day}, but may not start before {ready}")
        if WEEKDAYS[day.weekday()] not in protocol.start_weekdays:
            yield Damage("start-weekday", f"it starts on {day}, a weekday that is not allowed")
        primary = self.snapshot.course.get(course.follows or "")
        if primary and (end := last_day(self.snapshot, primary)):
            if day <= end:
                yield Damage("boost-order", f"it starts on {day}, but {primary.title} lasts until {end}")
            elif len(calendar.working_days(max(end + DAY, ready), day)) > protocol.max_boost_gap_days:
                yield Damage("boost-interval", f"it starts on {day}, too long after {primary.title}")


def _within(fraction: Appointment, intervals: Iterable[Interval]) -> bool:
    return any(start <= fraction.start and fraction.end <= end for start, end in intervals)
