"""The compiled twin of the SimPy model, for the search.

The room that is ready first gets the beam, until all are empty. `rooms` holds each room's current patient,
`draws` the lengths by sampled day, visit and step, and `trace` each visit's times.
"""

from typing import NamedTuple

import numpy as np

from engine.beamday.problem import arrays
from engine.beamday.problem.arrays import LEFT_OUT, NEVER, Calls, DayArrays, Draws, Floats, Ints, Records
from engine.search.jit import kernel

_NOBODY = -1

TRACE = np.dtype(
    [
        ("next", "i8"),  # the visit that follows in the same room
        ("previous_leave", "f8"),
        ("ready", "f8"),
        ("beam_end", "f8"),
        ("leave", "f8"),
        ("wait", "f8"),
    ]
)
_ROOM_STATE = np.dtype([("first", "i8"), ("visit", "i8"), ("field", "i8"), ("ready", "f8")])


class Evaluation(NamedTuple):
    wait: Floats
    """By sampled day, over all patients."""
    finish: Floats
    trace: Records
    """By visit, on the last of the days."""


def evaluate(day: DayArrays, calls: Calls, draws: Draws, order: Ints | None = None) -> Evaluation:
    """The rooms take their patients in `order`, by default that of the calls."""
    outcome = Evaluation(np.zeros(len(draws)), np.zeros(len(draws)), np.zeros(len(day.visits), TRACE))
    order = np.argsort(calls.call, kind="stable") if order is None else order
    rooms = np.zeros(len(day.rooms), _ROOM_STATE)
    _link_queues(order, calls.room, rooms, outcome.trace)
    _run_days(day, calls.call, draws, rooms, outcome)
    return outcome


@kernel
def _link_queues(order: Ints, room_of: Ints, rooms: Records, trace: Records) -> None:
    for room in range(len(rooms)):
        rooms[room].first = _NOBODY
    for visit in order[::-1]:
        if room_of[visit] != LEFT_OUT:
            trace[visit].next = rooms[room_of[visit]].first
            rooms[room_of[visit]].first = visit


@kernel
def _run_days(day: DayArrays, call: Floats, draws: Draws, rooms: Records, outcome: Evaluation) -> None:
    visits, layout, outages, trace = day.visits, day.rooms, day.outages, outcome.trace

    def admit(draw: int, room: int, visit: int, left: float, free: float) -> None:
        state = rooms[room]
        state.visit, state.field, state.ready = visit, 0, NEVER
        if visit != _NOBODY:
            setup = draws[draw, visit, arrays.FIXED_SETUP if layout[room].fixed else arrays.GANTRY_SETUP]
            state.ready = max(free, call[visit]) + draws[draw, visit, arrays.ENTRY] + setup
            trace[visit].previous_leave, trace[visit].ready, trace[visit].wait = left, state.ready, 0.0

    def first_in_line() -> tuple[int, float]:
        first, soonest = 0, NEVER
        for room in range(len(rooms)):
            first = room if rooms[room].ready < soonest else first
            soonest = min(soonest, rooms[room].ready)
        return first, soonest

    for draw in range(len(draws)):
        for room in range(len(rooms)):
            admit(draw, room, rooms[room].first, 0.0, layout[room].free_from)
        beam_off, particle, waited, finish = -NEVER, 0, 0.0, 0.0
        while True:
            room, ready = first_in_line()
            if ready >= NEVER:
                break
            state, visit, fixed = rooms[room], rooms[room].visit, layout[room].fixed
            start = max(ready, beam_off + day.switch * (visits[visit].particle != particle))
            for outage in range(len(outages)):
                if outages[outage, 0] <= start < outages[outage, 1]:
                    start = outages[outage, 1]
            waited += start - ready
            trace[visit].wait += start - ready
            particle = visits[visit].particle
            step = arrays.FIRST_FIELD + state.field if fixed else arrays.ALL_FIELDS
            beam_off = start + draws[draw, visit, step]
            state.field += 1
            if fixed and state.field < visits[visit].fields:
                state.ready = beam_off + draws[draw, visit, arrays.REPOSITION]
            else:
                leave = beam_off + draws[draw, visit, arrays.EXIT]
                trace[visit].beam_end, trace[visit].leave, finish = beam_off, leave, max(finish, leave)
                admit(draw, room, trace[visit].next, leave, leave + draws[draw, visit, arrays.TURNAROUND])
        outcome.wait[draw], outcome.finish[draw] = waited, finish
