"""What a plan costs: each term of `IonWeights`, as it is reported and as plans are compared."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from engine.ion.problem import orders
from engine.ion.problem.diary import CentreDiary
from engine.ion.problem.hours import EVERY_KIND, MINUTE
from engine.ion.problem.stable_times import instability
from engine.model import Appointment, Course, Unbooked
from engine.particles import preferred_rooms


class IonScore(NamedTuple):
    terms: dict[str, float]
    costs: dict[str, float]

    @property
    def total(self) -> float:
        return sum(self.costs.values())


def week_of(day: date) -> int:
    return (day.toordinal() - 1) // 7


def beam_minutes(diary: CentreDiary) -> dict[date, int]:
    """How long the beam runs on each day that is not over and has a booking."""
    special = diary.hours.special_days(diary.today, diary.horizon, EVERY_KIND)
    days = (day for day in (*diary.days, *special) if not is_over(diary, day))
    return {day: length for day in days if (length := diary.beam_ends(day) - diary.beam_opens(day))}


def is_over(diary: CentreDiary, day: date) -> bool:
    return day == diary.today and diary.at(day, diary.hours.span(day)[1]) <= diary.snapshot.now


def score(diary: CentreDiary, courses: Sequence[Course]) -> IonScore:
    """The beam time of all coming days, and the penalties of these courses."""
    weights = diary.centre.weights.model_dump()
    terms = dict.fromkeys(weights, 0.0) | {"beam_time": float(sum(beam_minutes(diary).values()))}
    waiting = 0.0
    for course in courses:
        if diary.treatments(course.id):
            amounts = _penalties(diary, course)
            terms |= {name: terms[name] + amount for name, amount in amounts.items()}
            waiting += amounts["wait"] * orders.wait_cost(diary, course)
    return IonScore(
        terms, {name: amount * weights[name] for name, amount in terms.items()} | {"wait": waiting}
    )


def lateness(diary: CentreDiary, before: Appointment, follow_up: Appointment) -> float:
    """The minutes by which a step starts after its longest lag."""
    lag = (follow_up.start - diary.lag_begins(before)) / MINUTE
    return max(0, lag - diary.steps[follow_up.kind].max_lag_minutes)


def _penalties(diary: CentreDiary, course: Course) -> dict[str, float]:
    """A course's amount of each term."""
    treatments, stable = diary.treatments(course.id), diary.centre.stable_times
    days = diary.treatment_days(course.id)
    starts = [round(diary.minute(day, diary.beam_of(a)[0])) for day, a in zip(days, treatments, strict=True)]
    weeks, corners = np.array([week_of(day) for day in days]), np.empty(2 * len(days), np.int64)
    within, across = stable.within_week_minutes, stable.across_weeks_minutes
    own = (a for a in diary.appointments(course.id) if a.kind in diary.kinds and a.end > diary.snapshot.now)
    visits = [list(visit) for _, visit in groupby(own, lambda a: diary.day(a.start))]
    steps = [pair for visit in visits for pair in pairwise(visit) if pair[1].kind != "fraction"]
    preferred = preferred_rooms(diary.clinic, course)
    rooms = [a.resource for a in treatments if preferred and diary.is_movable(a)]
    possible = orders.start_days(diary, course) if diary.is_movable(treatments[0]) else []
    soonest = [day for day in possible if day > diary.today][:1]
    return {
        "unstable_time": instability(np.maximum(starts, 0), weeks, within, across, corners),
        "late_follow_up": sum(lateness(diary, before, after) for before, after in steps),
        "wait": sum(max(0, bisect_left(diary.days, days[0]) - diary.days.index(day)) for day in soonest),
        "day_off": len({day for day in diary.days if max(days[0], diary.today) < day < days[-1]} - set(days)),
        "non_preferred_room": sum(room not in preferred for room in rooms),
    }


def shortfall(diary: CentreDiary, unbooked: Iterable[Unbooked]) -> tuple[int, ...]:
    """How many courses are left out: those under way, then each priority. Less is better."""
    courses = (diary.snapshot.course[entry.course] for entry in unbooked)
    counts = Counter("under way" if course.delivered else course.priority for course in courses)
    return tuple(counts[group] for group in ("under way", "A", "B", "C"))
