"""The likelihood of phases in series, as a loss for the descent."""

import math

import numpy as np

from bernphase.fitting.rates import series
from bernphase.fitting.rates.descent import Candidate, Objective
from bernphase.fitting.weights.programs import likeliest_mix
from bernphase.targets.sample import Sample
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend

_STIFFEST = 1e12  # no phase is faster than this many times 1/mean
_TINY = 1e-100  # the kernel's error, as a share of a row


class Likelihood(Objective):
    """The loss is −2 times the mean log-likelihood, for points whose weights sum to 1.

    About u = 1, 2·log u is 1 − (u − 2)² to the second order. With u the ratio of a new density to the present
    one, that makes Newton's method in the weights, and Fisher's scoring in the rates.
    """

    moment_weight = 30.0

    def __init__(self, points: Sample, moments: Floats, kernels: Backend) -> None:
        self._points, self.moments, self._kernels = points, moments, kernels
        self._cut = np.flatnonzero(points.censored)
        self.limits = -math.log(1e6 * points.x.max()), math.log(min(1e4 / points.x.min(), _STIFFEST))

    def _table(self, rates: Floats, alpha: Floats = series.NO_ALPHA) -> tuple[Floats, Floats, Floats]:
        """As `series.densities`, with the survival functions where a point is censored."""
        table, slopes, logs = series.densities(self._kernels, rates, alpha, self._points.x)
        if self._cut.size:
            table[self._cut] = series.from_each_phase(table[self._cut], rates)
        return table + _TINY, slopes, logs

    def weighted(self, rates: Floats, alpha: Floats | None = None) -> Candidate:
        table, _, logs = self._table(rates)
        penalty = self.moment_weight * self.moment_rows(rates)[0]
        alpha, value = likeliest_mix(table, self._points.weights, alpha, None, penalty, 1e-5)
        return Candidate(-2 * (value + float(self._points.weights @ logs)), alpha, rates)

    def logs(self, chain: Candidate) -> Floats:
        table, _, logs = self._table(chain.rates)
        return np.log(table @ chain.alpha) + logs

    def loss(self, chain: Candidate) -> float:
        return -2 * float(self._points.weights @ self.logs(chain))

    def linearised(self, chain: Candidate) -> tuple[Floats, Floats]:
        table, sf_slopes, _ = self._table(chain.rates, chain.alpha)
        entered = (table * chain.alpha).cumsum(axis=1)
        slopes = entered + sf_slopes * chain.rates
        slopes[self._cut] = sf_slopes[self._cut]
        roots = np.sqrt(self._points.weights)[:, None]
        scales = roots / entered[:, -1:]
        return table * scales - 2 * roots, slopes * scales

    def scale(self, loss: float) -> float:
        return 0.01
