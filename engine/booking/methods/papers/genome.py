"""The one encoding and decoder of the genetic, firefly and wolf searches (Kumar et al., 2024).

A genome has two genes for each course, each from 0 to 1. Its first half says by how many days a course's
start is put off, and its second half which linac and window the course leans to.
"""

import numpy as np

from engine.booking.methods.greedy import arrival_order
from engine.booking.methods.search import is_settled
from engine.booking.problem.arrays import Array, clone
from engine.booking.state import SearchState
from engine.search.budget import Budget

POPULATION = 16
_GENERATIONS = 20
_DELAYS = 5


class Decoder:
    """Turns genomes into valid plans, and remembers the best plan that it has made."""

    def __init__(self, state: SearchState, budget: Budget) -> None:
        self.state, self.budget = state, budget
        self.random = np.random.default_rng(budget.seed)
        self.generations = max(1, round(_GENERATIONS * budget.work))
        self.courses = len(state.placed)
        self._order, self._lean = arrival_order(state), state.smallest_weight / 4
        self._prompt = np.concatenate([np.zeros(self.courses), self.random.random(self.courses)])
        self.best = self._decode(self._prompt)

    @property
    def finished(self) -> bool:
        return self.budget.expired or is_settled(self.best)

    def population(self) -> Array:
        """Random genomes that each put off about one course, and one that puts off none."""
        genomes = self.random.random((POPULATION, 2 * self.courses))
        prompt = self.random.random((POPULATION, self.courses)) * self.courses >= 1
        genomes[:, : self.courses][prompt] /= 2 * _DELAYS
        genomes[0] = self._prompt
        return genomes

    def cost(self, genome: Array) -> float:
        """What the genome's plan costs. Once the search is finished, nothing more is decoded."""
        if self.finished:
            return self.best.total + 1
        decoded = self._decode(genome)
        if decoded.total < self.best.total:
            self.best = decoded.kept()
        return decoded.total

    def _decode(self, genome: Array) -> SearchState:
        """Place the courses in order of arrival, each as close to its genes as the rules let it."""
        problem, rows = self.state.problem, np.arange(self.courses)
        delays, slots = np.clip(genome, 0, 1 - 1e-9).reshape(2, -1)
        courses, lanes, windows = clone(problem.courses), clone(problem.lanes), clone(problem.windows)
        has_begun = problem.existing["length"][:, :2].any(axis=1)
        courses["first_day"] += (delays * _DELAYS).astype(int) * ~has_begun
        lane, window = np.divmod((slots * courses["lanes"] * windows.shape[1]).astype(int), windows.shape[1])
        for table, wanted in ((lanes, lane), (windows, window)):
            table["cost"] += self._lean
            table["cost"][rows, wanted] -= self._lean
        decoded = self.state.copy()
        decoded.insert(self._order, problem._replace(courses=courses, lanes=lanes, windows=windows))
        decoded.insert(self._order)
        return decoded
