"""Made-up future orders, drawn from real past ones."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import count
from random import Random

from engine.model import Course, Patient, Snapshot
from engine.model.calendar import DAY


def resample(
    snapshot: Snapshot, past: Sequence[Course], days: Sequence[date], demand: float, seed: int
) -> tuple[list[Course], list[Patient]]:
    """Poisson arrivals on `days` at `demand` times the past rate, each a copy of a past order and its boosts.

    With the same seed a higher demand only adds arrivals, so that scenarios can be compared in pairs.
    """
    known, boosts = {course.id for course in past}, defaultdict(list)
    for course in past:
        boosts[course.follows].append(course)
    heads = [course for course in past if course.follows not in known]
    ordered = [course.ordered_on for course in past]
    rate = len(heads) / max(1, len(snapshot.clinic.calendar.working_days(min(ordered), max(ordered) + DAY)))

    def copies(order: Course, name: str, patient: str, day: date, follows: str | None) -> Iterator[Course]:
        shift = day - order.ordered_on
        yield order.replace(
            id=name,
            label="",
            patient=patient,
            status="active",
            delivered=0,
            last_delivered=None,
            requests=(),
            ordered_on=day,
            not_before=order.not_before and order.not_before + shift,
            target=order.target and order.target + shift,
            follows=follows,
        )
        for number, boost in enumerate(boosts[order.id]):
            yield from copies(boost, f"{name}.{number}", patient, day, name)

    courses, patients = [], []
    for day in days:
        random, elapsed = Random(f"{seed} {day}"), 0.0
        for number in count():
            elapsed += random.expovariate(1)
            if elapsed > rate * demand:
                break
            order, name = random.choice(heads), f"what-if {day} {number}"
            courses += copies(order, name, name, day, None)
            model = snapshot.patient.get(order.patient)
            patients.append(Patient(id=name, available=model.available if model else ()))
    return courses, patients
