"""What a caller of `book` may ask for beyond the clinic's rules."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from datetime import date

from engine.model import Priority

LinacDay = tuple[str, date]


@dataclass(frozen=True)
class Limits:
    """Narrows where one course may go. Waiting is still counted from the course's own earliest day."""

    earliest_start: date | None = None
    latest_start: date | None = None
    barred_starts: Set[date] = frozenset()
    machines: Set[str] | None = None
    """The only linacs for its new fractions."""
    windows: Set[int] | None = None
    """The only time windows for its new fractions, by their index."""


@dataclass(frozen=True)
class Options:
    held: Mapping[Priority, Mapping[LinacDay, int]] = field(default_factory=dict)
    """Minutes that a course of that priority must leave free. Boosts and courses that already have a
    fraction may use them."""
    prices: Mapping[Priority, Mapping[LinacDay, float]] = field(default_factory=dict)
    """What a minute costs a course of that priority, 0 or more. Prices steer the search, and are no part
    of the reported objective or of its bound."""
    movable: Set[str] = frozenset()
    """Ids of fractions that may move. One stays where it is unless it breaks a rule there or moving it
    gains much, and is cancelled if its course has too many. Its time is never given to another course in
    the same call, so a course that cannot be booked loses nothing."""
    limits: Mapping[str, Limits] = field(default_factory=dict)
    """By course id."""
