"""A genetic algorithm on DEAP: roulette selection, crossover and mutation, with the best one kept."""

import numpy as np
from deap import algorithms, base, tools

from engine.booking.methods.papers.genome import POPULATION, Decoder
from engine.booking.state import SearchState
from engine.search.budget import Budget
from engine.search.evolution import Individual, seeded

_CROSSOVER, _MUTATION, _GENES_MUTATED, _SPREAD = 0.8, 0.5, 3, 0.25


def _rate(population: list[Individual[float]], decoder: Decoder) -> None:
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
    population = [Individual(genome, 1.0) for genome in decoder.population().tolist()]
    for _ in range(decoder.generations):
        _rate(population, decoder)
        if decoder.finished:
            return
        parents = tools.selRoulette(population, POPULATION - 1)
        population = [population[0], *algorithms.varAnd(parents, toolbox, _CROSSOVER, _MUTATION)]


def genetic(state: SearchState, budget: Budget) -> SearchState:
    decoder = Decoder(state, budget)
    with seeded(budget.seed):
        _evolve(decoder)
    return decoder.best
