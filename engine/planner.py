"""The one entry point of the nightly job, repair and replay: every planner in turn."""

from collections.abc import Set
from functools import partial
from typing import NamedTuple

from engine import chains
from engine.isolation import plan_around_errors
from engine.model import Effort, Schedule, Snapshot, Unbooked
from engine.model.timing import is_ahead
from engine.pathway.particles import around_ion_plan
from engine.pathway.unplanned import steps_alone
from engine.search.fallback import guarded, watching


class _Scope(NamedTuple):
    new_courses: bool
    only: Set[str] | None

    def leaves_out(self, snapshot: Snapshot) -> set[str]:
        return set() if self.only is None else snapshot.course.keys() - self.only


def plan(snapshot: Snapshot, effort: Effort | None = None, *, only: Set[str] | None = None) -> Schedule:
    """Cancel what is revoked, mend what is broken and book every open order.

    With `only`, just these courses are seen to. A tentative course may still give way to them.
    """
    return _plan(snapshot, effort or Effort(), _Scope(True, only))


def repair(snapshot: Snapshot, effort: Effort | None = None, *, only: Set[str] | None = None) -> Schedule:
    """Like `plan`, but leave orders that have no appointments yet for the night."""
    return _plan(snapshot, effort or Effort(), _Scope(False, only))


def cancel_revoked(snapshot: Snapshot) -> Schedule:
    """Cancel the coming appointments of revoked orders, whoever made them: nobody may be treated on one."""
    return Schedule(
        appointments=tuple(
            appointment.replace(status="cancelled")
            for course in snapshot.courses
            if course.status == "revoked"
            for appointment in snapshot.appointments_of(course.id)
            if is_ahead(appointment, snapshot.now)
        )
    )


def _plan(snapshot: Snapshot, effort: Effort, scope: _Scope) -> Schedule:
    cancelled = cancel_revoked(_holding(snapshot, scope.leaves_out(snapshot)))
    planner = partial(_with_chains_settled, scope=scope)
    schedule = cancelled.then(plan_around_errors(planner, snapshot.apply(cancelled), effort))
    if effort.options and any(not snapshot.course[entry.course].is_particle for entry in schedule.unbooked):
        from engine.booking.bending.offer import with_options

        # Only now is it known which times the whole plan leaves free.
        with watching() as failures, guarded("search for options"):
            schedule = with_options(snapshot, schedule, effort)
        if failures.text and schedule.results:
            *results, last = schedule.results
            fallback = " ".join(filter(None, (last.fallback, failures.text)))
            schedule = schedule.replace(results=(*results, last.replace(fallback=fallback)))
    return schedule


def _with_chains_settled(snapshot: Snapshot, effort: Effort, *, scope: _Scope) -> Schedule:
    """A primary counts on its boost to give way, although that is the other planner's to move.

    If the boost then does not, the plan is made again with it staying. It is also made again without any
    course that was changed in one turn and went to a person in a later one.
    """
    staying: set[str] = set()
    left: dict[str, Unbooked] = {}
    while True:
        schedule = _in_turns(_holding(snapshot, left.keys()), effort, staying, scope)
        if snapshot.clinic.steps:
            aside = {entry.course for entry in schedule.unbooked} | left.keys() | scope.leaves_out(snapshot)
            schedule = schedule.then(
                steps_alone(snapshot.apply(schedule), aside, new_courses=scope.new_courses)
            )
        changed = {change.after.course for change in snapshot.changes(schedule)}
        if half_done := {entry.course: entry for entry in schedule.unbooked if entry.course in changed}:
            left |= half_done
        elif overrun := {boost.id for boost in chains.overrun(snapshot, snapshot.apply(schedule))} - staying:
            staying |= overrun
        else:
            return schedule.then(Schedule(unbooked=tuple(left.values())))


def _holding(snapshot: Snapshot, names: Set[str]) -> Snapshot:
    if not names:
        return snapshot
    return snapshot.replace(
        courses=tuple(
            c.replace(status="held") if c.id in names and c.status != "closed" else c
            for c in snapshot.courses
        )
    )


def _in_turns(snapshot: Snapshot, effort: Effort, staying: Set[str], scope: _Scope) -> Schedule:
    """The planners take turns, for as long as a change by one leaves a course of its chain to be seen to."""
    schedule, state = Schedule(), snapshot
    active = [course for course in snapshot.courses if course.status == "active"]
    active = active if scope.only is None else [course for course in active if course.id in scope.only]
    turns, boosts = sorted({course.is_particle for course in active}), [c for c in active if c.follows]
    for _ in range(2 + 2 * len(boosts)):
        if not turns:
            break
        particle = turns.pop(0)
        yielding = {
            boost.id
            for boost in boosts
            if boost.is_particle != particle and boost.id not in staying and chains.can_give_way(state, boost)
        }
        step = (_ion_turn if particle else _linac_turn)(state, effort, scope, yielding)
        others = tuple(u for u in schedule.unbooked if snapshot.course[u.course].is_particle != particle)
        schedule, before, state = schedule.replace(unbooked=others).then(step), state, state.apply(step)
        turns += sorted(_further_turns(before, state, schedule, particle) - set(turns))
    made = (a for a in schedule.appointments if a.is_live or a.id in snapshot.appointment)
    return schedule.replace(appointments=tuple(made))


def _further_turns(before: Snapshot, after: Snapshot, schedule: Schedule, particle: bool) -> set[bool]:
    """The planners that a turn has given more to do, each as whether it plans particles."""
    listed, turns = {entry.course for entry in schedule.unbooked}, set()
    for boost in after.courses:
        if boost.status != "active" or not (primary := chains.primary_of(after, boost)):
            continue
        if before.fractions_of(primary.id) != after.fractions_of(primary.id):
            waits = boost.id in listed and boost.is_particle != particle
            must_move = chains.can_give_way(after, boost) and chains.out_of_step(after, boost)
            if waits or (must_move and boost.id not in listed):
                turns.add(boost.is_particle)
        moved = chains.first_day(before, boost) != chains.first_day(after, boost)
        if moved and primary.id in listed and primary.is_particle != particle:
            turns.add(primary.is_particle)
    return turns


def _linac_turn(snapshot: Snapshot, effort: Effort, scope: _Scope, yielding: Set[str]) -> Schedule:
    # Each planner is imported on demand, because it loads the compiler.
    from engine.booking.plan import plan as plan_linacs

    return plan_linacs(snapshot, effort, new_courses=scope.new_courses, yielding=yielding, only=scope.only)


def _ion_turn(snapshot: Snapshot, effort: Effort, scope: _Scope, yielding: Set[str]) -> Schedule:
    from engine.ion.plan import plan as plan_ions

    planner = partial(plan_ions, effort=effort, new_courses=scope.new_courses, yielding=yielding)
    return around_ion_plan(_holding(snapshot, scope.leaves_out(snapshot)), planner)
