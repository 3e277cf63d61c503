"""One run for the linacs: repair, book around the reserve, let tentative courses give way, and tell."""

from collections.abc import Callable, Sequence, Set
from dataclasses import replace
from datetime import date, timedelta

from engine.booking.book import book
from engine.booking.course_rules import is_active_on_linacs
from engine.booking.objective import add_up, score
from engine.booking.options import Options
from engine.booking.policy.damage import find_damage, was_planned
from engine.booking.policy.notification import announce, is_tentative, lifted
from engine.booking.policy.repair import repair, with_default_method
from engine.booking.policy.reservation import WEEK, coming_days, free_minutes, reserve
from engine.booking.policy.scarcity import spared
from engine.booking.policy.tentative_moves import bring_forward, make_room
from engine.booking.repair_bound import judged
from engine.chains import primaries_of
from engine.model import Course, Effort, Result, Schedule, Snapshot
from engine.model.opening import MachineDays
from engine.preparation import awaited
from engine.search.fallback import watching

SIDE_SHARE = 0.1
"""The share of the run's effort for each search besides the main one."""
_FIRST_WEEKS = timedelta(weeks=2)
_QUIET_DAYS, _MOST_ROUNDS = 2, 20


def plan(
    snapshot: Snapshot,
    effort: Effort,
    *,
    new_courses: bool = True,
    yielding: Set[str] = frozenset(),
    only: Set[str] | None = None,
) -> Schedule:
    """Mend what no longer holds and, with `new_courses`, book the open orders and confirm what is near.

    The caller moves the particle boosts in `yielding` afterwards, if a repair needs that. With `only`, no
    other course is mended, booked or confirmed.
    """
    with watching() as failures:
        schedule = _plan(snapshot, effort, new_courses, yielding, only)
    results = [result.replace(fallback="") for result in schedule.results[:-1]]
    results += [result.replace(fallback=failures.text) for result in schedule.results[-1:]]
    return schedule.replace(results=tuple(results))


def _plan(
    snapshot: Snapshot, effort: Effort, new_courses: bool, yielding: Set[str], only: Set[str] | None
) -> Schedule:
    side = _side_effort(effort)
    damage = find_damage(snapshot, only)
    orders = [order for order in open_orders(snapshot) if order.id not in damage] if new_courses else []
    orders = [order for order in orders if only is None or order.id in only]
    mended = repair(snapshot, damage, side if orders else effort, yielding)
    booked = book_orders(snapshot.apply(mended), orders, effort)
    draft = schedule = announce(snapshot, mended.then(booked), confirm=new_courses and only is None)
    if booked.appointments and only is None:
        schedule = _amended(snapshot, schedule, _moves_for_gain(snapshot, schedule, orders, side))
    stuck = {name for name, found in damage.items() if found.needs_person}
    if failed := [unbooked.course for unbooked in schedule.unbooked if unbooked.course not in stuck]:
        schedule = _amended(
            snapshot, schedule, make_room(snapshot.apply(schedule), failed, side, rebook=False)
        )
    if new_courses and only is None and _days_since_order(snapshot, max) >= _QUIET_DAYS:
        schedule = _with_gains_taken(snapshot, schedule, side)
    after, results = snapshot.apply(schedule), booked.results
    if schedule is not draft:
        results = tuple(_restated(result, after, orders, effort) for result in results)
    proving = effort.replace(seconds=side.seconds)
    repairs = (judged(result, snapshot.changes(mended), after, proving) for result in mended.results)
    return schedule.replace(results=(*repairs, *results))


def open_orders(snapshot: Snapshot) -> list[Course]:
    """The active linac courses that need fractions and have none booked, less those that await approval."""
    active = filter(is_active_on_linacs, snapshot.courses)
    lacking = (c for c in active if c.delivered < c.fractions and not was_planned(snapshot, c))
    return [course for course in lacking if not awaited(snapshot, course)]


def book_orders(snapshot: Snapshot, orders: Sequence[Course], effort: Effort) -> Schedule:
    """Book around the reserve. A course may use it if otherwise it, or a boost of it, would fit nowhere."""
    if not orders:
        return Schedule()
    held = {} if _starts_with_room(snapshot, orders) else reserve(snapshot, orders)
    options = Options(
        held=held, spared=spared(snapshot, orders), looks_ahead=snapshot.clinic.booking.look_ahead
    )
    names = [course.id for course in orders]
    schedule = book(snapshot, names, effort, options)
    stuck = (snapshot.course[unbooked.course] for unbooked in schedule.unbooked)
    if freed := {p.id for boost in stuck for p in primaries_of(snapshot, boost) if held.get(p.id)}:
        rest_held = {name: own for name, own in held.items() if name not in freed}
        again = book(snapshot, names, effort, replace(options, held=rest_held))
        schedule = min(schedule, again, key=lambda one: len(one.unbooked))
    failed = [unbooked.course for unbooked in schedule.unbooked]
    if not any(held.get(name) for name in failed):
        return schedule
    rest = book(snapshot.apply(schedule), failed, effort.replace(bound=False))
    if not rest.appointments:
        return schedule.replace(unbooked=rest.unbooked)
    whole = Schedule(appointments=schedule.appointments + rest.appointments, unbooked=rest.unbooked)
    return whole.replace(
        results=tuple(_restated(r, snapshot.apply(whole), orders, effort) for r in schedule.results)
    )


def _starts_with_room(snapshot: Snapshot, orders: Sequence[Course]) -> bool:
    """Whether the clinic is in its first week, and these leave it more than the static share.

    Its first orders may be a waiting list that was entered in one go, so they tell no rate.
    """
    clinic = snapshot.clinic
    if clinic.reservation.policy != "dynamic" or _days_since_order(snapshot, min) >= WEEK - 1:
        return False
    machines, days = MachineDays(snapshot), coming_days(snapshot, snapshot.today + _FIRST_WEEKS)
    whole, free = (
        sum(minutes(machines, linac, day) for linac in clinic.linac for day in days)
        for minutes in (MachineDays.usual_minutes, free_minutes)
    )
    wanted = sum(c.first_minutes + (min(c.fractions, len(days)) - 1) * c.later_minutes for c in orders)
    return free - wanted > clinic.reservation.static_share * whole


def _days_since_order(snapshot: Snapshot, which: Callable[[list[date]], date]) -> int:
    """The working days since the first, or the last, of the linac orders."""
    dates = [course.ordered_on for course in snapshot.courses if not course.is_particle]
    return len(snapshot.clinic.calendar.working_days(which(dates or [snapshot.today]), snapshot.today))


def _with_gains_taken(snapshot: Snapshot, schedule: Schedule, effort: Effort) -> Schedule:
    """Orders have stopped coming, so give back what was kept for them: all of it, lest a second run go on."""
    listed = {unbooked.course for unbooked in schedule.unbooked}
    for _ in range(_MOST_ROUNDS):
        state = snapshot.apply(schedule)
        names = [c.id for c in state.courses if is_tentative(state, c) and c.id not in listed]
        if not names or not (moves := bring_forward(state, names, effort)).appointments:
            break
        schedule = _amended(snapshot, schedule, moves)
    return schedule


def _amended(snapshot: Snapshot, schedule: Schedule, moves: Schedule) -> Schedule:
    if not moves.appointments:
        return schedule
    helped = {appointment.course for appointment in moves.appointments}
    unbooked = tuple(failed for failed in schedule.unbooked if failed.course not in helped)
    return announce(snapshot, schedule.then(moves).replace(unbooked=unbooked))


def _moves_for_gain(
    snapshot: Snapshot, draft: Schedule, orders: Sequence[Course], effort: Effort
) -> Schedule:
    """For a run that books something. A repeated one books nothing, and so changes nothing."""
    if not any(a.status == "proposed" for a in (*snapshot.appointments, *draft.appointments)):
        return Schedule()
    state = snapshot.apply(draft)
    older = [course.id for course in snapshot.courses if is_tentative(snapshot, course)]
    fresh = [c.id for c in orders if c.priority == "A" and not c.follows]
    waiting = [name for name, costs in score(state, fresh).items() if costs.terms["wait"]]
    moves = make_room(state, waiting, effort, rebook=True)
    listed = {unbooked.course for unbooked in draft.unbooked}
    return moves.then(bring_forward(state.apply(moves), [n for n in older if n not in listed], effort))


def _restated(result: Result, after: Snapshot, orders: Sequence[Course], effort: Effort) -> Result:
    """The result for the orders as they ended up, with a bound that is proved for the final diary."""
    names = [course.id for course in orders if after.fractions_of(course.id)]
    total, bound = add_up(score(after, names).values()), None
    if effort.bound and names:
        again = book(with_default_method(lifted(after, names)), names, _side_effort(effort))
        bound = None if again.unbooked else again.results[0].bound
    return result.replace(**total.as_result(bound, complete=len(names) == len(orders)))


def _side_effort(effort: Effort) -> Effort:
    return effort.replace(
        work=effort.work * SIDE_SHARE, seconds=effort.seconds and effort.seconds * SIDE_SHARE
    )
