"""Whatever happens to chains of linac and particle courses, plans are valid and need no safety net."""

from datetime import timedelta
from random import Random

import pytest

from benchmarks.soak.clinic import random_clinic, random_order
from engine.model import Downtime, Effort, Snapshot
from engine.planner import plan, repair
from tests.builders import FRIDAY, at
from tests.ion_builders import shifted
from tests.strategies import assert_no_safety_net, rarely
from validators import validate

QUICK = Effort(work=0.01, bound=False)


def with_a_chain(snapshot, random):
    """A new patient's chain, or more boosts for any course. They follow in turn, or are forked."""
    courses = list(snapshot.courses)
    chain = [random.choice(courses)] if courses and random.random() < 0.3 else []
    for _ in range(random.randint(1, 2) if chain else random.randint(2, 4)):
        primary = random.choice([chain[0], chain[-1], chain[-1]]) if chain else None
        patient, follows = (primary.patient, primary.id) if primary else (f"p{len(courses)}", None)
        chain.append(random_order(random, f"c{len(courses)}", patient, snapshot.today, follows))
        courses.append(chain[-1])
    return snapshot.replace(courses=courses)


def changed_order(course, random):
    count = max(1, course.fractions + rarely(random, random.choice([-8, -3, -1, 1, 4]), 0, 0.2))
    status = rarely(random, random.choice(["held", "held", "revoked"]), "active", 0.06)
    return course.replace(fractions=count, status="revoked" if course.status == "revoked" else status)


def changed_appointment(appointment, now, random):
    luck = random.random()
    if not appointment.is_live or appointment.status == "done":
        return appointment
    if appointment.start < now:
        return appointment.replace(status="missed" if luck < 0.08 else "done")
    if luck < 0.05:
        by = timedelta(days=random.choice([-3, -1, 0, 0, 1, 6]), minutes=random.choice([0, 20]))
        return shifted(appointment, by).replace(fixed=True)
    return appointment.replace(status="cancelled", fixed=True) if luck < 0.07 else appointment


def days_later(snapshot, random):
    now = snapshot.now + timedelta(days=random.randint(1, 3))
    start = now + timedelta(days=random.randrange(8))
    machine = random.choice(snapshot.clinic.machines)
    down = Downtime(machine=machine, start=start, end=start + timedelta(days=random.randint(1, 2)))
    return snapshot.replace(
        now=now,
        courses=[changed_order(course, random) for course in snapshot.courses],
        appointments=[changed_appointment(a, now, random) for a in snapshot.appointments],
        downtime=(*snapshot.downtime, down),
    )


def nights(seed):
    """Each snapshot, with its planner and its schedule."""
    random = Random(seed)
    snapshot = with_a_chain(Snapshot(clinic=random_clinic(random, FRIDAY), now=at(FRIDAY, "22:00")), random)
    for night in range(5):
        snapshot = with_a_chain(snapshot, random) if night < 3 else snapshot
        planner = rarely(random, repair, plan, 0.2 * bool(night))
        schedule = planner(snapshot, QUICK)
        yield snapshot, planner, schedule
        snapshot = days_later(snapshot.apply(schedule), random)


@pytest.mark.parametrize("seed", [*range(8), 26, 89])
def test_nights_with_random_chains(seed):
    for snapshot, planner, schedule in nights(seed):
        assert validate(snapshot, schedule, complete=planner is plan).errors == []
        assert_no_safety_net(schedule)
