"""A beam day as arrays. Times and lengths are whole seconds from midnight; costs are seconds of waiting."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.model.beamday import MAX_FIELDS

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Records = NDArray[Any]
# One row of a structured array. Kernels get it by reference.
Record = Any
# Lengths by sampled day, visit and step.
Draws = NDArray[np.float32]

ENTRY, GANTRY_SETUP, FIXED_SETUP, REPOSITION, EXIT, TURNAROUND, ALL_FIELDS, FIRST_FIELD = range(8)
NEVER = 1e7
LEFT_OUT = -1

VISIT = np.dtype(
    [
        ("booked_call", "f8"),
        ("booked_room", "i8"),
        ("call_from", "f8"),
        ("call_by", "f8"),
        ("call_wish", "f8"),  # any later is a delay, which only an event excuses
        ("leave_by", "f8"),
        ("beam_end_from", "f8"),  # not so early that its PET or exam comes too long after
        ("beam_end_by", "f8"),  # in time for a PET or exam that must stay
        ("beam_end_wish", "f8"),  # in time for one that could move
        ("shift_cost", "f8"),
        ("delay_cost", "f8"),
        ("change_cost", "f8"),
        ("drop_cost", "f8"),
        ("particle", "i8"),
        ("fields", "i8"),
        ("pinned", "?"),
    ],
    align=True,
)

# One visit in one room. Offsets count from the end of the setup.
STAY = np.dtype(
    [
        ("allowed", "?"),
        ("cost", "f8"),
        ("first_block", "i8"),
        ("end_block", "i8"),
        ("lead", "f8"),  # entry and setup
        ("lead_variance", "f8"),
        ("beam_end", "f8"),
        ("leave", "f8"),
        ("leave_variance", "f8"),
        ("turnaround", "f8"),
        ("turnaround_variance", "f8"),
        ("bursts", "i8"),
        ("burst_at", "f4", MAX_FIELDS),
        ("burst_length", "f4", MAX_FIELDS),
        ("burst_variance", "f4", MAX_FIELDS),
    ],
    align=True,
)

ROOM = np.dtype([("free_from", "f8"), ("fixed", "?")], align=True)


class DayArrays(NamedTuple):
    visits: Records
    stays: Records
    """By visit and room."""
    rooms: Records
    steps: Draws
    """The usual lengths, as a single day."""
    blocks: Floats
    """Start and end of the times that a stay must keep clear of. Each stay has its own run, in order."""
    outages: Floats
    """Start and end of the times without beam, in order and apart."""
    switch: float
    call_step: float
    spread: float


class Calls(NamedTuple):
    """A plan: each visit's room, or LEFT_OUT, and its call. A room takes its patients by call."""

    room: Ints
    call: Floats

    def queue(self, room: int) -> Ints:
        """The visits of one room, in order."""
        order = np.argsort(self.call, kind="stable")
        return np.compress(self.room[order] == room, order)

    def without(self, visit: int) -> "Calls":
        room = self.room.copy()
        room[visit] = LEFT_OUT
        return Calls(room, self.call)


def sample(day: DayArrays, count: int, random: np.random.Generator) -> Draws:
    """Days on which each step is longer or shorter by a lognormal factor of mean 1."""
    if not day.spread:
        return day.steps
    noise = random.standard_normal((count, *day.steps.shape[1:]), dtype=np.float32)
    draws: Draws = np.rint(day.steps * np.exp(day.spread * noise - day.spread**2 / 2))
    draws[:, :, ALL_FIELDS] = draws[:, :, FIRST_FIELD:].sum(axis=2)
    return draws


def describe_stay(stay: Record, steps: Draws, fields: int, *, fixed: bool, spread: float) -> None:
    """Fill in the lengths of a stay, and their variances, from one visit's usual steps."""
    variance = steps.astype(float) ** 2 * np.expm1(spread**2)
    setup = FIXED_SETUP if fixed else GANTRY_SETUP
    lengths, variances = (values[FIRST_FIELD : FIRST_FIELD + fields] for values in (steps, variance))
    if not fixed:
        lengths, variances = lengths.sum(keepdims=True), variances.sum(keepdims=True)
    pauses = np.arange(len(lengths))
    starts = lengths.cumsum() - lengths + pauses * steps[REPOSITION]
    start_variances = variances.cumsum() - variances + pauses**2 * variance[REPOSITION]

    stay["lead"], stay["lead_variance"] = steps[ENTRY] + steps[setup], variance[ENTRY] + variance[setup]
    stay["bursts"] = len(lengths)
    stay["burst_at"][pauses], stay["burst_length"][pauses] = starts, lengths
    stay["burst_variance"][pauses] = start_variances
    stay["beam_end"] = starts[-1] + lengths[-1]
    stay["leave"] = stay["beam_end"] + steps[EXIT]
    stay["leave_variance"] = start_variances[-1] + variances[-1] + variance[EXIT]
    stay["turnaround"], stay["turnaround_variance"] = steps[TURNAROUND], variance[TURNAROUND]
