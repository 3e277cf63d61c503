"""What a minute of each coming day is worth to the orders that are expected, in days of lateness.

Copies of the recent orders arrive over the next weeks, and each takes the start that costs it least: its
lateness, and the price of its minutes. A day that is then overbooked gets dearer, and one with time to spare
cheaper, until demand fits. These are the Lagrange multipliers of the days' capacities.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from engine.booking.policy.forecast import Flags, Floats, Ints, Shapes

DAYS_AHEAD = 20
"""The working days over which the expected orders arrive."""
EARLY_DAY = 0.05
"""What a day of waiting costs before the target, as a share of a day past it."""

_COPIES, _ROUNDS = 1200, 30
# Overbooking by this share of a day raises its price as fast as it can rise.
_FULL_STEP = 0.25
# A course of the usual size pays at most this many days.
_DEAREST = 500
_GOLDEN = (5**0.5 - 1) / 2


class Demand(NamedTuple):
    """A row for each order. Its lead is counted from the first of the coming days."""

    shapes: Shapes
    urgency: Floats
    """What a day late costs."""
    copies: Floats
    """How many orders the row stands for."""
    pools: Flags
    """[row, pool]: whether it is confined to that set of linacs."""

    def rows(self, rows: Ints) -> "Demand":
        shapes = Shapes._make(field[rows] for field in self.shapes)
        return Demand(shapes, self.urgency[rows], self.copies[rows], self.pools[rows])

    def joined(self, other: "Demand") -> "Demand":
        shapes = Shapes._make(map(np.concatenate, zip(self.shapes, other.shapes, strict=True)))
        return Demand._make([shapes, *map(np.concatenate, zip(self[1:], other[1:], strict=True))])


def arriving(recent: Demand, tomorrow: int) -> Demand:
    """The orders again, spread evenly over the days from `tomorrow` on. Their `copies` are one day's."""
    orders = len(recent.copies)
    rows = np.repeat(np.arange(orders), max(1, _COPIES // orders))
    arrival = tomorrow + (np.arange(len(rows)) * _GOLDEN % 1 * DAYS_AHEAD).astype(np.int64)
    spread = recent.rows(rows)
    return spread._replace(
        shapes=spread.shapes._replace(lead=spread.shapes.lead + arrival),
        copies=spread.copies * DAYS_AHEAD * orders / len(rows),
    )


class Starts:
    """What each start costs each order. The start after the last day stands for all later ones."""

    def __init__(self, demand: Demand, elapsed: Floats) -> None:
        """`elapsed` is the time from the first day to each start, so that a weekend counts too."""
        shapes, last = demand.shapes, len(elapsed) - 1
        first, due = (np.minimum(day, last)[:, None] for day in (shapes.lead, shapes.lead + shapes.slack))
        waited = np.arange(last + 1) - first
        own = demand.urgency[:, None] * (EARLY_DAY * waited + (elapsed - elapsed[due]).clip(0))
        self._own = np.where(waited < 0, np.inf, own).astype(np.float32)
        self.kinds, self.kind = np.unique(demand.pools, axis=0, return_inverse=True)
        self._length, self._daily = np.minimum(shapes.length, last), shapes.daily[:, None].astype(np.float32)

    def costs(self, prices: Floats) -> NDArray[np.float32]:
        """[order, start], at these prices [pool, day]."""
        days = prices.shape[1]
        paid = np.zeros((len(self.kinds), 2 * days + 1), np.float32)
        paid[:, 1 : days + 1] = self.kinds @ prices
        so_far = sliding_window_view(paid.cumsum(1), days + 1, axis=1)
        costs: NDArray[np.float32] = so_far[self.kind, self._length]
        costs -= so_far[self.kind, 0]
        costs *= self._daily
        costs += self._own
        return costs


def day_prices(demand: Demand, room: Floats, supply: Floats, elapsed: Floats) -> Floats:
    """[pool, day], like the minutes that are free and those that are open."""
    starts, days = Starts(demand, elapsed), room.shape[1]
    minutes, length = demand.copies * demand.shapes.daily, demand.shapes.length
    least = demand.copies.sum() / (minutes @ length)
    prices, total = np.zeros_like(room), np.zeros_like(room)
    for turn in range(_ROUNDS):
        start, change = starts.costs(prices).argmin(1), np.zeros((len(starts.kinds), days + 1))
        np.add.at(change, (starts.kind, start), minutes)
        np.add.at(change, (starts.kind, np.minimum(start + length, days)), -minutes)
        wanted = starts.kinds.T @ change.cumsum(1)[:, :days]
        excess = np.divide(wanted - room, _FULL_STEP * supply, out=np.zeros_like(room), where=supply > 0)
        # A step multiplies the price, because near days cost a hundred times as much as far ones.
        factor = np.exp(excess.clip(-1, 1) / np.sqrt(1 + turn / 8))
        prices = (prices * factor + least * (factor - 1)).clip(0, _DEAREST * least)
        total += prices * (2 * turn >= _ROUNDS)
    return total * 2 / _ROUNDS
