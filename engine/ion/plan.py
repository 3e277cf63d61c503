"""The night's plan for proton and carbon courses."""

from collections.abc import Set

from engine import chains
from engine.ion.book import book
from engine.ion.bound import lower_bound
from engine.ion.changes import changes, first_offer, is_told, with_own_oncologists
from engine.ion.options import with_options
from engine.ion.problem import orders, waivers
from engine.ion.problem.diary import CentreDiary
from engine.ion.problem.objective import score, shortfall
from engine.ion.repair.mend import repair
from engine.ion.repair.place import place
from engine.model import Course, Effort, Result, Schedule, Snapshot, Unbooked
from engine.search.budget import Budget
from engine.search.fallback import Failures, guarded, watching

MOST_WORK = 300
"""With a time limit, a small problem stops early once it has had this many times the default work."""


def plan(
    snapshot: Snapshot, effort: Effort, *, new_courses: bool = True, yielding: Set[str] = frozenset()
) -> Schedule:
    """Mend the particle courses that need it and, with `new_courses`, book those without appointments.

    The caller moves the linac boosts in `yielding` afterwards, if a repair needs that.
    """
    courses = [course for course in snapshot.courses if course.is_particle and course.status == "active"]
    if snapshot.clinic.ion is None:
        message = "It is a particle order, but the clinic has no ion centre. Add [ion] to the config."
        waiting = (c for c in courses if c.delivered + len(snapshot.fractions_of(c.id)) < c.fractions)
        return Schedule(unbooked=tuple(orders.refusal(c, "allowed-machine", message) for c in waiting))
    budget, schedule = Budget.of(effort).share(1, work=MOST_WORK if effort.seconds else 1), Schedule()
    # One course's change can let another in. Going on until nothing changes leaves nothing for a second run.
    with watching() as failures:
        while True:
            step = _one_pass(snapshot.apply(schedule), courses, budget, new_courses, yielding)
            merged = schedule.then(step).appointments
            made = tuple(a for a in merged if a.is_live or a.id in snapshot.appointment)
            schedule = with_own_oncologists(snapshot, Schedule(appointments=made, unbooked=step.unbooked))
            if not (step.appointments and step.unbooked):
                schedule = schedule.replace(unbooked=with_options(snapshot.apply(schedule), step.unbooked))
                return schedule.replace(results=_results(snapshot, schedule, effort, budget, failures))


def _is_open_order(snapshot: Snapshot, course: Course) -> bool:
    """A primary without times goes through repair if its boost has times, as that may have to move."""
    if not orders.is_new(snapshot, course):
        return False
    planned = (b for b in chains.boosts_of(snapshot, course) if snapshot.fractions_of(b.id))
    return course.delivered >= course.fractions or not any(b.status == "active" for b in planned)


def _one_pass(
    snapshot: Snapshot, courses: list[Course], budget: Budget, new_courses: bool, yielding: Set[str]
) -> Schedule:
    known = [course for course in courses if not _is_open_order(snapshot, course)]
    new = [c for c in courses if _is_open_order(snapshot, c) and c.delivered < c.fractions]
    diary, unbooked = repair(CentreDiary(snapshot), known, yielding)
    if not new_courses:
        new = [course for course in new if snapshot.appointments_of(course.id)]
    if new:
        stopped = {entry.course for entry in unbooked}
        tentative = [c for c in known if new_courses and c.id not in stopped and _is_tentative(diary, c)]
        diary, refused = _book_among(diary, new, tentative, budget)
        unbooked += refused
    stopped = {entry.course for entry in unbooked}
    planned = [course for course in courses if course.id not in stopped]
    appointments = tuple(appointment for course in planned for appointment in changes(diary, course))
    return Schedule(appointments=appointments, unbooked=tuple(unbooked))


def _is_tentative(diary: CentreDiary, course: Course) -> bool:
    free = diary.movable(course.id) == diary.appointments(course.id)
    free = free and not waivers.of_course(diary.snapshot, course)
    return free and not is_told(diary, course) and not chains.boosts_of(diary.snapshot, course)


def _book_among(
    diary: CentreDiary, new: list[Course], tentative: list[Course], budget: Budget
) -> tuple[CentreDiary, list[Unbooked]]:
    """Book new courses around the tentative ones, or together with them if that is a real gain."""
    part = 0.5 if tentative else 1
    around, refused = book(diary, new, budget.share(part, work=part), {})
    if not tentative:
        return around, refused
    emptied, latest, postponement = diary.copy(), {}, diary.clinic.notification.max_postpone_days
    for course in tentative:
        latest[course.id] = diary.calendar.add_working_days(first_offer(diary, course), postponement)
        emptied.put(course.id, [])
    if len(refused) == len(new) and all(isinstance(place(emptied, c, ()), Unbooked) for c in new):
        return around, refused
    together, left = book(emptied, new + tentative, budget.share(1), latest)
    for course in tentative:
        days = together.treatment_days(course.id)
        if not days or days[0] > latest[course.id]:
            return around, refused
    moved = sum(_times(together, course) != _times(diary, course) for course in tentative)
    gain = score(around, new + tentative).total - score(together, new + tentative).total
    worth_it = len(left) < len(new) and gain >= moved * diary.clinic.notification.min_gain
    if (shortfall(diary, left), not worth_it) < (shortfall(diary, refused), True):
        return together, left
    return around, refused


def _times(diary: CentreDiary, course: Course) -> list[tuple[object, ...]]:
    return [(a.start, a.resource) for a in diary.appointments(course.id)]


def _results(
    snapshot: Snapshot, schedule: Schedule, effort: Effort, budget: Budget, failures: Failures
) -> tuple[Result, ...]:
    touched = {change.after.course for change in snapshot.changes(schedule) if change.action != "confirm"}
    courses = [course for course in snapshot.courses if course.id in touched]
    if not (courses or failures):
        return ()
    diary = CentreDiary(snapshot.apply(schedule))
    reached = score(diary, courses)
    bound = None
    if effort.bound and courses:
        with guarded("lower bound of the ion plan"):
            bound = lower_bound(diary, courses)
    proved = bound is not None and reached.total <= bound
    result = Result(
        problem="ion",
        method=diary.centre.method,
        status="partial" if schedule.unbooked else "optimal" if proved else "feasible",
        objective=reached.total,
        bound=bound,
        seconds=budget.elapsed,
        terms=reached.terms,
        costs=reached.costs,
        fallback=failures.text,
    )
    return (result,)
