"""What every method gets, and where it leaves the best plan that it finds."""

import time
from typing import NamedTuple

import numpy as np

from engine.beamday.arrays import LEFT_OUT, Calls, Floats, Ints, Records
from engine.beamday.decoder import ANY_FIXED, ANY_GANTRY, slots_of
from engine.beamday.evaluator import evaluate
from engine.beamday.problem import Problem
from engine.beamday.score import Score, Scorer

_JUDGING_DAYS = 3000
_QUICK_JUDGING_DAYS = 300
_PROBING_DAYS = 100


class Policy(NamedTuple):
    """How to call patients in, given their order. The margins are those of `decoder.SLOT`."""

    margin: float = 0
    dodge: float = -1
    slack: float = -1
    advance: float = 0
    """The share of the time between the earliest and the booked call by which a call may come sooner."""


POLICY_LIMITS = ((-1.0, 1.2), (-1.5, 1.0), (-3.0, 0.5), (0.0, 1.0))


class Search:
    def __init__(
        self,
        problem: Problem,
        random: np.random.Generator,
        work: float,
        deadline: float | None,
        *,
        quick: bool,
    ) -> None:
        self.day, self.booked, self.settings = problem.day, problem.booked, problem.settings
        self.random, self.work, self.deadline, self.quick = random, work, deadline, quick
        self.firm_end = not problem.situation.disrupted
        self.anchored = bool(self.settings.shift_cost or problem.change_cost)
        self.judge = self.scorer(_QUICK_JUDGING_DAYS if quick else _JUDGING_DAYS)
        self.best = self.judge.tidy(self.booked)
        self.best_score = self.judge.score(self.best)

    def scorer(self, days: int = _PROBING_DAYS) -> Scorer:
        """A scorer with sampled days of its own."""
        return Scorer(
            self.day, self.booked, self.settings, days=days, firm_end=self.firm_end, random=self.random
        )

    def offer(self, calls: Calls) -> Score:
        """Judge a plan on many days, and keep it if it is the best so far."""
        calls = self.judge.tidy(calls)
        score = self.judge.score(calls)
        if score < self.best_score:
            self.best, self.best_score = calls, score
        return score

    def is_over(self) -> bool:
        return self.deadline is not None and time.monotonic() >= self.deadline

    def booked_order(self) -> Ints:
        """The order in which the patients come to the beam as booked."""
        ready = evaluate(self.day, self.booked, self.day.steps).trace["ready"]
        lead = self.day.stays["lead"][np.arange(len(ready)), self.day.visits["booked_room"]]
        return np.argsort(
            np.where(self.booked.room == LEFT_OUT, self.booked.call + lead, ready), kind="stable"
        )

    def booked_kinds(self) -> Ints:
        """By visit: any room of the booked one's kind."""
        return np.where(self.day.rooms["fixed"][self.day.visits["booked_room"]], ANY_FIXED, ANY_GANTRY)

    def holds(self, advance: float) -> Floats:
        visits = self.day.visits
        holds: Floats = visits["booked_call"] - advance * (visits["booked_call"] - visits["call_from"])
        return holds

    def slots(self, order: Ints, rooms: Ints, policy: Policy) -> Records:
        return slots_of(order, rooms, self.holds(policy.advance), policy.margin, policy.dodge, policy.slack)
