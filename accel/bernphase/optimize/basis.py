"""The distributions that a chain's weights mix: one for each phase at which it may be entered."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from bernphase.distributions.bph import BPH
from bernphase.distributions.combine import mixture
from bernphase.distributions.phase_type import PH
from bernphase.laws.empirical.sample import Sample
from bernphase.summation import remaining_sum
from bernphase_kernels.arrays import Floats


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
        i = np.arange(self.n + 1)
        u = np.clip(self.rate * x, 1e-300, 1e250)[:, None]
        return np.asarray(self._log_choices - i * u + (self.n - i) * np.log(-np.expm1(-u)))

    def sf(self, x: Floats) -> Floats:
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
        """A row for each of the `signed_weights`."""
        chain = self._log_binomial(points.x)[:, 1:] + np.log(self.rate * np.arange(1, self.n + 1))
        logs = np.hstack([chain, np.log(self.extra) - np.outer(points.x, self.extra)])
        is_later = points.until > points.x
        logs[is_later] = self.logsf(points.x[is_later])
        falls = self.logsf(points.until[points.is_interval]) - logs[points.is_interval]
        logs[points.is_interval] += np.log(-np.expm1(np.minimum(falls, -1e-15)))
        return np.vstack([logs, self.logsf(points.entries)])

    def moments(self) -> tuple[Floats, Floats]:
        """The first and second raw moment from each phase."""
        stays = 1 / (self.rate * np.arange(1, self.n + 1))
        means = remaining_sum(stays)
        return np.append(means, 1 / self.extra), np.append(
            means**2 + remaining_sum(stays**2), 2 / self.extra**2
        )

    def nodes(self, per_phase: int = 3) -> Floats:
        """Points that crowd where the chain's curves can turn, as Chebyshev's do in e^(−rate·x)."""
        count = per_phase * (self.n + 4)
        angles = (np.arange(count) + 0.5) * np.pi / (2 * count)
        return np.asarray(np.log1p(np.tan(angles) ** 2) / self.rate)

    def distribution(self, weights: Floats) -> BPH | PH:
        if not self.extra.size:
            return BPH(weights, self.rate)
        total = weights.sum()
        parts = np.split(weights, [self.n])
        body, tail = (part * (total / (part.sum() or 1)) for part in parts)
        return mixture(
            [BPH(body, self.rate), PH(tail, np.diag(-self.extra))], [part.sum() / total for part in parts]
        )
