"""Where an appointment's time of day breaks a rule that a person may waive."""

from collections.abc import Iterable, Iterator
from datetime import date
from itertools import pairwise

from engine.booking.course_rules import unused_days
from engine.booking.policy.breaches import Breach
from engine.model import Appointment, Course, Hours, Patient, Waiver
from engine.model.calendar import stretches
from engine.model.opening import Interval, MachineDays
from engine.model.timing import overlap
from engine.overall_time import latest_end


def around(appointment: Appointment, intervals: Iterable[Interval]) -> Interval | None:
    return next((i for i in intervals if i[0] <= appointment.start and appointment.end <= i[1]), None)


def waiver_for(days: MachineDays, rule: str, appointment: Appointment, machine: str | None = None) -> Waiver:
    day = days.day_of(appointment)
    return Waiver(rule=rule, course=appointment.course, machine=machine, first=day, last=day)


def _within(days: MachineDays, hours: tuple[Hours, ...], appointment: Appointment) -> bool:
    at, day = days.clinic.calendar.at, days.day_of(appointment)
    return around(appointment, ((at(day, a), at(day, b)) for a, b in stretches(hours, day))) is not None


def can_come(days: MachineDays, patient: Patient, appointment: Appointment) -> bool:
    if any(overlap(appointment, away) for away in patient.away):
        return False
    return not patient.available or _within(days, patient.available, appointment)


def closed_by(days: MachineDays, linac: str, appointment: Appointment) -> list[str]:
    """The rules by which a linac is not open for this appointment."""
    day, opening = days.day_of(appointment), days.opening[linac]
    course = days.snapshot.course.get(appointment.course or "")
    if around(appointment, opening.intervals(day)):
        return []
    if around(appointment, opening.intervals(day, "make-up", "on-call")):
        emergency, makes_up = bool(course and course.emergency), course and _makes_up(days, course, appointment)
        if emergency and (makes_up or around(appointment, opening.intervals(day, "on-call"))):
            return []
        if emergency or around(appointment, opening.intervals(day, "make-up")):
            return [] if makes_up else ["make-up-hours"]
        return ["on-call-hours"]
    if not days.clinic.calendar.is_holiday(day):
        return ["opening-hours"]
    return ["holiday"] + ["opening-hours"] * (not _within(days, opening.hours, appointment))


def _makes_up(days: MachineDays, course: Course, fraction: Appointment) -> bool:
    """Whether it is a later fraction of a course that has a cap, or has lost a day."""
    snapshot, protocol = days.snapshot, days.clinic.protocol[course.protocol]
    fractions = snapshot.fractions_of(course.id)
    if not fractions or (fraction == fractions[0] and not course.delivered):
        return False
    dates = [days.day_of(a) for a in fractions]
    return (
        latest_end(days.clinic, course, dates[0]) is not None
        or any(a.kind == "fraction" and not a.is_live for a in snapshot.appointments_of(course.id))
        or any(unused_days(days.clinic.calendar, protocol, *pair) for pair in pairwise(dates))
    )


def of_course(days: MachineDays, course: Course, fractions: Iterable[Appointment]) -> Iterator[Breach]:
    """Fractions outside the protocol's hours, or apart from the course whose visit they share."""
    hours = days.clinic.protocol[course.protocol].hours
    leaders: dict[date, list[Appointment]] = {}
    for leader in days.snapshot.fractions_of(course.same_visit_as) if course.same_visit_as else ():
        leaders.setdefault(days.day_of(leader), []).append(leader)
    for fraction in fractions if hours or leaders else ():
        start = days.clinic.calendar.local(fraction.start)
        if hours and not _within(days, hours, fraction):
            words = f"{start:%Y-%m-%d %H:%M} is outside the protocol's hours"
            yield Breach(waiver_for(days, "protocol-hours", fraction), words, (fraction,))
        ahead = leaders.get(start.date(), [])
        if ahead and all((a.end, a.resource) != (fraction.start, fraction.resource) for a in ahead):
            words = f"two separate visits on {start.date()}"
            yield Breach(waiver_for(days, "same-visit", fraction), words, (fraction, *ahead))


def of_place(days: MachineDays, fraction: Appointment) -> Iterator[Breach]:
    """A fraction for which its linac is closed or full, or its patient cannot come."""
    calendar, linac = days.clinic.calendar, fraction.resource or ""
    start, day = calendar.local(fraction.start), days.day_of(fraction)
    if calendar.is_working(day):
        words = f"{day} at {start:%H:%M} on {linac}, outside its hours"
    else:
        words = f"{day:%A} on {linac} ({day}{', a holiday' * calendar.is_holiday(day)})"
    for rule in closed_by(days, linac, fraction):
        yield Breach(waiver_for(days, rule, fraction, linac), words, (fraction,))
    patient = days.snapshot.patient.get(fraction.patient or "")
    if patient and not can_come(days, patient, fraction):
        words = f"{day} at {start:%H:%M}, outside the patient's hours"
        yield Breach(waiver_for(days, "patient-availability", fraction), words, (fraction,))
    if (linac, day) in days.overfull:
        yield overbooked(days, linac, day)


def overbooked(days: MachineDays, linac: str, day: date) -> Breach:
    over = -int(((days.clinic.linac[linac].capacity_minutes or 0) - days.booked[linac, day]) // 1)
    waiver = Waiver(rule="capacity", machine=linac, first=day, last=day, amount=over)
    return Breach(waiver, f"{linac} is booked {over} minutes beyond its capacity on {day}")
