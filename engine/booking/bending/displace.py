"""Keeping every rule of a course by moving other patients."""

from collections.abc import Iterator, Sequence

from engine.booking.bending.leeway import Chain, Opened, attempt, narrowed
from engine.booking.course_rules import allowed_linacs, is_active_on_linacs
from engine.booking.options import Options
from engine.booking.policy.notification import announce
from engine.booking.policy.repair import mend, with_boosts
from engine.model import Appointment, Effort, Schedule, Snapshot
from engine.model.opening import MachineDays
from engine.model.timing import is_movable, overlap

MOST_MOVED = 5
"""No option moves more courses of other patients than this."""


def _in_reach(
    snapshot: Snapshot, chains: Sequence[Chain], listed: set[str], highest: str
) -> list[Appointment]:
    """Other patients' movable fractions on the chains' linacs, up to that priority."""
    linacs = {
        name for chain in chains for course in chain for name in allowed_linacs(snapshot.clinic, course)
    }
    patients = {chain[0].patient for chain in chains}
    return [
        fraction
        for course in snapshot.courses
        if is_active_on_linacs(course) and course.priority >= highest and not course.emergency
        if course.patient not in patients and course.id not in listed
        for fraction in snapshot.fractions_of(course.id)
        if fraction.resource in linacs and is_movable(fraction, snapshot)
    ]


def hopeful(snapshot: Snapshot, chains: Sequence[Chain], listed: set[str], effort: Effort) -> list[Chain]:
    """Those that would keep every rule if they came before everybody else."""
    if not (others := _in_reach(snapshot, chains, listed, "A")):
        return []
    empty = snapshot.without({fraction.id for fraction in others})
    return list(attempt(narrowed(empty, chains), {chain: {} for chain in chains}, Opened(), effort))


def _to_lift(snapshot: Snapshot, chain: Chain, listed: set[str]) -> Iterator[list[Appointment]]:
    """Ever more fractions: the least urgent patients' first, and first on the days that are spoken for."""
    days = MachineDays(snapshot)
    own = {days.day_of(a) for course in chain for a in snapshot.appointments_of(course.id)}
    for highest in (priority for priority in "CBA" if priority >= chain[0].priority):
        others = _in_reach(snapshot, [chain], listed, highest)
        yield [fraction for fraction in others if days.day_of(fraction) in own]
        yield others


def displace(snapshot: Snapshot, chain: Chain, listed: set[str], effort: Effort) -> Schedule | None:
    """Nobody more urgent is moved, and whoever is moved keeps every rule too."""
    tried: set[frozenset[str]] = {frozenset()}
    near = narrowed(snapshot, [chain])
    for lifted in _to_lift(snapshot, chain, listed):
        if (ids := frozenset(fraction.id for fraction in lifted)) in tried:
            continue
        tried.add(ids)
        if not (
            own := attempt(near.without(ids & near.appointment.keys()), {chain: {}}, Opened(), effort).get(
                chain
            )
        ):
            continue
        crowded, placed = snapshot.apply(own), [a for a in own.appointments if a.is_live]
        days = MachineDays(crowded)
        full = days.overfull & {(a.resource, days.day_of(a)) for a in placed}
        hit = [
            f for f in lifted if any(overlap(f, a) and set(f.resources) & set(a.resources) for a in placed)
        ]
        spare = {(f.resource, days.day_of(f)): f for f in lifted} if full else {}
        names = sorted({f.course or "" for f in (*hit, *(spare[day] for day in full if day in spare))})
        if len(names) > MOST_MOVED:
            continue
        theirs = [tuple(with_boosts(crowded, [name], listed)) for name in names]
        others = mend(
            narrowed(crowded, theirs) if theirs else crowded,
            names,
            effort,
            Options(explain=False),
            leave=listed,
        )
        after = crowded.apply(others)
        if not (others.unbooked or (full and full & MachineDays(after).overfull)):
            moved = (change.after for change in crowded.changes(announce(crowded, others)))
            return own.replace(appointments=(*own.appointments, *moved))
    return None
