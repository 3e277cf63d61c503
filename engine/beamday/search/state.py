"""What every method gets, and where it leaves the best plan that it finds."""

from typing import NamedTuple

import numpy as np

from engine.beamday.problem.arrays import LEFT_OUT, Calls, Floats, Ints, Records
from engine.beamday.problem.build import DayProblem
from engine.beamday.search.decoder import ANY_FIXED, ANY_GANTRY, SLOT
from engine.beamday.search.evaluator import evaluate
from engine.beamday.search.score import DayScore, Scorer
from engine.search.budget import Budget

_JUDGING_DAYS = 3000
_QUICK_JUDGING_DAYS = 300


class CallPolicy(NamedTuple):
    """How to call patients in, given their order. The margins are those of `decoder.SLOT`."""

    margin: float = 0
    dodge: float = -1
    slack: float = -1
    advance: float = 0
    """The share of the time between the earliest and the booked call by which a call may come sooner."""


POLICY_LIMITS = ((-1.0, 1.2), (-1.5, 1.0), (-3.0, 0.5), (0.0, 1.0))


class DaySearch:
    def __init__(
        self, problem: DayProblem, random: np.random.Generator, budget: Budget, *, quick: bool
    ) -> None:
        self.day, self.booked, self.settings = problem.day, problem.booked, problem.settings
        self.problem, self.random, self.budget, self.quick = problem, random, budget, quick
        self.anchored = bool(self.settings.shift_cost or problem.change_cost)
        self.judge = Scorer(problem, _QUICK_JUDGING_DAYS if quick else _JUDGING_DAYS, random)
        self.best = self.judge.tidy(self.booked)
        self.best_score = self.judge.score(self.best)

    def offer(self, calls: Calls) -> DayScore:
        """Judge a plan on many days, and keep it if it is the best so far."""
        calls = self.judge.tidy(calls)
        score = self.judge.score(calls)
        if score < self.best_score:
            self.best, self.best_score = calls, score
        return score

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

    def slots(self, order: Ints, rooms: Ints, policy: CallPolicy) -> Records:
        """The visits in `order`, all with the same margins. `rooms` is by visit."""
        slots = np.zeros(len(order), SLOT)
        slots["visit"], slots["room"], slots["hold"] = order, rooms[order], self.holds(policy.advance)[order]
        slots["margin"], slots["dodge"], slots["slack"] = policy.margin, policy.dodge, policy.slack
        return slots
