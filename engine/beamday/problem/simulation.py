"""The reference model of a beam day, in SimPy. Every reported figure comes from here.

A patient enters at the call, or once the room is free, is set up, and queues for the beam: first come,
first served. A gantry keeps the beam for all fields. A fixed-beam room gives it up to reposition the patient.
"""

from collections.abc import Generator
from dataclasses import dataclass, field
from math import floor
from typing import NamedTuple

import simpy

from engine.beamday.problem import arrays
from engine.beamday.problem.arrays import Calls, DayArrays, Draws

# Of two rooms that ask in the same second, the one listed first gets the beam.
_TIE_BREAK = 2**-10

Process = Generator[simpy.Event, None, None]


class BeamUse(NamedTuple):
    ready: float
    start: float
    end: float


@dataclass
class SimulatedVisit:
    enter: float
    bursts: list[BeamUse] = field(default_factory=list)
    leave: float = 0
    room_free: float = 0

    @property
    def wait(self) -> float:
        return sum(burst.start - burst.ready for burst in self.bursts)


class _Centre:
    def __init__(self, day: DayArrays, calls: Calls, steps: list[list[float]]) -> None:
        self.day, self.calls, self.steps = day, calls.call.tolist(), steps
        self.fields, self.particles = day.visits["fields"].tolist(), day.visits["particle"].tolist()
        self.outages = day.outages.tolist()
        self.env = simpy.Environment()
        self.beam = simpy.Resource(self.env)
        self.particle: int | None = None
        self.beam_off = 0.0
        self.treatments: dict[int, SimulatedVisit] = {}

    def until(self, moment: float) -> simpy.Event:
        return self.env.timeout(max(0, moment - self.env.now))

    def run_room(self, room: int, queue: list[int]) -> Process:
        fixed, free = bool(self.day.rooms["fixed"][room]), float(self.day.rooms["free_from"][room])
        for visit in queue:
            steps = self.steps[visit]
            treatment = self.treatments[visit] = SimulatedVisit(enter=max(self.calls[visit], free))
            setup = steps[arrays.FIXED_SETUP if fixed else arrays.GANTRY_SETUP]
            fields = steps[arrays.FIRST_FIELD :][: self.fields[visit]]
            ready = treatment.enter + steps[arrays.ENTRY] + setup
            for length in fields if fixed else [sum(fields)]:
                yield self.until(ready + room * _TIE_BREAK)
                yield from self.irradiate(visit, ready, length)
                ready = treatment.bursts[-1].end + steps[arrays.REPOSITION]
            treatment.leave = treatment.bursts[-1].end + steps[arrays.EXIT]
            treatment.room_free = free = treatment.leave + steps[arrays.TURNAROUND]

    def irradiate(self, visit: int, ready: float, length: float) -> Process:
        with self.beam.request() as turn:
            yield turn
            start: float = floor(self.env.now)
            if self.particle not in (None, self.particles[visit]):
                start = max(start, self.beam_off + self.day.switch)
            for down, back in self.outages:
                if down <= start < back:
                    start = back
            self.particle, self.beam_off = self.particles[visit], start + length
            self.treatments[visit].bursts.append(BeamUse(ready, start, start + length))
            yield self.until(start + length)


def simulate(day: DayArrays, calls: Calls, draws: Draws) -> list[dict[int, SimulatedVisit]]:
    """For each sampled day, how every visit went."""
    queues = [calls.queue(room).tolist() for room in range(len(day.rooms))]
    days = []
    for steps in draws:
        centre = _Centre(day, calls, steps.tolist())
        for room, queue in enumerate(queues):
            centre.env.process(centre.run_room(room, queue))
        centre.env.run()
        days.append(centre.treatments)
    return days
