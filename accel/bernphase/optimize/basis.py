"""The distributions that a chain's weights mix: one for each phase at which it may be entered."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from bernphase.distributions.bph import BPH
from bernphase.distributions.chain_algebra import mixed_chain
from bernphase.distributions.phase_type import PH
from bernphase.laws.empirical.sample import Sample
from bernphase.summation import remaining_sum
from bernphase.tolerances import TINY
from bernphase_kernels.arrays import Floats

# Larger values of rate·x are taken as this, so that their multiples by the order stay finite.
_LATEST = 1e250
# An interval is given at least this share of the chance of reaching it, as less is rounding.
_LEAST_FALL = 1e-15


@dataclass(frozen=True)
class Basis:
    """A Bernstein chain of n phases, beside exponentials with the rates `extra`.

    Each matrix has a row per x and a column per phase. Logarithms keep both tails.
    """

    n: int
    rate: float
    extra: Floats = field(default_factory=lambda: np.empty(0))

    @cached_property
    def _log_choices(self) -> Floats:
        i = np.arange(self.n + 1)
        return np.asarray(gammaln(self.n + 1) - gammaln(i + 1) - gammaln(self.n + 1 - i))

    def _log_binomial(self, x: Floats) -> Floats:
        """log(C(n, i)·y^i·(1 − y)^(n − i)) for y = e^(−rate·x), with a column for each i."""
        i = np.arange(self.n + 1)
        u = np.clip(self.rate * x, TINY, _LATEST)[:, None]
        return np.asarray(self._log_choices - i * u + (self.n - i) * np.log(-np.expm1(-u)))

    def sf(self, x: Floats) -> Floats:
        """From phase i, the chain outlasts x with the chance that Binomial(n, y) ≥ i."""
        chances = np.exp(np.maximum(self._log_binomial(x), -700))
        tails = np.cumsum(chances[:, :0:-1], axis=1)[:, ::-1]
        if self.extra.size:
            return np.hstack([tails, np.exp(-np.minimum(np.outer(x, self.extra), 700))])
        return tails

    def logsf(self, x: Floats) -> Floats:
        tails = np.logaddexp.accumulate(self._log_binomial(x)[:, :0:-1], axis=1)[:, ::-1]
        return np.hstack([tails, -np.outer(x, self.extra)])

    def chain_logcdf(self, x: Floats) -> Floats:
        return np.asarray(np.logaddexp.accumulate(self._log_binomial(x)[:, :-1], axis=1))

    def log_likelihoods(self, points: Sample) -> Floats:
        """The log-likelihood of each phase, with a row for each of the sample's `signed_weights`."""
        chain = self._log_binomial(points.x)[:, 1:] + np.log(self.rate * np.arange(1, self.n + 1))
        logs = np.hstack([chain, np.log(self.extra) - np.outer(points.x, self.extra)])

        # A censored time counts by its chance of being outlived, and an interval by the fall across it.
        starts, ends = points.stretches
        logs = np.vstack([logs, np.empty((len(starts) - len(logs), logs.shape[1]))])
        is_later = ends > starts
        is_closed = is_later & np.isfinite(ends)
        logs[is_later] = self.logsf(starts[is_later])
        falls = self.logsf(ends[is_closed]) - logs[is_closed]
        logs[is_closed] += np.log(-np.expm1(np.minimum(falls, -_LEAST_FALL)))
        return logs

    def moments(self) -> tuple[Floats, Floats]:
        """The first and second raw moment from each phase."""
        stays = 1 / (self.rate * np.arange(1, self.n + 1))
        means = remaining_sum(stays)
        seconds = means**2 + remaining_sum(stays**2)
        return np.append(means, 1 / self.extra), np.append(seconds, 2 / self.extra**2)

    def nodes(self, per_phase: int = 3) -> Floats:
        """Points that crowd where the chain's curves can turn, as Chebyshev's do in e^(−rate·x)."""
        count = per_phase * (self.n + 4)
        angles = (np.arange(count) + 0.5) * np.pi / (2 * count)
        return np.asarray(np.log1p(np.tan(angles) ** 2) / self.rate)

    def distribution(self, weights: Floats) -> BPH | PH:
        if not self.extra.size:
            return BPH(weights, self.rate)

        total = weights.sum()
        body, tail = np.split(weights, [self.n])
        chain = BPH(body * (total / (body.sum() or 1)), self.rate)
        exponentials = PH(tail * (total / (tail.sum() or 1)), np.diag(-self.extra))
        return mixed_chain([chain, exponentials], np.array([body.sum(), tail.sum()]) / total)
