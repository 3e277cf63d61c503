"""The genetic algorithm of Vogl, Braune and Doerner (2019), with offspring selection."""

import numpy as np
from numpy.typing import NDArray

from engine.ion.search.arrays import Flags, Numbers, Rules
from engine.ion.search.decoder import Genes
from engine.ion.search.encoding import Candidate, Encoding, cheapest
from engine.search.budget import Budget

ELITES, SUCCESSES, MUTATION = 0.01, 0.7, 0.1
"""Shares of a generation."""
MOST_CHILDREN = 5
"""For each place in a generation."""
SMALLEST, LARGEST = 10, 200


def first_population(encoding: Encoding, budget: Budget) -> list[Candidate]:
    """Up to 200 random plans; fewer if they would take more than a fiftieth of the budget."""
    population = [encoding.priced(encoding.at_random(), budget)]
    while len(population) < LARGEST and budget.progress() < (1 if len(population) < SMALLEST else 0.02):
        population.append(encoding.priced(encoding.at_random(), budget))
    return population


def genetic(encoding: Encoding, budget: Budget) -> Candidate:
    population = first_population(encoding, budget)
    while not budget.is_spent:
        population = next_generation(encoding, population, budget)
    return cheapest(population)


def next_generation(encoding: Encoding, population: list[Candidate], budget: Budget) -> list[Candidate]:
    """The elite, then children that beat their worse parent, then other children at random."""
    size = len(population)
    ranked = sorted(population, key=lambda candidate: candidate.cost)
    chosen, others = ranked[: max(1, round(ELITES * size))], list[Candidate]()
    while not budget.is_spent:
        made = len(chosen) + len(others)
        if made >= size and (len(chosen) >= SUCCESSES * size or made >= MOST_CHILDREN * size):
            break
        # The better of two draws is chosen with a chance that falls evenly with its rank.
        mother, father = (ranked[min(encoding.below(size), encoding.below(size))] for _ in range(2))
        genes = crossover(encoding, mother.genes, father.genes)
        if encoding.random.random() < MUTATION:
            mutate(encoding, genes)
        child = encoding.priced(genes, budget)
        (chosen if child.cost < max(mother.cost, father.cost) else others).append(child)
    return chosen + [others[n] for n in encoding.random.permutation(len(others))[: size - len(chosen)]]


def crossover(encoding: Encoding, mother: Genes, father: Genes) -> Genes:
    """Each patient's genes come from one parent; half of the time the days are mixed day by day instead."""
    random, child = encoding.random, mother.copy()
    from_father = encoding.draws(encoding.courses) < 0.5
    for own, his in zip(child[1:], father[1:], strict=True):
        own[from_father] = his[from_father]
    if random.random() < 0.5:
        draws = random.random(mother.treated.shape)
        mixed = day_wise(mother.treated, father.treated, encoding.problem.rules, draws)
        whole = mixed.sum(axis=1) == mother.treated.sum(axis=1)
        whole &= encoding.problem.start_cost[np.arange(encoding.courses), mixed.argmax(axis=1)] >= 0
        child.treated[whole] = mixed[whole]
    child.sequence[:] = position_based(
        mother.sequence, father.sequence, encoding.draws(encoding.courses) < 0.5
    )
    return child


def day_wise(mother: Flags, father: Flags, rules: Rules, draws: NDArray[np.float64]) -> Flags:
    """Days on which the parents agree stay. Each other day is treated if a day off would break the rule,
    else with a chance of the treatments missing over the days undecided. A failed course comes out empty."""
    child, undecided = mother & father, mother ^ father
    missing, left = mother.sum(axis=1) - child.sum(axis=1), undecided.sum(axis=1)
    off, started = np.zeros_like(child), np.zeros(len(child), np.bool_)
    last = child.shape[1] - 1 - (mother | father)[:, ::-1].argmax(axis=1)
    agreed_off = ~(mother | father) & (np.arange(child.shape[1]) < last[:, None])
    for day in range(child.shape[1]):
        before = off[:, max(0, day - rules.span_days + 1) : day].sum(axis=1)
        after = agreed_off[:, day + 1 : day + rules.span_days].sum(axis=1)
        forced = started & (missing > 0) & (before + after >= rules.days_off)
        child[:, day] |= undecided[:, day] & (forced | (draws[:, day] * left < missing))
        missing, left = missing - (undecided[:, day] & child[:, day]), left - undecided[:, day]
        started |= child[:, day]
        off[:, day] = started & ~child[:, day]
    return _if_valid(child, off, rules)


def _if_valid(treated: Flags, off: Flags, rules: Rules) -> Flags:
    """Clear the courses that have too many days off in a span."""
    goes_on = np.logical_or.accumulate(treated[:, ::-1], axis=1)[:, ::-1]
    total = np.cumsum(np.pad(off & goes_on, ((0, 0), (rules.span_days, 0))), axis=1)
    treated[(total[:, rules.span_days :] - total[:, : -rules.span_days]).max(axis=1) > rules.days_off] = False
    return treated


def position_based(mother: Numbers, father: Numbers, kept: Flags) -> Numbers:
    """The mother's courses stay at the kept places, and the others follow in the father's order."""
    child, placed = mother.copy(), np.zeros(len(mother), np.bool_)
    placed[mother[kept]] = True
    child[~kept] = father[~placed[father]]
    return child


def mutate(encoding: Encoding, genes: Genes) -> None:
    encoding.invert_days(genes, encoding.below(encoding.courses))
    encoding.invert_follow_ups(genes, encoding.below(encoding.courses))
    encoding.shift(genes, encoding.below(encoding.courses))
