"""A genetic algorithm on DEAP: roulette selection, crossover and mutation, with the best one kept."""

import random
from copy import deepcopy
from threading import Lock

import numpy as np
from deap import algorithms, base, tools

from engine.booking.methods.papers.genome import POPULATION, Decoder
from engine.booking.state import SearchState
from engine.search.budget import Budget

_CROSSOVER, _MUTATION, _GENES_MUTATED, _SPREAD = 0.8, 0.5, 3, 0.25
# DEAP draws from the one generator of the `random` module.
_GENERATOR = Lock()


class _Fitness(base.Fitness):  # type: ignore[misc]
    weights = (1.0,)


class _Individual(list[float]):
    def __init__(self, genes: list[float]) -> None:
        super().__init__(genes)
        self.fitness = _Fitness()
        self.cost = 0.0

    def __deepcopy__(self, memo: object) -> "_Individual":
        twin = _Individual(self)
        twin.fitness, twin.cost = deepcopy(self.fitness), self.cost
        return twin


def _rate(population: list[_Individual], decoder: Decoder) -> None:
    """Fitness goes by rank, so that the wheel does not depend on the scale of the weights."""
    for individual in population:
        if not individual.fitness.valid:
            individual.cost = decoder.cost(np.array(individual))
    population.sort(key=lambda individual: individual.cost)
    for place, individual in enumerate(population, 1):
        individual.fitness.values = (1 / place,)


def _evolve(decoder: Decoder) -> None:
    toolbox = base.Toolbox()
    toolbox.register("mate", tools.cxTwoPoint)
    toolbox.register(
        "mutate", tools.mutGaussian, mu=0, sigma=_SPREAD, indpb=_GENES_MUTATED / (2 * decoder.courses)
    )
    population = [_Individual(genome) for genome in decoder.population().tolist()]
    for _ in range(decoder.generations):
        _rate(population, decoder)
        if decoder.finished:
            return
        parents = tools.selRoulette(population, POPULATION - 1)
        population = [population[0], *algorithms.varAnd(parents, toolbox, _CROSSOVER, _MUTATION)]


def genetic(state: SearchState, budget: Budget) -> SearchState:
    decoder = Decoder(state, budget)
    with _GENERATOR:
        saved = random.getstate()
        random.seed(budget.seed)
        try:
            _evolve(decoder)
        finally:
            random.setstate(saved)
    return decoder.best
