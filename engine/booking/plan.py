"""One run for the linacs: repair, book around the reserve, let tentative courses give way, and tell."""

from collections.abc import Sequence

from engine.booking.book import book
from engine.booking.notification import announce
from engine.booking.notification_moves import bring_forward, make_room
from engine.booking.objective import add_up, score
from engine.booking.options import Options
from engine.booking.repair import repair
from engine.booking.repair_damage import find_damage, was_planned
from engine.booking.reservation import reserve
from engine.model import Course, Effort, Result, Schedule, Snapshot

SIDE_SHARE = 0.1
"""The share of the run's effort for each search besides the main one."""


def plan(snapshot: Snapshot, effort: Effort, *, new_courses: bool = True) -> Schedule:
    """Mend what no longer holds and, with `new_courses`, book the open orders and confirm what is near."""
    side = effort.replace(
        work=effort.work * SIDE_SHARE, seconds=effort.seconds and effort.seconds * SIDE_SHARE
    )
    orders = open_orders(snapshot) if new_courses else []
    damage = find_damage(snapshot)
    mended = repair(snapshot, damage, side if orders else effort)
    booked = book_orders(snapshot.apply(mended), orders, effort)
    draft = announce(snapshot, mended.then(booked), confirm=new_courses)
    if not (mended.appointments or booked.appointments or draft.unbooked):
        return draft

    moves = _moves_for_gain(snapshot, draft, side) if booked.appointments else Schedule()
    failed = [u.course for u in draft.unbooked if not (u.course in damage and damage[u.course].needs_person)]
    if failed:
        moves = moves.then(make_room(snapshot.apply(draft.then(moves)), failed, side, rebook=False))
    if not moves.appointments:
        return draft
    helped = {appointment.course for appointment in moves.appointments}
    final = draft.then(moves).replace(unbooked=tuple(u for u in draft.unbooked if u.course not in helped))
    results = (_restated(result, snapshot.apply(final), orders) for result in booked.results)
    return announce(snapshot, final.replace(results=(*mended.results, *results)))


def open_orders(snapshot: Snapshot) -> list[Course]:
    """The active linac courses that need fractions and have no appointment."""
    return [
        course
        for course in snapshot.courses
        if course.status == "active" and not course.is_particle and course.delivered < course.fractions
        if not was_planned(snapshot, course)
    ]


def book_orders(snapshot: Snapshot, orders: Sequence[Course], effort: Effort) -> Schedule:
    """Book around the reserve. A course that fits nowhere else may use it."""
    if not orders:
        return Schedule()
    names, held = [course.id for course in orders], reserve(snapshot, orders)
    schedule = book(snapshot, names, effort, Options(held=held))
    failed = [unbooked.course for unbooked in schedule.unbooked]
    if not any(held.get(name) for name in failed):
        return schedule
    rest = book(snapshot.apply(schedule), failed, effort.replace(bound=False))
    if not rest.appointments:
        return schedule.replace(unbooked=rest.unbooked)
    whole = Schedule(appointments=schedule.appointments + rest.appointments, unbooked=rest.unbooked)
    return whole.replace(results=tuple(_restated(r, snapshot.apply(whole), orders) for r in schedule.results))


def _moves_for_gain(snapshot: Snapshot, draft: Schedule, effort: Effort) -> Schedule:
    """Only a run that books something looks for gains, so that a repeated run changes nothing."""
    if not any(a.status == "proposed" for a in (*snapshot.appointments, *draft.appointments)):
        return Schedule()
    state = snapshot.apply(draft)
    older = [course.id for course in snapshot.courses if was_planned(snapshot, course)]
    fresh = [c.id for c in open_orders(snapshot) if c.priority == "A" and not c.follows]
    waiting = [name for name, costs in score(state, fresh).items() if costs.terms["wait"]]
    moves = make_room(state, waiting, effort, rebook=True)
    listed = {unbooked.course for unbooked in draft.unbooked}
    return moves.then(bring_forward(state.apply(moves), [n for n in older if n not in listed], effort))


def _restated(result: Result, after: Snapshot, orders: Sequence[Course]) -> Result:
    """The result for the orders as they ended up. The bound was proved for another diary, and is dropped."""
    total = add_up(score(after, [course.id for course in orders]).values())
    whole = all(after.fractions_of(course.id) for course in orders)
    status = "feasible" if whole else "partial"
    return result.replace(
        objective=total.total, terms=total.terms, costs=total.costs, bound=None, status=status
    )
