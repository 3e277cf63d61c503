"""Appointments with what people call them: a patient's, and a machine's of one day."""

from collections.abc import Iterable
from datetime import date

from connector.report.build import person_of
from connector.report.model import Person, Place
from connector.report.wording import wording_of
from engine.model import Appointment, Course, Frozen, Snapshot
from engine.model.calendar import DAY
from engine.model.timing import overlap
from engine.preparation import lacks_approval


class Visit(Frozen):
    appointment: Appointment
    title: str
    """Such as "Fraction 7 of 25", or the name of a step."""
    fraction: int | None
    """Its number, unless it is missed, cancelled or no fraction."""
    fractions: int | None
    protocol: str
    place: Place
    patient: Person | None
    warning: str
    """Why the patient may not be treated on its order."""
    in_the_way: str
    """Why it cannot take place at that time, although it is still booked."""


def visits(snapshot: Snapshot, appointments: Iterable[Appointment]) -> tuple[Visit, ...]:
    """In order of time."""
    wording, found = wording_of(snapshot.clinic), []
    for a in sorted(appointments, key=lambda a: (a.start, a.id)):
        course = snapshot.course.get(a.course or "") if a.kind != "other" else None
        number, title = None, wording.step(a) or ("Fraction" if a.kind == "fraction" else "Other appointment")
        if course and a.kind == "fraction" and a.is_live:
            number = course.delivered + 1 + [own.id for own in snapshot.fractions_of(course.id)].index(a.id)
            title = f"Fraction {number} of {course.fractions}"
        is_open = course and a.status in ("proposed", "booked", "arrived") and a.end > snapshot.now
        found.append(
            Visit(
                appointment=a,
                title="Kept free" if a.is_block else title,
                fraction=number,
                fractions=course.fractions if course else None,
                protocol=course.protocol if course else "",
                place=wording.resource(a.resource),
                patient=person_of(snapshot, a.patient) if a.patient else None,
                warning=_warning(snapshot, course) if a.kind == "fraction" and is_open else "",
                in_the_way=_in_the_way(snapshot, a) if is_open else "",
            )
        )
    return tuple(found)


def _warning(snapshot: Snapshot, course: Course | None) -> str:
    if course and course.status in ("held", "revoked"):
        return f"The order is {'on hold' if course.status == 'held' else 'revoked'}."
    return "The plan is not approved yet." if course and lacks_approval(snapshot, course) else ""


def _in_the_way(snapshot: Snapshot, appointment: Appointment) -> str:
    patient = snapshot.patient.get(appointment.patient or "")
    if any(
        down.machine in appointment.resources and overlap(down, appointment) for down in snapshot.all_downtime
    ):
        return "Down then"
    return "Cannot come" if patient and any(overlap(away, appointment) for away in patient.away) else ""


def of_day(snapshot: Snapshot, day: date, machine: str | None = None) -> tuple[Visit, ...]:
    """What is booked on one resource, or on any."""
    first, last = (snapshot.clinic.calendar.at(edge) for edge in (day, day + DAY))
    booked = (a for a in snapshot.appointments if a.start < last and a.end > first and a.is_live)
    return visits(snapshot, (a for a in booked if (machine in a.resources if machine else a.resources)))
