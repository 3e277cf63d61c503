"""Random clinics with steps, needs, approvals and infusions, and what goes wrong in them."""

from datetime import timedelta
from random import Random

from engine.model import (
    WEEKDAYS,
    Appointment,
    ApprovalSettings,
    Chemotherapy,
    Downtime,
    Hours,
    Need,
    SharedResource,
    Step,
)
from tests.strategies import random_span, rarely, some

HOURS = [
    (),
    (),
    (Hours(start="08:00", end="12:00", days=("mon", "thu")),),
    (Hours(start="00:00", end="23:59", days=WEEKDAYS),),
    (Hours(start="08:15", end="09:30"), Hours(start="15:00", end="17:00")),
]


def random_steps(random):
    mask = rarely(
        random, {"max_lag_minutes": random.choice([0, 30])}, {"max_lag_days": random.choice([None, 3])}, 0.5
    )
    least, later = random.choice([0, 0, 1, 4]), random.choice([0, 1, 14])
    return (
        Step(id="mask", minutes=15, pool=some(random, ["mould", "CT1"]), next_step="ct", **mask),
        Step(
            id="ct",
            minutes=random.choice([20, 45]),
            pool=some(random, ["CT1", "CT2"]),
            needs=rarely(random, ("doctor",), ()),
            min_lag_days=least,
            max_lag_days=random.choice([None, least + 2, least + 10]),
            min_lag_minutes=random.choice([0, 20]),
        ),
        Step(id="mri", minutes=30, pool=("CT2",), min_lag_days=1),
        Step(
            id="review",
            when="during",
            minutes=10,
            pool=some(random, ["D1", "D2"]),
            every_fractions=random.choice([1, 3, 5]),
            min_lag_minutes=random.choice([0, 5]),
        ),
        Step(
            id="follow-up",
            when="after",
            minutes=20,
            pool=("D1", "D2"),
            min_lag_days=later,
            max_lag_days=later + random.choice([0, 6]),
        ),
    )


def random_protocol(random, protocol, steps, has_particles):
    names = [step.id for step in steps if random.random() < (0.2 if step.id == "mri" else 0.6)]
    if has_particles:
        names = [step.id for step in steps if step.id in names and (step.next_step or step.min_lag_days)]
    names = [name for name in names if name != "mask" or "ct" in names]
    return protocol.replace(
        steps=names,
        pre_treatment_from=rarely(random, "ct", chance=0.6) if "ct" in names else None,
        needs=() if has_particles else rarely(random, some(random, ["kit", "doctor", "anaesthesia"]), ()),
        needs_approval=random.random() < 0.4,
    )


def random_infusions(random, snapshot, course):
    first = snapshot.today + timedelta(random.randrange(9))
    for week in range(random.choice([0, 1, 3, 3])):
        start = snapshot.clinic.calendar.at(
            first + timedelta(weeks=week), random.choice([60, 7 * 60, 8 * 60 + 0.5])
        )
        times = {"start": start, "end": start + timedelta(minutes=45)}
        yield Appointment(
            id=f"infusion-{course.id}-{week}",
            kind="other",
            fixed=True,
            patient=course.patient,
            types=("chemo",),
            **times,
        )


def with_pathway(snapshot, seed):
    random, clinic, today = Random(f"pathway {seed}"), snapshot.clinic, snapshot.today
    steps, has_particles = random_steps(random), clinic.ion is not None
    clinic = clinic.replace(
        equipment=[
            SharedResource(id=name, hours=random.choice(HOURS[:2] if "kit" in name else HOURS))
            for name in ("CT1", "CT2", "mould", "kit1", "kit2")
        ],
        staff=[SharedResource(id=name, hours=random.choice(HOURS)) for name in ("D1", "D2", "A1")],
        steps=steps,
        needs=(
            Need(id="kit", pool=some(random, ["kit1", "kit2"])),
            Need(id="doctor", pool=("D1", "D2"), fractions="first"),
            Need(id="anaesthesia", pool=("A1", "D2"), steps=rarely(random, ("ct",), ())),
        ),
        chemotherapy=(
            Chemotherapy(
                id="chemo",
                types=("chemo",),
                same_day_start=random.random() < 0.7,
                within_hours=random.choice([None, 1, 8]),
            ),
        ),
        approval=ApprovalSettings(
            start_at_order=random.choice([(), ("A",)]), days_to_start=random.choice([0, 2])
        ),
        protocols=[random_protocol(random, protocol, steps, has_particles) for protocol in clinic.protocols],
    )
    courses = [
        course.replace(
            oncologist=course.oncologist or rarely(random, "D2", chance=0.5),
            scanned_on=rarely(random, today - timedelta(random.randrange(6)), chance=0.15),
            approved_on=rarely(random, today + timedelta(random.randrange(-2, 4)), chance=0.8),
            needs=() if course.is_particle else rarely(random, ("kit",), ()),
            chemotherapy=None if course.is_particle else rarely(random, "chemo"),
        )
        for course in snapshot.courses
    ]
    infusions = [a for c in courses if c.chemotherapy for a in random_infusions(random, snapshot, c)]
    others = [
        Appointment(
            id=f"busy-{n}",
            kind="other",
            fixed=True,
            resource=random.choice(list(clinic.shared)),
            **random_span(random, clinic.calendar, today),
        )
        for n in range(random.randrange(5))
    ]
    return snapshot.replace(
        clinic=clinic, courses=courses, appointments=(*snapshot.appointments, *infusions, *others)
    )


def upset(snapshot, seed):
    """Steps are missed or moved by hand, infusions move, and equipment or a person drops out."""
    random = Random(f"upset {seed}")

    def changed(appointment):
        if not (appointment.is_step or appointment.types) or random.random() > 0.2:
            return appointment
        if appointment.start < snapshot.now:
            return appointment.replace(status="missed")
        shift = timedelta(days=random.choice([0, 1, 7]), minutes=random.choice([0, 35]))
        return appointment.replace(start=appointment.start + shift, end=appointment.end + shift, fixed=True)

    span = random_span(random, snapshot.clinic.calendar, snapshot.today, days=4)
    down = Downtime(machine=random.choice(list(snapshot.clinic.shared)), **span)
    return snapshot.replace(
        appointments=list(map(changed, snapshot.appointments)), downtime=(*snapshot.downtime, down)
    )
