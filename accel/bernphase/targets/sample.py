"""Observations, as a target and for a likelihood: weighted, possibly censored, and binned when they are many."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bernphase import arguments
from bernphase.notices import counted, warn
from bernphase.targets.law import Law
from bernphase.tolerances import FEW_ROUNDINGS
from bernphase_kernels.arrays import Bools, Floats

_LEAST_SHARE = 1e-250  # a lighter observation would underflow in a likelihood, and counts for nothing
_TIME_LIMITS = (1e-90, 1e90)  # ten decades inside those of a rate, for the search around 1/time


@dataclass(eq=False)
class Sample(Law):
    """Times in any order. As a law they are a staircase, which is Kaplan and Meier's if some are censored."""

    x: Floats
    weights: Floats
    censored: Bools
    has_density = False
    head_power = tail_rate = math.inf

    @classmethod
    def checked(cls, data: object, name: str, weights: Any = None, censored: Any = None) -> "Sample":
        """From a user's arrays. Equal observations become one."""
        x = _checked_times(data, name)
        shown = ~np.ma.getmaskarray(data) if isinstance(data, np.ma.MaskedArray) else np.ones(len(x), bool)
        amounts, flags = (
            np.full(len(x), default) if given is None else _per_observation(given, label, len(shown))[shown]
            for given, label, default in ((weights, "weights", 1.0), (censored, "censored", 0.0))
        )
        if amounts.min() < 0 or not 0 < amounts.sum() < np.inf:
            raise ValueError("weights must be 0 or more, with a positive and finite sum")
        if not np.isin(flags, (0, 1)).all():
            raise ValueError(
                "censored must hold only True and False: True where the time is known to be longer"
            )
        # Being censored at 0 says nothing.
        kept = (amounts > _LEAST_SHARE * amounts.max()) & ((x > 0) | (flags == 0))
        if not (kept & (flags == 0)).any():
            raise ValueError(f"{name} is all censored, which leaves nothing to fit")
        signed, which = np.unique(np.where(flags == 1, -x, x)[kept], return_inverse=True)
        found = cls(np.abs(signed), np.bincount(which, amounts[kept]).astype(float), signed < 0)
        found.label, times = counted(x.size, "observation"), found._staircase[0]
        found.support = float(times[0]), float(times[-1])
        found.breakpoints = tuple(times[times > 0].tolist())
        return found

    @cached_property
    def count(self) -> float:
        return float(self.weights.cumsum()[-1])

    @cached_property
    def _staircase(self) -> tuple[Floats, Floats]:
        """The distinct times, and the weight that has ended before the first and at each of them."""
        if not self.censored.any() and (np.diff(self.x) > 0).all():
            return self.x, np.append(0, np.cumsum(self.weights))
        times, which = np.unique(self.x, return_inverse=True)
        at_risk = np.cumsum(np.bincount(which, self.weights)[::-1])[::-1]
        survival = np.cumprod(1 - np.bincount(which, self.weights * ~self.censored) / at_risk)
        return times, np.append(0, self.count * (1 - survival))

    def _ended_by(self, x: Floats) -> Floats:
        return self._staircase[1][np.searchsorted(self._staircase[0], x, side="right")]

    def cdf(self, x: Floats) -> Floats:
        return self._ended_by(x) / self.count

    def sf(self, x: Floats) -> Floats:
        return (self.count - self._ended_by(x)) / self.count

    def steps(self) -> tuple[Floats, Floats]:
        edges = np.union1d([0.0], self.x)
        return edges, self.sf(edges[:-1])

    def positive(self, name: str) -> "Sample":
        """What a density is fitted to: all but the zeros, with weights that sum to 1."""
        x, weights, censored = self.x[self.x > 0], self.weights[self.x > 0], self.censored[self.x > 0]
        if censored.all():
            raise ValueError(f"{name} is all zeros or censored, which leaves nothing to fit")
        if not _TIME_LIMITS[0] < x.min() <= x.max() < _TIME_LIMITS[1]:
            raise ValueError(
                f"{name} has positive values outside the limits of 1e-90 and 1e90; change the time unit"
            )
        if self.atom:
            warn(
                f"{self.atom:.3%} of the data is 0, where a density could make the likelihood unbounded; the zeros "
                "are kept as a mass at zero"
            )
        return Sample(x, weights / weights.sum(), censored)

    @property
    def mean(self) -> float:
        """The mean of the likeliest exponential, which is the sample's if nothing is censored."""
        return float(self.weights @ self.x / self.weights[~self.censored].sum())

    def ranked(self, levels: ArrayLike) -> Floats:
        """The quantiles of the times, censored or not, for weights that sum to 1."""
        order = np.argsort(self.x)
        reached = np.searchsorted(np.cumsum(self.weights[order]), np.asarray(levels) * (1 - 1e-12))
        return np.asarray(self.x[order].take(reached, mode="clip"))

    def binned(self, count: int) -> "Sample":
        """At most about `count` positive times of each kind: two for each bin, which keep its first three moments.

        Bins are narrow both in share and in log x, and the log-likelihood moves by the fourth power of their width.
        """
        if len(self.x) <= count:
            return self
        logs, cuts = np.log(self.x / self.x.min()), count // 4
        by_size = np.floor(logs / (logs.max() * (1 + 1e-9) or 1) * cuts)
        by_share = np.searchsorted(self.ranked(np.arange(1, cuts) / cuts), self.x)
        bins = (2 * (by_size + by_share) + self.censored).astype(int)
        weights = np.bincount(bins, self.weights)
        shares = self.weights / weights[bins]
        means = np.bincount(bins, shares * self.x)
        offsets = self.x / means[bins] - 1
        second, third = (np.bincount(bins, shares * offsets * offsets * factor) for factor in (1, offsets))
        # Gauss's rule: the nodes are the roots of d² − (third/second)·d − second.
        middle = third / (2 * second + 1e-300)
        reach = np.sqrt(middle * middle + second)
        tilt, is_spread = middle / (reach + 1e-300), second > FEW_ROUNDINGS**2
        x = np.column_stack([middle - reach, middle + reach]) * is_spread[:, None] + 1
        parts = (
            np.where(is_spread[:, None], np.column_stack([1 + tilt, 1 - tilt]) / 2, [1, 0]) * weights[:, None]
        )
        kept = np.flatnonzero(parts)
        times = np.clip(x * means[:, None], self.x.min(), self.x.max())
        return Sample(times.ravel()[kept], parts.ravel()[kept].astype(float), kept // 2 % 2 == 1)

    def loglik(self, fitted: Any, backend: str) -> float:
        """Of a continuous distribution. A zero counts with the logarithm of the mass at zero."""
        ended, zeros = (self.x > 0) & ~self.censored, float(self.weights[self.x == 0].sum())
        total = self.weights[ended] @ fitted.logpdf(self.x[ended], backend=backend)
        if self.censored.any():
            total += self.weights[self.censored] @ fitted.logsf(self.x[self.censored], backend=backend)
        return float(total) + (zeros * math.log(self.atom) if zeros else 0)


def _checked_times(observations: object, name: str) -> Floats:
    if isinstance(observations, np.ma.MaskedArray) and observations.ndim == 1:
        observations = observations.compressed()
    data = arguments.real_array(observations, name)
    if data.ndim != 1:
        raise ValueError(f"{name} must be a 1-D array of observations; got shape {data.shape}")
    if not data.size:
        raise ValueError(f"{name} is empty; give at least one observation")
    arguments.require_finite(data, name)
    if data.min() < 0:
        raise ValueError(
            f"{name}[{data.argmin()}] = {data.min():g} is negative; observations must lie in [0, inf)"
        )
    return data + 0.0


def _per_observation(values: ArrayLike, name: str, count: int) -> Floats:
    array = arguments.real_array(values, name)
    if array.shape != (count,):
        raise ValueError(f"{name} must have {count} entries, one per observation; got shape {array.shape}")
    arguments.require_finite(array, name)
    return array
