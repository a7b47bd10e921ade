"""Censored data with a guess for its tail."""

import math

import numpy as np

from bernphase.laws.empirical.sample import Sample
from bernphase.laws.law import Law
from bernphase_kernels.arrays import Floats

# An exponential tail is followed for so many means, in panels of the second number of them.
_TAIL_MEANS = 48
_PANEL_MEANS = 2


class ContinuedTail(Law):
    """The data's own estimate up to its last time. From there it goes on as the likeliest exponential does."""

    has_density = False

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self._mean = sample.exponential_mean
        self.label = sample.label
        self.known_until = sample.horizon
        self.support = (sample.support[0], math.inf)
        self.breakpoints = tuple(np.union1d(sample.breakpoints, [sample.horizon]).tolist())

    def sf(self, x: Floats) -> Floats:
        seen = self._sample.sf(np.minimum(x, self.known_until))
        return np.asarray(seen * np.exp(-np.maximum(x - self.known_until, 0) / self._mean))

    def cdf(self, x: Floats) -> Floats:
        return np.where(x <= self.known_until, self._sample.cdf(x), 1 - self.sf(x))

    def smooth_edges(self) -> Floats:
        later = self.known_until + self._mean * np.arange(0, _TAIL_MEANS + 1, _PANEL_MEANS)
        return np.union1d([0.0, *self.breakpoints], later)


def with_a_tail(law: Law) -> Law:
    """The law itself, unless it is data whose longest time is censored."""
    if isinstance(law, Sample) and law.horizon < math.inf:
        return ContinuedTail(law)
    return law
