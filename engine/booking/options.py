"""What a caller of `book` may ask for beyond the clinic's rules."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from datetime import date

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
    held: Mapping[str, Mapping[LinacDay, int]] = field(default_factory=dict)
    """By course id: the minutes of a linac's day that must still be free once the course has its fraction
    there. Courses that share one mapping share its compiled form."""
    spared: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """By course id: what a new fraction on each linac costs later patients. It steers, and is no part of the
    objective."""
    looks_ahead: bool = False
    """Whether the method auto also weighs what it leaves for the next orders."""
    movable: Set[str] = frozenset()
    """Ids of fractions that may move. One stays where it is unless it breaks a rule there or moving it
    gains much, and is cancelled if its course has too many. Its time is never given to another course in
    the same call, so a course that cannot be booked loses nothing. What is fixed or has begun never moves."""
    limits: Mapping[str, Limits] = field(default_factory=dict)
    """By course id."""
    yielding: Set[str] = frozenset()
    """Ids of particle boosts that the caller will move afterwards, so that their primaries end freely."""
    explain: bool = True
    """Whether to find out why a course is unbooked, which takes several searches."""
    joining: Set[str] = frozenset()
    """Ids of courses that are booked next, in the same visit as one of these, which leaves room for them."""
    keeps_told_steps: bool = False
    """Whether a step stays once the patient has been told of it. Otherwise steps move where they must."""
