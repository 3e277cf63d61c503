"""The linacs' time, minute by minute, and its free stretches in the form that searches work on."""

from datetime import timedelta
from functools import cached_property
from itertools import chain

import numpy as np

from engine.booking.problem.arrays import CELL, PIECE, Array, FreeTime
from engine.booking.problem.grid import DayGrid, layered_runs, minutes_of
from engine.model import Appointment


class LinacTimeline:
    """What claims each minute of each linac. The switches leave things out, to find what stops a course."""

    def __init__(self, grid: DayGrid, *, bookings: bool = True, downtime: bool = True) -> None:
        self.grid = grid
        snapshot, machine = grid.snapshot, grid.machine
        self.busy = grid.closed()
        """[day, machine, minute]: how many things claim the minute. Being closed or down is one."""
        self.open = grid.minutes - self.busy.sum(axis=2, dtype=np.int16)
        """[day, machine]: the minutes within the hours that are open to all."""
        self.layers, self.kinds = np.zeros(self.busy.shape, np.uint8), [0]
        """[day, machine, minute]: its layer. And for each layer, the bits of its kinds of hours."""
        if grid.kinds:
            bits = grid.restricted()
            self.kinds += [kind for kind in (1, 2, 3) if (bits == kind).any()]
            for layer, kind in enumerate(self.kinds[1:], 1):
                self.layers[bits == kind] = layer
            self.busy &= bits == 0
        self.closed = self.busy.copy() if snapshot.waivers else None
        """`busy` with nothing but the closed hours, if a waiver may concern them."""
        self.allowance = np.full(self.busy.shape[:2], grid.minutes, np.int64)
        """[day, machine]: what is left of the linac's daily capacity."""
        self.lengths = np.zeros(0, np.int64)
        """The minutes of each appointment on a linac."""
        if downtime:
            down = [span for span in snapshot.all_downtime if span.machine in machine]
            grid.mark(self.busy, np.array([machine[span.machine] for span in down]), *grid.edges(down))
        if bookings:
            self._add_bookings()

    def _add_bookings(self) -> None:
        grid, machine = self.grid, self.grid.machine
        booked = [grid.snapshot.times_on(name) for name in machine]
        rows = np.repeat(np.arange(len(booked)), [len(times) for times in booked])
        starts, ends = minutes_of(chain.from_iterable(booked))
        grid.mark(self.busy, rows, starts, ends)
        self.lengths = ends - starts

        days = np.searchsorted(grid.midnights, starts, side="right") - 1
        used = np.zeros_like(self.allowance)
        np.add.at(used, (days[days >= 0], rows[days >= 0]), self.lengths[days >= 0])
        for index, linac in enumerate(grid.snapshot.clinic.linacs):
            if linac.capacity_minutes is not None:
                most = linac.capacity_minutes + self._waived_minutes(linac.id)
                self.allowance[:, index] = np.maximum(most - used[:, index], 0)

    def _waived_minutes(self, linac: str) -> Array:
        minutes = np.zeros(self.grid.size, np.int64)
        for waiver in self.grid.snapshot.waivers:
            if waiver.rule == "capacity" and waiver.machine in (None, linac):
                days = self.grid.days_of(waiver)
                minutes[days] = np.maximum(minutes[days], waiver.amount)
        return minutes

    def window_of(self, fraction: Appointment) -> int:
        """A fraction's time window, in the most restricted layer that it touches."""
        grid, layer = self.grid, 0
        if len(self.kinds) > 1 and fraction.resource in grid.machine:
            day, begin = grid.locate(fraction.start)
            minutes = slice(max(begin, 0), max(begin + int(np.ceil(fraction.minutes)), 0))
            layer = int(self.layers[day, grid.machine[fraction.resource], minutes].max(initial=0))
        return layer * (len(grid.window_edges) - 1) + grid.window_of(fraction)

    @cached_property
    def days_with(self) -> Array:
        """[layer, day]: whether some linac has hours of that layer."""
        further = [(self.layers == layer).any(axis=(1, 2)) for layer in range(1, len(self.kinds))]
        return np.array([(self.open > 0).any(axis=1), *further])

    @cached_property
    def restricted_left(self) -> Array:
        """[day, machine]: the part of the minutes that may still be booked that lies in restricted hours."""
        if len(self.kinds) == 1:
            return np.zeros_like(self.allowance)
        free = self.bookable() == 0
        whole, usual = (minutes.sum(axis=2, dtype=np.int64) for minutes in (free, free & (self.layers == 0)))
        left: Array = np.minimum(whole, self.allowance) - np.minimum(usual, self.allowance)
        return left

    def bookable(self) -> Array:
        """A copy of `busy` in which the past, the notice time and all beyond the horizon are busy too."""
        grid, busy = self.grid, self.busy.copy()
        soonest = grid.snapshot.now + timedelta(minutes=grid.snapshot.clinic.booking.notice_minutes)
        too_soon = np.ceil(soonest.timestamp() / 60).astype(np.int64) - grid.origins
        for day in np.flatnonzero(too_soon > 0):
            busy[day, :, : too_soon[day]] += 1
        busy[grid.day(grid.horizon) + 1 :] = 1
        return busy

    def free_time(self, shortest: int) -> FreeTime:
        """The free stretches that hold at least `shortest` minutes, cut at the windows' edges."""
        edges, shape = self.grid.window_edges, self.allowance.shape
        is_free, layers = (
            table.reshape(-1, self.grid.minutes) for table in (self.bookable() == 0, self.layers)
        )
        rows, begins, ends, layer = layered_runs(is_free, layers, len(self.kinds))
        free = np.bincount(rows, ends - begins, self.allowance.size).reshape(shape)

        firsts = np.maximum(begins[:, None], edges[:-1])
        limits = np.minimum(ends[:, None] - shortest + 1, edges[1:])
        stretch, window = np.nonzero(firsts < limits)
        pieces = np.zeros(len(stretch), PIECE)
        pieces["begin"] = pieces["start"] = firsts[stretch, window]
        pieces["limit"], pieces["end"] = limits[stretch, window], ends[stretch]
        pieces["window"] = layer[stretch] * (len(edges) - 1) + window
        pieces["room"] = pieces["end"] - pieces["begin"]
        pieces["stretch_from"] = np.searchsorted(stretch, stretch)
        pieces["stretch_to"] = np.searchsorted(stretch, stretch, side="right")

        windows = len(self.kinds) * (len(edges) - 1)
        cells = np.zeros(self.allowance.size * windows, CELL)
        cell = rows[stretch] * windows + pieces["window"]
        counts = np.bincount(cell, minlength=len(cells))
        cells["pieces_to"] = np.cumsum(counts)
        cells["pieces_from"] = cells["pieces_to"] - counts
        rooms = np.zeros(len(cells), np.int32)
        np.maximum.at(rooms, cell, pieces["room"])
        cells["room"] = rooms
        left = np.minimum(free.astype(np.int64), self.allowance)
        return FreeTime(pieces, cells.reshape(*shape, -1), left, shortest)
