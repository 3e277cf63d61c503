"""The beam day's one entry point."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from itertools import count
from typing import NamedTuple

import numpy as np

from engine.beamday.bookings import Bookings
from engine.beamday.live.events import combine
from engine.beamday.live.situation import MINUTE, Situation
from engine.beamday.live.survey import survey
from engine.beamday.problem.arrays import LEFT_OUT, Calls, sample
from engine.beamday.problem.build import DayProblem
from engine.beamday.problem.simulation import simulate
from engine.beamday.search.state import DaySearch
from engine.beamday.timetable import timetable
from engine.model import Effort, Result, Schedule, Snapshot, Unbooked
from engine.model.beamday_events import Event
from engine.model.beamday_plan import BeamDayPlan, Timetable
from engine.search.budget import Budget
from engine.search.fallback import guarded, watching

# The search and the report draw their sampled days from streams that share nothing.
_SEARCH_STREAM, _REPORT_STREAM = 0, 1
_ATTEMPTS = 3
# Of a time limit. The rest is for the SimPy model.
_SEARCH_SHARE = 0.8


class _Found(NamedTuple):
    problem: DayProblem
    calls: Calls
    settled: bool = False


def plan_day(
    snapshot: Snapshot, effort: Effort = Effort(), events: Sequence[Event] = (), earlier: Sequence[Event] = ()
) -> BeamDayPlan:
    """Plan today's particle treatments from `snapshot.now` on.

    `events` are those reported now, and `earlier` is `events` of the day's last plan that was written.
    Raises EventError if an event does not fit the day.
    """
    budget = Budget.of(effort).share(_SEARCH_SHARE)
    holding, new = combine(snapshot, earlier, events)
    settings = snapshot.clinic.beam_day
    method = "auto" if new else settings.method
    with watching() as failures:
        problem, calls, settled = _find(snapshot, holding, new, method, budget)

    days = settings.report_days // (4 if new else 1)
    before, after = _report(problem, calls, days, effort.seed)
    later = (after.finish - before.finish).total_seconds() if before.finish and after.finish else 0
    if not problem.situation.disrupted and later > problem.day.call_step / 2:
        problem, calls, settled = _find(snapshot, holding, new, None, budget)
        before, after = _report(problem, calls, days, effort.seed)
    bookings = Bookings(problem, after)
    unbooked = [Unbooked(course=u.course, rule=u.rule, message=u.message) for u in bookings.unplaced]
    result = Result(
        problem="beam-day",
        method=method,
        status="partial" if unbooked else "feasible" if after.mean_wait else "optimal",
        objective=after.mean_wait,
        seconds=budget.elapsed,
        terms={"mean_wait": after.mean_wait},
        costs={"mean_wait": after.mean_wait},
        fallback=failures.text,
    )
    situation, centre = problem.situation, problem.centre
    return BeamDayPlan(
        day=snapshot.today,
        now=snapshot.now,
        beam=centre.beam,
        rooms=centre.rooms,
        events=holding,
        downtime=tuple(span for span in situation.downtime if span.machine in (centre.beam, *problem.rooms)),
        spread=settings.spread,
        sampled_days=days if settings.spread else 1,
        before=before,
        after=after,
        unplaced=tuple(bookings.unplaced),
        notes=(*_notes(situation, settled), *bookings.notes),
        schedule=Schedule(
            appointments=tuple(bookings.changed.values()), unbooked=tuple(unbooked), results=(result,)
        ),
    )


def _find(
    snapshot: Snapshot, events: Sequence[Event], new: Sequence[Event], method: str | None, budget: Budget
) -> _Found:
    """Search. Whoever gets no valid time and may not be cancelled stays as booked, and the search runs again.

    Without a method, only calls that cannot stand are put off.
    """
    random = np.random.default_rng([budget.seed, _SEARCH_STREAM])
    kept: set[str] = set()
    for attempt in count(1):
        problem = DayProblem(survey(snapshot, events, new, kept))
        cases = problem.situation.cases
        if not any(case.movable for case in cases):
            break
        own = replace(budget, work=budget.work / attempt**2)
        search = DaySearch(problem, random, own, quick=bool(new) or attempt > 1)
        if not new and _is_settled(problem, search):
            return _Found(problem, problem.booked, settled=True)
        if method and attempt <= _ATTEMPTS:
            name = method if attempt == 1 else "auto"
            with guarded(f"beam-day method {name}"):
                import_module(f"engine.beamday.search.{name}").solve(search)
        calls = _without_breaches(search)
        left_out = [case for case, room in zip(cases, calls.room, strict=True) if room == LEFT_OUT]
        stay = {case.appointment.id for case in left_out if not case.may_be_left_out}
        if search.best_score.ends_later:
            # Mending the booked day made it longer. The last to need it is the likely cause.
            broken = np.flatnonzero(search.judge.breaches(problem.booked))
            stay |= {cases[n].appointment.id for n in (broken[-1:] if attempt < _ATTEMPTS else broken)}
        if not stay:
            return _Found(problem, calls)
        kept |= stay
    return _Found(problem, problem.booked)


def _without_breaches(search: DaySearch) -> Calls:
    calls = search.best
    while (breaches := search.judge.breaches(calls)).any():
        calls = calls.without(int(np.argmin(np.where(breaches > 0, calls.call, np.inf))))
    return calls


def _is_settled(problem: DayProblem, search: DaySearch) -> bool:
    """Whether the day is planned and still holds. Until the first event, it must also run as written."""
    situation, booked = problem.situation, problem.booked
    movable = [(n, case.appointment) for n, case in enumerate(situation.cases) if case.movable]
    stands = all(booked.room[n] != LEFT_OUT and problem.moment(booked.call[n]) == a.start for n, a in movable)
    if not stands or search.judge.breaches(booked).any():
        return False
    if situation.events:
        return True
    [usual] = simulate(problem.day, booked, problem.day.steps)
    return any(a.told for a in situation.today) and all(
        a.beam and abs(problem.moment(usual[n].bursts[-1].end) - a.beam.end) <= MINUTE for n, a in movable
    )


def _report(problem: DayProblem, calls: Calls, days: int, seed: int) -> tuple[Timetable, Timetable]:
    """The booked and the planned day, on the same sampled days."""
    draws = sample(problem.day, days, np.random.default_rng([seed, _REPORT_STREAM]))
    before = timetable(problem, problem.booked, draws)
    same = all(map(np.array_equal, calls, problem.booked))
    return before, before if same else timetable(problem, calls, draws)


def _notes(situation: Situation, settled: bool) -> list[str]:
    notes = []
    if settled:
        notes.append("The day is already planned and nothing new affects it.")
    if not situation.cases:
        notes.append(f"No particle treatment is left to plan on {situation.snapshot.today}.")
    fixed = sum(case.appointment.fixed and not (case.movable or case.begun) for case in situation.cases)
    if fixed and not situation.snapshot.clinic.beam_day.move_fixed:
        notes.append(
            f"Treatments that stay because somebody else made or moved them: {fixed}. "
            "To plan them too, set move_fixed = true under [beam_day]."
        )
    if situation.unknown:
        notes.append(
            f"Appointments in the rooms that are for no particle order: {len(situation.unknown)}. "
            "They keep their room, but their use of the beam is not known."
        )
    return notes
