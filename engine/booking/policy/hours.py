"""Where an appointment's time of day breaks a rule that a person may waive."""

from collections.abc import Iterable, Iterator
from datetime import date
from itertools import pairwise, product

from engine.booking.course_rules import unused_days
from engine.breach import Breach
from engine.model import Appointment, Course, Hours, Patient, Waiver
from engine.model.calendar import stretches
from engine.model.opening import Interval, MachineDays, Opening
from engine.model.timing import overlap
from engine.overall_time import latest_end, planned_end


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
        emergency, makes_up = (
            bool(course and course.emergency),
            course and _makes_up(days, course, appointment),
        )
        if emergency and (makes_up or around(appointment, opening.intervals(day, "on-call"))):
            return []
        if emergency or around(appointment, opening.intervals(day, "make-up")):
            return [] if makes_up else ["make-up-hours"]
        return ["on-call-hours"]
    if not days.clinic.calendar.is_holiday(day):
        return ["opening-hours"]
    usual = days.clinic.calendar.without_holidays()
    as_ever = Opening(usual, opening.hours, opening.special).intervals(day, "make-up", "on-call")
    return ["holiday"] if around(appointment, as_ever) else ["holiday", "opening-hours"]


def _makes_up(days: MachineDays, course: Course, fraction: Appointment) -> bool:
    """Whether it is a later fraction of a course that has a cap, or has lost a day."""
    snapshot, protocol = days.snapshot, days.clinic.protocol[course.protocol]
    fractions = snapshot.fractions_of(course.id)
    if not fractions or (fraction == fractions[0] and not course.delivered):
        return False
    dates, calendar = [days.day_of(a) for a in fractions], days.clinic.calendar
    lost = (a for a in snapshot.appointments_of(course.id) if a.kind == "fraction" and not a.is_live)
    if latest_end(days.clinic, course, dates[0]) or any(
        course.delivered or a.start > fractions[0].start for a in lost
    ):
        return True
    # A holiday is a lost day too. A week of fewer fractions than days passes over one by design.
    usual = calendar.without_holidays()
    so_far = (course.model_copy(update={"fractions": course.delivered + n + 1}) for n in range(len(dates)))
    pairs = () if protocol.preferred_per_week else enumerate(pairwise(dates), course.delivered + 1)
    return any(unused_days(usual, protocol, *pair, given) for given, pair in pairs) or any(
        day > planned_end(days.clinic, part, dates[0]) for day, part in zip(dates, so_far, strict=True)
    )


def _follows(first: Appointment, second: Appointment) -> bool:
    return first.resource == second.resource and 0 <= (second.start - first.end).total_seconds() < 60


def of_course(days: MachineDays, course: Course, fractions: list[Appointment]) -> Iterator[Breach]:
    """Fractions outside the protocol's hours, or apart from the course whose visit they share."""
    hours = days.clinic.protocol[course.protocol].hours
    leaders: dict[date, list[Appointment]] = {}
    for leader in days.snapshot.fractions_of(course.same_visit_as) if course.same_visit_as else ():
        leaders.setdefault(days.day_of(leader), []).append(leader)
    for fraction in fractions if hours or leaders else ():
        if (start := days.clinic.calendar.local(fraction.start)).date() < days.snapshot.today:
            continue
        if hours and not _within(days, hours, fraction):
            words = f"{start:%Y-%m-%d %H:%M} is outside the protocol's hours"
            yield Breach(waiver_for(days, "protocol-hours", fraction), words, (fraction,))
        ahead = leaders.get(start.date(), [])
        own = [a for a in fractions if days.day_of(a) == start.date()] if ahead else []
        if sum(_follows(*pair) for pair in product(ahead, own)) < min(len(ahead), len(own)):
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
    yield from of_patient(days, fraction)
    if (linac, day) in days.overfull:
        yield overbooked(days, linac, day)


def of_patient(days: MachineDays, visit: Appointment) -> Iterator[Breach]:
    patient = days.snapshot.patient.get(visit.patient or "")
    if patient and not can_come(days, patient, visit):
        words = f"{days.clinic.calendar.local(visit.start):%Y-%m-%d at %H:%M}, outside the patient's hours"
        yield Breach(waiver_for(days, "patient-availability", visit), words, (visit,))


def overbooked(days: MachineDays, linac: str, day: date) -> Breach:
    over = -int(((days.clinic.linac[linac].capacity_minutes or 0) - days.booked[linac, day]) // 1)
    waiver = Waiver(rule="capacity", machine=linac, first=day, last=day, amount=over)
    return Breach(waiver, f"{linac} is booked {over} minutes beyond its capacity on {day}")
