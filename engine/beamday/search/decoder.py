"""From an order of patients to call-in times that keep their beams apart by a margin.

While it places the patients, the decoder carries the mean and variance of every time along. That gives an
estimate of the expected waiting without sampling, and far more cheaply. It reads `SLOT`s and writes `PLACED`
rows, both in the order of the beam. `last` holds the `PLACED` row of each room's latest patient.
"""

import numpy as np

from engine.beamday.problem.arrays import LEFT_OUT, NEVER, Calls, DayArrays, Floats, Record, Records
from engine.beamday.search.normal import clash, later_of, latest
from engine.search.jit import kernel

ANY_GANTRY, ANY_FIXED = -1, -2
# Of putting off a PET or an exam.
_FOLLOW_UP_COST = 120.0
_DELAY_DOUBLES = 1800.0
# Keeps exact lengths on the same path as uncertain ones.
_LEAST_VARIANCE = 1e-4
_OUT_OF_TURN_COST = 5.0

# One place in the order in which patients get the beam. Margins are in standard deviations.
SLOT = np.dtype(
    [
        ("visit", "i8"),
        ("room", "i8"),  # or ANY_GANTRY or ANY_FIXED: whichever of them is free first
        ("margin", "f8"),  # after the beam of earlier patients
        ("dodge", "f8"),  # around their later fields in a fixed-beam room
        ("slack", "f8"),  # after the room is expected to be free
        ("hold", "f8"),  # no call before this
    ]
)

# Where a slot's patient ends up. "Usual" times are those of a day on which no length varies.
PLACED = np.dtype(
    [
        ("visit", "i8"),
        ("room", "i8"),
        ("call", "f8"),
        ("ready", "f8"),
        ("ready_variance", "f8"),
        ("leave", "f8"),
        ("leave_variance", "f8"),
        ("free", "f8"),
        ("free_deviation", "f8"),
        ("usual_ready", "f8"),
        ("usual_beam_off", "f8"),
        ("usual_leave", "f8"),
        ("usual_free", "f8"),
        ("cost", "f8"),  # of this slot and all before it
    ]
)


def decode(day: DayArrays, slots: Records) -> Calls:
    placed = np.zeros(len(slots), PLACED)
    place_from(day, slots, 0, placed, placed, np.zeros(len(day.rooms), PLACED), len(slots), np.inf)
    return calls_of(placed)


def calls_of(placed: Records) -> Calls:
    by_visit = np.argsort(placed["visit"])
    return Calls(placed["room"][by_visit], placed["call"][by_visit])


@kernel
def round_up(moment: float, step: float) -> float:
    """The next multiple of `step`. Fractions of a second are noise of the estimate, and do not count."""
    return float(np.ceil((moment - 0.3) / step) * step)


@kernel
def blocked_until(blocks: Floats, first: int, end: int, start: float, finish: float) -> float:
    """The end of the first of a run of blocks that overlaps a time, or 0."""
    for block in range(first, end):
        if blocks[block, 0] < finish and start < blocks[block, 1]:
            return float(blocks[block, 1])
    return 0.0


@kernel
def moving_cost(visit: Record, stay: Record, call: float, beam_end: float) -> float:
    shift = abs(call - visit.booked_call)
    cost = stay.cost + visit.shift_cost * shift + visit.change_cost * (shift > 0)
    delay = max(0.0, call - visit.call_wish)
    cost += visit.delay_cost * delay * (1 + delay / _DELAY_DOUBLES)
    return float(cost + _FOLLOW_UP_COST * (beam_end > visit.beam_end_wish))


@kernel
def _resume(rooms: Records, known: Records, first: int, last: Records) -> int:
    """Put each room's last patient before slot `first` in `last`. Returns the room of the very last."""
    for room in range(len(rooms)):
        empty = last[room]
        empty.room, empty.ready, empty.usual_ready, empty.usual_beam_off = LEFT_OUT, -NEVER, -NEVER, -NEVER
        empty.visit, empty.leave, empty.leave_variance, empty.usual_leave = 0, 0.0, 0.0, 0.0
        empty.free = empty.usual_free = rooms[room].free_from
        empty.free_deviation = np.sqrt(_LEAST_VARIANCE)
    newest, found = 0, 0
    for position in range(first - 1, -1, -1):
        room = known[position].room
        if room != LEFT_OUT and last[room].room == LEFT_OUT:
            last[room] = known[position]
            newest, found = newest if found else room, found + 1
            if found == len(rooms):
                break
    return newest


@kernel
def _clear_of(
    slot: Record, stay: Record, ready: float, variance: float, other: Record, theirs: Record, switch: float
) -> float:
    """The first time from `ready` on that keeps the slot's margins from another room's patient."""
    for burst in range(theirs.bursts):
        deviation = np.sqrt(variance + other.ready_variance + theirs.burst_variance[burst])
        gap = switch + deviation * (slot.dodge if burst else slot.margin)
        start = other.ready + theirs.burst_at[burst]
        if burst == 0 or ready + stay.burst_length[0] + gap > start:
            ready = max(ready, start + theirs.burst_length[burst] + gap)
    return ready


@kernel
def _expected_wait(mine: Record, stay: Record, other: Record, theirs: Record, switch: float) -> float:
    wait = 0.0
    for burst in range(theirs.bursts):
        length = theirs.burst_length[burst] + switch
        for own in range(stay.bursts):
            apart = mine.ready + stay.burst_at[own] - other.ready - theirs.burst_at[burst]
            variance = mine.ready_variance + other.ready_variance
            variance += stay.burst_variance[own] + theirs.burst_variance[burst]
            if apart > length and (apart - length) ** 2 > 7 * variance:
                break
            wait += clash(apart, np.sqrt(variance), length, stay.burst_length[own] + switch)
    return wait


@kernel
def _enter(mine: Record, stay: Record, call: float, before: Record, beam_free: float) -> None:
    """Fill in the times up to the beam, for a patient who follows `before` into the room."""
    enter, variance = later_of(call, before.free, before.free_deviation)
    mine.call, mine.ready = call, enter + stay.lead
    mine.ready_variance = variance + stay.lead_variance + _LEAST_VARIANCE
    mine.usual_ready = max(call, before.usual_free) + stay.lead
    start = max(mine.usual_ready, beam_free)
    mine.usual_beam_off, mine.usual_leave = start + stay.burst_length[0], start + stay.leave
    mine.usual_free = mine.usual_leave + stay.turnaround


@kernel
def _leave(mine: Record, stay: Record, wait: float) -> None:
    mine.leave = mine.ready + wait + stay.leave
    mine.leave_variance = mine.ready_variance + stay.leave_variance
    mine.free = mine.leave + stay.turnaround
    mine.free_deviation = np.sqrt(mine.leave_variance + stay.turnaround_variance)


@kernel
def place_from(
    day: DayArrays,
    slots: Records,
    first: int,
    known: Records,
    placed: Records,
    last: Records,
    check_from: int,
    worse: float,
) -> bool:
    """Place the slots from `first` on, after the earlier ones as they stand in `known`.

    From slot `check_from` on, give up once the cost is more than `worse` above that in `known`.
    """
    visits, stays, rooms = day.visits, day.stays, day.rooms
    blocks, outages, step = day.blocks, day.outages, day.call_step

    def switch(number: int, other: Record) -> float:
        return day.switch if visits[number].particle != visits[other.visit].particle else 0.0

    def first_fit(stay: Record, call: float, free: float) -> float:
        """The first call from `call` on with which the stay meets no block and its beam no outage."""
        while True:
            ready = max(call, free) + stay.lead
            until = blocked_until(blocks, stay.first_block, stay.end_block, call, ready + stay.leave)
            if until == 0:
                until = blocked_until(outages, 0, len(outages), ready, ready + stay.beam_end) - stay.lead
            if until <= call:
                return call
            call = round_up(until, step)

    def choose_room(slot: Record, call_from: float) -> int:
        if slot.room >= 0 and stays[slot.visit, slot.room].allowed:
            return int(slot.room)
        wants_fixed = slot.room == ANY_FIXED or (slot.room >= 0 and rooms[slot.room].fixed)
        best, soonest = LEFT_OUT, np.inf
        for room in range(len(rooms)):
            stay = stays[slot.visit, room]
            if stay.allowed:
                free = last[room].free
                if stay.first_block < stay.end_block:
                    free = first_fit(stay, max(free, call_from), free)
                free += NEVER * (rooms[room].fixed != wants_fixed)
                best, soonest = room if free < soonest else best, min(free, soonest)
        return best

    def choose_call(slot: Record, visit: Record, stay: Record, before: Record, previous: Record) -> float:
        ready = max(slot.hold, before.free + slot.slack * before.free_deviation) + stay.lead
        if previous.usual_ready >= before.usual_free + stay.lead:
            ready = max(ready, previous.usual_ready + 1)
        variance = stay.lead_variance + 0.3 * before.free_deviation**2
        wanted = ready
        for room in range(len(rooms)):
            other = last[room]
            if other.room != LEFT_OUT and other.room != before.room:
                theirs = stays[other.visit, room]
                ready = _clear_of(slot, stay, ready, variance, other, theirs, switch(slot.visit, other))
        # A call that only waits for the room is rounded down: the patient enters when it is free.
        call = ready - stay.lead - (step - 1) * (ready == wanted and slot.hold < before.free)
        soonest = max(before.usual_leave, visit.beam_end_from - stay.beam_end - stay.lead)
        call = round_up(max(min(call, visit.call_by), visit.call_from, soonest), step)
        return first_fit(stay, call, before.usual_free)

    newest = _resume(rooms, known, first, last)
    cost = known[first - 1].cost if first else 0.0
    for position in range(first, len(slots)):
        slot, mine = slots[position], placed[position]
        visit, previous = visits[slot.visit], last[newest]
        room = choose_room(slot, max(visit.call_from, slot.hold))
        stay, before = stays[slot.visit, room], last[room]
        call = visit.booked_call if visit.pinned else choose_call(slot, visit, stay, before, previous)
        _enter(mine, stay, call, before, previous.usual_beam_off + switch(slot.visit, previous))
        beam_end = mine.usual_leave - stay.leave + stay.beam_end
        fits = call <= visit.call_by and mine.usual_leave <= visit.leave_by and beam_end <= visit.beam_end_by
        mine.visit, mine.room = slot.visit, room if fits or visit.pinned else LEFT_OUT
        if mine.room == LEFT_OUT:
            cost += visit.drop_cost
        else:
            wait = 0.0
            for other_room in range(len(rooms)):
                other = last[other_room]
                if other.room != LEFT_OUT and other_room != room:
                    theirs = stays[other.visit, other_room]
                    wait += _expected_wait(mine, stay, other, theirs, switch(slot.visit, other))
            _leave(mine, stay, wait)
            cost += wait + moving_cost(visit, stay, call, beam_end)
            cost += _OUT_OF_TURN_COST * max(0.0, previous.usual_ready - mine.usual_ready)
            last[room], newest = mine, room
        mine.cost = cost
        if position >= check_from and cost > known[position].cost + worse:
            return False
    return True


@kernel
def finish_of(last: Records) -> tuple[float, float]:
    """When the last of the rooms' last patients leaves: on average, and on a day of usual lengths."""
    mean, variance, usual = 0.0, 0.0, 0.0
    for room in range(len(last)):
        mean, variance = latest(mean, variance, last[room].leave, last[room].leave_variance)
        usual = max(usual, last[room].usual_leave)
    return mean, usual
