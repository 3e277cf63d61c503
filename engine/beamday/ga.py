"""The genetic algorithm of Stolen et al. (2026), on DEAP: order crossover, swap mutation and tournaments.

A chromosome is the order in which patients get the beam. It carries each patient's room and a call-in
policy along, which mutate too.
"""

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from deap import base, tools

from engine.beamday.arrays import Calls, Ints
from engine.beamday.decoder import ANY_FIXED, ANY_GANTRY, decode
from engine.beamday.search import POLICY_LIMITS, Policy, Search

_ROOM_CHANCE = 0.1
_POLICY_CHANCE = 0.3
_GLOBAL_RANDOM = threading.Lock()


class _Fitness(base.Fitness):  # type: ignore[misc]
    weights = (-1.0, -1.0)


class _Individual(list[int]):
    def __init__(self, order: list[int], rooms: Ints, policy: Policy) -> None:
        super().__init__(order)
        self.rooms, self.policy, self.fitness = rooms, policy, _Fitness()

    def child(self) -> "_Individual":
        return _Individual(self, self.rooms.copy(), self.policy)

    def calls(self, search: Search) -> Calls:
        return decode(search.day, search.slots(np.array(self), self.rooms, self.policy))


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """DEAP draws from Python's global generator. Borrow it, and hand it back as it was."""
    with _GLOBAL_RANDOM:
        state = random.getstate()
        random.seed(seed)
        try:
            yield
        finally:
            random.setstate(state)


def solve(search: Search) -> None:
    with _seeded(int(search.random.integers(2**31))):
        _evolve(search)


def _evolve(search: Search) -> None:
    settings, scorer = search.settings.ga, search.scorer()
    rooms = search.day.visits["booked_room"] if search.anchored else search.booked_kinds()
    order = search.booked_order().tolist()
    population = [
        _Individual(order, rooms.copy(), Policy(*(random.uniform(*limits) for limits in POLICY_LIMITS)))
        for _ in range(settings.population)
    ]
    best: Any = None
    evaluations = last_gain = 0
    while True:
        for individual in population:
            if not individual.fitness.valid:
                score = scorer.score(scorer.tidy(individual.calls(search)))
                individual.fitness.values = (score.ends_later, score.cost)
            evaluations += 1
            if best is None or individual.fitness > best.fitness:
                best, last_gain = individual, evaluations
                search.offer(best.calls(search))
            if search.is_over():
                return
        if (
            evaluations >= settings.evaluations * search.work
            or evaluations - last_gain >= settings.stagnation
        ):
            return
        parents = tools.selTournament(population, len(population) - 1, settings.tournament)
        population = [best, *_breed(search, parents)]


def _breed(search: Search, parents: list[_Individual]) -> list[_Individual]:
    settings, children = search.settings.ga, [parent.child() for parent in parents]
    for one, other in zip(children[::2], children[1::2], strict=False):
        if len(one) > 1 and random.random() < settings.crossover:
            tools.cxOrdered(one, other)
    for child, parent in zip(children, parents, strict=True):
        _mutate(search, child)
        if child == parent and child.policy == parent.policy and (child.rooms == parent.rooms).all():
            child.fitness = parent.fitness
    return children


def _mutate(search: Search, child: _Individual) -> None:
    if len(child) > 1 and random.random() < search.settings.ga.swap:
        one, other = random.sample(range(len(child)), 2)
        child[one], child[other] = child[other], child[one]
    if random.random() < _ROOM_CHANCE:
        rooms = [ANY_GANTRY, ANY_FIXED, random.randrange(len(search.day.rooms))]
        child.rooms[random.randrange(len(child))] = random.choice(rooms)
    if random.random() < _POLICY_CHANCE:
        changed = (
            min(max(value + random.gauss(0, (high - low) / 20), low), high)
            for value, (low, high) in zip(child.policy, POLICY_LIMITS, strict=True)
        )
        child.policy = Policy(*changed)
