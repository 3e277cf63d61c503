"""Taking minutes from the diary and giving them back. Whatever it accepts also fits to the minute."""

from engine.booking.problem.arrays import NEVER, NONE, Diary, Problem, Record, plain
from engine.search.jit import inner


@inner
def worth_between(problem: Problem, day: int, machine: int, room: int, less_room: int) -> float:
    return float(
        problem.worth_by_day[day, machine]
        * (problem.worth[machine, room] - problem.worth[machine, less_room])
    )


@inner
def change_load(problem: Problem, diary: Diary, day: int, machine: int, position: int, minutes: int) -> None:
    """Add minutes to a piece, or take them off, and work out the room in every piece of its stretch.

    A piece's last fraction may run over into the next window, as long as it starts in its own.
    """
    pieces, changed = diary.pieces, diary.pieces[position]
    changed.load += minutes
    diary.left[day, machine] -= minutes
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
            latest = max(piece.start, min(latest, piece.limit - 1 + diary.shortest) - piece.load)
        cell, room = diary.cells[day, machine, piece.window], 0
        for neighbour in range(cell.pieces_from, cell.pieces_to):
            room = max(room, pieces[neighbour].room)
        diary.used_worth[0] += worth_between(problem, day, machine, cell.room, room)
        cell.room = room


@inner
def starts_in_piece(
    problem: Problem, day: Record, piece: Record, length: int, soonest: int
) -> tuple[int, int]:
    """The first and last minute at which the patient could start there. The first is greater if none."""
    first, last = NEVER, NONE
    for position in range(day.spells_from, day.spells_to):
        spell = problem.spells[position]
        begin = max(spell.begin, piece.begin, soonest)
        end = min(min(spell.end, piece.end) - length, piece.limit - 1)
        if begin <= end:
            first, last = min(first, begin), max(last, end)
    return first, last


@inner
def starts_in_cell(
    problem: Problem, diary: Diary, day: Record, cell: Record, length: int, soonest: int
) -> tuple[int, int]:
    first, last = NEVER, NONE
    for position in range(cell.pieces_from, cell.pieces_to):
        if diary.pieces[position].room >= length:
            begin, end = starts_in_piece(problem, day, diary.pieces[position], length, soonest)
            first, last = min(first, begin), max(last, end)
    return first, last


@inner
def has_minutes(problem: Problem, diary: Diary, course: Record, day: int, machine: int, length: int) -> bool:
    """Whether the linac's day has the minutes, beyond those held back from this course."""
    return bool(diary.left[day, machine] - length >= problem.held[course.held_row, day, machine])


@inner
def take(problem: Problem, diary: Diary, index: int, fraction: Record, length: int) -> bool:
    """Put a fraction into the tightest piece of its slot that holds it."""
    course, machine = problem.courses[index], problem.lanes[index, fraction.lane].machine
    if not has_minutes(problem, diary, course, fraction.day, machine, length):
        return False
    cell = diary.cells[fraction.day, machine, fraction.window]
    tightest, least = plain(NONE), NEVER
    for position in range(cell.pieces_from, cell.pieces_to):
        piece = diary.pieces[position]
        if length <= piece.room < least:
            if course.tied:
                first, last = starts_in_piece(
                    problem, problem.days[index, fraction.day], piece, length, plain(0)
                )
                if first > last:
                    continue
            tightest, least = position, piece.room
    if tightest == NONE:
        return False
    fraction.piece = tightest
    change_load(problem, diary, fraction.day, machine, tightest, length)
    return True


@inner
def shift(problem: Problem, diary: Diary, index: int, fraction: Record, minutes: int) -> None:
    """Give back, or take again without asking, a fraction's minutes in its piece."""
    if fraction.piece != NONE:
        change_load(
            problem,
            diary,
            fraction.day,
            problem.lanes[index, fraction.lane].machine,
            plain(fraction.piece),
            minutes,
        )
