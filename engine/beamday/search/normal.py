"""Expected values for times that are normally distributed.

The arrays tabulate max(Z, floor) for a standard normal Z, with one row for each floor in `_POINTS`.
"""

from statistics import NormalDist

import numpy as np

from engine.search.jit import kernel

_REACH, _PER_UNIT = 5, 64
_POINTS = np.linspace(-_REACH, _REACH, 2 * _REACH * _PER_UNIT + 1)
_DENSITY = np.array([NormalDist().pdf(point) for point in _POINTS])
_BELOW = np.array([NormalDist().cdf(point) for point in _POINTS])
_MEAN = _POINTS * _BELOW + _DENSITY
_VARIANCE = _POINTS**2 * _BELOW + 1 - _BELOW + _POINTS * _DENSITY - _MEAN**2
# The tails are exact, so that they can be extended as straight lines.
_BELOW[[0, -1]], _MEAN[[0, -1]], _VARIANCE[[0, -1]] = (0, 1), (0, _REACH), (1, 0)


@kernel
def _floored(floor: float) -> tuple[float, float, float]:
    """For a standard normal Z: the mean and variance of max(Z, floor), and the chance that Z is below."""
    row = np.uint64((min(max(floor, -_REACH), _REACH) + _REACH) * _PER_UNIT + 0.5)
    return _MEAN[row] + _BELOW[row] * (floor - _POINTS[row]), _VARIANCE[row], _BELOW[row]


@kernel
def later_of(fixed: float, mean: float, deviation: float) -> tuple[float, float]:
    """The mean and variance of the later of a fixed time and an uncertain one."""
    excess, share, _ = _floored((fixed - mean) / deviation)
    return mean + deviation * excess, share * deviation * deviation


@kernel
def latest(mean: float, variance: float, other_mean: float, other_variance: float) -> tuple[float, float]:
    """The mean, and roughly the variance, of the later of two uncertain times."""
    deviation = np.sqrt(variance + other_variance) + 1e-3
    excess, _, other_wins = _floored((other_mean - mean) / deviation)
    return mean + deviation * excess, variance + other_wins * (other_variance - variance)


@kernel
def clash(apart: float, deviation: float, first_length: float, second_length: float) -> float:
    """The expected wait between two requests for the beam. On average the second comes `apart` later."""
    scale = 1 / deviation
    first_running, _, _ = _floored((first_length - apart) * scale)
    second_running, _, _ = _floored((-second_length - apart) * scale)
    overtaking, _, overtakes = _floored(-apart * scale)
    waits = deviation * (first_running + second_running - 2 * overtaking)
    return waits + (second_length - first_length) * overtakes
