"""What the rules of the ion plan look at."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta
from typing import NamedTuple

from engine.model import WEEKDAYS, Appointment, Course, IonCentre, IonTreatment
from validators.nightly.open_hours import RESERVED
from validators.nightly.view import MINUTE, View


class BeamTime(NamedTuple):
    on: datetime
    off: datetime


def centre(view: View) -> IonCentre:
    assert view.clinic.ion is not None
    return view.clinic.ion


def particle_courses(view: View) -> Iterator[tuple[Course, IonTreatment]]:
    return ((course, course.ion) for course in view.courses if course.is_particle and course.ion)


def is_current(view: View, appointment: Appointment) -> bool:
    """Whether it is still to come or under way, or the plan has placed it."""
    return appointment.is_live and (appointment.end > view.after.now or appointment.id in view.placed)


def beam_time(view: View, treatment: Appointment) -> BeamTime | None:
    """When a treatment has the beam: as it says, or else as its order's setup and teardown leave."""
    beam, course = treatment.beam, view.after.course.get(treatment.course or "")
    if beam and treatment.start <= beam.start and beam.end <= treatment.end:
        return BeamTime(beam.start, beam.end)
    if course is None or course.ion is None:
        return None
    on = treatment.start + course.ion.setup_minutes * MINUTE
    off = treatment.end - course.ion.teardown_minutes * MINUTE
    return BeamTime(on, off) if on < off else BeamTime(treatment.start, treatment.end)


def beam_opens(view: View, moment: datetime) -> datetime | None:
    """When the beam is switched on for a treatment at this moment: as the centre opens to all or, for one
    that comes before that, as its make-up or on-call hours begin."""
    day, opens = view.day(moment), None
    for also in ((), RESERVED):
        hours = [stretch for room in centre(view).rooms for stretch in view.open_hours.on(room.id, day, also)]
        if hours and (opens := view.calendar.at(day, min(hours)[0])) <= moment:
            break
    return opens


def treatment_days(view: View, course: Course) -> set[date]:
    days = {view.day(treatment.start) for treatment in view.fractions(course)}
    return days | ({course.last_delivered} if course.delivered and course.last_delivered else set())


def spans(view: View, treated: set[date], length: int) -> list[list[date]]:
    """Every run of so many open days from the first treatment to the last, or all of a shorter course."""
    if not treated:
        return []
    hours = view.clinic.hours_of(centre(view).beam)
    weekdays = {weekday for stretch in hours for weekday in stretch.days}
    working = view.calendar.working_days(min(treated), max(treated) + timedelta(days=1))
    days = [day for day in working if WEEKDAYS[day.weekday()] in weekdays]
    return [days[first : first + length] for first in range(max(len(days) - length, 0) + 1) if days]
