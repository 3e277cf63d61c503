"""How the courses of a replay came through its trouble."""

from collections.abc import Iterable, Mapping
from itertools import pairwise

from engine.booking.course_rules import unused_days
from engine.chains import first_day, is_whole, last_day
from engine.model import Course, Frozen, Snapshot
from engine.overall_time import latest_end, prolongation


class Interruptions(Frozen):
    """Numbers of courses, but for the prolongations."""

    to_person: int = 0
    """Listed for a person by at least one run."""
    with_option: int = 0
    """Of those, the ones that came with an option every time."""
    courses: int = 0
    whole: int = 0
    """Those that have every fraction given or booked in the end."""
    prolonged: int = 0
    mean_prolongation: float = 0
    """In calendar days, over the whole courses. Holidays prolong a course too."""
    longest_prolongation: int = 0
    capped: int = 0
    """The whole courses whose overall time is limited."""
    kept_cap: int = 0


def interruptions_of(end: Snapshot, courses: Iterable[Course], listed: Mapping[str, bool]) -> Interruptions:
    """`listed` has the courses that went to a person, and whether each always came with an option."""
    wanted = [course for course in courses if course.status == "active"]
    days = [late for course in wanted if (late := prolongation(end, course)) is not None]
    caps = [kept for course in wanted if (kept := keeps_cap(end, course)) is not None]
    return Interruptions(
        to_person=len(listed),
        with_option=sum(listed.values()),
        courses=len(wanted),
        whole=sum(is_whole(end, course) for course in wanted),
        prolonged=sum(map(bool, days)),
        mean_prolongation=sum(days) / (len(days) or 1),
        longest_prolongation=max(days, default=0),
        capped=len(caps),
        kept_cap=sum(caps),
    )


def keeps_cap(snapshot: Snapshot, course: Course) -> bool | None:
    """None for a course that has no cap, or is not whole."""
    first, last = first_day(snapshot, course), last_day(snapshot, course)
    cap = latest_end(snapshot.clinic, course, first) if first and is_whole(snapshot, course) else None
    return last <= cap if last and cap else None


def lost_days(snapshot: Snapshot, course: Course) -> int:
    """The treatment days between its first fraction and its last that went unused."""
    calendar, protocol = snapshot.clinic.calendar, snapshot.clinic.protocol[course.protocol]
    days = [calendar.local(fraction.start).date() for fraction in snapshot.fractions_of(course.id)]
    pairs = enumerate(pairwise(days), course.delivered + 1)
    return sum(unused_days(calendar, protocol, *pair, given) for given, pair in pairs)
