"""The last stretch to a maximum of an ADPH's likelihood.

The variables are √alpha and the spacings between the log p, which turns the canonical form into a box. Subtracting
Σ alpha from the value puts the maximum at Σ alpha = 1 with no constraint.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from bernphase_kernels.accelerated_em import LEAST_WEIGHT
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend, array_home

_STATIONARY = 1e-5  # the steepest slope of the mean log-likelihood at a point that has converged
_UNUSABLE = 1e6  # stands for the value of a chain under which some observation is impossible
_LEAST_START = 1e-6  # a weight of 0 is a saddle in √alpha, so each starts from at least this
_LONGEST_LOG_STAY = 40  # no p goes under e^(−40)

# L-BFGS-B is run to rounding, and again while that gains more than this.
_QUASI_NEWTON_OPTIONS = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 1500, "maxcor": 30}
_WORTH_A_RESTART = 1e-11

# Newton's method takes its curvatures from 2n differences of slopes, each over this step.
_MOST_NEWTON_PHASES = 32
_MOST_NEWTON_STEPS = 120
_DIFFERENCE = 1e-7
_NO_GAIN = 1e-13

# Its damping starts at the first, stays above the second, and ends the search at the third.
_FIRST_DAMPING = 1e-3
_LEAST_DAMPING = 1e-12
_MOST_DAMPING = 1e6
_DAMPINGS = np.array([0.03, 0.3, 3.0])  # tried at once, as multiples of the last
_AFTER_FAILURE = 300  # the factor that takes all three past those that failed

#: From rows of variables to their values and slopes.
ValuesAndSlopes = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class LocalMaximum:
    alpha: Floats
    p: Floats
    value: float
    converged: bool


class _Survey(NamedTuple):
    """Points, one per row, with what Newton's method needs at each."""

    points: Floats
    values: Floats
    slopes: Floats
    curvatures: Floats


def finish(alpha: Floats, p: Floats, shares: Floats, kernels: Backend) -> list[LocalMaximum]:
    """The maximum near each row.

    A GPU makes us wait for every call, however many chains it holds, so there Newton's method wins.
    """
    n = p.shape[1]
    objective = partial(_objective, shares, kernels)
    x = np.hstack([np.sqrt(alpha + _LEAST_START), np.diff(np.log(p), append=0)])
    if array_home(kernels) is not np and n <= _MOST_NEWTON_PHASES:
        x = _newton(objective, x)
    else:
        x = np.array([_quasi_newton(objective, row) for row in x])

    values, slopes = objective(x)
    alpha, p = _unpack(x)
    converged = (values < _UNUSABLE) & (np.abs(slopes * _is_free(x, slopes)).max(axis=1) < _STATIONARY)
    return [
        LocalMaximum(alpha[k] / mass, p[k], float(mass - values[k] - np.log(mass)), bool(converged[k]))
        for k, mass in enumerate(alpha.sum(axis=1))
    ]


def _unpack(x: Floats) -> tuple[Floats, Floats]:
    """alpha and p. Each −log p is the sum of the spacings from its phase to the last."""
    n = x.shape[1] // 2
    log_stays = x[:, : n - 1 : -1].cumsum(axis=1)[:, ::-1]
    return x[:, :n] ** 2 + LEAST_WEIGHT, np.exp(-np.minimum(log_stays, _LONGEST_LOG_STAY))


def _objective(shares: Floats, kernels: Backend, x: Floats) -> tuple[Floats, Floats]:
    """Σ alpha less the mean log-likelihood, which is to be least, and its slopes."""
    alpha, p = _unpack(x)
    value, d_alpha, d_p = kernels.adph_gradient(alpha, p, shares)
    with np.errstate(all="ignore"):
        slopes = np.concatenate([2 * x[:, : p.shape[1]] * (1 - d_alpha), (p * d_p).cumsum(axis=1)], axis=1)
        values = alpha.sum(axis=1) - value
        lost = ~np.isfinite(value + slopes.sum(axis=1))

    values[lost] = _UNUSABLE
    slopes[lost] = 0
    return values, slopes


def _is_free(x: Floats, slopes: Floats) -> Floats:
    """1 for each variable that may move, and 0 for a spacing of 0 that would go negative."""
    is_spacing = np.arange(x.shape[1]) >= x.shape[1] // 2
    return np.asarray(1.0 - (is_spacing & (x == 0) & (slopes > 0)))


def _quasi_newton(objective: ValuesAndSlopes, x: Floats) -> Floats:
    def one(point: Floats) -> tuple[float, Floats]:
        values, slopes = objective(point[None])
        return values[0], slopes[0]

    box = [(None, None)] * (len(x) // 2) + [(0, None)] * (len(x) // 2)
    best = np.inf
    for _ in range(4):  # a fresh curvature estimate often gets past a stall
        found = scipy.optimize.minimize(
            one, x, jac=True, method="L-BFGS-B", bounds=box, options=_QUASI_NEWTON_OPTIONS
        )
        x = found.x
        gain = best - found.fun
        best = found.fun
        if gain < _WORTH_A_RESTART:
            break

    return x


def _newton(objective: ValuesAndSlopes, x: Floats) -> Floats:
    """Damped steps for all rows in one call each. Curvatures are differences of slopes, taken by their magnitudes."""
    size = x.shape[1]
    stencil = np.eye(size + 1, size, -1) * _DIFFERENCE
    floor = np.repeat([-np.inf, 0], size // 2)

    def survey(points: Floats) -> _Survey:
        values, slopes = objective((points[:, None] + stencil).reshape(-1, size))
        slopes = slopes.reshape(len(points), -1, size)
        curvatures = (slopes[:, 1:] - slopes[:, :1]) / _DIFFERENCE
        return _Survey(points, values[:: size + 1], slopes[:, 0], curvatures)

    here = survey(x)
    damping = np.full(len(x), _FIRST_DAMPING)
    active = np.arange(len(x))

    for _ in range(_MOST_NEWTON_STEPS):
        points, values, slopes, curvatures = (part[active] for part in here)
        free = _is_free(points, slopes)
        sizes, axes = np.linalg.eigh((curvatures + curvatures.mT) / 2 * free[:, None] * free[:, :, None])

        # Each row tries a step with each of three dampings.
        tried = damping[active, None] * _DAMPINGS
        steps = (slopes * free)[:, None] @ axes / (np.abs(sizes)[:, None] + tried[:, :, None]) @ axes.mT
        trials = survey(np.maximum(points[:, None] - steps * free[:, None], floor).reshape(-1, size))

        # It takes the best of them, if that gains.
        best = trials.values.reshape(tried.shape).argmin(axis=1) + len(_DAMPINGS) * np.arange(len(active))
        gains = values - trials.values[best]
        for part, new in zip(here, trials, strict=True):
            part[active[gains > 0]] = new[best[gains > 0]]
        best_damping = np.maximum(tried.ravel()[best], _LEAST_DAMPING)
        damping[active] = np.where(gains > 0, best_damping, _AFTER_FAILURE * damping[active])

        is_flat = np.abs(slopes * free).max(axis=1) < _STATIONARY / 100
        has_converged = is_flat & (gains < _NO_GAIN)
        active = active[~has_converged & (damping[active] < _MOST_DAMPING)]
        if not active.size:
            break

    return here.points
