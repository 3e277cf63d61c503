"""A small, crowded clinic whose night has to create, move and cancel."""

from datetime import date, time, timedelta
from random import Random

from engine.model import (
    Appointment,
    BookingSettings,
    Calendar,
    Clinic,
    Course,
    Downtime,
    Hours,
    Linac,
    Protocol,
    Site,
    Snapshot,
)

FRIDAY = date(2030, 3, 22)  # the clocks change nine days later, within the longer courses
OPENS, MINUTES = 8 * 60, 15
CALENDAR = Calendar(timezone="Europe/Brussels", hours=(Hours(start=time(8), end=time(9, 30)),))
CLINIC = Clinic(
    name="Fault trials",
    calendar=CALENDAR,
    sites=(Site(id="main"),),
    linacs=(Linac(id="L1", site="main"), Linac(id="L2", site="main")),
    beam_matched=(("L1", "L2"),),
    protocols=(Protocol(id="daily"),),
    booking=BookingSettings(horizon_days=42),
)


def _course(name: str, random: Random, **fields: object) -> Course:
    usual = {"id": name, "patient": f"patient-{name}", "protocol": "daily", "ordered_on": FRIDAY}
    drawn = {"priority": random.choice("ABC"), "fractions": random.randint(2, 7)}
    return Course.model_validate(
        {**usual, **drawn, "first_minutes": MINUTES, "later_minutes": MINUTES, **fields}
    )


def _fractions(course: Course, linac: str, place: int) -> list[Appointment]:
    days = (CALENDAR.add_working_days(FRIDAY, number + 1) for number in range(course.fractions))
    return [
        Appointment(
            id=f"{course.id}-{day}",
            start=CALENDAR.at(day, OPENS + place * MINUTES),
            end=CALENDAR.at(day, OPENS + (place + 1) * MINUTES),
            course=course.id,
            patient=course.patient,
            resource=linac,
        )
        for day in days
    ]


def scenario(seed: int) -> Snapshot:
    """Five booked orders, one of them revoked; a linac that is down for a day; two new orders and a boost."""
    random = Random(seed)
    booked = [_course(f"booked-{n}", random, status="active" if n else "revoked") for n in range(5)]
    places = [("L2", 0), ("L1", 0), ("L1", 1), ("L2", 2), (random.choice(["L1", "L2"]), 3)]
    new = [_course(f"new-{n}", random) for n in range(2)]
    boost = _course("boost", random, follows=new[0].id, patient=new[0].patient, fractions=2)
    down = CALENDAR.at(CALENDAR.add_working_days(FRIDAY, random.randint(1, 2)))
    return Snapshot(
        clinic=CLINIC,
        now=CALENDAR.at(FRIDAY, 22 * 60),
        courses=(*booked, *new, boost),
        appointments=tuple(
            fraction
            for course, place in zip(booked, places, strict=True)
            for fraction in _fractions(course, *place)
        ),
        downtime=(Downtime(machine="L1", start=down, end=down + timedelta(days=1)),),
    )
