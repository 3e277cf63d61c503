"""The two reasons for which a tentative course moves: to make room for another, and for its own gain."""

from collections.abc import Iterable, Sequence

from engine.booking.objective import add_up, score
from engine.booking.options import Limits, Options
from engine.booking.policy.clashes import clashing, diaries
from engine.booking.policy.notification import as_moves, is_tentative, latest_start, lifted
from engine.booking.policy.repair import mend, with_boosts
from engine.booking.policy.reservation import reserve
from engine.model import Course, Effort, Schedule, Snapshot
from engine.model.opening import MachineDays

MOST_TRIES = 5
"""Room is sought for this many courses in one run, the most urgent first."""


def make_room(snapshot: Snapshot, names: Sequence[str], effort: Effort, *, rebook: bool) -> Schedule:
    """Move tentative courses out of the way of these, one at a time, where that is worth it.

    With `rebook`, these were booked in this very run, and are placed anew if the gain is enough.
    Without, they could not be booked or mended, and any valid plan is a gain.
    """
    schedule = Schedule()
    if not names or not any(is_tentative(snapshot, course) for course in snapshot.courses):
        return schedule
    hopeful = _hopeful(snapshot, names, effort, rebook=rebook) if len(names) > 1 else names
    courses = sorted(map(snapshot.course.__getitem__, hopeful), key=lambda c: (bool(c.follows), c.priority))
    for course in courses[:MOST_TRIES]:
        if deal := _displace(snapshot, course.id, effort, rebook=rebook):
            schedule, snapshot = schedule.then(deal), snapshot.apply(deal)
    return schedule


def bring_forward(snapshot: Snapshot, names: Iterable[str], effort: Effort) -> Schedule:
    """Start those of these courses sooner that are tentative and wait, where time has come free."""
    least, schedule = snapshot.clinic.notification.min_gain, Schedule()
    heads = [
        n for n in names if not snapshot.course[n].follows and is_tentative(snapshot, snapshot.course[n])
    ]
    waiting = (name for name, old in score(snapshot, heads).items() if old.terms["wait"])
    chains = [with_boosts(snapshot, [name]) for name in waiting]
    chains = [chain for chain in chains if all(is_tentative(snapshot, course) for course in chain)]
    courses = [course for chain in chains for course in chain]
    options = Options(
        held=reserve(snapshot, courses),
        limits=_limits(snapshot, courses),
        explain=False,
        keeps_told_steps=True,
    )
    if len(chains) > 1:
        together = snapshot.apply(_afresh(snapshot, courses, effort, options))
        gains = {chain[0].id: _gain(snapshot, together, [chain[0].id]) for chain in chains}
        hopeful = (chain for chain in chains if gains[chain[0].id] >= least)
        chains = sorted(hopeful, key=lambda chain: -gains[chain[0].id])[:MOST_TRIES]
    for chain in chains:
        deal = _afresh(snapshot, chain, effort, options)
        if deal.unbooked or not (moved := _moved(snapshot, deal)):
            continue
        after = snapshot.apply(deal)
        if _gain(snapshot, after, moved) >= least * len(moved):
            schedule, snapshot = schedule.then(deal), after
    return schedule


def _afresh(snapshot: Snapshot, courses: Sequence[Course], effort: Effort, options: Options) -> Schedule:
    """Tentative courses, booked as if they were new."""
    names = [course.id for course in courses]
    return as_moves(snapshot, mend(lifted(snapshot, names), names, effort, options))


def _hopeful(snapshot: Snapshot, names: Sequence[str], effort: Effort, *, rebook: bool) -> list[str]:
    """Those that would fare better if there were no tentative courses at all."""
    plan = _first_pick(snapshot, names, effort, rebook=rebook)
    after, failed = snapshot.apply(plan), {unbooked.course for unbooked in plan.unbooked}
    return [n for n in names if n not in failed and (not rebook or _gain(snapshot, after, [n]) > 0)]


def _displace(snapshot: Snapshot, name: str, effort: Effort, *, rebook: bool) -> Schedule | None:
    own = _first_pick(snapshot, [name], effort, rebook=rebook)
    crowded = snapshot.apply(own)
    placed = {appointment.id for appointment in own.appointments}
    gainers = {appointment.course or "" for appointment in own.appointments}
    if own.unbooked or (rebook and _gain(snapshot, crowded, gainers) <= 0):
        return None
    by_machine, _ = diaries(crowded)
    pairs = (pair for diary in by_machine.values() for pair in clashing(diary))
    in_the_way = sorted({a.course or "" for p in pairs if placed & {p[0].id, p[1].id} for a in p} - gainers)
    chains = with_boosts(crowded, in_the_way)
    told = [course.id for course in chains if not is_tentative(snapshot, course)]
    others = mend(
        crowded,
        in_the_way,
        effort,
        Options(limits=_limits(snapshot, chains), explain=False, keeps_told_steps=True),
        leave=told,
    )
    after, moved = crowded.apply(others), _moved(crowded, others)
    days = MachineDays(after)
    used = {(resource, days.day_of(a)) for a in own.appointments for resource in a.resources}
    if others.unbooked or not moved.issuperset(in_the_way) or days.overfull & used:
        return None
    least = snapshot.clinic.notification.min_gain * len(moved)
    if rebook and _gain(snapshot, after, gainers | moved) < least:
        return None
    return Schedule(appointments=own.then(others).appointments)


def _first_pick(snapshot: Snapshot, names: Sequence[str], effort: Effort, *, rebook: bool) -> Schedule:
    """What these courses would get if they came before other patients' tentative ones."""
    courses = with_boosts(snapshot, names)
    patients = {course.patient for course in courses}
    queues = {course.protocol for course in courses} if snapshot.clinic.booking.start_order else set()
    aside = {
        course.id
        for course in snapshot.courses
        if course.patient not in patients and course.protocol not in queues and is_tentative(snapshot, course)
    }
    if rebook:
        aside |= {course.id for course in courses}
    wanted = [course.id for course in courses] if rebook else names
    return mend(lifted(snapshot, aside), wanted, effort, Options(explain=False))


def _limits(snapshot: Snapshot, courses: Iterable[Course]) -> dict[str, Limits]:
    return {course.id: Limits(latest_start=latest_start(snapshot, course)) for course in courses}


def _moved(snapshot: Snapshot, schedule: Schedule) -> set[str]:
    return {change.after.course or "" for change in snapshot.changes(schedule)}


def _gain(before: Snapshot, after: Snapshot, names: Iterable[str]) -> float:
    courses = sorted(names)
    return add_up(score(before, courses).values()).total - add_up(score(after, courses).values()).total
