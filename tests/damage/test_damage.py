"""Valid schedules, damaged at random in each way that a rule forbids.

Each planner has a module beside this one with:
- `RULES`: the rules of its validator;
- `valid_cases()`: a list of cases that the real planner made, of any type;
- `check(case)`: the case's Validation;
- `DAMAGES`: for each rule name, functions `(case, random) -> damaged case`, or None if the case offers no
  such damage. They know the rule from its text, and use nothing of the validator.
"""

from collections import Counter
from importlib import import_module
from itertools import cycle
from random import Random

import pytest

TRIALS = {"linac": 5000, "linac_further": 700, "ion": 2500, "beamday": 2500}


@pytest.mark.parametrize("planner", TRIALS)
def test_every_rule_has_a_damage(planner):
    module = import_module(f"tests.damage.{planner}")
    assert {rule.name for rule in module.RULES} <= set(module.DAMAGES)


@pytest.mark.parametrize("planner", TRIALS)
def test_valid_schedules_pass_and_every_damage_is_caught_under_its_rule(planner):
    module = import_module(f"tests.damage.{planner}")
    cases = module.valid_cases()
    assert [module.check(case).errors for case in cases] == [[]] * len(cases)

    random, caught = Random(planner), Counter()
    damages = [(rule, damage) for rule, ways in module.DAMAGES.items() for damage in ways]
    for _, (rule, damage) in zip(range(TRIALS[planner]), cycle(damages)):
        attempts = (damage(random.choice(cases), random) for _ in range(300))
        damaged = next((case for case in attempts if case is not None), None)
        assert damaged is not None, f"no valid case offers the damage {damage.__name__}"
        broken = {violation.rule for violation in module.check(damaged).errors}
        assert rule in broken, f"{damage.__name__} was reported as {broken or 'sound'}"
        caught[rule] += 1
    assert caught.total() == TRIALS[planner]
