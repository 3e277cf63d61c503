"""A day of one resource as a bit for each minute, set if it is busy, in words of 64."""

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros
from numpy.typing import NDArray

from engine.ion.problem.hours import DAY_MINUTES
from engine.search.jit import inner

Bits = NDArray[np.int64]
Flags = NDArray[np.bool_]


def packed(busy: Flags) -> Bits:
    """The last axis, which is by minute, as words."""
    whole_words = np.pad(busy, [(0, 0)] * (busy.ndim - 1) + [(0, -DAY_MINUTES % 64)])
    return np.packbits(whole_words, axis=-1, bitorder="little").view("<i8").astype(np.int64)


def unpacked(bits: Bits) -> Flags:
    flags = np.unpackbits(bits.astype("<i8").view(np.uint8), axis=-1, count=DAY_MINUTES, bitorder="little")
    return flags.view(np.bool_)


@inner
def _up_to(minute: int) -> int:
    """Within its word, the bits of a minute and of those before it."""
    return ~(-2 << (minute & 63))


@inner
def clash(busy: Bits, start: int, end: int) -> int:
    """How far a stretch must move on to clear its last busy minute."""
    word = (end - 1) >> 6
    hits = busy[word] & _up_to(end - 1)
    while not hits and word > start >> 6:
        word -= 1
        hits = busy[word]
    return int(max(64 * word + 64 - leading_zeros(hits) - start, 0))


@inner
def take(busy: Bits, start: int, end: int) -> None:
    start, last = max(start, 0), min(end, DAY_MINUTES) - 1
    from_start = -1 << (start & 63)
    for word in range(start >> 6, last >> 6):
        busy[word] |= from_start
        from_start = -1
    busy[last >> 6] |= from_start & _up_to(last)
