"""Levenberg and Marquardt's method over the rates, with the best weights found afresh after each step.

That is variable projection. A step is a nonnegative least-squares problem in the weights and the spacings between
log-rates, so the rates stay in order and may meet.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from bernphase.optimize import series, trust_region
from bernphase.optimize.programs import nonnegative_least_squares
from bernphase.optimize.trust_region import LocalModel, Schedule, Step
from bernphase.tolerances import KEPT_MOMENT
from bernphase_kernels.arrays import Floats, Ints

_LONGEST_STEP = 1.5  # in a log-rate
_SHORT_CHAIN = 16
_HEAVY = 1e3  # how much more the weights' sum counts than the other rows
_EXACTING = 1e5  # the same for that sum and the moments, when they are to be met
# The factors on the damping, which shrinks the trust region as it grows.
_DAMPING = Schedule(after_good=0.2, after_poor=3, after_loss=10, after_no_step=10, least=1e-9)
# Neighbouring rates within this share of each other have met.
_EQUAL_RATES = 1e-9
# Steps toward exact moments are damped this little, and there are at most so many.
_MOMENT_DAMPING = 0.01
_MOST_MOMENT_STEPS = 12


class Candidate(NamedTuple):
    """A chain in the search's unit of time. `damping` is where the next step starts."""

    loss: float
    alpha: Floats
    rates: Floats
    damping: float = 1.0
    converged: bool = False


class RateLoss(ABC):
    """A loss that is about |errors·alpha + slopes·change in the log-rates|², plus a penalty on missed moments."""

    #: The raw moments to keep, the weight of their relative errors, and the range of the log-rates.
    moments: Floats
    moment_weight: float
    limits: tuple[float, float]

    @abstractmethod
    def weighted(self, rates: Floats, alpha: Floats | None = None) -> Candidate:
        """The chain with the best weights for these rates. `alpha` is a guess at them."""

    @abstractmethod
    def linearised(self, chain: Candidate) -> tuple[Floats, Floats]:
        """The errors and the slopes."""

    @abstractmethod
    def scale(self, loss: float) -> float:
        """A gain that would be large at this loss."""

    def moment_rows(self, rates: Floats, alpha: Floats = series.NO_ALPHA) -> tuple[Floats, Floats]:
        """The matrix that takes weights to the moments' relative errors, and the slopes of those errors."""
        values, slopes = series.moments(rates, alpha, len(self.moments))
        return values / self.moments[:, None] - 1, slopes / self.moments[:, None]

    def started(self, rates: Floats, alpha: Floats | None = None) -> Candidate:
        """As `weighted`, for rates that may be out of order or out of range."""
        return self.weighted(np.exp(np.clip(np.log(np.sort(rates)), *self.limits)), alpha)


def descend(objective: RateLoss, chain: Candidate, steps: int, tol: float) -> Candidate:
    """Take at most so many trial steps. It has converged when one promises less than `tol` of a large gain."""

    def model_at(here: Candidate) -> LocalModel[Candidate]:
        errors, slopes = objective.linearised(here)
        if len(objective.moments):
            moment_errors, moment_slopes = objective.moment_rows(here.rates, here.alpha)
            errors = np.vstack([errors, objective.moment_weight * moment_errors])
            slopes = np.vstack([slopes, objective.moment_weight * moment_slopes])
        residuals = errors @ here.alpha
        scale = objective.scale(here.loss)

        def step(damping: float) -> Step[Candidate]:
            alpha, change = _step(
                objective, here, errors, slopes, 0 * residuals, math.sqrt(damping * scale), _HEAVY
            )

            # The model's gain is |residuals|² − |residuals + shift|².
            shift = errors @ (alpha - here.alpha) + slopes @ change
            gain = -float(shift @ (2 * residuals + shift))
            is_negligible = gain < tol * scale / (1 + damping)
            return Step(gain, is_negligible, lambda: objective.started(here.rates * np.exp(change), alpha))

        return step

    descent = trust_region.descend(chain, model_at, chain.damping, _DAMPING, steps)
    if descent.negligible_step:
        return descent.best._replace(damping=min(descent.size, 1.0), converged=True)
    return descent.best._replace(damping=descent.size, converged=False)


def _step(
    objective: RateLoss,
    chain: Candidate,
    errors: Floats,
    slopes: Floats,
    goal: Floats,
    damping: float,
    heavy: float,
) -> tuple[Floats, Floats]:
    """The weights and the change with the least |errors·alpha + slopes·change − goal|² + |damping·change|²."""
    m, n = errors.shape

    # A log-rate's height over its lower limit is the sum of the spacings up to it. Those are the variables, all ≥ 0.
    heights = np.log(chain.rates) - objective.limits[0]
    by_spacing = slopes[:, ::-1].cumsum(axis=1)[:, ::-1]
    entries, spacings = _in_play(chain, (errors @ chain.alpha - goal) @ by_spacing)

    # The rows are the errors, the damping of each run of equal rates, and the weights' sum.
    k = len(entries)
    runs = np.diff(spacings, append=n)
    drag = damping * np.sqrt(runs)
    matrix = np.zeros((m + len(spacings) + 1, k + len(spacings)))
    matrix[:m, :k] = errors[:, entries]
    matrix[:m, k:] = by_spacing[:, spacings]
    matrix[m:-1, k:] = drag[:, None] * np.tri(len(spacings))
    matrix[-1, :k] = heavy
    wanted = np.concatenate([goal + slopes @ heights, drag * heights[spacings], [heavy]])

    found = nonnegative_least_squares(matrix, wanted)
    total = found[:k].sum()
    if not total > 0:
        return chain.alpha, np.zeros(n)

    alpha = np.bincount(entries, found[:k] / total, n)
    change = np.repeat(found[k:].cumsum(), runs) - heights

    # A long step is shortened as a whole.
    share = _LONGEST_STEP / max(float(np.abs(change).max()), _LONGEST_STEP)
    return chain.alpha + share * (alpha - chain.alpha), share * change


def _in_play(chain: Candidate, gradient: Floats) -> tuple[Ints, Ints]:
    """The weights and spacings that a step may change. In a long chain, most are 0 and would stay so."""
    n = len(gradient)
    if n <= _SHORT_CHAIN:
        return np.arange(n), np.arange(n)

    # In play are the open spacings, the four that would gain most by opening, and weights near one that is used.
    is_open = np.diff(chain.rates, prepend=0) > _EQUAL_RATES * chain.rates
    is_open[np.argsort(gradient)[:4]] = True
    is_near_entry = np.convolve(chain.alpha > 0, np.ones(5), "same")
    return np.flatnonzero(is_near_entry), np.flatnonzero(is_open)


def with_exact_moments(objective: RateLoss, chain: Candidate) -> Candidate:
    """Newton's method on the moments, by the steps that change the curves least. It keeps as many as it can."""
    if not len(objective.moments):
        return chain

    for count in range(len(objective.moments), 0, -1):
        moved = chain
        errors, slopes = objective.linearised(chain)
        for _ in range(_MOST_MOMENT_STEPS):
            rows, its_slopes = (part[:count] for part in objective.moment_rows(moved.rates, moved.alpha))
            miss = np.abs(rows @ moved.alpha).max()
            if miss < KEPT_MOMENT / 20:
                break

            both = np.vstack([errors, _EXACTING * rows]), np.vstack([slopes, _EXACTING * its_slopes])
            goal = np.append(errors @ moved.alpha, np.zeros(count))
            alpha, change = _step(objective, moved, *both, goal, _MOMENT_DAMPING, _EXACTING)
            moved = moved._replace(alpha=alpha, rates=np.sort(moved.rates * np.exp(change)))

        if miss < KEPT_MOMENT / 2:
            return moved

    return chain
