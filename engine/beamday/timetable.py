"""A plan's timetable and figures, from the SimPy model."""

import numpy as np

from engine.beamday.problem.arrays import Calls, Draws
from engine.beamday.problem.build import DayProblem
from engine.beamday.problem.simulation import SimulatedVisit, simulate
from engine.model.beamday_plan import Burst, Timetable, Visit


def timetable(problem: DayProblem, calls: Calls, draws: Draws) -> Timetable:
    [usual] = simulate(problem.day, calls, problem.day.steps)
    if not usual:
        return Timetable()
    days = simulate(problem.day, calls, draws)
    waits = np.array([[treatment.wait for treatment in day.values()] for day in days]) / 60
    visits = (_visit(problem, calls, number, treatment) for number, treatment in usual.items())
    return Timetable(
        visits=tuple(sorted(visits, key=lambda visit: (visit.call, visit.enter, visit.room))),
        mean_wait=waits.mean(),
        p95_wait=np.percentile(waits, 95, axis=1).mean(),
        longest_wait=waits.max(axis=1).mean(),
        finish=problem.moment(float(np.mean([max(t.leave for t in day.values()) for day in days]))),
    )


def _visit(problem: DayProblem, calls: Calls, number: int, treatment: SimulatedVisit) -> Visit:
    case, moment = problem.situation.cases[number], problem.moment
    appointment = case.appointment
    return Visit(
        appointment=appointment.id,
        course=case.course.id,
        patient=case.course.patient,
        room=problem.rooms[calls.room[number]],
        told=None if case.added else appointment.told or appointment.start,
        call=moment(calls.call[number]) if case.movable else appointment.start,
        enter=moment(treatment.enter),
        bursts=tuple(
            Burst(ready=moment(b.ready), start=moment(b.start), end=moment(b.end)) for b in treatment.bursts
        ),
        leave=moment(treatment.leave),
        room_free=moment(treatment.room_free),
        pinned=not case.movable,
    )
