"""The genetic algorithm of Stolen et al. (2026), on DEAP: order crossover, swap mutation and tournaments.

A chromosome is the order in which patients get the beam. It carries each patient's room and a call-in
policy along, which mutate too.
"""

import random
from typing import Any

import numpy as np
from deap import tools

from engine.beamday.problem.arrays import Calls, Ints
from engine.beamday.search.decoder import ANY_FIXED, ANY_GANTRY, decode
from engine.beamday.search.score import Scorer
from engine.beamday.search.state import POLICY_LIMITS, CallPolicy, DaySearch
from engine.search.evolution import Individual, seeded

_ROOM_CHANCE = 0.1
_POLICY_CHANCE = 0.3
_PROBING_DAYS = 100


class _Chromosome(Individual[int]):
    def __init__(self, order: list[int], rooms: Ints, policy: CallPolicy) -> None:
        super().__init__(order, -1.0, -1.0)
        self.rooms, self.policy = rooms, policy

    def child(self) -> "_Chromosome":
        return _Chromosome(self, self.rooms.copy(), self.policy)

    def calls(self, search: DaySearch) -> Calls:
        return decode(search.day, search.slots(np.array(self), self.rooms, self.policy))


def solve(search: DaySearch) -> None:
    with seeded(int(search.random.integers(2**31))):
        _evolve(search)


def _evolve(search: DaySearch) -> None:
    settings, scorer = search.settings.ga, Scorer(search.problem, _PROBING_DAYS, search.random)
    rooms = search.day.visits["booked_room"] if search.anchored else search.booked_kinds()
    order = search.booked_order().tolist()
    population = [
        _Chromosome(order, rooms.copy(), CallPolicy(*(random.uniform(*limits) for limits in POLICY_LIMITS)))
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
            if search.budget.expired:
                return
        stagnates = evaluations - last_gain >= settings.stagnation
        if stagnates or evaluations >= settings.evaluations * search.budget.work:
            return
        parents = tools.selTournament(population, len(population) - 1, settings.tournament)
        population = [best, *_breed(search, parents)]


def _breed(search: DaySearch, parents: list[_Chromosome]) -> list[_Chromosome]:
    settings, children = search.settings.ga, [parent.child() for parent in parents]
    for one, other in zip(children[::2], children[1::2], strict=False):
        if len(one) > 1 and random.random() < settings.crossover:
            tools.cxOrdered(one, other)
    for child, parent in zip(children, parents, strict=True):
        _mutate(search, child)
        if child == parent and child.policy == parent.policy and (child.rooms == parent.rooms).all():
            child.fitness = parent.fitness
    return children


def _mutate(search: DaySearch, child: _Chromosome) -> None:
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
        child.policy = CallPolicy(*changed)
