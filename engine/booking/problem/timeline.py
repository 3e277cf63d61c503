"""The linacs' time, minute by minute, and its free stretches in the form that searches work on."""

from datetime import timedelta

import numpy as np

from engine.booking.problem.arrays import CELL, PIECE, Array, FreeTime
from engine.booking.problem.grid import DayGrid, runs


class LinacTimeline:
    """What claims each minute of each linac. The switches leave things out, to find what stops a course."""

    def __init__(self, grid: DayGrid, *, bookings: bool = True, downtime: bool = True) -> None:
        self.grid = grid
        snapshot, machine = grid.snapshot, grid.machine
        self.busy = grid.closed()
        """[day, machine, minute]: how many things claim the minute. Being closed or down is one."""
        self.allowance = np.full(self.busy.shape[:2], grid.minutes, np.int64)
        """[day, machine]: what is left of the linac's daily capacity."""
        self.open = grid.minutes - self.busy.sum(axis=2, dtype=np.int16)
        """[day, machine]: the minutes within opening hours."""
        self.lengths = np.zeros(0, np.int64)
        """The minutes of each appointment on a linac."""
        if downtime:
            down = [span for span in snapshot.all_downtime if span.machine in machine]
            grid.mark(self.busy, np.array([machine[span.machine] for span in down]), *grid.edges(down))
        if bookings:
            self._add_bookings()

    def _add_bookings(self) -> None:
        grid, machine = self.grid, self.grid.machine
        booked, numbers = [], []
        for appointment in grid.snapshot.appointments:
            for name in appointment.resources if appointment.is_live else ():
                if name in machine:
                    booked.append(appointment)
                    numbers.append(machine[name])
        rows, (starts, ends) = np.array(numbers, np.int64), grid.edges(booked)
        grid.mark(self.busy, rows, starts, ends)
        self.lengths = ends - starts

        days = np.searchsorted(grid.midnights, starts, side="right") - 1
        used = np.zeros_like(self.allowance)
        np.add.at(used, (days[days >= 0], rows[days >= 0]), self.lengths[days >= 0])
        for index, linac in enumerate(grid.snapshot.clinic.linacs):
            if linac.capacity_minutes is not None:
                self.allowance[:, index] = np.maximum(linac.capacity_minutes - used[:, index], 0)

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
        rows, begins, ends = runs(self.bookable().reshape(-1, self.grid.minutes) == 0)
        free = np.bincount(rows, ends - begins, self.allowance.size).reshape(shape)

        firsts = np.maximum(begins[:, None], edges[:-1])
        limits = np.minimum(ends[:, None] - shortest + 1, edges[1:])
        stretch, window = np.nonzero(firsts < limits)
        pieces = np.zeros(len(stretch), PIECE)
        pieces["begin"] = pieces["start"] = firsts[stretch, window]
        pieces["limit"], pieces["end"], pieces["window"] = limits[stretch, window], ends[stretch], window
        pieces["room"] = pieces["end"] - pieces["begin"]
        pieces["stretch_from"] = np.searchsorted(stretch, stretch)
        pieces["stretch_to"] = np.searchsorted(stretch, stretch, side="right")

        cells = np.zeros(self.allowance.size * (len(edges) - 1), CELL)
        cell = rows[stretch] * (len(edges) - 1) + window
        counts = np.bincount(cell, minlength=len(cells))
        cells["pieces_to"] = np.cumsum(counts)
        cells["pieces_from"] = cells["pieces_to"] - counts
        rooms = np.zeros(len(cells), np.int32)
        np.maximum.at(rooms, cell, pieces["room"])
        cells["room"] = rooms
        left = np.minimum(free.astype(np.int64), self.allowance)
        return FreeTime(pieces, cells.reshape(*shape, -1), left, np.zeros(1), shortest)
