"""Tiny and random ion centres for tests."""

from datetime import timedelta
from random import Random

from engine.model import (
    WEEKDAYS,
    BookingSettings,
    Delivery,
    Downtime,
    Effort,
    Hours,
    IonCentre,
    IonTreatment,
    Notification,
    Patient,
    Room,
    Schedule,
    Span,
    SpecialHours,
)
from engine.planner import repair
from tests import builders as build
from validators import validate

MINUTE = timedelta(minutes=1)
QUICK = Effort(work=0.02, bound=False)
ON_A_GANTRY = Delivery(
    needs_gantry=True,
    entry_minutes=2,
    gantry_setup_minutes=10,
    fixed_setup_minutes=20,
    reposition_minutes=10,
    field_minutes=(4, 4),
    exit_minutes=1,
    turnaround_minutes=2,
)


def centre(**overrides):
    """R1 and R2 are gantries, and R3 has a fixed beam."""
    rooms = (Room(id="R1"), Room(id="R2"), Room(id="R3", kind="fixed"))
    fields = {"beam": "beam", "rooms": rooms, "scanners": ("PET",), "oncologists": ("O1", "O2")}
    return IonCentre(**{**fields, **overrides})


def clinic(ion=None, **overrides):
    fields = {"ion": centre(**(ion or {})), "booking": BookingSettings(horizon_days=70)}
    return build.clinic(**{**fields, **overrides})


def course(name="c1", setup=12, beam=10, teardown=3, pet=False, **overrides):
    parts = IonTreatment(setup_minutes=setup, beam_minutes=beam, teardown_minutes=teardown, pet=pet)
    return build.course(name, **{"modality": "proton", "fractions": 8, "ion": parts, **overrides})


def snapshot(*courses, **overrides):
    return build.snapshot(**{"clinic": clinic(), "courses": courses, **overrides})


def treatment(of, day, clock="09:00", room="R1", **overrides):
    """A treatment whose setup begins at `clock`, with an id such as c1-3 for day 3."""
    on = build.at(day, clock) + of.ion.setup_minutes * MINUTE
    beam = Span(start=on, end=on + of.ion.beam_minutes * MINUTE)
    minutes = of.ion.setup_minutes + of.ion.beam_minutes + of.ion.teardown_minutes
    fields = {"course": of.id, "patient": of.patient, "resource": room, "beam": beam, **overrides}
    return build.appointment(f"{of.id}-{day}", day, clock, minutes, **fields)


def follow_up(of, kind, day, clock, **overrides):
    minutes, resource = (30, "PET") if kind == "pet" else (10, "O1")
    fields = {"kind": kind, "course": of.id, "patient": of.patient, "resource": resource, "minutes": minutes}
    return build.appointment(f"{of.id}-{kind}-{day}", day, clock, **{**fields, **overrides})


def down(machine, day, start="00:00", end="23:59"):
    return Downtime(machine=machine, start=build.at(day, start), end=build.at(day, end))


def shifted(appointment, by):
    beam = appointment.beam and Span(start=appointment.beam.start + by, end=appointment.beam.end + by)
    return appointment.replace(start=appointment.start + by, end=appointment.end + by, beam=beam)


def _random_span(random, first_day, days):
    start = build.at(first_day + random.randrange(days), "08:00") + random.randrange(0, 200, 5) * MINUTE
    return {"start": start, "end": start + random.choice([20, 90, 300, 900]) * MINUTE}


def _random_clinic(random, method):
    span = random.choice([5, 5, 5, 3, 7])
    morning, afternoon = (
        Hours(start="08:00", end="10:30"),
        Hours(start="11:00", end="14:00", days=WEEKDAYS[:4]),
    )
    ion = {
        "method": method,
        "hours": random.choice([(), (Hours(start="08:00", end="12:00"),), (morning, afternoon)]),
        "oncologists": random.choice([("O1", "O2"), ("O1", "O2"), ("O1",), ()]),
        "warm_up_minutes": random.choice([0, 20]),
        "switch_minutes": random.choice([0, 3, 10]),
        "span_days": span,
        "min_treatments": span - random.choice([1, 1, 1, 0, 2]),
        "pet": {"every_days": random.choice([5, 5, 2, 8]), "min_lag_minutes": random.choice([0, 10])},
        "exam": {"every_days": random.choice([5, 5, 1, 3])},
        "weights": {"wait": random.choice([0, 30]), "day_off": random.choice([0, 15])},
    }
    protocols = (
        build.protocol(),
        build.protocol(id="slow", pre_treatment_days=6, target_days=3, start_weekdays=WEEKDAYS[:3]),
        build.protocol(id="narrow", preferred_machines=["R1"], allowed_machines=["R3"], max_boost_gap_days=1),
        build.protocol(id="not-friday", weekdays=WEEKDAYS[:4]),
    )
    holidays = {build.MONDAY + timedelta(random.randrange(20)) for _ in range(random.randrange(3))}
    notification = Notification(days=random.choice([0, 7]))
    return clinic(
        ion, protocols=protocols, calendar=build.calendar(holidays=holidays), notification=notification
    )


def _random_course(random, name, ordered_on, earlier):
    primary = random.choice(earlier) if earlier and random.random() < 0.25 else None
    delivered = random.choice([0] * 7 + [2])
    return course(
        name,
        setup=random.choice([0, 12, 22]),
        beam=random.randint(1, 20),
        teardown=random.choice([0, 3, 6]),
        pet=random.random() < 0.4,
        modality=random.choice(["proton", "carbon"]),
        protocol=random.choice(["standard", "standard", "slow", "narrow", "not-friday"]),
        priority=random.choice("ABC"),
        fractions=delivered + random.randint(1, 9),
        delivered=delivered,
        last_delivered=ordered_on - timedelta(random.randrange(3)) if delivered else None,
        ordered_on=ordered_on,
        target=None if primary else random.choice([None, ordered_on + timedelta(random.randint(3, 14))]),
        patient=primary.patient if primary else f"p-{name}",
        follows=primary.id if primary and random.random() < 0.8 else None,
        machines=random.choice([(), (), ("R1",), ("R2", "R3")]),
        delivery=random.choice([None, None, ON_A_GANTRY]),
        oncologist=random.choice([None, "O1", "O2"]),
    )


def with_trouble(before, random, orders):
    """The snapshot with more orders, downtime, limits on patients and appointments that others made."""
    day, courses = (before.today - build.MONDAY).days, list(before.courses)
    for _ in range(orders):
        courses.append(_random_course(random, f"c{len(courses)}", before.today, courses))
    shared = [name for name in before.clinic.resources if name not in before.clinic.linac]
    downtime = [
        Downtime(machine=random.choice(shared), **_random_span(random, day + 1, 10)) for _ in range(2)
    ]
    limited = Patient(
        id=random.choice(courses).patient,
        available=random.choice([(), (Hours(start="09:00", end="11:45"),)]),
        away=(Span(**_random_span(random, day + 1, 10)),),
    )
    other = build.appointment(
        f"other-{len(before.appointments)}",
        day + random.randint(1, 10),
        "08:15",
        45,
        kind="other",
        fixed=True,
        patient=random.choice(courses).patient,
        resource=random.choice([None, *shared]),
    )
    return before.replace(
        courses=tuple(courses),
        patients=tuple((before.patient | {limited.id: limited}).values()),
        downtime=(*before.downtime, *downtime),
        appointments=(*before.appointments, other),
    )


def special(kind, start, end, *days, on=None, **overrides):
    """Special hours on these weekdays, or on any. `on` limits them to one day."""
    dates = {} if on is None else dict.fromkeys(("first", "last"), build.MONDAY + timedelta(on))
    hours = (Hours(start=start, end=end, days=days or WEEKDAYS),)
    return SpecialHours(kind=kind, hours=hours, **{**dates, **overrides})


def accepted(snapshot, option):
    """Once a person has chosen an option."""
    planned = snapshot.apply(Schedule(appointments=option.appointments))
    return planned.replace(waivers=snapshot.waivers + option.waivers)


def assert_options_hold(snapshot, entry):
    """Each option is valid with its waivers, needs all of them, and is left alone once it is accepted."""
    assert 1 <= len(entry.options) <= 3
    for option in entry.options:
        schedule = Schedule(appointments=option.appointments)
        allowed = snapshot.replace(waivers=snapshot.waivers + option.waivers)
        assert validate(allowed, schedule, complete=False).errors == []
        assert set(option.waivers) <= {
            v.waiver for v in validate(snapshot, schedule, complete=False).violations
        }
        night = repair(accepted(snapshot, option), QUICK)
        assert entry.course not in {item.course for item in (*night.appointments, *night.unbooked)}


def with_further_rules(before, random):
    """The snapshot with special hours, a long breakdown, and more rules on the orders that have no times."""
    day = (before.today - build.MONDAY).days
    where = [(), ("beam",), ("R1",), ("R2", "R3")]
    hours = [
        special("make-up", "08:00", "11:00", "sat", machines=random.choice(where)),
        special("make-up", "17:00", "19:00", machines=random.choice(where)),
        special("on-call", "06:00", "23:30", machines=random.choice(where)),
        special("extra", "07:00", "10:00", on=day + random.randint(1, 12), machines=random.choice(where)),
        special("instead", "09:30", "11:30", on=day + random.randint(1, 12), machines=random.choice(where)),
        special("instead", "10:00", "15:00", *WEEKDAYS[:4], first=before.today + timedelta(9)),
    ]
    rules = [
        {},
        {"max_extra_days": random.choice([0, 2])},
        {"max_days": random.choice([8, 12])},
        {"emergency": True},
        {"latest_start": before.today + timedelta(random.randint(1, 9))},
        {"excluded_machines": ("R2",), "preferred_machine": "R3"},
        {"protocol": "mornings"},
    ]
    mornings = build.protocol(id="mornings", hours=(Hours(start="08:30", end="10:00"),), max_extra_days=4)
    protocols = tuple((before.clinic.protocol | {"mornings": mornings}).values())
    machine, first = random.choice(["beam", "R1", "PET", "O1"]), day + random.randint(1, 6)
    return before.replace(
        clinic=before.clinic.replace(protocols=protocols),
        courses=tuple(
            c if before.appointments_of(c.id) else c.replace(**random.choice(rules)) for c in before.courses
        ),
        special_hours=(*before.special_hours, *random.sample(hours, 2)),
        downtime=(*before.downtime, *(down(machine, first + n) for n in range(random.randint(1, 4)))),
    )


def random_snapshot(seed, method="auto", orders=5):
    random = Random(seed)
    return with_trouble(snapshot(clinic=_random_clinic(random, method)), random, orders)


def days_later(planned, random):
    """Some days on, at any hour: treatments were missed, pinned or cancelled, and an order has changed."""
    now = planned.now + timedelta(days=random.randint(1, 5), hours=random.choice([0, 0, -13, -15]))
    appointments = []
    for appointment in planned.appointments:
        luck, changes = random.random(), {}
        if appointment.is_live and appointment.start < now:
            changes = {"status": "missed" if luck < 0.05 else "done"}
        elif appointment.is_live and luck < 0.05:
            changes = random.choice([{"fixed": True}, {"fixed": True, "beam": None}, {"status": "cancelled"}])
        appointments.append(appointment.replace(**changes))
    changed = random.choice(planned.courses)
    fractions = max(changed.delivered + 1, changed.fractions + random.choice([-2, 0, 0, 3]))
    courses = tuple(c.replace(fractions=fractions) if c is changed else c for c in planned.courses)
    return planned.replace(now=now, appointments=tuple(appointments), courses=courses)
