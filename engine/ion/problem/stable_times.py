"""Stable times: the least penalty over all choices of one stable time for each week.

As a function of one week's stable time, the least penalty so far is convex and piecewise linear. With n
treatments it has 2n corners, each of which raises the slope by one from -n, so it is least between the
two middle corners. Keeping the corners sorted solves the paper's linear programme exactly.
`starts` (minutes of one course's beams) and `weeks` are by day.
"""

import numpy as np
from numpy.typing import NDArray

from engine.search.jit import entry, helper

Numbers = NDArray[np.int64]
ANY_TIME = 10_000


@helper
def _insert(corners: Numbers, size: int, corner: int) -> None:
    while size > 0 and corners[size - 1] > corner:
        corners[size] = corners[size - 1]
        size -= 1
    corners[size] = corner


@helper
def _change_week(corners: Numbers, count: int, across: int) -> None:
    for n in range(count):
        corners[n] -= across
        corners[count + n] += across


@helper
def _fold(
    starts: Numbers,
    weeks: Numbers,
    days: tuple[int, int, int],
    week: int,
    within: int,
    across: int,
    corners: Numbers,
) -> tuple[int, int]:
    """Take in the treatments of `range(*days)`, and go on to `week`. Returns their number and penalty."""
    count, penalty, current = 0, 0, week
    for day in range(days[0], days[1], days[2]):
        start = starts[day]
        if start < 0:
            continue
        if weeks[day] != current:
            _change_week(corners, count, across)
            current = weeks[day]
        if count:
            penalty += max(0, corners[count - 1] - within - start, start - corners[count] - within)
        _insert(corners, 2 * count, start - within)
        _insert(corners, 2 * count + 1, start + within)
        count += 1
    if current != week:
        _change_week(corners, count, across)
    return count, penalty


@entry
def instability(starts: Numbers, weeks: Numbers, within: int, across: int, corners: Numbers) -> int:
    """A course's minutes of penalty. A negative start is no treatment; `corners` is working space."""
    return _fold(starts, weeks, (0, len(starts), 1), weeks[0], within, across, corners)[1]


@helper
def stable_range(
    starts: Numbers, weeks: Numbers, day: int, within: int, across: int, corners: Numbers
) -> tuple[int, int]:
    """The starts on `day` that add nothing to the penalty of the other days. Each minute outside adds one."""
    own, starts[day] = starts[day], -1
    later = day
    while later < len(weeks) and weeks[later] == weeks[day]:
        later += 1
    count = _fold(starts, weeks, (0, later, 1), weeks[day], within, across, corners)[0]
    rest = corners[2 * count :]
    more = _fold(starts, weeks, (len(weeks) - 1, later - 1, -1), weeks[day], within, across, rest)[0]
    starts[day] = own
    for n in range(2 * count, 2 * (count + more)):
        _insert(corners, n, corners[n])
    count += more
    if not count:
        return 0, ANY_TIME
    return corners[count - 1] - within, corners[count] + within
