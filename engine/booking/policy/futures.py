"""What a placement costs the patients who are booked after it: those waiting, and those yet to come."""

from collections.abc import Sequence
from datetime import date
from statistics import mean

import numpy as np

from engine.booking.course_rules import allowed_linacs
from engine.booking.policy.forecast import forecast, order_like
from engine.booking.state import SearchState
from engine.model import Course, Patient, Schedule, Snapshot
from engine.preparation import starts_after_approval

FUTURES = 6
DAYS_AHEAD = 10
MOST_ORDERS = 30
"""A future ends after this many orders, or after `DAYS_AHEAD` working days. It caps the waiting ones too."""


Placeholder = tuple[Course, Patient]
"""An order that might come. It exists only while offers are compared."""


def sample_futures(snapshot: Snapshot, course: Course, seed: int) -> list[list[Placeholder]]:
    """Poisson arrivals like the recent ones that compete for this course's linacs, with their wishes."""
    expected, random = forecast(snapshot), np.random.default_rng(seed)
    rivals = [order for order in _rivals(snapshot, course, expected.orders) if not order.follows]
    days = [snapshot.clinic.calendar.add_working_days(snapshot.today, n + 1) for n in range(DAYS_AHEAD)]

    def placeholder(name: str, day: date) -> Placeholder:
        order, patient = order_like(snapshot, rivals[random.integers(len(rivals))], day, name, name)
        if starts_after_approval(snapshot.clinic, order):
            # It stands for an order that will have been approved by its start.
            ready = max(order.not_before or day, order.approved_on or day)
            order = order.replace(approved_on=snapshot.today, not_before=ready)
        return order, patient

    futures = []
    for future in range(FUTURES if rivals else 0):
        counts = random.poisson(len(rivals) / expected.days, len(days))
        arrivals = [day for day, count in zip(days, counts, strict=True) for _ in range(count)][:MOST_ORDERS]
        futures.append([placeholder(f"placeholder {future} {n}", day) for n, day in enumerate(arrivals)])
    return futures


def cost_to_others(
    snapshot: Snapshot,
    course: Course,
    placements: Sequence[Schedule],
    waiting: Sequence[Course],
    futures: Sequence[Sequence[Placeholder]],
) -> list[float]:
    """For each placement: the cost of then booking the waiting orders, and on average each future."""
    known = sorted(_rivals(snapshot, course, waiting), key=lambda order: (order.priority, order.ordered_on))
    known = [order for order in known if not order.follows][:MOST_ORDERS]
    imagined = [placeholder for future in futures for placeholder in future]
    if len(placements) == 1 or not (known or imagined):
        return [0.0] * len(placements)
    world = snapshot.replace(
        courses=(*snapshot.courses, *(order for order, _ in imagined)),
        patients=(*snapshot.patients, *(patient for _, patient in imagined)),
    )
    names = [course.id, *(order.id for order in known), *(order.id for order, _ in imagined)]
    empty = SearchState.of(world, names)

    def cost_of(state: SearchState, orders: Sequence[Course]) -> float:
        indices = [state.shared.index[order.id] for order in orders if order.id in state.shared.index]
        state.insert(indices)
        return float(state.plan.summary["cost"][indices].sum())

    costs = []
    for placement in placements:
        state = empty.copy()
        state.adopt(course.id, placement.appointments)
        certain = cost_of(state, known)
        likely = [cost_of(state.copy(), [order for order, _ in future]) for future in futures]
        costs.append(certain + mean(likely or [0]))
    return costs


def _rivals(snapshot: Snapshot, course: Course, orders: Sequence[Course]) -> list[Course]:
    linacs = allowed_linacs(snapshot.clinic, course)
    return [order for order in orders if linacs & allowed_linacs(snapshot.clinic, order)]
