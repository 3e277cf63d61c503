"""A seeded synthetic clinic of any size, its arrivals, and an evening in its life."""

from collections.abc import Iterator
from datetime import date, time, timedelta
from itertools import count
from random import Random
from statistics import mean
from typing import NamedTuple

from engine.booking.book import book
from engine.booking.policy.notification import announce
from engine.model import (
    Appointment,
    Calendar,
    Clinic,
    Course,
    Downtime,
    Effort,
    Hours,
    Linac,
    Patient,
    Protocol,
    Site,
    Snapshot,
)
from engine.model.calendar import DAY
from engine.model.opening import opening_of
from engine.study.catalogue import TREATMENTS, Build, Regimen, demo_patient
from engine.study.history import EVENING, forget_finished
from engine.study.pathway_generator import as_approved, pathway_orders, with_pathway, without_approvals

# One region: each linac's site and build. Larger clinics repeat it, and smaller ones stop early.
REGION: tuple[tuple[str, Build], ...] = (
    ("central", "arc"),
    ("central", "classic"),
    ("central", "arc"),
    ("north", "classic"),
    ("north", "arc"),
    ("central", "stereotactic"),
    ("east", "arc"),
    ("east", "classic"),
    ("south", "arc"),
    ("south", "classic"),
)
CALENDAR = Calendar(
    timezone="Europe/Brussels",
    hours=(Hours(start=time(8), end=time(17)),),
    windows=(time(8), time(10, 15), time(12, 30), time(14, 45)),
    country="BE",
)
DEFAULT_LOAD = 0.75
SERVICE_EVERY_DAYS = 60
"""Working days between two service days of one linac."""
WARM_UP = timedelta(weeks=11)
"""Longer than any course takes from order to end, so that the diary is in its steady state."""
_TREATMENT = {treatment.protocol.id: treatment for treatment in TREATMENTS}
_LIMITED_HOURS = (Hours(start=time(8), end=time(12, 30)), Hours(start=time(12, 30), end=time(17)))


class Arrivals(NamedTuple):
    courses: tuple[Course, ...]
    """In the order of their dates, each boost after its primary."""
    patients: tuple[Patient, ...]


def generate_clinic(today: date, linacs: int = 10, seed: int = 0) -> Clinic:
    """A clinic with four sites for every ten linacs, and service days from 3 months ago to a year ahead."""
    machines: list[Linac] = []
    builds: dict[str, Build] = {}
    groups: dict[tuple[int, Build], list[str]] = {}
    for number in range(linacs):
        region, place = divmod(number, len(REGION))
        site, build = REGION[place]
        machines.append(Linac(id=f"L{number + 1}", site=f"{site}-{region + 1}" if region else site))
        builds[machines[-1].id] = build
        groups.setdefault((region, build), []).append(machines[-1].id)
    sites = dict.fromkeys(linac.site for linac in machines)
    return Clinic(
        name="Demo clinic",
        calendar=CALENDAR,
        sites=tuple(Site(id=site, name=site.replace("-", " ").title()) for site in sites),
        linacs=tuple(machines),
        beam_matched=tuple(tuple(group) for group in groups.values() if len(group) > 1),
        downtime=tuple(_service_days(machines, today, Random(seed))),
        protocols=tuple(_protocol(treatment, builds) for treatment in TREATMENTS),
    )


def generate_arrivals(
    clinic: Clinic, first: date, last: date, seed: int = 0, load: float = DEFAULT_LOAD
) -> Arrivals:
    """Poisson orders for a generated clinic from `first` to `last`, asking for `load` of its open minutes."""
    random = Random(seed)
    shares = [treatment.share for treatment in TREATMENTS]
    mean_minutes = sum(t.share * _mean_minutes(t) for t in TREATMENTS) / sum(shares)
    courses: list[Course] = []
    patients: list[Patient] = []
    for day in clinic.calendar.working_days(first, last + DAY):
        minutes = sum(end - start for name in clinic.linac for start, end in opening_of(clinic, name).on(day))
        for _ in range(_poisson(load * minutes / mean_minutes, random)):
            treatment = random.choices(TREATMENTS, shares)[0]
            patients.append(_patient(len(patients) + 1, treatment, random))
            courses += _orders(clinic, len(patients), patients[-1], treatment, day, random)
    return Arrivals(tuple(courses), tuple(patients))


def loaded_snapshot(
    today: date, linacs: int = 10, seed: int = 0, load: float = DEFAULT_LOAD, *, pathway: bool = False
) -> Snapshot:
    """A generated clinic on the evening of `today`. Only the last working day's orders are still to book.

    With `pathway`, it also has steps, approvals, shared resources and chemotherapy.
    """
    return forget_finished(loaded_diary(today, linacs, seed, load, pathway=pathway))


def loaded_diary(
    today: date, linacs: int = 10, seed: int = 0, load: float = DEFAULT_LOAD, *, pathway: bool = False
) -> Snapshot:
    """The same with all that has been finished since the generated diary began."""
    clinic = generate_clinic(today, linacs, seed)
    courses, patients = generate_arrivals(clinic, today - WARM_UP, today, seed, load)
    whole, infusions = with_pathway(clinic) if pathway else clinic, list[Appointment]()
    if pathway:
        orders, infusions = pathway_orders(whole, courses, seed)
        clinic, courses = without_approvals(whole), tuple(orders)
    last_day = max((course.ordered_on for course in courses), default=today)
    earlier = tuple(course for course in courses if course.ordered_on < last_day)
    now = CALENDAR.at(today - WARM_UP, EVENING)
    past = Snapshot(clinic=clinic, now=now, patients=patients, courses=earlier, appointments=tuple(infusions))
    diary = book(past, [course.id for course in earlier], Effort(seed=seed, work=0.01, bound=False))
    failed = {unbooked.course for unbooked in diary.unbooked}
    kept = tuple(course for course in courses if failed.isdisjoint((course.id, course.follows)))
    evening = past.replace(now=CALENDAR.at(today, EVENING), courses=kept)
    evening = evening.apply(announce(evening, diary))
    return as_approved(evening, whole) if pathway else evening


def _service_days(linacs: list[Linac], today: date, random: Random) -> Iterator[Downtime]:
    """Whole days and afternoons in turn. The linacs of a region are never down together."""
    days = CALENDAR.working_days(today - WARM_UP, today + timedelta(days=366))
    spacing = SERVICE_EVERY_DAYS // len(REGION)
    for number, linac in enumerate(linacs):
        offset = number % len(REGION) * spacing + random.randrange(spacing - 1)
        for turn, day in enumerate(days[offset::SERVICE_EVERY_DAYS], start=number):
            hour, reason = (14, "Quality assurance") if turn % 2 else (8, "Service")
            start, end = CALENDAR.at(day, hour * 60), CALENDAR.at(day, 17 * 60)
            yield Downtime(machine=linac.id, start=start, end=end, reason=reason)


def _protocol(treatment: Regimen, builds: dict[str, Build]) -> Protocol:
    """With neither list filled, as in a clinic too small for that build, every linac will do."""
    return treatment.protocol.replace(
        fractions=treatment.fractions[0],
        preferred_machines=tuple(name for name, build in builds.items() if build in treatment.preferred),
        allowed_machines=tuple(name for name, build in builds.items() if build in treatment.allowed),
    )


def _mean_minutes(treatment: Regimen) -> float:
    first, later = treatment.protocol.first_minutes or 0, treatment.protocol.later_minutes or 0
    boost = _mean_minutes(_TREATMENT[treatment.boost]) / 2 if treatment.boost else 0
    return first + later * (mean(treatment.fractions) - 1) + boost


def _poisson(rate: float, random: Random) -> int:
    elapsed = 0.0
    return next(n for n in count() if (elapsed := elapsed + random.expovariate(1)) > rate)


def _patient(number: int, treatment: Regimen, random: Random) -> Patient:
    """One in twenty can come only in the morning, or only in the afternoon."""
    limited = random.random() < 0.05 and treatment.protocol.daily_limit == 1
    return demo_patient(number, (random.choice(_LIMITED_HOURS),) if limited else ())


def _orders(
    clinic: Clinic, number: int, patient: Patient, treatment: Regimen, day: date, random: Random
) -> Iterator[Course]:
    """A patient's course and perhaps its boost, both within the region where the patient lives."""
    home = random.randrange(len(clinic.linacs))
    region = clinic.linacs[home - home % len(REGION) :][: len(REGION)]
    local = len(clinic.linacs) > len(region) == len(REGION)
    wish = random.choices([None, time(9), time(11), time(13, 30), time(15, 30)], [20, 26, 26, 14, 14])[0]
    phases = [treatment]
    if treatment.boost and random.random() < 0.5:
        phases.append(_TREATMENT[treatment.boost])
    for is_boost, phase in enumerate(phases):
        protocol = clinic.protocol[phase.protocol.id]
        usable = protocol.preferred_machines + protocol.allowed_machines
        yield Course(
            id=f"order-{number}-boost" if is_boost else f"order-{number}",
            patient=patient.id,
            **protocol.model_dump(include={"modality", "priority", "first_minutes", "later_minutes"}),
            protocol=protocol.id,
            fractions=random.choice(phase.fractions),
            ordered_on=day,
            follows=f"order-{number}" if is_boost else None,
            machines=tuple(linac.id for linac in region if local and linac.id in usable),
            preferred_site=clinic.linacs[home].site,
            preferred_time=None if patient.available else wish,
        )
