"""With any pathway, the planners and the validator agree, and a second night changes nothing."""

from random import Random

import pytest

from engine.model.booking import BOOKING_METHODS
from engine.planner import plan, repair
from tests import ion_builders
from tests.pathway_strategies import upset, with_pathway
from tests.strategies import disturbed, random_snapshot, with_further_rules
from tests.validators.nightly.test_random_plans import checked


def linac_nights(seed):
    snapshot = random_snapshot(seed, BOOKING_METHODS[seed % len(BOOKING_METHODS)], most_courses=8)
    snapshot = with_pathway(with_further_rules(snapshot, seed) if seed % 3 == 0 else snapshot, seed)
    later = upset(disturbed(checked(snapshot), seed)[0], seed)
    return checked(later, repair if seed % 2 else plan)


def ion_nights(seed):
    planned = checked(with_pathway(ion_builders.random_snapshot(seed), seed))
    later = upset(ion_builders.days_later(planned, Random(seed)), seed)
    return checked(later, repair if seed % 2 else plan)


@pytest.mark.parametrize("seed", range(24))
def test_linac_plans_repairs_and_options_are_valid(seed):
    linac_nights(seed)


@pytest.mark.parametrize("seed", range(6))
def test_ion_plans_repairs_and_options_are_valid(seed):
    ion_nights(seed)
