"""Made-up future orders, drawn from real past ones."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import count
from random import Random

from engine.booking.policy.forecast import order_like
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

    def boosts_like(order: Course, primary: Course) -> Iterator[Course]:
        for number, boost in enumerate(boosts[order.id]):
            copy, _ = order_like(
                snapshot, boost, primary.ordered_on, f"{primary.id}.{number}", primary.patient
            )
            yield copy.replace(follows=primary.id)
            yield from boosts_like(boost, copy)

    courses, patients = [], []
    for day in days:
        random, elapsed = Random(f"{seed} {day}"), 0.0
        for number in count():
            elapsed += random.expovariate(1)
            if elapsed > rate * demand:
                break
            order, name = random.choice(heads), f"what-if {day} {number}"
            course, patient = order_like(snapshot, order, day, name, name)
            courses += [course, *boosts_like(order, course)]
            patients.append(patient)
    return courses, patients
