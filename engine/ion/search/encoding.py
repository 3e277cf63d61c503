"""Encoded plans with their cost: making them at random, and the changes that all searches draw on."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.ion.search.arrays import NO, IonProblem
from engine.ion.search.decoder import IN_STEP, DecodedPlan, Genes, decode
from engine.search.budget import Budget

MOST_DAYS_OFF = 0.3
"""A random course takes each day off that it could with a chance of up to this."""
DECODES = 20_000
"""The default work of a search over encoded plans."""


class Candidate(NamedTuple):
    cost: int
    genes: Genes


def cheapest(candidates: list[Candidate]) -> Candidate:
    return min(candidates, key=lambda candidate: candidate.cost)


class Encoding:
    """One problem with its random numbers. The changes work in place, and keep a valid pattern of days
    valid unless a day is closed to the course; the decoder prices that as a fault."""

    def __init__(self, problem: IonProblem, seed: int) -> None:
        self.problem, self.random = problem, np.random.default_rng(seed)
        self.table = DecodedPlan.empty(problem)
        """The times of the plan that was decoded last."""
        self.best: Candidate | None = None
        """The cheapest plan that was decoded, to fall back on."""
        self.courses, self.days = problem.profile.shape
        self.treatments: list[int] = problem.courses["treatments"].tolist()
        self._rooms = [np.flatnonzero(costs != NO).tolist() for costs in problem.room_cost]
        self._usable = (problem.profile != NO).tolist()
        self._starts = [self._starts_that_fit(course) for course in range(self.courses)]

    def _starts_that_fit(self, course: int) -> list[int]:
        """The start days that leave a day for each treatment. If none does, the first."""
        starts: list[int] = np.flatnonzero(self.problem.start_cost[course] != NO).tolist()
        usable, ends = self._usable[course], self.problem.last_day[course] + 1
        fitting = [day for day in starts if sum(usable[day : ends[day]]) >= self.treatments[course]]
        return fitting or starts[:1]

    def priced(self, genes: Genes, budget: Budget | None = None) -> Candidate:
        if budget:
            budget.spent += 1 / DECODES
        cost = decode(self.problem, genes, self.table)
        if self.best is None or cost < self.best.cost:
            self.best = Candidate(cost, genes.copy())
        return Candidate(cost, genes)

    def below(self, limit: int) -> int:
        return int(self.random.random() * limit)

    def draws(self, count: int) -> NDArray[np.float64]:
        return np.asarray(self.random.random(count))

    def blank(self) -> Genes:
        shape = (self.courses, self.days)
        follow_ups = np.zeros((self.courses, len(self.problem.rules.steps), max(self.treatments)), np.bool_)
        room, hold = np.zeros((2, *shape), np.int64)
        return Genes(np.arange(self.courses), np.zeros(shape, np.bool_), follow_ups, room, hold)

    def at_random(self) -> Genes:
        """Random days and follow-ups, in a sequence that leaves the beam little idle time."""
        genes = self.blank()
        genes.hold[:] = IN_STEP if self.problem.rules.weights.unstable_time else 0
        for course in range(self.courses):
            self.rebuild(genes, course)
        self.order_greedily(genes)
        return genes

    def order_greedily(self, genes: Genes) -> None:
        """As if all were treated on one day: from a random course on, add the one that can start first."""
        courses, rooms = self.problem.courses, genes.room[:, 0]
        beam_free, room_free = 0, np.full(self.problem.room_cost.shape[1], -np.inf)
        excluded, chosen = self.draws(self.courses), self.below(self.courses)
        start = np.zeros(self.courses)
        for place in range(self.courses):
            genes.sequence[place], excluded[chosen] = chosen, np.inf
            beam_free = start[chosen] + courses["beam"][chosen]
            room_free[rooms[chosen]] = beam_free + courses["teardown"][chosen]
            switch = self.problem.rules.switch * (courses["particle"] != courses["particle"][chosen])
            start = np.maximum(beam_free + switch, room_free[rooms] + courses["setup"])
            chosen = int((start + excluded).argmin())

    def rebuild(self, genes: Genes, course: int) -> None:
        """Draw a course's days, follow-ups and room afresh."""
        self.draw_days(genes, course)
        self.draw_follow_ups(genes, course)
        self.draw_room(genes, course)

    def draw_days(self, genes: Genes, course: int) -> None:
        starts = self._starts[course]
        self.set_days(genes, course, starts[self.below(len(starts))], self.random.random() * MOST_DAYS_OFF)

    def set_days(self, genes: Genes, course: int, first: int | None, chance_off: float) -> None:
        """Treat from the day `first`, or else the first possible one, with days off by chance."""
        rules, usable, left = self.problem.rules, self._usable[course], self.treatments[course]
        first = self._starts[course][0] if first is None else first
        treated, draws = [True] * (first + 1), self.draws(self.days).tolist()
        left, stop = left - 1, min(self.days, int(self.problem.last_day[course, first]) + 1)
        for day in range(first + 1, self.days):
            may_rest = treated[max(0, day - rules.span_days + 1) :].count(False) < rules.days_off
            rests = may_rest and draws[day] < chance_off and left <= sum(usable[day + 1 : stop])
            treated.append(left > 0 and usable[day] and not rests)
            left -= treated[-1]
        genes.treated[course] = treated
        # Too few days before the horizon: no treatment at all, which the decoder prices as a fault.
        genes.treated[course, : self.days if left else first] = False

    def draw_follow_ups(self, genes: Genes, course: int) -> None:
        """Choose the first PET and exam. The decoder adds the others as late as the rules allow."""
        genes.follow_ups[course] = False
        for kind, rules in enumerate(self.problem.rules.steps):
            genes.follow_ups[course, kind, self.below(min(rules.every_days, self.treatments[course]))] = True

    def draw_room(self, genes: Genes, course: int) -> None:
        genes.room[course] = self._rooms[course][self.below(len(self._rooms[course]))]

    def invert_days(self, genes: Genes, course: int) -> None:
        if len(days := np.flatnonzero(genes.treated[course])):
            phase = genes.treated[course, days[0] : days[-1] + 1]
            phase[:] = phase[::-1].copy()

    def invert_follow_ups(self, genes: Genes, course: int) -> None:
        chosen = genes.follow_ups[course, :, : self.treatments[course]]
        chosen[:] = chosen[:, ::-1].copy()

    def shift(self, genes: Genes, course: int) -> None:
        others = genes.sequence[genes.sequence != course]
        place = self.below(self.courses)
        genes.sequence[:] = np.concatenate((others[:place], [course], others[place:]))

    def swap(self, genes: Genes, place: int) -> None:
        other = self.below(self.courses)
        genes.sequence[[place, other]] = genes.sequence[[other, place]]

    def invert_sequence(self, genes: Genes, length: int) -> None:
        length = min(max(length, 2), self.courses)
        first = self.below(self.courses - length + 1)
        genes.sequence[first : first + length] = genes.sequence[first : first + length][::-1].copy()
