"""What replanning on overruns adds to a morning's plan, on days whose true lengths the planner never sees.

When a patient's beam comes on two minutes or more behind plan, that is reported as an overrun, and the rest
of the day is planned again.
"""

import time
from typing import NamedTuple

import numpy as np

from benchmarks.beamday.adapter import checked
from engine.beamday.live.survey import survey
from engine.beamday.plan import plan_day
from engine.beamday.problem.arrays import Calls, Draws, sample
from engine.beamday.problem.build import DayProblem
from engine.beamday.problem.simulation import SimulatedVisit, simulate
from engine.model import Effort, Snapshot
from engine.model.beamday_events import Event, Overrun
from engine.model.beamday_plan import BeamDayPlan

BEHIND_SECONDS = 120
_TRUTH_STREAM = 2


class LiveDay(NamedTuple):
    static_wait: float
    live_wait: float
    """With `static_wait`, the mean minutes for a patient."""
    later: float
    """Minutes by which the day ends later than without replanning."""
    seconds: list[float]
    """Of each replan."""


def live_day(unplanned: Snapshot, morning: BeamDayPlan, seed: int) -> LiveDay:
    problem = DayProblem(survey(unplanned, (), (), ()))
    truth = sample(problem.day, 1, np.random.default_rng([seed, _TRUTH_STREAM]))
    # As in a clinic, a call moves only for a gain. Everybody is at hand, so it needs no notice.
    settings = unplanned.clinic.beam_day.replace(shift_cost=0.001, event_change_cost=0, max_shift_minutes=30)
    snapshot = unplanned.apply(morning.schedule)
    snapshot = snapshot.replace(
        clinic=snapshot.clinic.replace(beam_day=settings),
        appointments=tuple(a.replace(told=a.start) for a in snapshot.appointments),
    )
    static = day = _run(problem, snapshot, truth)
    events: tuple[Event, ...] = ()
    seconds = []
    while news := _next_overrun(problem, snapshot, day):
        beam_on, overrun = news
        snapshot, began = snapshot.replace(now=problem.moment(beam_on)), time.perf_counter()
        plan = checked(snapshot, plan_day(snapshot, Effort(seed=seed), [overrun], events))
        seconds.append(time.perf_counter() - began)
        snapshot, events = snapshot.apply(plan.schedule), plan.events
        day = _run(problem, snapshot, truth)
    waits = [float(np.mean([treatment.wait for treatment in run.values()])) / 60 for run in (static, day)]
    ends = [max(treatment.leave for treatment in run.values()) / 60 for run in (static, day)]
    return LiveDay(waits[0], waits[1], ends[1] - ends[0], seconds)


def _run(problem: DayProblem, snapshot: Snapshot, truth: Draws) -> dict[int, SimulatedVisit]:
    """The true day under the calls as they now stand. A replan changes only what is still to come."""
    appointments = [snapshot.appointment[case.appointment.id] for case in problem.situation.cases]
    if not all(appointment.is_live for appointment in appointments):
        raise RuntimeError("a replan cancelled a patient, so the days cannot be compared")
    rooms = np.array([problem.rooms.index(appointment.resource or "") for appointment in appointments])
    calls = Calls(rooms, np.array([problem.second(appointment.start) for appointment in appointments], float))
    return simulate(problem.day, calls, truth)[0]


def _next_overrun(
    problem: DayProblem, snapshot: Snapshot, day: dict[int, SimulatedVisit]
) -> tuple[float, Overrun] | None:
    for number, treatment in sorted(day.items(), key=lambda item: item[1].bursts[0].start):
        appointment = snapshot.appointment[problem.situation.cases[number].appointment.id]
        beam_on = treatment.bursts[0].start
        if appointment.beam and beam_on > problem.second(snapshot.now):
            behind = beam_on - problem.second(appointment.beam.start)
            if behind >= BEHIND_SECONDS:
                return beam_on, Overrun(appointment=appointment.id, minutes=behind / 60)
    return None
