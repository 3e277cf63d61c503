"""How well the linac courses of a snapshot are served, in the figures that clinics publish."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from itertools import pairwise
from typing import get_args

from engine.booking.objective import Score, score
from engine.model import Course, Frozen, Priority, Snapshot
from engine.model.calendar import minute_of
from engine.model.opening import MachineDays


class Waiting(Frozen):
    """In working days: waits from the earliest start, and lateness from the target."""

    courses: int
    mean_wait: float
    longest_wait: int
    mean_late: float
    longest_late: int


class Figures(Frozen):
    """Amounts are means per course."""

    courses: int
    fractions: int
    waiting: dict[Priority, Waiting]
    """Of the courses that follow no other, for each priority that has any."""
    boost_gap: float
    """Working days that a boost leaves unused once it could start."""
    window_switches: float
    """Twice-daily courses are left out, here and in `minutes_drift`."""
    non_preferred_fractions: float
    gap_days: float
    site_switches: float
    off_site_share: float
    """The share of all fractions that is away from the patient's preferred site."""
    minutes_drift: float
    """The mean change in the time of day from one fraction to the next."""

    @property
    def mean_late(self) -> float:
        """Over all priorities."""
        groups = self.waiting.values()
        return sum(g.courses * g.mean_late for g in groups) / (sum(g.courses for g in groups) or 1)


def figures_of(snapshot: Snapshot, courses: Iterable[Course] | None = None) -> Figures:
    """The figures of these courses, by default all. Only active and closed ones with fractions count."""
    served = [
        course
        for course in (snapshot.courses if courses is None else courses)
        if course.status in ("active", "closed")
        and not course.is_particle
        and snapshot.fractions_of(course.id)
    ]
    scores = score(snapshot, [course.id for course in served])
    fractions = sum(len(snapshot.fractions_of(course.id)) for course in served)
    once_a_day = [c for c in served if snapshot.clinic.protocol[c.protocol].cadence != "twice-daily"]

    def per_course(term: str, group: Sequence[Course] = served) -> float:
        return _mean(scores[course.id].terms[term] for course in group)

    return Figures(
        courses=len(served),
        fractions=fractions,
        waiting={
            priority: _waiting(group)
            for priority in get_args(Priority)
            if (group := [scores[c.id] for c in served if c.priority == priority and _is_head(c)])
        },
        boost_gap=per_course("wait", [course for course in served if course.follows]),
        window_switches=per_course("window_switch", once_a_day),
        non_preferred_fractions=per_course("non_preferred_machine"),
        gap_days=per_course("gap_day"),
        site_switches=per_course("partial_switch"),
        off_site_share=per_course("off_site") * len(served) / (fractions or 1),
        minutes_drift=_mean(step for course in once_a_day for step in _drift(snapshot, course)),
    )


def occupancy_of(snapshot: Snapshot, start: date, end: date) -> dict[str, float]:
    """The booked share of each linac's available minutes, from `start` up to, but not including, `end`."""
    machines, days = MachineDays(snapshot), snapshot.clinic.calendar.working_days(start, end)
    return {
        linac: sum(machines.booked.get((linac, day), 0) for day in days)
        / (sum(machines.available_minutes(linac, day) for day in days) or 1)
        for linac in snapshot.clinic.linac
    }


def _is_head(course: Course) -> bool:
    return not course.follows and not course.delivered


def _waiting(scores: Sequence[Score]) -> Waiting:
    waits, lates = ([int(one.terms[term]) for one in scores] for term in ("wait", "late"))
    return Waiting(
        courses=len(scores),
        mean_wait=_mean(waits),
        longest_wait=max(waits),
        mean_late=_mean(lates),
        longest_late=max(lates),
    )


def _drift(snapshot: Snapshot, course: Course) -> Iterator[int]:
    local = snapshot.clinic.calendar.local
    times = [minute_of(local(fraction.start)) for fraction in snapshot.fractions_of(course.id)]
    return (abs(later - earlier) for earlier, later in pairwise(times))


def _mean(values: Iterable[float]) -> float:
    numbers = list(values)
    return sum(numbers) / len(numbers) if numbers else 0.0
