"""When a search stops: after so much work, or at a time."""

import time
from dataclasses import dataclass, field

from engine.model import Effort

MOST_WORK = 300
"""With a time limit, a small problem stops early once it has had this many times the default work."""


@dataclass
class Budget:
    seed: int
    work: float
    """In multiples of the method's default."""
    deadline: float | None
    spent: float = 0
    began: float = field(default_factory=time.monotonic)

    @classmethod
    def of(cls, effort: Effort) -> "Budget":
        if effort.seconds is None:
            return cls(effort.seed, effort.work, None)
        return cls(effort.seed, effort.work * MOST_WORK, time.monotonic() + effort.seconds)

    def part(self, share: float, *, work: float | None = None, keep_back: float = 0) -> "Budget":
        """A budget from now: a share of the time left less `keep_back` seconds, and the same share of the
        work unless `work` gives another."""
        now = time.monotonic()
        deadline = None if self.deadline is None else now + (self.deadline - keep_back - now) * share
        return Budget(self.seed, self.work * (work or share), deadline)

    @property
    def progress(self) -> float:
        """From 0 at the beginning to 1 when the search must stop."""
        done = self.spent / self.work
        if self.deadline is not None:
            now = time.monotonic()
            done = max(done, 1 if now >= self.deadline else (now - self.began) / (self.deadline - self.began))
        return min(done, 1)

    @property
    def is_spent(self) -> bool:
        return self.progress >= 1
