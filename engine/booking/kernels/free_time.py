"""Taking minutes from the free time and giving them back. Whatever it accepts also fits to the minute.

No fraction has a minute yet: each of `free.pieces` only adds up its load. `free.cells[day, machine, window]`
has the most room in any of its pieces, and `free.left[day, machine]` the minutes that may still be booked.
"""

from engine.booking.problem.arrays import NEVER, NONE, FreeTime, LinacProblem, Record, int64
from engine.search.jit import inner


@inner
def change_load(free: FreeTime, day: int, machine: int, position: int, minutes: int) -> None:
    """Add minutes to a piece, or take them off, and work out the room in every piece of its stretch.

    A piece's last fraction may run over into the next window, as long as it starts in its own.
    """
    pieces, changed = free.pieces, free.pieces[position]
    changed.load += minutes
    free.left[day, machine] -= minutes
    cursor = 0
    for other in range(changed.stretch_from, changed.stretch_to):
        piece = pieces[other]
        piece.start = max(piece.begin, cursor)
        if piece.load:
            cursor = piece.start + piece.load
    latest = changed.end
    for other in range(changed.stretch_to - 1, changed.stretch_from - 1, -1):
        piece = pieces[other]
        used_to = piece.start + piece.load
        piece.room = latest - used_to if used_to < piece.limit else 0
        if piece.load:
            latest = max(piece.start, min(latest, piece.limit - 1 + free.shortest) - piece.load)
        cell, room = free.cells[day, machine, piece.window], 0
        for neighbour in range(cell.pieces_from, cell.pieces_to):
            room = max(room, pieces[neighbour].room)
        cell.room = room


@inner
def joined_minute(day: Record, length: int) -> int:
    """When a fraction starts that adjoins the day's first one of another course."""
    return int64(day.ends_at - length) if day.ends_at != NONE else int64(day.starts_at)


@inner
def spells_of(day: Record, number: int) -> tuple[int, int]:
    """The range of `problem.spells`, of which one must hold the whole of fraction `number`."""
    if number:
        return int64(day.spells_from), int64(day.spells_to)
    return int64(day.lead_from), int64(day.lead_to)


@inner
def starts_in_piece(
    problem: LinacProblem, day: Record, number: int, piece: Record, length: int, soonest: int
) -> tuple[int, int]:
    """The first and last minute at which the patient could start there. The first is greater if none."""
    first, last = NEVER, NONE
    spells_from, spells_to = spells_of(day, number)
    for position in range(spells_from, spells_to):
        spell = problem.spells[position]
        begin = max(spell.begin, piece.begin, soonest)
        end = min(min(spell.end, piece.end) - length, piece.limit - 1)
        if day.joins != NONE:
            only = joined_minute(day, length)
            if day.starts_at != NONE and day.starts_at != only:
                continue
            begin = only if begin <= only else only + day.again if begin <= only + day.again else NEVER
            end = only + day.again if end >= only + day.again else only if end >= only else NONE
        if begin <= end:
            first, last = min(first, begin), max(last, end)
    return first, last


@inner
def starts_in_cell(
    problem: LinacProblem, free: FreeTime, day: Record, number: int, cell: Record, length: int, soonest: int
) -> tuple[int, int]:
    first, last = NEVER, NONE
    for position in range(cell.pieces_from, cell.pieces_to):
        if free.pieces[position].room >= length:
            begin, end = starts_in_piece(problem, day, number, free.pieces[position], length, soonest)
            first, last = min(first, begin), max(last, end)
    return first, last


@inner
def has_minutes(
    problem: LinacProblem, free: FreeTime, course: Record, day: int, machine: int, length: int
) -> bool:
    """Whether the linac's day has the minutes, beyond those held back from this course."""
    return bool(free.left[day, machine] - length >= problem.held[course.held_row, day, machine])


@inner
def take(
    problem: LinacProblem, free: FreeTime, index: int, number: int, fraction: Record, length: int
) -> bool:
    """Put a fraction into the tightest piece of its slot that holds it."""
    course, machine = problem.courses[index], problem.lanes[index, fraction.lane].machine
    day = fraction.day
    if not has_minutes(problem, free, course, day, machine, length):
        return False
    cell = free.cells[day, machine, fraction.window]
    tightest, least = int64(NONE), NEVER
    for position in range(cell.pieces_from, cell.pieces_to):
        piece = free.pieces[position]
        if length <= piece.room < least:
            if course.tied:
                first, last = starts_in_piece(
                    problem, problem.days[index, day], number, piece, length, int64(0)
                )
                if first > last:
                    continue
            tightest, least = position, piece.room
    if tightest == NONE:
        return False
    fraction.piece = tightest
    change_load(free, day, machine, tightest, length)
    return True


@inner
def shift(problem: LinacProblem, free: FreeTime, index: int, fraction: Record, minutes: int) -> None:
    """Give back, or take again without asking, a fraction's minutes in its piece."""
    if fraction.piece != NONE:
        machine = problem.lanes[index, fraction.lane].machine
        change_load(free, fraction.day, machine, int64(fraction.piece), minutes)
