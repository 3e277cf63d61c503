"""What a genetic algorithm needs to run on DEAP: individuals, and a seeded generator."""

import random
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from copy import copy
from threading import Lock
from typing import Generic, Self, TypeVar

from deap import base

Gene = TypeVar("Gene")
_GENERATOR = Lock()


class Individual(list[Gene], Generic[Gene]):
    """Genes with a fitness of one value for each weight. A negative weight makes less better."""

    cost = 0.0

    def __init__(self, genes: Iterable[Gene], *weights: float) -> None:
        super().__init__(genes)
        self.fitness = _Fitness()
        self.fitness.weights = weights

    def __deepcopy__(self, memo: object) -> Self:
        twin = copy(self)
        twin.fitness = copy(self.fitness)
        return twin


class _Fitness(base.Fitness):  # type: ignore[misc]
    weights: tuple[float, ...] = ()


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """DEAP draws from Python's global generator. Borrow it, and hand it back as it was."""
    with _GENERATOR:
        state = random.getstate()
        random.seed(seed)
        try:
            yield
        finally:
            random.setstate(state)
