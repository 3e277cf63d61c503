"""The iterated local search of Vogl, Braune and Doerner (2019), alone and after their genetic algorithm."""

import math
from collections.abc import Callable

from engine.ion.search.decoder import Genes
from engine.ion.search.encoding import Candidate, Encoding, cheapest
from engine.ion.search.ga import first_population, genetic
from engine.search.budget import Budget


def _invert_few(encoding: Encoding, genes: Genes, _: int) -> None:
    encoding.invert_sequence(genes, 2 + encoding.below(4))


NEIGHBOURHOODS: tuple[Callable[[Encoding, Genes, int], None], ...] = (
    Encoding.shift,
    Encoding.invert_days,
    Encoding.invert_follow_ups,
    Encoding.swap,
    Encoding.rebuild,
    _invert_few,
)


def descend(encoding: Encoding, current: Candidate, budget: Budget) -> Candidate:
    """Take the best of a sample of each neighbourhood in turn, and go back to the first after any gain."""
    possible_appointments = sum(encoding.treatments) * (1 + len(encoding.problem.rules.steps))
    sample, turn = math.isqrt(possible_appointments), 0
    while turn < len(NEIGHBOURHOODS) and not budget.is_spent:
        best = current
        for _ in range(sample):
            genes = current.genes.copy()
            NEIGHBOURHOODS[turn](encoding, genes, encoding.below(encoding.courses))
            best = cheapest([best, encoding.priced(genes, budget)])
        current, turn = best, 0 if best is not current else turn + 1
    return current


def perturb(encoding: Encoding, genes: Genes, strongly: bool) -> Genes:
    genes, course = genes.copy(), encoding.below(encoding.courses)
    if strongly:
        encoding.rebuild(genes, course)
    else:
        encoding.invert_days(genes, course)
        encoding.invert_follow_ups(genes, course)
    encoding.invert_sequence(genes, encoding.courses // (5 if strongly else 7))
    return genes


def iterate(encoding: Encoding, start: Candidate, budget: Budget) -> Candidate:
    """Only a better plan is accepted. The weak perturbation follows a gain; else the two alternate."""
    best, strongly = descend(encoding, start, budget), False
    while not budget.is_spent:
        found = descend(encoding, encoding.priced(perturb(encoding, best.genes, strongly), budget), budget)
        best, strongly = (found, False) if found.cost < best.cost else (best, not strongly)
    return best


def iterated(encoding: Encoding, budget: Budget) -> Candidate:
    return iterate(encoding, cheapest(first_population(encoding, budget)), budget)


def genetic_then_iterated(encoding: Encoding, budget: Budget) -> Candidate:
    return iterate(encoding, genetic(encoding, budget.share(0.5, work=0.5)), budget.share(1, work=0.5))
