"""Random small clinics with every awkward feature, each made from a seed."""

from datetime import date, time, timedelta
from random import Random

from engine import isolation
from engine.booking.options import Options
from engine.model import (
    WEEKDAYS,
    Appointment,
    BookingSettings,
    Calendar,
    Clinic,
    Course,
    Downtime,
    Hours,
    Linac,
    Patient,
    Protocol,
    Site,
    Snapshot,
    Span,
    SpecialHours,
    WaitingTarget,
)
from engine.model.booking import PRESETS

# Each zone with a day shortly before its clocks change, if they do.
ZONES = [
    ("Europe/Brussels", date(2025, 3, 25)),
    ("Europe/Brussels", date(2025, 10, 21)),
    ("America/Santiago", date(2025, 4, 1)),
    ("Australia/Lord_Howe", date(2025, 9, 30)),
    ("Asia/Kathmandu", date(2025, 12, 26)),
]
HOURS = [
    (Hours(start="08:00", end="17:00"),),
    (Hours(start="08:00", end="10:00"),),
    (Hours(start="07:30", end="09:00"), Hours(start="15:00", end="16:10", days=WEEKDAYS[:6])),
    (Hours(start="00:00", end="23:59", days=WEEKDAYS),),
    (Hours(start="01:30", end="03:30", days=WEEKDAYS), Hours(start="22:30", end="23:59", days=WEEKDAYS)),
]
WINDOWS = [(), ("08:00", "09:00"), ("02:00", "08:20", "08:45", "15:30")]
CADENCES = ["daily", "daily", "alternate-days", "weekly", "twice-daily", "fixed-weekdays"]


def assert_no_safety_net(schedule):
    """A fallback, or a patient who was set aside, hides an error that a property test must see."""
    assert [result.fallback for result in schedule.results if result.fallback] == []
    assert [entry.message for entry in schedule.unbooked if entry.rule == isolation.RULE] == []


def some(random, items):
    """At least one of the items."""
    return tuple(random.sample(list(items), random.randint(1, len(items))))


def rarely(random, value, otherwise=None, chance=0.25):
    return value if random.random() < chance else otherwise


def random_protocol(random, name, linacs):
    cadence = random.choice(CADENCES)
    weekdays = ("mon", *some(random, WEEKDAYS[2:5])) if cadence == "fixed-weekdays" else WEEKDAYS
    return Protocol(
        id=name,
        cadence=cadence,
        weekdays=weekdays,
        start_weekdays=rarely(random, ("mon", *some(random, WEEKDAYS[1:])), WEEKDAYS),
        pre_treatment_days=random.choice([0, 0, 1, 3]),
        target_days=random.choice([None, 0, 2]),
        max_per_day=rarely(random, 2) if cadence == "daily" else None,
        min_hours_apart=random.choice([6, 6, 6.5, 12]),
        min_per_week=random.choice([0, 2, 4, 5]),
        max_gap_days=random.choice([0, 1, 2, 4]),
        max_boost_gap_days=random.choice([0, 2, 5]),
        preferred_machines=rarely(random, some(random, linacs), (), 0.5),
        allowed_machines=rarely(random, some(random, linacs), (), 0.5),
    )


def random_span(random, calendar, today, days=14):
    start = calendar.at(today + timedelta(random.randrange(days)), random.choice([0, 8 * 60, 8 * 60 + 47]))
    return {"start": start, "end": start + timedelta(minutes=random.choice([20, 90, 1440, 3000]))}


def random_clinic(random, zone, today, method):
    calendar = Calendar(
        timezone=zone,
        hours=random.choice(HOURS),
        windows=random.choice(WINDOWS),
        holidays={today + timedelta(random.randrange(20)) for _ in range(random.randrange(3))},
    )
    linacs = [
        Linac(
            id=f"L{number}",
            site=random.choice(["north", "south"]),
            hours=rarely(random, random.choice(HOURS), (), 0.15),
            capacity_minutes=rarely(random, random.choice([45, 100])),
            modalities=rarely(random, ("photon",), ("photon", "electron")),
        )
        for number in range(random.randint(1, 4))
    ]
    names = [linac.id for linac in linacs]
    return Clinic(
        name="Random clinic",
        calendar=calendar,
        sites=(Site(id="north"), Site(id="south")),
        linacs=linacs,
        beam_matched=(some(random, names),),
        downtime=[
            Downtime(machine=random.choice(names), **random_span(random, calendar, today))
            for _ in range(random.randrange(4))
        ],
        protocols=[random_protocol(random, f"protocol-{number}", names) for number in range(3)],
        booking=BookingSettings(
            method=method,
            weights=random.choice(list(PRESETS)),
            start_order=random.random() < 0.5,
            same_day_start=random.random() < 0.3,
            steady_times=random.random() < 0.8,
            horizon_days=random.choice([30, 90]),
        ),
    )


def random_courses(random, clinic, today, count):
    courses = []
    for number in range(count):
        earlier = rarely(random, random.choice(courses), chance=0.35) if courses else None
        delivered = rarely(random, 1, 0, 0.1)
        courses.append(
            Course(
                id=f"course-{number}",
                patient=earlier.patient if earlier else f"patient-{number}",
                follows=rarely(random, earlier.id, chance=0.6) if earlier else None,
                protocol=random.choice(clinic.protocols).id,
                modality=rarely(random, "electron", "photon", 0.1),
                priority=random.choice("ABC"),
                fractions=random.choice([1, 2, 3, 5, 12]),
                delivered=delivered,
                last_delivered=rarely(random, today - timedelta(random.randrange(3)), chance=0.7 * delivered),
                first_minutes=random.choice([10, 24, 40]),
                later_minutes=random.choice([12, 12, 15, 30]),
                ordered_on=today - timedelta(random.randrange(2)),
                not_before=rarely(random, today + timedelta(random.randrange(8))),
                target=rarely(random, today + timedelta(random.randrange(8))),
                preferred_site=rarely(random, "north", chance=0.5),
                preferred_time=rarely(random, time(random.choice([8, 16])), chance=0.5),
            )
        )
    return courses


def random_snapshot(seed, method="auto", most_courses=12):
    """A clinic with open orders, and appointments that others have made."""
    random = Random(seed)
    zone, today = random.choice(ZONES)
    today += timedelta(random.randrange(5))
    clinic = random_clinic(random, zone, today, method)
    calendar = clinic.calendar
    courses = random_courses(random, clinic, today, random.randint(1, most_courses))
    names = sorted({course.patient for course in courses})
    mornings = (
        Hours(start="08:10", end="08:55", days=some(random, WEEKDAYS)),
        Hours(start="15:00", end="23:30"),
    )
    patients = [
        Patient(
            id=name,
            available=rarely(random, some(random, mornings), ()),
            away=rarely(random, (Span(**random_span(random, calendar, today)),), ()),
        )
        for name in names
    ]
    appointments = []
    for number in range(random.randrange(30)):
        start = calendar.at(today + timedelta(random.randrange(12)), 8 * 60 + random.randrange(240) / 2)
        appointments.append(
            Appointment(
                id=f"other-{number}",
                kind="other",
                fixed=True,
                start=start,
                end=start + timedelta(minutes=random.choice([7, 30])),
                resource=random.choice([None, *clinic.linac]),
                patient=rarely(random, random.choice(names)),
            )
        )
    now = calendar.at(today, random.choice([7 * 60 + 30.5, 22 * 60]))
    return Snapshot(clinic=clinic, now=now, patients=patients, courses=courses, appointments=appointments)


def disturbed(snapshot, seed):
    """A booked clinic some days on, with a breakdown, lost fractions and changed orders; and what moves."""
    random = Random(seed)
    now = snapshot.now + timedelta(days=random.randrange(6), hours=random.choice([0, 10]))
    calendar = snapshot.clinic.calendar
    span = random_span(random, calendar, calendar.local(now).date(), days=4)
    appointments = [
        appointment.replace(
            status=rarely(random, "cancelled", appointment.status, 0.06),
            fixed=rarely(random, True, appointment.fixed, 0.08),
        )
        for appointment in snapshot.appointments
    ]
    courses = [
        course.replace(fractions=max(1, course.fractions + rarely(random, random.choice([-1, 2]), 0, 0.15)))
        for course in snapshot.courses
    ]
    downtime = (Downtime(machine=random.choice(snapshot.clinic.linacs).id, **span),)
    later = snapshot.replace(now=now, appointments=appointments, courses=courses, downtime=downtime)
    return later, Options(movable={a.id for a in appointments if random.random() < 0.95})


def random_special_hours(random, machines, today):
    first = rarely(random, today + timedelta(random.randrange(10)), chance=0.6)
    start, end = random.choice(
        [("06:00", "08:00"), ("08:30", "12:00"), ("09:00", "09:40"), ("16:00", "19:00")]
    )
    return SpecialHours(
        kind=random.choice(["instead", "extra", "make-up", "make-up", "on-call"]),
        hours=(Hours(start=start, end=end, days=random.choice([WEEKDAYS, WEEKDAYS[:5], WEEKDAYS[5:]])),),
        first=first,
        last=rarely(random, (first or today) + timedelta(random.choice([0, 0, 3, 9])), chance=0.5),
        machines=rarely(random, some(random, machines), (), 0.5),
        on_holidays=random.choice([None, None, True, False]),
    )


def further_protocol(random, protocol):
    if protocol.cadence == "alternate-days" and random.random() < 0.6:
        protocol = protocol.replace(cadence="every-n-days", every_days=random.choice([2, 3, 4, 10]))
    if protocol.cadence in ("alternate-days", "every-n-days"):
        protocol = protocol.replace(in_working_days=protocol.max_gap_days % 2 == 0)
    pause = {"after_fractions": random.choice([1, 2, 4]), "days": random.choice([1, 3, 9])}
    hours = Hours(
        start=random.choice(["02:00", "08:20"]), end=random.choice(["09:30", "16:00"]), days=WEEKDAYS
    )
    return protocol.replace(
        planned_break=rarely(random, pause),
        hours=rarely(random, (hours,), ()),
        preferred_per_week=rarely(random, max(protocol.min_per_week, random.choice([2, 4, 5]))),
        max_extra_days=rarely(random, random.choice([0, 2, 5]), chance=0.4),
        max_days=rarely(random, random.choice([10, 30]), chance=0.1),
    )


def further_course(random, course, earlier, snapshot):
    machines = snapshot.clinic.machines_with(course.modality) or snapshot.clinic.machines
    course = course.replace(
        excluded_machines=rarely(random, (random.choice(machines),), (), 0.15),
        preferred_machine=rarely(random, random.choice(machines)),
        latest_start=rarely(random, snapshot.today + timedelta(random.randrange(2, 14)), chance=0.15),
        emergency=random.random() < 0.15,
        max_extra_days=rarely(random, random.choice([0, 1, 3]), chance=0.15),
        referred_on=rarely(random, course.ordered_on - timedelta(random.randrange(20))),
    )
    if course.is_particle:
        return course
    lengths = [
        {"machine": name, "later_minutes": random.choice([8, 20, 35])} for name in some(random, machines)
    ]
    beside = [c.id for c in earlier if c.patient == course.patient and not (course.follows or c.is_particle)]
    return course.replace(
        machine_minutes=rarely(random, lengths, ()),
        same_visit_as=rarely(random, beside[-1], chance=0.7) if beside else None,
    )


def with_further_rules(snapshot, seed):
    """A linac clinic or ion centre with special hours, caps, waiting targets and the rarer rules of protocols
    and orders. They have draws of their own, so a seed's plain clinic does not depend on them."""
    random, clinic, today = Random(f"further rules {seed}"), snapshot.clinic, snapshot.today
    machines = (*clinic.machines, *([clinic.ion.beam] if clinic.ion else []))
    special = [random_special_hours(random, machines, today) for _ in range(random.randrange(5))]
    target = WaitingTarget(
        name="target",
        days=random.choice([3, 21]),
        counted_from=random.choice(["referral", "decision", "ready"]),
    )
    clinic = clinic.replace(
        protocols=[further_protocol(random, protocol) for protocol in clinic.protocols],
        special_hours=special[:2],
        waiting_targets=rarely(random, (target,), ()),
        booking=clinic.booking.replace(make_up=some(random, clinic.booking.make_up)),
    )
    courses = snapshot.courses
    courses = [further_course(random, c, courses[:n], snapshot) for n, c in enumerate(courses)]
    return snapshot.replace(clinic=clinic, courses=courses, special_hours=special[2:])
