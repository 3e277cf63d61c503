"""Mend the courses that have appointments. Only those that break a rule are changed."""

import math
from collections.abc import Iterable, Set
from datetime import date

from engine import chains
from engine.ion.problem import orders
from engine.ion.problem.diary import CentreDiary
from engine.ion.repair.place import is_sound, place
from engine.model import Course, Unbooked


def in_turn(diary: CentreDiary, courses: Iterable[Course]) -> list[Course]:
    """Primaries before the courses that follow them, then emergencies, those under way, those with the least
    slack in their overall time, the urgent, and the oldest."""

    def turn(course: Course) -> tuple[object, ...]:
        begun = course.delivered or any(a.start < diary.snapshot.now for a in diary.treatments(course.id))
        depth = len(chains.primaries_of(diary.snapshot, course))
        days = diary.treatment_days(course.id)
        last = orders.last_day(diary, course, days[0]) if days else date.max
        slack = math.inf if last == date.max else (last - days[-1]).days
        return depth, not course.emergency, not begun, slack, course.priority, course.ordered_on, course.id

    return sorted(courses, key=turn)


def repair(
    diary: CentreDiary, courses: Iterable[Course], yielding: Set[str]
) -> tuple[CentreDiary, list[Unbooked]]:
    """The linac boosts in `yielding` give way only to a course that cannot be mended otherwise."""
    snapshot, unbooked = diary.snapshot, []
    pushing = [
        primary for name in yielding for primary in chains.primaries_of(snapshot, snapshot.course[name])
    ]
    for course in in_turn(diary, courses):
        mended = mend(diary, course)
        if isinstance(mended, Unbooked) and course in pushing:
            mended = mend(diary, course, yielding)
        if isinstance(mended, Unbooked):
            unbooked.append(mended)
        else:
            diary = mended
    return diary, unbooked


def mend(diary: CentreDiary, course: Course, yielding: Set[str] = frozenset()) -> CentreDiary | Unbooked:
    """Mend a course, and with it the particle boosts that it pushes. A boost that cannot move stays."""
    treatments, now = diary.treatments(course.id), diary.snapshot.now
    if lapsed := [a for a in treatments if a.status == "proposed" and a.start < now]:
        message = f"The proposed treatment of {diary.day(lapsed[0].start)} has passed without being booked."
        return orders.refusal(course, "fraction-count", f"{message} Mark it fulfilled, or cancel it.")
    by_hand = orders.by_hand(diary, course)
    is_over = (orders.end_day(diary, course) or diary.today) <= diary.today
    if orders.is_whole(diary, course) and not diary.movable(course.id) and (by_hand or is_over):
        return diary
    if by_hand:
        return by_hand
    boosts = [boost for boost in chains.boosts_of(diary.snapshot, course) if boost.id not in yielding]
    moving = [boost for boost in boosts if _can_be_pushed(diary, boost)]
    staying = [boost for boost in boosts if boost not in moving]
    if is_sound(diary, course, staying):
        return diary
    while True:
        found = place(diary, course, staying)
        if isinstance(found, Unbooked):
            return found
        mended = diary.copy()
        mended.put(course.id, found)
        for boost in moving:
            end = orders.end_day(mended, course)
            if end and not orders.end_days(mended, course, [boost]).holds(end):
                pushed = mend(mended, boost, yielding)
                if isinstance(pushed, Unbooked):
                    moving.remove(boost)
                    staying.append(boost)
                    break
                mended = pushed
        else:
            return mended


def _can_be_pushed(diary: CentreDiary, boost: Course) -> bool:
    snapshot = diary.snapshot
    in_circle = boost in chains.primaries_of(snapshot, boost)
    return boost.is_particle and chains.can_give_way(snapshot, boost) and not in_circle
