"""Observations for a likelihood: weighted, possibly censored, and binned when they are many."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bernphase import arguments
from bernphase.distributions.continuous import Continuous
from bernphase.notices import warn
from bernphase.targets.observations import checked_observations
from bernphase_kernels.arrays import Bools, Floats


@dataclass(frozen=True)
class Points:
    """Positive times, with shares that sum to 1."""

    x: Floats
    shares: Floats
    censored: Bools

    @property
    def mean(self) -> float:
        """The mean of the likeliest exponential, which is the sample's if nothing is censored."""
        return float(self.shares @ self.x / self.shares[~self.censored].sum())

    def quantiles(self, levels: ArrayLike) -> Floats:
        order = np.argsort(self.x)
        reached = np.searchsorted(np.cumsum(self.shares[order]), np.asarray(levels) * (1 - 1e-12))
        found: Floats = self.x[order][np.minimum(reached, len(order) - 1)]
        return found

    def binned(self, count: int) -> "Points":
        """At most about `count` points of each kind, each at the mean of its bin.

        Bins are narrow both in share and in log x. As the mean is kept, the log-likelihood moves only by the
        square of their width.
        """
        if len(self.x) <= count:
            return self
        logs = np.log(self.x / self.x.min())
        by_size = np.floor(logs / (logs.max() * (1 + 1e-9) or 1) * (count // 2))
        by_share = np.searchsorted(self.quantiles(np.arange(1, count // 2) / (count // 2)), self.x)
        _, first, bins = np.unique(
            2 * (by_size + by_share) + self.censored, return_index=True, return_inverse=True
        )
        shares = np.bincount(bins, self.shares).astype(float)
        means = np.bincount(bins, self.shares / shares[bins] * self.x).astype(float)
        return Points(means, shares, self.censored[first])


@dataclass(frozen=True)
class Observations:
    """`total` is the sum of the weights, and `atom` the share of it that is exactly 0."""

    points: Points
    total: float
    atom: float

    @classmethod
    def checked(
        cls,
        data: object,
        weights: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        name: str = "data",
    ) -> "Observations":
        x = checked_observations(data, name)
        shown = ~np.ma.getmaskarray(data) if isinstance(data, np.ma.MaskedArray) else np.ones(len(x), bool)
        amounts, flags = (
            np.full(len(x), default) if given is None else _per_observation(given, label, len(shown))[shown]
            for given, label, default in ((weights, "weights", 1.0), (censored, "censored", 0.0))
        )
        if amounts.min() < 0 or not 0 < amounts.sum() < np.inf:
            raise ValueError("weights must be 0 or more, with a positive and finite sum")
        if not np.isin(flags, (0, 1)).all():
            raise ValueError(
                "censored must hold only True and False: True where the time is known only to be longer"
            )
        # Being censored at 0 says nothing.
        amounts = np.where((x == 0) & (flags == 1), 0, amounts)
        if not amounts[(x > 0) & (flags == 0)].any():
            raise ValueError(f"{name} is all zeros or censored, which leaves nothing to fit")
        total, kept = float(amounts.sum()), (x > 0) & (amounts > 1e-250 * amounts.max())
        signed, which = np.unique(np.where(flags == 1, -x, x)[kept], return_inverse=True)
        times = np.abs(signed)
        if not 1e-90 < times.min() <= times.max() < 1e90:
            raise ValueError(
                f"{name} has positive values outside the limits of 1e-90 and 1e90; change the time unit"
            )
        if atom := float(amounts[x == 0].sum()) / total:
            warn(
                f"{atom:.3%} of the data is 0, where a density could make the likelihood unbounded; the zeros are "
                "kept as a mass at zero"
            )
        sums = np.bincount(which, amounts[kept])
        return cls(Points(times, sums / sums.sum(), signed < 0), total, atom)

    def loglik(self, fitted: Continuous, backend: str) -> float:
        """On every observation, unbinned. A zero counts with the logarithm of the mass at zero."""
        x, shares, censored = self.points.x, self.points.shares, self.points.censored
        mean = shares[~censored] @ fitted.logpdf(x[~censored], backend=backend)
        if censored.any():
            mean += shares[censored] @ fitted.logsf(x[censored], backend=backend)
        return self.total * float(
            (1 - self.atom) * mean + (self.atom * np.log(self.atom) if self.atom else 0)
        )


def _per_observation(values: ArrayLike, name: str, count: int) -> Floats:
    array = arguments.real_array(values, name)
    if array.shape != (count,):
        raise ValueError(f"{name} must have {count} entries, one per observation; got shape {array.shape}")
    arguments.require_finite(array, name)
    return array
