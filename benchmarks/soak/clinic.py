"""A tiny clinic with linacs and an ion centre, and the orders that reach it."""

from datetime import date, time, timedelta
from random import Random

from engine.model import (
    WEEKDAYS,
    BookingSettings,
    Calendar,
    Clinic,
    Course,
    Hours,
    IonCentre,
    IonTreatment,
    Linac,
    Notification,
    Protocol,
    Reservation,
    Room,
    Site,
)

OPENS = 8 * 60
_PARTICLES = ("proton", "carbon")


def random_clinic(random: Random, first: date) -> Clinic:
    """Open for so few hours that a handful of patients compete."""
    days = random.choice([WEEKDAYS[:5]] * 3 + [WEEKDAYS])
    calendar = Calendar(
        timezone="Europe/Brussels",
        hours=(Hours(start=time(8), end=time(random.choice([9, 10, 16]), 30), days=days),),
        holidays=frozenset(first + timedelta(random.randrange(40)) for _ in range(random.randrange(3))),
    )
    protocols = (
        Protocol(
            id="daily", pre_treatment_days=random.choice([0, 2]), max_boost_gap_days=random.choice([1, 5])
        ),
        Protocol(id="prompt", target_days=random.choice([2, 4]), max_boost_gap_days=random.choice([0, 3, 5])),
        Protocol(id="strict", min_per_week=4, max_gap_days=1, max_per_day=2, start_weekdays=WEEKDAYS[:4]),
        Protocol(id="spaced", cadence="alternate-days", max_boost_gap_days=2),
    )
    of_particles = (
        protocol.replace(id=f"{particle}-{protocol.id}", modality=particle)
        for particle in _PARTICLES
        for protocol in protocols[:2]
    )
    return Clinic(
        name="Soak clinic",
        calendar=calendar,
        sites=(Site(id="main"),),
        linacs=(Linac(id="L1", site="main"), Linac(id="L2", site="main")),
        beam_matched=random.choice([(), (("L1", "L2"),)]),
        protocols=(*protocols, *of_particles),
        booking=BookingSettings(
            horizon_days=42, start_order=random.random() < 0.3, same_day_start=random.random() < 0.2
        ),
        reservation=Reservation(policy=random.choice(["none", "static", "dynamic"]), history_days=14),
        notification=Notification(days=random.choice([0, 3, 7]), min_gain=random.choice([1, 50])),
        ion=IonCentre(
            beam="beam",
            rooms=(Room(id="R1"), Room(id="R2"))[: random.randint(1, 2)],
            scanners=("PET",),
            oncologists=random.choice([(), ("O1",)]),
        ),
    )


def random_order(random: Random, name: str, patient: str, today: date, follows: str | None) -> Course:
    usual = Course(
        id=name,
        patient=patient,
        follows=follows,
        protocol=random.choice(["daily", "daily", "prompt", "strict", "spaced"]),
        priority=random.choice(["A", "B", "C"]),
        fractions=random.randint(1, 4) if follows else random.choice([1, 3, 5, 8, 12]),
        first_minutes=random.choice([15, 30]),
        later_minutes=15,
        ordered_on=today,
        not_before=today + timedelta(random.randint(2, 9)) if random.random() < 0.2 else None,
    )
    if random.random() < 0.6:
        return usual
    particle = random.choice(_PARTICLES)
    return usual.replace(
        modality=particle,
        protocol=f"{particle}-{random.choice(['daily', 'daily', 'prompt'])}",
        ion=IonTreatment(setup_minutes=8, beam_minutes=5, teardown_minutes=2, pet=random.random() < 0.2),
    )
