"""The generated clinic with its whole pathway: scans, approvals, reviews, shared resources and infusions."""

from collections.abc import Iterator, Sequence
from datetime import date, time, timedelta
from math import ceil
from random import Random

from engine.chains import own_earliest_day
from engine.model import (
    WEEKDAYS,
    Appointment,
    Chemotherapy,
    Clinic,
    Course,
    Hours,
    Need,
    Protocol,
    SharedResource,
    Snapshot,
    Step,
)
from engine.model.calendar import DAY
from engine.preparation import scan_day, starts_after_approval

_MASKED = ("head-and-neck", "brain", "radiosurgery")
_FOLLOWED_UP = ("head-and-neck", "lung")
_NEEDS = {
    "breast-breath-hold": "breath-hold",
    "stereotactic-body": "first-check",
    "radiosurgery": "first-check",
    "child": "anaesthesia",
}
_WITH_CHEMOTHERAPY = ("cervix",)
_INFUSION = "Chemotherapy infusion"
_INFUSION_STARTS, _INFUSION_LENGTH = (8 * 60 + 30, 9 * 60 + 30, 10 * 60 + 30), timedelta(hours=3)
_CHILD = Protocol(
    id="child",
    priority="B",
    fractions=4,
    first_minutes=45,
    later_minutes=45,
    pre_treatment_days=5,
    target_days=5,
    cadence="fixed-weekdays",
    weekdays=("mon", "thu"),
)


def _numbered(prefix: str, name: str, count: int) -> list[SharedResource]:
    return [SharedResource(id=f"{prefix}{n}", name=f"{name} {n}") for n in range(1, count + 1)]


def _ids(resources: Sequence[SharedResource]) -> tuple[str, ...]:
    return tuple(resource.id for resource in resources)


def with_pathway(clinic: Clinic) -> Clinic:
    """For ten linacs: two CTs, a mould room, two breath-hold kits, six doctors and an anaesthetist."""
    size = len(clinic.linacs)
    scanners, kits = (
        _numbered("CT", "CT scanner", ceil(size / 5)),
        _numbered("kit", "Breath-hold kit", ceil(size / 5)),
    )
    rooms = _numbered("mould", "Mould room", ceil(size / 10))
    mornings = (Hours(start=time(8), end=time(12, 30), days=("mon", "thu")),)
    anaesthetists = [
        one.replace(hours=mornings) for one in _numbered("anaesthetist", "Anaesthetist", ceil(size / 10))
    ]
    doctors = [
        doctor.replace(
            hours=(
                Hours(
                    start=time(8), end=time(17), days=tuple(d for d in WEEKDAYS[:5] if d != WEEKDAYS[n % 5])
                ),
            )
        )
        for n, doctor in enumerate(_numbered("doctor", "Doctor", max(2, ceil(0.6 * size))))
    ]
    steps = (
        Step(id="mask", minutes=20, pool=_ids(rooms), next_step="ct", max_lag_minutes=60),
        Step(id="ct", name="planning CT", minutes=30, pool=_ids(scanners), max_lag_days=28),
        Step(id="review", when="during", minutes=10, pool=_ids(doctors)),
        Step(id="follow-up", when="after", minutes=20, pool=_ids(doctors), min_lag_days=28, max_lag_days=42),
    )
    needs = (
        Need(id="anaesthesia", pool=_ids(anaesthetists)),
        Need(id="breath-hold", pool=_ids(kits)),
        Need(id="first-check", pool=_ids(doctors), fractions="first"),
    )
    return clinic.replace(
        equipment=(*scanners, *rooms, *kits),
        staff=(*doctors, *anaesthetists),
        steps=steps,
        needs=needs,
        chemotherapy=(Chemotherapy(id="weekly-cisplatin", types=(_INFUSION,), within_hours=4),),
        protocols=tuple(map(_protocol, (*clinic.protocols, _CHILD))),
    )


def _protocol(protocol: Protocol) -> Protocol:
    name, days = protocol.id, protocol.pre_treatment_days
    if not days:  # A boost is planned on its primary's scan.
        return protocol
    is_long = (protocol.fractions or 0) > 3 or name == "palliative"
    steps = {
        "mask": name in _MASKED,
        "ct": True,
        "review": is_long and name not in ("palliative", "child"),
        "follow-up": name in _FOLLOWED_UP,
    }
    return protocol.replace(
        steps=tuple(step for step, is_listed in steps.items() if is_listed),
        pre_treatment_from="ct",
        pre_treatment_days=days - 1,
        needs_approval=days > 1,
        needs=(_NEEDS[name],) if name in _NEEDS else (),
        chemotherapy="weekly-cisplatin" if name in _WITH_CHEMOTHERAPY else None,
    )


def pathway_orders(
    clinic: Clinic, courses: Sequence[Course], seed: int = 0
) -> tuple[list[Course], list[Appointment]]:
    """Generated orders as that clinic has them, and the infusions that go with them.

    An approval comes as many days after the order as it takes after the scan, which is how a replay reads it.
    """
    random, orders, infusions = Random(seed), [], list[Appointment]()
    doctors = clinic.step["review"].pool
    for course in courses:
        if course.protocol == "skin" and random.random() < 0.5:
            fields = _CHILD.model_dump(
                include={"priority", "fractions", "first_minutes", "later_minutes", "modality"}
            )
            course = course.replace(protocol=_CHILD.id, machines=(), **fields)
        protocol = clinic.protocol[course.protocol]
        delay = random.randint(protocol.pre_treatment_days // 2, protocol.pre_treatment_days)
        course = course.replace(
            oncologist=random.choice(doctors),
            chemotherapy=protocol.chemotherapy,
            approved_on=course.ordered_on + delay * DAY if protocol.needs_approval else None,
        )
        orders.append(course)
        infusions += _infusions(clinic, course, random) if course.chemotherapy else ()
    return orders, infusions


def _infusions(clinic: Clinic, course: Course, random: Random) -> Iterator[Appointment]:
    calendar, minute = clinic.calendar, random.choice(_INFUSION_STARTS)
    earliest = own_earliest_day(Snapshot(clinic=clinic, now=calendar.at(course.ordered_on)), course)
    first = calendar.add_working_days(earliest, 2)
    for week in range(5):
        start = calendar.at(calendar.add_working_days(first + timedelta(weeks=week), 0), minute)
        yield Appointment(
            id=f"infusion-{course.id}-{week + 1}",
            kind="other",
            types=(_INFUSION,),
            patient=course.patient,
            start=start,
            end=start + _INFUSION_LENGTH,
            fixed=True,
        )


def without_approvals(clinic: Clinic) -> Clinic:
    return clinic.replace(protocols=tuple(p.replace(needs_approval=False) for p in clinic.protocols))


def as_approved(booked: Snapshot, clinic: Clinic) -> Snapshot:
    """A diary that was booked `without_approvals`, as it would be with those that were given before today."""
    courses, waiting = [], set[str]()
    for course in booked.courses:
        day: date | None = None
        if course.approved_on and (scanned := scan_day(booked, course)):
            day = scanned + (course.approved_on - course.ordered_on)
        is_open = starts_after_approval(clinic, course) and (day is None or day >= booked.today)
        has_begun = any(first.start < booked.now for first in booked.fractions_of(course.id)[:1])
        if not has_begun and (is_open or course.follows in waiting):
            waiting.add(course.id)
        day = min(day, booked.today) if day and has_begun else day
        courses.append(course.replace(approved_on=day if day and day <= booked.today else None))
    before = {step.id for step in clinic.steps if step.when == "before"}
    unbooked = {a.id for name in waiting for a in booked.appointments_of(name) if a.kind not in before}
    return booked.without(unbooked).replace(clinic=clinic, courses=tuple(courses))
