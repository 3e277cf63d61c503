"""The genetic algorithm of Vogl, Braune and Doerner (2019), with offspring selection."""

import numpy as np
from numpy.typing import NDArray

from engine.ion.search.arrays import NO, IonProblem, Numbers, Rules
from engine.ion.search.decoder import Genes, pattern_cost
from engine.ion.search.encoding import Candidate, Encoding, cheapest
from engine.ion.search.minute_bits import Flags
from engine.search.budget import Budget
from engine.search.jit import helper, kernel

Floats = NDArray[np.float64]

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
        day_wise(encoding.problem, mother.treated, father.treated, draws, child.treated)
    child.sequence[:] = position_based(
        mother.sequence, father.sequence, encoding.draws(encoding.courses) < 0.5
    )
    return child


@kernel
def day_wise(problem: IonProblem, mother: Flags, father: Flags, draws: Floats, child: Flags) -> None:
    """Mix each course's days. Where the mix breaks a rule, the child keeps the days that it has."""
    mixed = np.empty(child.shape[1], np.bool_)
    for course in range(len(child)):
        is_whole = _mix_days(problem.rules, mother[course], father[course], draws[course], mixed)
        if is_whole and pattern_cost(problem, course, mixed) != NO:
            for day in range(len(mixed)):
                child[course, day] = mixed[day]


@helper
def _mix_days(rules: Rules, mother: Flags, father: Flags, draws: Floats, mixed: Flags) -> bool:
    """Days on which the parents agree stay. Each other day is treated if a day off would break the rule,
    else with a chance of the treatments missing over the days undecided. True if that gave a whole mix."""
    missing, undecided, first, last = 0, 0, NO, NO
    for day in range(len(mixed)):
        missing += mother[day] and not father[day]
        undecided += mother[day] != father[day]
        last = day if mother[day] and father[day] else last
    if not undecided:
        return False
    for day in range(len(mixed)):
        mixed[day] = mother[day]
        if mother[day] != father[day]:
            off = 0
            for other in range(
                max(first, day - rules.span_days + 1), min(day + rules.span_days, max(day, last))
            ):
                off += not mixed[other] if other < day else not (mother[other] or father[other])
            is_forced = first != NO and missing > 0 and off >= rules.days_off
            mixed[day] = is_forced or draws[day] * undecided < missing
            missing, undecided = missing - mixed[day], undecided - 1
        first = day if first == NO and mixed[day] else first
    return missing == 0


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
