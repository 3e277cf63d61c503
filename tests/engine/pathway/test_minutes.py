from random import Random

import pytest

from engine.pathway import minutes


def as_set(bits):
    return {n for n in range(minutes.LONGEST_DAY) if bits >> n & 1}


@pytest.mark.parametrize("seed", range(20))
def test_the_operations_equal_those_on_plain_sets(seed):
    random, bits = Random(seed), 0
    for start in random.sample(range(1480), 6):
        bits |= minutes.between(start, start + random.randint(1, 90))
    plain, length, least, to = (
        as_set(bits),
        random.randint(1, 60),
        random.randint(-50, 50),
        random.randrange(1500),
    )
    assert as_set(minutes.fitting(bits, length)) == {n for n in plain if plain >= set(range(n, n + length))}
    moved = {n + lag for n in plain for lag in range(least, least + length + 1)}
    assert as_set(minutes.shifted(bits, least, least + length)) == moved & set(range(minutes.LONGEST_DAY))
    assert {n for start, end in minutes.runs(bits) for n in range(start, end)} == plain
    assert minutes.nearest(bits, to) == min(plain, key=lambda n: (abs(n - to), -n))
