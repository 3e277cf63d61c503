"""How long a search may go on."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from math import ceil

from engine.model import Effort


@dataclass(frozen=True)
class Budget:
    seed: int
    work: float
    seconds: float | None
    started: float = field(default_factory=time.monotonic)

    @classmethod
    def of(cls, effort: Effort) -> "Budget":
        return cls(effort.seed, effort.work, effort.seconds)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    @property
    def remaining(self) -> float | None:
        return None if self.seconds is None else max(0.0, self.seconds - self.elapsed)

    @property
    def expired(self) -> bool:
        return self.remaining == 0

    def progress(self, of_work: float) -> float:
        """How far along a search is that has done this share of its work: 1 when work or time is up."""
        return of_work if self.seconds is None else max(of_work, self.elapsed / self.seconds)

    def rounds(self, work: float, usual: int, longest: int) -> Iterator[tuple[int, float]]:
        """Split work into rounds, and give each one's work and the progress before it.

        The clock is read only between rounds, so with a time limit none has more work than `longest`.
        """
        count = usual if self.seconds is None else max(usual, ceil(work / longest))
        for turn in range(count):
            if self.expired:
                return
            yield ceil(work / count), self.progress(turn / count)

    def share(self, part: float) -> "Budget":
        """A budget that starts now, with a part of the time that remains."""
        remaining = self.remaining
        seconds = None if remaining is None else max(remaining * part, 1e-9)
        return replace(self, seconds=seconds, started=time.monotonic())
