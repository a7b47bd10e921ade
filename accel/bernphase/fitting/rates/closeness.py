"""The errors of phases in series in the cdf and in the stop-loss, as a loss for the descent."""

import math

import numpy as np

from bernphase.fitting.rates.descent import Candidate, RateLoss, descend
from bernphase.optimize import series
from bernphase.optimize.curves import OCTAVES, TargetCurves
from bernphase.optimize.programs import LOG_NEGLIGIBLE, least_squares
from bernphase.tolerances import EXACT_FIT
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend

# Levelling ends once the largest error is within this factor of the weighted mean, which no chain can beat.
_LEVEL_ENOUGH = 1.02

# It also ends once the largest error is this share under its goal, or the mean this share over it.
_CLEAR_MARGIN = 0.1

# Lawson's weights only shrink, so a point whose error grows again gets back this share of the largest weight. All
# points keep the second share.
_REVIVAL = 1e-4
_LEAST_WEIGHT = 1e-10

# The tolerance of the short descents between rounds.
_DESCENT_TOL = 1e-4


class Closeness(RateLoss):
    """The loss is a weighted mean of the squared errors, whose weights are even until `levelled` changes them."""

    moment_weight = 1.0
    limits = (-(OCTAVES + 8) * math.log(2), (OCTAVES + 8) * math.log(2))

    def __init__(self, curves: TargetCurves, n: int, depth: float, moments: Floats, kernels: Backend) -> None:
        at = curves.chosen(min(40 + 12 * n, 300), depth)
        self._x = curves.x[at]
        self._curves = curves
        self.moments = moments
        self._kernels = kernels

        wanted = [curves.mass * curves.sf[at]]
        if curves.stop_loss is not None:
            wanted.append(curves.stop_loss[at])
        self._wanted = np.concatenate(wanted)[:, None]
        self._scales = np.ones(self._wanted.shape)
        self._roots = np.full(self._wanted.shape, len(self._wanted) ** -0.5)

    def hold_tails(self, tol: float, rtol: float, depth: float) -> None:
        """Magnify the errors in both tails, so that the share `rtol` of either counts as `tol`, down to the depth."""
        sf = self._wanted[: len(self._x)]
        tails = np.minimum(sf, 1 - sf)
        allowed = rtol * np.maximum(tails, depth) + np.maximum(depth - tails, 0)
        self._scales[: len(self._x)] = np.maximum(tol / allowed, 1)

    def _errors(self, rates: Floats, alpha: Floats = series.NO_ALPHA) -> tuple[Floats, Floats]:
        """The matrix that takes weights to errors at the points, and the slopes of those errors in the log-rates."""
        table, slopes, logs = series.densities(self._kernels, rates, alpha, self._x)
        sizes = np.exp(np.maximum(logs, LOG_NEGLIGIBLE))[:, None]
        curves = self._curves
        sf = series.from_each_phase(table * sizes, rates)
        slopes = slopes * sizes
        if curves.stop_loss is None:
            return self._scales * (curves.mass * sf - self._wanted), self._scales * (curves.mass * slopes)

        losses, loss_slopes = series.stop_losses(sf, slopes, rates, alpha, curves.mean)
        values = np.vstack([curves.mass * sf, losses])
        return self._scales * (values - self._wanted), self._scales * np.vstack(
            [curves.mass * slopes, loss_slopes]
        )

    def weighted(self, rates: Floats, alpha: Floats | None = None) -> Candidate:
        errors, _ = self._errors(rates)
        moment_errors, _ = self.moment_rows(rates)
        rows = np.vstack([self._roots * errors, self.moment_weight * moment_errors])
        alpha = least_squares(rows)
        return Candidate(float(np.square(rows @ alpha).sum()), alpha, rates)

    def linearised(self, chain: Candidate) -> tuple[Floats, Floats]:
        errors, slopes = self._errors(chain.rates, chain.alpha)
        return self._roots * errors, self._roots * slopes

    def scale(self, loss: float) -> float:
        return loss + EXACT_FIT**2

    def misses(self, chain: Candidate) -> Floats:
        return np.asarray(np.abs(self._errors(chain.rates)[0] @ chain.alpha))

    def levelled(self, chain: Candidate, rounds: int, goal: float) -> Candidate:
        """Move toward the least largest error, by Lawson's method: each round multiplies a point's weight by its error.

        The weighted mean then rises toward that error, so the rounds end once it shows that `goal` is out of reach.
        """
        even = self._roots
        best = chain
        least = math.inf
        misses = self.misses(chain)
        for turn in range(rounds + 1):
            worst = float(misses.max())
            if worst < least:
                best = chain
                least = worst

            mean = math.sqrt(chain.loss)
            is_level = least < max(_LEVEL_ENOUGH * mean, EXACT_FIT)
            is_undecided = (1 - _CLEAR_MARGIN) * goal < least and mean < (1 + _CLEAR_MARGIN) * goal
            if turn == rounds or is_level or (goal and not is_undecided):
                break

            weights = self._roots[:, 0] ** 2 * misses / worst
            weights += _REVIVAL * weights.max() * (misses / worst) ** 8 + _LEAST_WEIGHT * weights.max()
            self._roots = np.sqrt(weights / weights.sum())[:, None]

            start = self.weighted(chain.rates)._replace(damping=min(chain.damping, 1.0))
            steps = 2 if turn % 4 == 0 else 1
            chain = descend(self, start, steps, _DESCENT_TOL)
            misses = self.misses(chain)

        self._roots = even
        return best
