"""Book courses that have no appointments, with the centre's method."""

from collections.abc import Callable, Iterator, Mapping
from datetime import date

import numpy as np

from engine import chains
from engine.ion.problem import orders
from engine.ion.problem.diary import CentreDiary
from engine.ion.problem.objective import shortfall
from engine.ion.repair.mend import in_turn
from engine.ion.repair.place import is_sound, place
from engine.ion.search.arrays import NO, compile_problem
from engine.ion.search.auto import first_plan, search_auto
from engine.ion.search.decoder import DecodedPlan
from engine.ion.search.encoding import Candidate, Encoding
from engine.ion.search.ga import genetic
from engine.ion.search.ils import genetic_then_iterated, iterated
from engine.model import Appointment, Course, Unbooked
from engine.search.budget import Budget
from engine.search.fallback import guarded

METHODS: dict[str, Callable[[Encoding, Budget], Candidate]] = {
    "auto": search_auto,
    "ga": genetic,
    "ils": iterated,
    "ga-ils": genetic_then_iterated,
}
FINISHING_SECONDS = 0.002
"""What a time limit keeps back for each treatment, to make and check its appointment and prove the bound."""


def book(
    diary: CentreDiary, courses: list[Course], budget: Budget, latest: Mapping[str, date]
) -> tuple[CentreDiary, list[Unbooked]]:
    """A copy of the diary with the courses in it, and those that found no room.

    Courses are searched in waves. One wave holds no course with its primary, and no patient twice.
    """
    diary, waiting, unbooked = diary.copy(), in_turn(diary, courses), []
    total = _treatments(waiting)
    while waiting:
        pending = {course.id for course in waiting}
        ready = [course for course in waiting if course.follows not in pending] or waiting
        wave = list({course.patient: course for course in reversed(ready)}.values())[::-1]
        share = _treatments(wave) / _treatments(waiting)
        own = budget.share(share, work=share, keep_back=total * FINISHING_SECONDS)
        diary, refused = _book_wave(diary, wave, own, latest)
        unbooked += refused
        waiting = [course for course in waiting if course not in wave]
    return diary, unbooked


def _treatments(courses: list[Course]) -> int:
    return sum(course.fractions - course.delivered for course in courses)


def _book_wave(
    diary: CentreDiary, wave: list[Course], budget: Budget, latest: Mapping[str, date]
) -> tuple[CentreDiary, list[Unbooked]]:
    hopeless = list(_hopeless(diary, wave, latest))
    courses = [course for course in wave if course.id not in {entry.course for entry in hopeless}]
    alone = [course for course in courses if not _is_searched(diary, course)]
    diary, courses = diary.copy(), [course for course in courses if course not in alone]
    hopeless += _one_by_one(diary, sorted(alone, key=lambda course: not course.emergency))
    if not courses:
        return diary, hopeless
    problem, days = compile_problem(diary, courses, latest)
    encoding = Encoding(problem, budget.seed)
    encoding.priced(_search(diary.centre.method, encoding, budget.share(1)).genes)
    searched = diary.copy()
    for n, course in enumerate(courses):
        if encoding.table.trouble[n] < problem.courses["fault_cost"][n]:
            searched.put(course.id, list(_appointments(diary, course, days, encoding.table, n)))
    refused = _one_by_one(searched, courses)
    if refused:
        # Where not all fit, the search may have spread the lack over many courses.
        in_order = diary.copy()
        left = _one_by_one(in_order, courses)
        if shortfall(diary, left) < shortfall(diary, refused):
            return in_order, hopeless + left
    return searched, hopeless + refused


def _is_searched(diary: CentreDiary, course: Course) -> bool:
    """The methods know only the days that the rules count, and the hours that are open to all."""
    return not course.emergency and bool(orders.start_days(diary, course))


def _search(method: str, encoding: Encoding, budget: Budget) -> Candidate:
    with guarded(f"ion method {method}"):
        return METHODS[method](encoding, budget)
    first = encoding.priced(first_plan(encoding))
    return encoding.best or first


def _hopeless(diary: CentreDiary, wave: list[Course], latest: Mapping[str, date]) -> Iterator[Unbooked]:
    """The courses that could not be booked even without the others, and would only be in their way."""
    refusals = {
        course.id: orders.unfit(diary, course) or orders.cannot_start(diary, course) for course in wave
    }
    yield from filter(None, refusals.values())
    if courses := [course for course in wave if not refusals[course.id] and _is_searched(diary, course)]:
        problem, _ = compile_problem(diary, courses, latest)
        encoding = Encoding(problem, 0)
        encoding.priced(first_plan(encoding))
        for n in np.flatnonzero(encoding.table.trouble >= problem.courses["fault_cost"]):
            alone = place(diary, courses[n], chains.boosts_of(diary.snapshot, courses[n]))
            if isinstance(alone, Unbooked):
                yield alone


def _one_by_one(diary: CentreDiary, courses: list[Course]) -> list[Unbooked]:
    """Place each course that is not yet sound, in turn."""
    refused = []
    for course in courses:
        followers = chains.boosts_of(diary.snapshot, course)
        if diary.treatments(course.id) and is_sound(diary, course, followers):
            continue
        found = place(diary, course, followers)
        if isinstance(found, Unbooked):
            refused.append(found)
        diary.put(course.id, [] if isinstance(found, Unbooked) else found)
    return refused


def _appointments(
    diary: CentreDiary, course: Course, days: list[date], table: DecodedPlan, n: int
) -> Iterator[Appointment]:
    for index in np.flatnonzero(table.start[n] != NO):
        day, room = days[index], diary.centre.rooms[table.room[n, index]].id
        yield diary.draft(course, "fraction", day, int(table.start[n, index]), room)
        follow_ups = table.follow_ups[n, :, index].tolist()
        for (kind, step), (start, resource) in zip(diary.steps.items(), follow_ups, strict=True):
            if start != NO:
                yield diary.draft(course, kind, day, start, step.pool[resource])
