"""Bayesian optimisation after Stolen et al. (2026), on scikit-optimize: a Gaussian process, Matern kernel.

It tunes the parameters of a call-in policy: whom to call next into which room, and with which margins.
"""

import warnings
from typing import NamedTuple

import numpy as np
from skopt import Optimizer
from skopt.learning import GaussianProcessRegressor
from skopt.learning.gaussian_process.kernels import ConstantKernel, Matern
from threadpoolctl import threadpool_limits

from engine.beamday.problem.arrays import Calls
from engine.beamday.search.decoder import decode
from engine.beamday.search.state import POLICY_LIMITS, CallPolicy, DaySearch

_CANDIDATES = 2000
# A small change of the policy can reorder the day, which the process must take for noise.
_ROUGHNESS = 0.02
# Fitting the kernel's length scales takes most of the time, so it is done only every so many policies.
_REFIT_EVERY = 10
_ENDS_LATER = 0.2


class Dispatch(NamedTuple):
    """The next patient is the one who can have the beam soonest, give or take these."""

    idle: float
    """The weight of each second for which the room would stand empty."""
    length: float
    """How much long stays are taken first."""
    repositioning: float
    """The weight of each second that a stay in this room lasts longer than in the best one."""
    due: float
    """The weight of each second until the latest call."""
    flexible: float
    """Seconds against putting a patient on a gantry who needs none."""


_DISPATCH_LIMITS = ((0.0, 2.0), (0.0, 1.0), (0.0, 0.1), (0.0, 2.0), (0.0, 2400.0))


def solve(search: DaySearch) -> None:
    settings, limits = search.settings.bo, [*POLICY_LIMITS, *_DISPATCH_LIMITS]
    kernel = ConstantKernel(1.0, (0.01, 100)) * Matern(
        np.ones(len(limits)), [(0.05, 20)] * len(limits), nu=2.5
    )
    optimizer = Optimizer(
        limits,
        GaussianProcessRegressor(kernel, normalize_y=True, alpha=_ROUGHNESS),
        n_initial_points=settings.random_points,
        acq_func="EI",
        acq_optimizer="sampling",
        acq_optimizer_kwargs={"n_points": _CANDIDATES},
        model_queue_size=1,
        random_state=int(search.random.integers(2**31)),
    )
    # The matrices are tiny: threads only cost time, and make the sums differ between machines.
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for tried in range(settings.random_points + round(settings.guided_points * search.budget.work)):
            point = optimizer.ask()
            score = search.offer(_dispatch(search, point))
            if search.budget.expired:
                break
            refit = (tried + 1 - settings.random_points) % _REFIT_EVERY == 0
            fitted = optimizer.models[-1].kernel_ if optimizer.models else kernel
            optimizer.base_estimator_.set_params(kernel=fitted, optimizer="fmin_l_bfgs_b" if refit else None)
            optimizer.tell(point, float(np.arcsinh(score.cost / 60)) + _ENDS_LATER * score.ends_later)


def _dispatch(search: DaySearch, point: list[float]) -> Calls:
    """Choose the order in which patients get the beam, and each one's room."""
    policy, rule = CallPolicy(*point[: len(POLICY_LIMITS)]), Dispatch(*point[len(POLICY_LIMITS) :])
    day, visits, stays = search.day, search.day.visits, search.day.stays
    lead, fixed = stays["lead"], day.rooms["fixed"]
    length = np.where(stays["allowed"], lead + stays["leave"] + stays["turnaround"], np.inf)
    shortest = length.min(axis=1, keepdims=True)
    needs_no_gantry = (stays["allowed"] & fixed).any(axis=1, keepdims=True)
    bias = np.where(stays["allowed"], stays["cost"], np.inf) - rule.length * shortest
    bias += (
        rule.repositioning * np.nan_to_num(length - shortest, posinf=0)
        + rule.due * visits["call_by"][:, None]
    )
    bias += rule.flexible * (needs_no_gantry & ~fixed)
    holds = np.maximum(search.holds(policy.advance), visits["call_from"])[:, None]
    gap = policy.margin * np.sqrt(2 * stays["lead_variance"])

    order, rooms = np.zeros(len(visits), np.int64), np.zeros(len(visits), np.int64)
    free, beam_free = day.rooms["free_from"].copy(), 0.0
    for position in range(len(visits)):
        ready = np.maximum(np.maximum(free, holds) + lead, beam_free + gap)
        too_late = ready - lead + length > search.judge.usual_finish + stays["turnaround"]
        priority = ready + rule.idle * (ready - lead - free) + bias + np.where(too_late, length, 0)
        visit, room = np.unravel_index(np.argmin(priority), priority.shape)
        order[position], rooms[visit], bias[visit] = visit, room, np.inf
        beam_free = ready[visit, room] + stays["burst_length"][visit, room, 0]
        free[room] = ready[visit, room] - lead[visit, room] + length[visit, room]
    return decode(day, search.slots(order, rooms, policy))
