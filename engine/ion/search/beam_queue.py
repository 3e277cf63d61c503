"""One day's treatments in the order of their beams, and what a change to that order would cost.

With the other days fixed, each treatment has a range of starts without a stable-time penalty, so a day
can be priced alone. A change is followed only until the times meet the old ones again.
`entries` are the treatments, by place. `runs` and `away` are the problem's `busy` and `away` as `free_runs`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.ion.problem.hours import DAY_MINUTES
from engine.ion.search.arrays import FIRST_ROOM, NO, Numbers, Records, records
from engine.ion.search.minute_bits import Bits, unpacked
from engine.search.jit import helper

ENTRY = records(
    "course room particle setup beam teardown slack profile early late last start penalty slope waits"
)
"""`early` to `late`: the starts without penalty. `last`: the last start that fits at all. `profile`: NO if
nothing but other entries can be in the way. `slope`: the cost of a minute's delay to all that follow."""
REJECTED = 2**60
MISFIT_MINUTES = 10
"""A start after the last one is priced as if it were this much later still."""

Runs = NDArray[np.int16]


class Prices(NamedTuple):
    """The cost of a minute."""

    beam: int
    unstable: int
    overtime: int


class BeamQueue(NamedTuple):
    entries: Records
    """Has one spare place at the end, for a newcomer."""
    opens: int
    beam_opens: int
    booked_until: int
    runs: Runs
    away: Runs
    prices: Prices
    switch: int
    turnover: int
    """The longest teardown plus the longest setup."""
    patience: int
    """A treatment waits rather than start more than this many minutes before its range."""
    room_free: Numbers


@helper
def _resume(queue: BeamQueue, place: int) -> tuple[int, int]:
    """Set when each room is free before `place`. Returns when the beam is, and its particle."""
    for room in range(len(queue.room_free)):
        queue.room_free[room] = queue.opens
    if place == 0:
        return queue.beam_opens, NO
    beam_free = queue.entries[place - 1].start + queue.entries[place - 1].beam
    for before in range(place - 1, -1, -1):
        entry = queue.entries[before]
        if entry.start + entry.beam + queue.turnover <= beam_free:
            break
        queue.room_free[entry.room] = max(
            queue.room_free[entry.room], entry.start + entry.beam + entry.teardown
        )
    return beam_free, queue.entries[place - 1].particle


@helper
def _ready(queue: BeamQueue, entry: Any, beam_free: int, particle: int) -> int:
    switch = queue.switch if particle == 1 - entry.particle else 0
    slack = 0 if particle == NO else entry.slack
    return int(max(beam_free + switch + slack, queue.room_free[entry.room] + entry.setup))


def free_runs(bits: Bits) -> Runs:
    """For each minute, how many free ones follow or, negated, how many busy ones do."""
    busy, minutes = unpacked(bits), np.arange(DAY_MINUTES, dtype=np.int16)
    next_busy, next_free = (
        np.minimum.accumulate(np.where(flags, minutes, np.int16(DAY_MINUTES))[..., ::-1], axis=-1)[..., ::-1]
        for flags in (busy, ~busy)
    )
    return np.ascontiguousarray(next_busy - next_free)


@helper
def _margin(runs: Runs, away: Runs, entry: Any, start: int) -> int:
    """How much later than `start` a treatment could be or, if negative, how much later it must be."""
    enters, stay = start - entry.setup, entry.setup + entry.beam + entry.teardown
    room, patient = runs[FIRST_ROOM + entry.room, enters], away[entry.profile, enters]
    beam, claim = runs[entry.particle, start - entry.slack], entry.slack + entry.beam
    if room < stay or patient < stay or beam < claim:
        in_the_way = max(abs(room) * (room < stay), abs(patient) * (patient < stay))
        return -int(max(in_the_way, abs(beam) * (beam < claim)))
    return int(min(room - stay, patient - stay, beam - claim))


@helper
def last_start(runs: Runs, away: Runs, entry: Any) -> int:
    """The day's last start that no obstacle is in the way of, or 0."""
    start, last = entry.setup, 0
    while start < DAY_MINUTES:
        margin = _margin(runs, away, entry, start)
        if margin >= 0:
            last = start + margin
        start += abs(margin) + (margin >= 0)
    return int(last)


@helper
def _around_obstacles(runs: Runs, away: Runs, entry: Any, earliest: int) -> int:
    start = earliest
    while start < entry.last:
        margin = _margin(runs, away, entry, start)
        if margin >= 0:
            break
        start -= margin
    return start


@helper
def _seat(queue: BeamQueue, entry: Any, ready: int) -> int:
    """Start a treatment as soon as it should, and take its room."""
    start = max(ready, min(entry.early - queue.patience, entry.late))
    if entry.profile != NO:
        start = _around_obstacles(queue.runs, queue.away, entry, start)
    queue.room_free[entry.room] = start + entry.beam + entry.teardown
    return int(start)


@helper
def _penalty(prices: Prices, entry: Any, start: int) -> int:
    unstable = max(0, entry.early - start) + max(0, start - entry.late)
    overtime = start - entry.last + MISFIT_MINUTES if start > entry.last else 0
    return int(unstable * prices.unstable + overtime * prices.overtime)


@helper
def retime(queue: BeamQueue, size: int, first: int) -> None:
    """Give new times to the entries from `first` on."""
    beam_free, particle = _resume(queue, first)
    for place in range(first, size):
        entry = queue.entries[place]
        ready = _ready(queue, entry, beam_free, particle)
        entry.start = _seat(queue, entry, ready)
        entry.penalty, entry.waits = _penalty(queue.prices, entry, entry.start), entry.start > ready
        beam_free, particle = entry.start + entry.beam, entry.particle
    slope = queue.prices.beam if beam_free >= queue.booked_until else 0
    for place in range(size - 1, -1, -1):
        entry = queue.entries[place]
        entry.slope = slope
        slope += queue.prices.unstable * ((entry.start > entry.late) - (entry.start < entry.early))
        slope += queue.prices.overtime * (entry.start > entry.last)
        if entry.waits:
            slope = 0


@helper
def price(queue: BeamQueue, size: int, first: int, stop: int, patch: Numbers, length: int, limit: int) -> int:
    """The cost of putting the entries at the places `patch[:length]` instead of those from `first` to
    `stop`. May be REJECTED as soon as it looks set to pass `limit`."""
    entries, change, unsettled = queue.entries, 0, 0
    beam_free, particle = _resume(queue, first)
    for place in range(first, stop):
        change -= entries[place].penalty
        unsettled = entries[place].start + entries[place].beam
    for n in range(length):
        entry = entries[patch[n]]
        start = _seat(queue, entry, _ready(queue, entry, beam_free, particle))
        change += _penalty(queue.prices, entry, start)
        beam_free, particle = start + entry.beam, entry.particle
    unsettled, previous = max(unsettled, beam_free), 0
    for place in range(stop, size):
        entry = entries[place]
        start = _seat(queue, entry, _ready(queue, entry, beam_free, particle))
        change += _penalty(queue.prices, entry, start) - entry.penalty
        beam_free, particle, shift = start + entry.beam, entry.particle, start - entry.start
        if shift:
            unsettled = max(start, entry.start) + entry.beam
        elif beam_free >= unsettled + queue.turnover:
            return int(change)
        if place > stop and change + min(shift * entry.slope, previous * entry.slope) > limit:
            return REJECTED
        previous = shift
    ended = entries[size - 1].start + entries[size - 1].beam if size else 0
    longer = max(beam_free, queue.booked_until) - max(ended, queue.booked_until)
    return int(change + longer * queue.prices.beam)


@helper
def splice(
    queue: BeamQueue, size: int, first: int, stop: int, patch: Numbers, length: int, spare: Records
) -> int:
    """Make the change that `price` priced, and return the new size."""
    for n in range(length):
        spare[n] = queue.entries[patch[n]]
    if length != stop - first:
        for place in range(stop, size):
            spare[length + place - stop] = queue.entries[place]
    resized = size + length - (stop - first)
    for n in range(length if resized == size else resized - first):
        queue.entries[first + n] = spare[n]
    retime(queue, resized, first)
    return resized
