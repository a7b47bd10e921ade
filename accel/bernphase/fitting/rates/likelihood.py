"""The likelihood of phases in series, as a loss for the descent."""

import math

import numpy as np

from bernphase.fitting.rates.descent import Candidate, RateLoss
from bernphase.laws.empirical.sample import Sample
from bernphase.optimize import series
from bernphase.optimize.programs import likeliest_mix, newton_rows
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend

_STIFFEST = 1e12  # no phase is faster than this many times 1/mean
_LONGEST_GUESS = 10  # in units of the longest time, where that is censored
_KERNEL_ERROR = 1e-100  # the kernel's error, as a share of a row
# Otherwise no phase is slower than this many times the longest time, or faster than the next over the shortest.
_SLOWEST = 1e6
_FASTEST = 1e4
# An interval is given at least this share of the chance of reaching it, as less is rounding.
_LEAST_FALL = 1e-15
# The weights need be no better than this, as the rates will move again.
_WEIGHTS_TOL = 1e-5
# A gain of this much in the loss is a large one, whatever the loss.
_LARGE_GAIN = 0.01


class Likelihood(RateLoss):
    """The loss is −2 times the mean log-likelihood, for points whose weights sum to 1.

    About u = 1, 2·log u is 1 − (u − 2)² to the second order. With u the ratio of a new density to the present
    one, that makes Newton's method in the weights, and Fisher's scoring in the rates.
    """

    moment_weight = 30.0

    def __init__(self, points: Sample, moments: Floats, kernels: Backend) -> None:
        self._points = points
        self.moments = moments
        self._kernels = kernels
        self._weights = points.signed_weights
        starts, ends = points.stretches
        self._within = np.flatnonzero((ends > starts) & np.isfinite(ends))

        # The kernel is called at the starts, and at the ends that are closed. All but seen times need a survival
        # function.
        times = points.middles
        self._x = np.append(starts, ends[self._within])
        self._cut = np.flatnonzero(np.append(ends > starts, np.ones(len(self._within))))

        # Times that outlast all others would be likeliest in a phase that never ends.
        is_open = times[points.censored].max(initial=0) >= times[~points.censored].max()
        if is_open or points.windows.size:
            slowest = _LONGEST_GUESS * max(times.max(), points.exponential_mean)
        else:
            slowest = _SLOWEST * times.max()

        self.limits = -math.log(slowest), math.log(min(_FASTEST / times.min(), _STIFFEST))

    def _table(self, rates: Floats, alpha: Floats = series.NO_ALPHA) -> tuple[Floats, Floats, Floats]:
        """As `series.densities`, with a row for each signed weight: a density, or the chance of what was seen."""
        table, slopes, logs = series.densities(self._kernels, rates, alpha, self._x)
        count = len(self._weights)
        within = self._within
        if self._cut.size:
            table[self._cut] = series.from_each_phase(table[self._cut], rates)
        if within.size:
            ratios = np.exp(logs[count:] - logs[within])[:, None]
            table[within] = np.maximum(table[within] - ratios * table[count:], _LEAST_FALL * table[within])
            slopes[within] -= ratios * slopes[count:]

        return table[:count] + _KERNEL_ERROR, slopes[:count], logs[:count]

    def weighted(self, rates: Floats, alpha: Floats | None = None) -> Candidate:
        table, _, logs = self._table(rates)
        penalty = self.moment_weight * self.moment_rows(rates)[0]
        alpha, value = likeliest_mix(table, self._weights, alpha, None, penalty, _WEIGHTS_TOL)
        return Candidate(-2 * (value + float(self._weights @ logs)), alpha, rates)

    def logs(self, chain: Candidate) -> Floats:
        table, _, logs = self._table(chain.rates)
        return np.log(table @ chain.alpha) + logs

    def loss(self, chain: Candidate) -> float:
        return -2 * float(self._weights @ self.logs(chain))

    def linearised(self, chain: Candidate) -> tuple[Floats, Floats]:
        table, sf_slopes, _ = self._table(chain.rates, chain.alpha)
        entered = (table * chain.alpha).cumsum(axis=1)
        cut = self._cut[self._cut < len(table)]
        slopes = entered + sf_slopes * chain.rates
        slopes[cut] = sf_slopes[cut]

        # Each row is a likelihood over its present value, less 2, and then its slopes.
        rows = np.hstack([table / entered[:, -1:] - 2, slopes / entered[:, -1:]])
        errors, slopes = np.hsplit(newton_rows(rows, self._weights, chain.alpha), 2)
        return errors, slopes

    def scale(self, loss: float) -> float:
        return _LARGE_GAIN
