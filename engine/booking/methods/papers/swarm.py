"""The firefly and wolf searches of Kumar et al. (2024), which move a population of genomes."""

from collections.abc import Callable

import numpy as np

from engine.booking.methods.papers.genome import Decoder
from engine.booking.problem.arrays import Array
from engine.booking.state import SearchState
from engine.search.budget import Budget

_ATTRACTION, _ABSORPTION, _GENES_JOLTED = 0.6, 4.0, 3
_BETAS = 3

# From genomes sorted best first, and the share of the search that is done, to the next genomes.
Move = Callable[[Array, float, np.random.Generator], Array]


def _jolts(shape: tuple[int, ...], random: np.random.Generator) -> Array:
    """Random steps in a few genes of each genome."""
    return random.uniform(-0.5, 0.5, shape) * (random.random(shape) * shape[-1] < _GENES_JOLTED)


def _fly(fireflies: Array, progress: float, random: np.random.Generator) -> Array:
    """Each moves towards every brighter one, the more so the nearer that one is."""
    moved = fireflies.copy()
    for brighter in reversed(range(len(fireflies) - 1)):
        towards = fireflies[brighter] - moved[brighter + 1 :]
        distances = np.mean(towards**2, axis=1, keepdims=True)
        moved[brighter + 1 :] += _ATTRACTION * np.exp(-_ABSORPTION * distances) * towards
    return moved + (1 - progress / 2) * _jolts(moved.shape, random)


def _hunt(pack: Array, progress: float, random: np.random.Generator) -> Array:
    """The alpha explores in ever smaller steps. Betas and omegas go half way to it, and omegas stray."""
    alpha = pack[0]
    moved: Array = (alpha + pack) / 2
    moved[0] = alpha - 2 * (1 - progress) * _jolts(alpha.shape, random)
    moved[1 + _BETAS :] += _jolts(moved[1 + _BETAS :].shape, random)
    return moved


def _search(state: SearchState, budget: Budget, step: Move) -> SearchState:
    decoder = Decoder(state, budget)
    genomes = decoder.population()
    costs = np.array([decoder.cost(genome) for genome in genomes])
    for generation in range(1, decoder.generations):
        if decoder.finished:
            break
        ranking = np.argsort(costs, kind="stable")
        leader, leading_cost = genomes[ranking[0]], costs[ranking[0]]
        genomes = np.clip(step(genomes[ranking], generation / decoder.generations, decoder.random), 0, 1)
        costs = np.array([decoder.cost(genome) for genome in genomes])
        if leading_cost < costs[0]:
            genomes[0], costs[0] = leader, leading_cost
    return decoder.best


def firefly(state: SearchState, budget: Budget) -> SearchState:
    return _search(state, budget, _fly)


def wolf(state: SearchState, budget: Budget) -> SearchState:
    return _search(state, budget, _hunt)
