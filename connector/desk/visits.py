"""Appointments with what people call them: a patient's, and a machine's of one day."""

from collections.abc import Iterable
from datetime import date

from connector.report.build import person_of
from connector.report.model import Person, Place
from connector.report.wording import wording_of
from engine.model import Appointment, Course, Frozen, Snapshot
from engine.model.calendar import DAY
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
    """Why the patient may not be treated then."""


def visits(snapshot: Snapshot, appointments: Iterable[Appointment]) -> tuple[Visit, ...]:
    """In order of time."""
    wording, found = wording_of(snapshot.clinic), []
    for a in sorted(appointments, key=lambda a: (a.start, a.id)):
        course = snapshot.course.get(a.course or "") if a.kind != "other" else None
        number, title = None, wording.step(a) or ("Fraction" if a.kind == "fraction" else "Other appointment")
        if course and a.kind == "fraction" and a.is_live:
            number = course.delivered + 1 + [own.id for own in snapshot.fractions_of(course.id)].index(a.id)
            title = f"Fraction {number} of {course.fractions}"
        found.append(
            Visit(
                appointment=a,
                title="Kept free" if a.is_block else title,
                fraction=number,
                fractions=course.fractions if course else None,
                protocol=course.protocol if course else "",
                place=wording.resource(a.resource),
                patient=person_of(snapshot, a.patient) if a.patient else None,
                warning=_warning(snapshot, course, a),
            )
        )
    return tuple(found)


def _warning(snapshot: Snapshot, course: Course | None, appointment: Appointment) -> str:
    if (
        course is None
        or appointment.status not in ("proposed", "booked", "arrived")
        or appointment.end <= snapshot.now
    ):
        return ""
    if course.status in ("held", "revoked"):
        return f"The order is {'on hold' if course.status == 'held' else 'revoked'}."
    return "The plan is not approved yet." * (
        appointment.kind == "fraction" and lacks_approval(snapshot, course)
    )


def of_day(snapshot: Snapshot, day: date, machine: str | None = None) -> tuple[Visit, ...]:
    """What is booked on one resource, or on any."""
    first, last = (snapshot.clinic.calendar.at(edge) for edge in (day, day + DAY))
    booked = (a for a in snapshot.appointments if a.start < last and a.end > first and a.is_live)
    return visits(snapshot, (a for a in booked if (machine in a.resources if machine else a.resources)))
