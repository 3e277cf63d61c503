"""A primary and the boosts that follow it: what each asks of the other, for linacs and particles alike.

- A boost starts on a later day than its primary ends, soon after it could, and only if the primary is whole.
- When a primary's end changes, a boost that can move gives way. One that cannot limits that end.
- A primary may always keep the end that it has, and lose the fractions that its order no longer asks for.
  If its boost is then out of step and cannot follow, the boost is what a person must settle.
"""

from collections.abc import Iterable, Iterator
from datetime import date
from typing import NamedTuple

from engine.model import Course, Snapshot
from engine.model.calendar import DAY
from engine.model.timing import is_movable
from engine.preparation import prepared_at_best, released_on


class Days(NamedTuple):
    """From the first day to the last, both included."""

    first: date = date.min
    last: date = date.max

    def holds(self, day: date) -> bool:
        return self.first <= day <= self.last


class ChainFault(NamedTuple):
    rule: str
    message: str


def primary_of(snapshot: Snapshot, course: Course) -> Course | None:
    return snapshot.course.get(course.follows or "")


def primaries_of(snapshot: Snapshot, course: Course) -> list[Course]:
    """The courses before this one, nearest first. In a circle, the course itself is among them."""
    found: dict[str, Course] = {}
    while (primary := primary_of(snapshot, course)) and primary.id not in found:
        found[primary.id] = course = primary
    return list(found.values())


def boosts_of(snapshot: Snapshot, course: Course) -> list[Course]:
    """The courses that directly follow this one. A held one counts, because its appointments stand."""
    return [c for c in snapshot.courses if c.follows == course.id and c.status in ("active", "held")]


def with_boosts(snapshot: Snapshot, names: Iterable[str], among: Iterable[Course]) -> list[Course]:
    """These courses, and those of `among` that follow them, directly or by way of each other."""
    chain, boosts = dict.fromkeys(names), [course for course in among if course.follows]
    while more := [boost.id for boost in boosts if boost.follows in chain and boost.id not in chain]:
        chain |= dict.fromkeys(more)
    return [snapshot.course[name] for name in chain]


def is_whole(snapshot: Snapshot, course: Course) -> bool:
    return course.delivered + len(snapshot.fractions_of(course.id)) >= course.fractions


def can_give_way(snapshot: Snapshot, boost: Course) -> bool:
    """Whether a boost has a start that a plan may change."""
    first = snapshot.fractions_of(boost.id)[:1]
    return boost.status == "active" and any(is_movable(fraction, snapshot) for fraction in first)


def first_day(snapshot: Snapshot, course: Course) -> date | None:
    """The day of a course's first appointment for a fraction."""
    fractions = snapshot.fractions_of(course.id)
    return snapshot.clinic.calendar.local(fractions[0].start).date() if fractions else None


def last_day(snapshot: Snapshot, course: Course) -> date | None:
    """The day of a course's last fraction, booked or given."""
    return _day_of_fraction(snapshot, course, len(snapshot.fractions_of(course.id)))


def _day_of_fraction(snapshot: Snapshot, course: Course, count: int) -> date | None:
    """The last day of a course, if it had only its first so many appointments for fractions."""
    days = (
        snapshot.clinic.calendar.local(a.start).date() for a in snapshot.fractions_of(course.id)[:count][-1:]
    )
    return max(filter(None, [*days, course.last_delivered]), default=None)


def ready_day(snapshot: Snapshot, course: Course) -> date:
    """The first working day that meets the pre-treatment days, the approval and the earliest date. An
    emergency needs neither preparation nor a working day."""
    if course.emergency:
        return max(course.ordered_on, course.not_before or course.ordered_on)
    days = prepared_at_best(snapshot, course), released_on(snapshot, course), course.not_before
    return snapshot.clinic.calendar.add_working_days(max(filter(None, days)), 0)


def own_earliest_day(snapshot: Snapshot, course: Course) -> date:
    """The earliest start, leaving aside any course that it follows."""
    ready = ready_day(snapshot, course)
    if snapshot.clinic.booking.same_day_start or course.emergency or ready > course.ordered_on:
        return ready
    return snapshot.clinic.calendar.add_working_days(course.ordered_on, 1)


def earliest_after(snapshot: Snapshot, course: Course, primary_end: date | None) -> date:
    """The earliest start, if its primary ends on that day."""
    earliest = own_earliest_day(snapshot, course)
    after = snapshot.clinic.calendar.add_working_days(primary_end + DAY, 0) if primary_end else earliest
    return max(earliest, after)


def start_days(snapshot: Snapshot, course: Course, primary_end: date | None) -> Days:
    """When a course may have its first appointment, if its primary ends on that day."""
    if course.delivered:
        return Days(primary_end + DAY if primary_end else date.min)
    earliest = earliest_after(snapshot, course, primary_end)
    most = snapshot.clinic.protocol[course.protocol].max_boost_gap_days
    return Days(
        earliest, snapshot.clinic.calendar.add_working_days(earliest, most) if primary_end else date.max
    )


def end_days(snapshot: Snapshot, primary: Course, boost: Course, start: date) -> Days:
    """When a primary may end, if this boost keeps its start."""
    days = _in_step(snapshot, boost, start)
    ordered_end = _day_of_fraction(snapshot, primary, primary.fractions - primary.delivered)
    return Days(
        min(days.first, ordered_end or date.max), max(days.last, last_day(snapshot, primary) or date.min)
    )


def grace(snapshot: Snapshot, boost: Course, start: date) -> int:
    """The working days by which a person has allowed a boost with this start to be late."""
    own = (w for w in snapshot.waivers if w.rule == "boost-interval" and w.course == boost.id)
    return max((waiver.amount for waiver in own if waiver.first <= start <= waiver.last), default=0)


def _in_step(snapshot: Snapshot, boost: Course, start: date) -> Days:
    """The ends of its primary that suit a boost with this start."""
    protocol = snapshot.clinic.protocol[boost.protocol]
    most = protocol.max_boost_gap_days + grace(snapshot, boost, start)
    # A particle course's target is a hard due day, and the protocol's moves with the primary.
    if boost.is_particle and not boost.target and protocol.target_days is not None:
        most = min(most, protocol.target_days)
    waited = snapshot.clinic.calendar.working_days(own_earliest_day(snapshot, boost), start)
    return Days(waited[-most - 1] if len(waited) > most and not boost.delivered else date.min, start - DAY)


def obstacle(snapshot: Snapshot, boost: Course, *, primary_is_whole: bool = False) -> ChainFault | None:
    """Why a course cannot follow its primary on any day. `primary_is_whole` if this plan makes it so."""
    if not boost.follows:
        return None
    primary, earlier = primary_of(snapshot, boost), primaries_of(snapshot, boost)
    if primary is None:
        message = f"It follows {boost.follows}, which is not known. Correct the order."
    elif primary_of(snapshot, earlier[-1]):
        message = "The orders that it follows form a circle. Correct which follows which."
    elif primary_is_whole or primary.status == "closed" or is_whole(snapshot, primary):
        return None
    elif primary.status == "revoked":
        message = f"It follows {primary.title}, which is revoked. Revoke it too, or name another primary."
    else:
        message = f"It follows {primary.title}, which is not wholly booked. Settle that one first."
    return ChainFault("boost-order", message)


def out_of_step(snapshot: Snapshot, boost: Course) -> ChainFault | None:
    """What is wrong with a boost's start, given where its primary ends."""
    primary, start = primary_of(snapshot, boost), first_day(snapshot, boost)
    if not (primary and start and (end := last_day(snapshot, primary))):
        return None
    if start <= end:
        return ChainFault("boost-order", f"it starts on {start}, but {primary.title} lasts until {end}")
    if end < _in_step(snapshot, boost, start).first:
        return ChainFault("boost-interval", f"it starts on {start}, too long after {primary.title}")
    return None


def overrun(before: Snapshot, after: Snapshot) -> Iterator[Course]:
    """The boosts that have kept their start, although their primary's new end needs them to give way."""
    for boost in before.courses:
        primary = primary_of(before, boost)
        if not (primary and can_give_way(before, boost) and (start := first_day(before, boost))):
            continue
        if start == first_day(after, boost) and (end := last_day(after, primary)):
            moved = end != last_day(before, primary)
            if moved and not end_days(before, primary, boost, start).holds(end):
                yield boost
