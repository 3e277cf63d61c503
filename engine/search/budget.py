"""When a search stops, in every planner: after so much work, or at a time limit."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import ceil

from engine.model import Effort


@dataclass
class Budget:
    seed: int
    work: float
    """In multiples of the method's default."""
    seconds: float | None
    started: float = field(default_factory=time.monotonic)
    spent: float = field(default=0, init=False)
    """The work done, for a search that counts it here."""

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

    @property
    def is_spent(self) -> bool:
        return self.progress() >= 1

    def progress(self, of_work: float | None = None) -> float:
        """From 0 to 1, when work or time is up. `of_work` is the share of the work done, if not `spent`."""
        of_time = 0 if self.seconds is None else self.elapsed / self.seconds
        return min(max(self.spent / self.work if of_work is None else of_work, of_time), 1)

    def rounds(self, work: float, usual: int, longest: int) -> Iterator[tuple[int, float]]:
        """Split work into rounds, and give each one's work and the progress before it.

        The clock is read only between rounds, so with a time limit none has more work than `longest`.
        """
        count = usual if self.seconds is None else max(usual, ceil(work / longest))
        for turn in range(count):
            if self.expired:
                return
            yield ceil(work / count), self.progress(turn / count)

    def share(self, part: float, *, work: float = 1, keep_back: float = 0) -> "Budget":
        """A budget from now: a part of the time left less `keep_back` seconds, and a part of the work."""
        remaining = self.remaining
        seconds = None if remaining is None else max((remaining - keep_back) * part, 1e-9)
        return Budget(self.seed, self.work * work, seconds)
