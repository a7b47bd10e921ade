"""Levenberg and Marquardt's method over the rates, with the best weights found afresh after each step.

That is variable projection. A step is a nonnegative least-squares problem in the weights and the gaps between
log-rates, so the rates stay in order and may meet.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from bernphase.optimize import series
from bernphase.optimize.programs import nonnegative_least_squares
from bernphase.tolerances import KEPT_MOMENT
from bernphase_kernels.arrays import Floats, Ints

_LONGEST_STEP = 1.5  # in a log-rate
_SHORT_CHAIN = 16
_HEAVY = 1e3  # how much more the weights' sum counts than the other rows
_EXACTING = 1e5  # the same for that sum and the moments, when they are to be met


class Candidate(NamedTuple):
    """A chain in the search's unit of time. `damping` is where the next step starts."""

    loss: float
    alpha: Floats
    rates: Floats
    damping: float = 1.0
    converged: bool = False


class Objective(ABC):
    """A loss that is about |errors·alpha + slopes·change in the log-rates|², plus a penalty on missed moments."""

    #: The raw moments to keep, the weight of their relative errors, and the range of the log-rates.
    moments: Floats
    moment_weight: float
    limits: tuple[float, float]

    @abstractmethod
    def weighted(self, rates: Floats, alpha: Floats | None = None) -> Candidate:
        """With the best weights for these rates. `alpha` is a guess at them."""

    @abstractmethod
    def linearised(self, chain: Candidate) -> tuple[Floats, Floats]:
        """The errors and the slopes."""

    @abstractmethod
    def scale(self, loss: float) -> float:
        """A gain that would be large at this loss."""

    def moment_rows(self, rates: Floats, alpha: Floats = series.NO_ALPHA) -> tuple[Floats, Floats]:
        values, slopes = series.moments(rates, alpha, len(self.moments))
        return values / self.moments[:, None] - 1, slopes / self.moments[:, None]

    def started(self, rates: Floats, alpha: Floats | None = None) -> Candidate:
        return self.weighted(np.exp(np.clip(np.log(np.sort(rates)), *self.limits)), alpha)


def descend(objective: Objective, chain: Candidate, steps: int, tol: float) -> Candidate:
    """At most so many trial steps. It has converged when one promises less than `tol` of a large gain."""
    damping = chain.damping
    errors = None
    for _ in range(steps):
        if errors is None:
            errors, slopes = objective.linearised(chain)
            if len(objective.moments):
                rows, its_slopes = objective.moment_rows(chain.rates, chain.alpha)
                weight = objective.moment_weight
                errors = np.vstack([errors, weight * rows])
                slopes = np.vstack([slopes, weight * its_slopes])
            residuals = errors @ chain.alpha
            scale = objective.scale(chain.loss)

        alpha, change = _step(
            objective, chain, errors, slopes, 0 * residuals, math.sqrt(damping * scale), _HEAVY
        )
        shift = errors @ (alpha - chain.alpha) + slopes @ change
        promise = -float(shift @ (2 * residuals + shift))
        if promise < tol * scale / (1 + damping):
            return chain._replace(damping=min(damping, 1.0), converged=True)

        trial = objective.started(chain.rates * np.exp(change), alpha)
        kept = (chain.loss - trial.loss) / promise
        damping = max(damping * (0.2 if kept > 0.6 else 1 if kept > 0.25 else 3 if kept > 0 else 10), 1e-9)
        if kept > 0:
            chain = trial
            errors = None

    return chain._replace(damping=damping, converged=False)


def _step(
    objective: Objective,
    chain: Candidate,
    errors: Floats,
    slopes: Floats,
    goal: Floats,
    damping: float,
    heavy: float,
) -> tuple[Floats, Floats]:
    """The weights and the change with the least |errors·alpha + slopes·change − goal|² + |damping·change|²."""
    m, n = errors.shape
    heights = np.log(chain.rates) - objective.limits[0]
    by_gap = slopes[:, ::-1].cumsum(axis=1)[:, ::-1]
    entries, gaps = _in_play(chain, (errors @ chain.alpha - goal) @ by_gap)
    k = len(entries)
    runs = np.diff(gaps, append=n)
    drag = damping * np.sqrt(runs)
    matrix = np.zeros((m + len(gaps) + 1, k + len(gaps)))
    matrix[:m, :k] = errors[:, entries]
    matrix[:m, k:] = by_gap[:, gaps]
    matrix[m:-1, k:] = drag[:, None] * np.tri(len(gaps))
    matrix[-1, :k] = heavy
    found = nonnegative_least_squares(
        matrix, np.concatenate([goal + slopes @ heights, drag * heights[gaps], [heavy]])
    )
    total = found[:k].sum()
    if not total > 0:
        return chain.alpha, np.zeros(n)

    alpha = np.bincount(entries, found[:k] / total, n)
    change = np.repeat(found[k:].cumsum(), runs) - heights
    share = _LONGEST_STEP / max(float(np.abs(change).max()), _LONGEST_STEP)
    return chain.alpha + share * (alpha - chain.alpha), share * change


def _in_play(chain: Candidate, gradient: Floats) -> tuple[Ints, Ints]:
    """The weights and gaps that a step may change. In a long chain, most are 0 and would stay so."""
    n = len(gradient)
    if n <= _SHORT_CHAIN:
        return np.arange(n), np.arange(n)
    is_open = np.diff(chain.rates, prepend=0) > 1e-9 * chain.rates
    is_open[np.argsort(gradient)[:4]] = True
    return np.flatnonzero(np.convolve(chain.alpha > 0, np.ones(5), "same")), np.flatnonzero(is_open)


def with_exact_moments(objective: Objective, chain: Candidate) -> Candidate:
    """Newton's method on the moments, by the steps that change the curves least. It keeps as many as it can."""
    if not len(objective.moments):
        return chain

    for count in range(len(objective.moments), 0, -1):
        moved = chain
        (errors, slopes) = objective.linearised(chain)
        for _ in range(12):
            rows, its_slopes = (part[:count] for part in objective.moment_rows(moved.rates, moved.alpha))
            miss = np.abs(rows @ moved.alpha).max()
            if miss < KEPT_MOMENT / 20:
                break
            both = np.vstack([errors, _EXACTING * rows]), np.vstack([slopes, _EXACTING * its_slopes])
            goal = np.append(errors @ moved.alpha, np.zeros(count))
            alpha, change = _step(objective, moved, *both, goal, 0.01, _EXACTING)
            moved = moved._replace(alpha=alpha, rates=np.sort(moved.rates * np.exp(change)))

        if miss < KEPT_MOMENT / 2:
            return moved

    return chain
