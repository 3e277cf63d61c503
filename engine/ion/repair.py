"""Mend the courses that have appointments. Only those that break a rule are changed."""

from collections.abc import Iterable

from engine.ion import needs
from engine.ion.diary import Diary
from engine.ion.place import is_sound, place
from engine.model import Course, Unbooked


def in_turn(diary: Diary, courses: Iterable[Course]) -> list[Course]:
    """Primaries before the courses that follow them, then those under way, the urgent, and the oldest."""

    def turn(course: Course) -> tuple[object, ...]:
        chain = [course.id]
        while (last := diary.snapshot.course.get(chain[-1])) and last.follows and last.follows not in chain:
            chain.append(last.follows)
        begun = course.delivered or any(a.start < diary.snapshot.now for a in diary.treatments(course.id))
        return len(chain), not begun, course.priority, course.ordered_on, course.id

    return sorted(courses, key=turn)


def repair(diary: Diary, courses: Iterable[Course]) -> tuple[Diary, list[Unbooked]]:
    unbooked = []
    for course in in_turn(diary, courses):
        mended = _mend(diary, course, frozenset())
        if isinstance(mended, Unbooked):
            unbooked.append(mended)
        else:
            diary = mended
    return diary, unbooked


def _mend(diary: Diary, course: Course, above: frozenset[str]) -> Diary | Unbooked:
    """Mend a course, and with it the courses that follow it if it pushes them."""
    treatments, now = diary.treatments(course.id), diary.snapshot.now
    if lapsed := [a for a in treatments if a.status == "proposed" and a.start < now]:
        message = f"The proposed treatment of {diary.day(lapsed[0].start)} has passed without being booked."
        return needs.refusal(course, "fraction-count", f"{message} Mark it fulfilled, or cancel it.")
    by_hand = diary.clinic.protocol[course.protocol].cadence != "daily"
    if (
        needs.is_whole(diary, course)
        and not diary.movable(course.id)
        and (by_hand or _is_over(diary, course))
    ):
        return diary
    followers = [other for other in needs.followers(diary, course) if diary.treatments(other.id)]
    yielding = [
        other
        for other in followers
        if other.is_particle and other.id not in above and diary.is_movable(diary.treatments(other.id)[0])
    ]
    staying = [other for other in followers if other not in yielding]
    if is_sound(diary, course, staying):
        return diary
    mended = _placed(diary, course, staying)
    end = needs.end_day(diary if isinstance(mended, Unbooked) else mended, course)
    for follower in yielding:
        if isinstance(mended, Diary) and end and not needs.may_end(mended, course, end, [follower]):
            mended = _mend(mended, follower, above | {course.id})
            if isinstance(mended, Unbooked):
                return _placed(diary, course, followers)
    return mended


def _is_over(diary: Diary, course: Course) -> bool:
    return (needs.end_day(diary, course) or diary.today) <= diary.today


def _placed(diary: Diary, course: Course, staying: list[Course]) -> Diary | Unbooked:
    appointments = place(diary, course, staying)
    if isinstance(appointments, Unbooked):
        return appointments
    mended = diary.copy()
    mended.put(course.id, appointments)
    return mended
