"""Small particle centres on the morning of MONDAY, for the beam day's tests."""

from datetime import timedelta
from random import Random

from engine.beamday.plan import plan_day
from engine.model import (
    BeamDaySettings,
    Delivery,
    Downtime,
    Effort,
    Hours,
    IonCentre,
    IonTreatment,
    Patient,
    Room,
    Span,
)
from engine.model.beamday_events import Down, Emergency, Late, NoShow, Overrun
from tests import builders
from tests.builders import at
from validators.beamday import validate_beam_day

MINUTE = timedelta(minutes=1)
QUICK = Effort(work=0.05)
ROOMS = (Room(id="G1"), Room(id="G2"), Room(id="F", kind="fixed"))


def delivery(**overrides):
    """On a gantry: 10 minutes up to the beam, 4 of beam, 2 to leave and 4 to turn around."""
    steps = {"entry": 2, "gantry_setup": 8, "fixed_setup": 13, "reposition": 10, "exit": 2, "turnaround": 4}
    fields = {f"{step}_minutes": minutes for step, minutes in steps.items()}
    return Delivery(**{"needs_gantry": True, "field_minutes": (2, 2), **fields, **overrides})


def centre(*, ion=None, protocol=None, downtime=(), **settings):
    return builders.clinic(
        sites=(),
        linacs=(),
        beam_matched=(),
        protocols=(builders.protocol(modality="carbon", **(protocol or {})),),
        ion=IonCentre(**{"beam": "beam", "rooms": ROOMS, "scanners": ("PET",), **(ion or {})}),
        downtime=downtime,
        beam_day=BeamDaySettings(**{"spread": 0, "report_days": 20, **settings}),
    )


def order(name, **overrides):
    parts = IonTreatment(setup_minutes=10, beam_minutes=4, teardown_minutes=6)
    fields = {"modality": "carbon", "fractions": 1, "ion": parts, "delivery": delivery()}
    return builders.course(name, **{**fields, "first_minutes": 20, "later_minutes": 20, **overrides})


def treatment(name, clock, room, minutes=20, **overrides):
    """The appointment of the order of the same name."""
    fields = {"resource": room, "course": name, "patient": f"p-{name}"}
    return builders.appointment(name, 0, clock, minutes, **{**fields, **overrides})


def follow_up(name, clock, kind="pet", **overrides):
    room, minutes = ("PET", 30) if kind == "pet" else ("doctor", 10)
    return treatment(name, clock, room, minutes, **overrides).replace(id=f"{name}-{kind}", kind=kind)


def day(*appointments, now="06:00", orders=(), patients=(), **clinic):
    """Each appointment's order is the usual one, unless `orders` has it."""
    courses = {a.course: order(a.course) for a in appointments if a.course} | {c.id: c for c in orders}
    return builders.snapshot(
        clinic=centre(**clinic),
        now=at(0, now),
        appointments=appointments,
        courses=tuple(courses.values()),
        patients=patients,
    )


def replan(snapshot, *events, now=None, earlier=(), effort=QUICK):
    """A valid plan, and the snapshot once it is written."""
    snapshot = snapshot.replace(now=at(0, now)) if now else snapshot
    plan = plan_day(snapshot, effort, events, earlier)
    assert validate_beam_day(snapshot, plan).errors == []
    return plan, snapshot.apply(plan.schedule)


def random_day(seed):
    """A busy morning with a bit of everything. Its beams clash, but its rooms do not."""
    random = Random(seed)
    orders, appointments, patients = [], [], []
    scanner_free = at(0)
    for room in ROOMS:
        start = at(0, "08:00") + random.randrange(10) * MINUTE
        for number in range(random.randint(2, 4)):
            name, fixed_room = f"{room.id}-{number}", room.kind == "fixed"
            steps = delivery(
                needs_gantry=not fixed_room and random.random() < 0.7,
                gantry_setup_minutes=round(random.uniform(4, 14), 2),
                field_minutes=tuple(round(random.uniform(1, 3), 2) for _ in range(random.randint(1, 3))),
            )
            modality = random.choice(("carbon", "carbon", "proton"))
            orders.append(order(name, modality=modality, delivery=steps if random.random() < 0.8 else None))
            minutes = 55 if fixed_room else 32
            booked = treatment(name, f"{start:%H:%M}", room.id, minutes, fixed=random.random() < 0.12)
            appointments.append(booked)
            start += (minutes + random.choice((0, 0, 5, 20))) * MINUTE
            if random.random() < 0.25 and start >= scanner_free:
                appointments.append(follow_up(name, f"{start:%H:%M}", fixed=random.random() < 0.2))
                scanner_free = start + 30 * MINUTE
            elif random.random() < 0.2:
                appointments.append(
                    treatment(name, f"{start:%H:%M}", None, course=None, kind="other").replace(id=f"{name}-x")
                )
            elif random.random() < 0.2:
                patients.append(Patient(id=f"p-{name}", away=(Span(start=at(0), end=booked.start),)))
    closes = random.choice(("13:30", "17:00"))
    service = Downtime(machine=random.choice(("G2", "beam")), start=at(0, "12:50"), end=at(0, "13:10"))
    return day(
        *appointments,
        orders=(*orders, order("urgent", fractions=2)),
        patients=tuple(patients),
        ion={"hours": (Hours(start="08:00", end=closes),), "warm_up_minutes": random.choice((0, 5))},
        downtime=(service,),
        spread=random.choice((0, 0.15)),
        call_step_seconds=random.choice((60, 60, 10)),
        max_delay_minutes=random.choice((45, 240)),
    )


def random_event(snapshot, random):
    """One that mostly fits the day."""
    live = [a for a in snapshot.appointments if a.kind == "fraction" and a.is_live]
    coming = [a.id for a in live if a.start >= snapshot.now - 5 * MINUTE] or ["nobody"]
    begun = [a.id for a in live if a.start <= snapshot.now < a.end] or ["nobody"]
    minutes = random.choice((5, 17.5, 40, 90))
    return random.choice(
        (
            Late(appointment=random.choice(coming), minutes=minutes),
            NoShow(appointment=random.choice(coming)),
            Overrun(appointment=random.choice(begun), minutes=minutes),
            Down(machine=random.choice(("G1", "F", "beam")), minutes=random.choice((minutes, minutes, None))),
            Down(machine=random.choice(("G2", "beam")), since=snapshot.now - 25 * MINUTE, minutes=45),
            Emergency(course="urgent"),
        )
    )
