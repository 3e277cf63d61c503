"""Sets of one day's minutes, as the bits of an integer: bit n is the minute that begins n after midnight."""

from collections.abc import Iterator

LONGEST_DAY = 25 * 60
WHOLE_DAY = (1 << LONGEST_DAY) - 1


def between(start: int, end: int) -> int:
    """From `start` up to, but not including, `end`."""
    start, end = max(start, 0), min(end, LONGEST_DAY)
    return (1 << end) - (1 << start) if start < end else 0


def fitting(free: int, length: int) -> int:
    """The minutes from which so many in a row are free."""
    covered = 1
    while free and covered < length:
        step = min(covered, length - covered)
        free, covered = free & free >> step, covered + step
    return free


def shifted(minutes: int, least: int, most: int) -> int:
    """The minutes that lie from `least` to `most` after one of these. Both may be negative."""
    covered, width = 1, min(most - least + 1, 2 * LONGEST_DAY)
    while minutes and covered < width:
        step = min(covered, width - covered)
        minutes, covered = minutes | minutes << step, covered + step
    return (minutes << least if least >= 0 else minutes >> -least) & WHOLE_DAY


def first(minutes: int) -> int:
    return (minutes & -minutes).bit_length() - 1


def last(minutes: int) -> int:
    return minutes.bit_length() - 1


def nearest(minutes: int, to: int) -> int:
    """Of a set that is not empty. Of two that are as near, the later."""
    later, earlier = minutes >> to << to, minutes & between(0, to)
    if later and not (earlier and to - last(earlier) < first(later) - to):
        return first(later)
    return last(earlier)


def runs(minutes: int) -> Iterator[tuple[int, int]]:
    """The start and end of each unbroken stretch."""
    while minutes:
        start = first(minutes)
        carried = minutes + (1 << start)
        yield start, first(carried)
        minutes &= carried
