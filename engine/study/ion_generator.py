"""A seeded synthetic particle centre, its arrivals, and an evening in its life.

The protocols are plausible, and no clinical advice.
"""

import math
from datetime import date, time, timedelta
from random import Random
from typing import NamedTuple

from engine.model import (
    Calendar,
    Clinic,
    Course,
    Delivery,
    Downtime,
    Effort,
    Hours,
    IonCentre,
    IonTreatment,
    Modality,
    Patient,
    Priority,
    Protocol,
    Room,
    Schedule,
    Snapshot,
)
from engine.model.calendar import DAY
from engine.model.ion import Slack
from engine.planner import plan
from engine.study.catalogue import demo_patient
from engine.study.history import EVENING

CALENDAR = Calendar(timezone="Europe/Vienna", hours=(Hours(start=time(7), end=time(21)),), country="AT")
GANTRIES, FIXED_ROOM = ("G1", "G2", "G3"), "F1"
ONCOLOGISTS = ("oncologist-1", "oncologist-2", "oncologist-3", "oncologist-4")
ORDERS_PER_DAY = 3
HISTORY_WEEKS = 7
"""Longer than a course takes from order to end, so that the diary is in its steady state."""


class Indication(NamedTuple):
    name: str
    share: int
    """How often it is ordered, against the others. 0: only as a boost."""
    modality: Modality
    priority: Priority
    fractions: int
    field_minutes: tuple[float, ...]
    setup_minutes: float
    pet: bool = False
    fixed_room: bool = False
    """Whether the fixed-beam room will do."""
    boost: str | None = None


INDICATIONS = (
    Indication("proton-brain", 5, "proton", "B", 20, (3.0, 3.5, 3.0), 12),
    Indication(
        "proton-head-and-neck", 3, "proton", "A", 20, (3.5, 3.0, 3.0, 3.5), 16, True, boost="carbon-boost"
    ),
    Indication("proton-spine", 2, "proton", "B", 15, (4.0, 4.5, 4.0), 19),
    Indication("proton-eye", 2, "proton", "B", 4, (3.0,), 9, fixed_room=True),
    Indication("carbon-skull-base", 3, "carbon", "B", 16, (3.5, 3.0), 12, True),
    Indication("carbon-prostate", 4, "carbon", "C", 12, (5.0,), 9, fixed_room=True),
    Indication("carbon-pancreas", 2, "carbon", "A", 12, (3.0, 3.5, 3.0), 14, True),
    Indication("carbon-boost", 0, "carbon", "A", 6, (3.0, 2.5), 12),
)


def generate_ion_clinic(today: date, slack: Slack | None = None) -> Clinic:
    """Three gantries and a fixed-beam room, with a room's service and the beam's tuning ahead."""
    rooms = (*(Room(id=name) for name in GANTRIES), Room(id=FIXED_ROOM, kind="fixed"))
    service, tuning = CALENDAR.add_working_days(today, 8), CALENDAR.add_working_days(today, 13)
    return Clinic(
        name="Demo ion centre",
        calendar=CALENDAR,
        protocols=tuple(_protocol(indication) for indication in INDICATIONS),
        downtime=(_down("G2", service, 7, 21, "Service"), _down("beam", tuning, 7, 9, "Beam tuning")),
        ion=IonCentre(
            beam="beam",
            rooms=rooms,
            scanners=("PET1",),
            oncologists=ONCOLOGISTS,
            warm_up_minutes=15,
            slack=slack or Slack(),
        ),
    )


def loaded_ion_snapshot(
    today: date, seed: int = 0, orders_per_day: int = ORDERS_PER_DAY, slack: Slack | None = None
) -> Snapshot:
    """The centre on the evening of `today`. The last two working days' orders are still to book."""
    clinic, random = generate_ion_clinic(today, slack), Random(seed)
    days = CALENDAR.working_days(today - timedelta(weeks=HISTORY_WEEKS), today + DAY)
    order_days = [day for day in days for _ in range(orders_per_day)]
    patients = tuple(_patient(number, random) for number in range(1, len(order_days) + 1))
    courses = [
        course
        for number, day in enumerate(order_days, start=1)
        for course in _orders(clinic, number, day, random)
    ]
    past = Snapshot(
        clinic=clinic,
        now=CALENDAR.at(days[0], EVENING),
        patients=patients,
        courses=tuple(course for course in courses if course.ordered_on < days[-2]),
    )
    history = plan(past, Effort(seed=seed, work=0.1, bound=False))
    failed = {unbooked.course for unbooked in history.unbooked}
    kept = tuple(course for course in courses if failed.isdisjoint((course.id, course.follows)))
    return _as_of(past.apply(history).replace(courses=kept), today)


def next_ion_evening(
    snapshot: Snapshot, schedule: Schedule, seed: int = 0, orders_per_day: int = ORDERS_PER_DAY
) -> Snapshot:
    """A working day later, with that day's orders. Those that the schedule could not book have gone."""
    day, failed = CALENDAR.add_working_days(snapshot.today, 1), {entry.course for entry in schedule.unbooked}
    random, planned = Random(f"{seed} {day}"), snapshot.apply(schedule)
    first = 1 + max((int(patient.id.rpartition("-")[2]) for patient in planned.patients), default=0)
    numbers = range(first, first + orders_per_day)
    patients = (*planned.patients, *(_patient(number, random) for number in numbers))
    courses = [c for c in planned.courses if c.id not in failed or planned.appointments_of(c.id)]
    courses += [course for number in numbers for course in _orders(planned.clinic, number, day, random)]
    return _as_of(planned.replace(patients=patients, courses=tuple(courses)), day)


def _as_of(planned: Snapshot, today: date) -> Snapshot:
    """Let time pass: treatments are given, patients are told, and finished courses are forgotten."""
    now, told_by = CALENDAR.at(today, EVENING), CALENDAR.at(today + planned.clinic.notification.days * DAY)
    courses, appointments = [], []
    for course in planned.courses:
        own = planned.appointments_of(course.id)
        theirs = (other.id for other in planned.courses if other.patient == course.patient)
        chain = [a for name in theirs for a in planned.appointments_of(name)]
        if chain and max(a.end for a in chain) < CALENDAR.at(today):
            continue
        courses.append(course)
        if own and own[0].start < told_by:
            own = [a.replace(status="done" if a.end < now else "booked", first_offer=None) for a in own]
        appointments += own
    present = {course.patient for course in courses}
    patients = tuple(patient for patient in planned.patients if patient.id in present)
    return planned.replace(
        now=now, patients=patients, courses=tuple(courses), appointments=tuple(appointments)
    )


def _down(machine: str, day: date, first_hour: int, last_hour: int, reason: str) -> Downtime:
    start, end = CALENDAR.at(day, first_hour * 60), CALENDAR.at(day, last_hour * 60)
    return Downtime(machine=machine, start=start, end=end, reason=reason)


def _protocol(indication: Indication) -> Protocol:
    """The plan's three parts are the beam day's steps, rounded up to whole minutes."""
    delivery = Delivery(
        needs_gantry=not indication.fixed_room,
        entry_minutes=3,
        gantry_setup_minutes=indication.setup_minutes,
        fixed_setup_minutes=indication.setup_minutes + 7,
        reposition_minutes=10,
        field_minutes=indication.field_minutes,
        exit_minutes=1.5,
        turnaround_minutes=4.5,
    )
    setup = delivery.fixed_setup_minutes if indication.fixed_room else delivery.gantry_setup_minutes
    parts = IonTreatment(
        setup_minutes=math.ceil(delivery.entry_minutes + setup),
        beam_minutes=math.ceil(sum(delivery.field_minutes)),
        teardown_minutes=math.ceil(delivery.exit_minutes + delivery.turnaround_minutes),
        pet=indication.pet,
    )
    return Protocol(
        id=indication.name,
        modality=indication.modality,
        priority=indication.priority,
        fractions=indication.fractions,
        later_minutes=parts.setup_minutes + parts.beam_minutes + parts.teardown_minutes,
        pre_treatment_days={"A": 4, "B": 6, "C": 8}[indication.priority],
        target_days={"A": 2, "B": 4, "C": 6}[indication.priority],
        preferred_machines=(FIXED_ROOM,) if indication.fixed_room else GANTRIES,
        allowed_machines=GANTRIES if indication.fixed_room else (),
        ion=parts,
        delivery=delivery,
    )


def _patient(number: int, random: Random) -> Patient:
    """One in fifteen can come only from eleven o'clock on."""
    limited = random.randrange(15) == 0
    return demo_patient(number, (Hours(start=time(11), end=time(21)),) if limited else ())


def _orders(clinic: Clinic, number: int, day: date, random: Random) -> list[Course]:
    """A patient's course, and every second time its boost if it has one."""
    indication = random.choices(INDICATIONS, [indication.share for indication in INDICATIONS])[0]
    names = [indication.name] + [indication.boost] * (random.random() < 0.5)
    protocols, oncologist = [clinic.protocol[name] for name in names if name], random.choice(ONCOLOGISTS)
    return [
        Course(
            id=f"order-{number}-boost" if is_boost else f"order-{number}",
            patient=f"patient-{number}",
            protocol=protocol.id,
            **protocol.model_dump(
                include={"modality", "priority", "fractions", "later_minutes", "ion", "delivery"}
            ),
            first_minutes=protocol.later_minutes or 0,
            ordered_on=day,
            follows=f"order-{number}" if is_boost else None,
            oncologist=oncologist,
        )
        for is_boost, protocol in enumerate(protocols)
    ]
