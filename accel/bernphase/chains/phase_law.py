"""What a distribution of ours provides beyond a target's `Law`."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bernphase.chains.weights import EntrySampler
from bernphase.laws.law import Law
from bernphase.summation import remaining_sum
from bernphase_kernels.arrays import Floats


class PhaseLaw(Law):
    """The law of a time to absorption."""

    #: Whether its sf, cdf, pdf and their logarithms take CuPy arrays.
    works_on_device = False
    _alpha: Floats

    @cached_property
    def _entries(self) -> EntrySampler:
        return EntrySampler(self._alpha, self.atom)

    @abstractmethod
    def full_log(self, name: str, x: Floats) -> Floats:
        """The logarithm of "sf", "cdf" or "pdf", however far below underflow and whatever it costs."""

    @abstractmethod
    def moment_formula(self, order: int) -> float: ...

    @abstractmethod
    def shape(self) -> tuple[float, float, float]:
        """The standard deviation, skewness and excess kurtosis."""

    @abstractmethod
    def laplace(self, s: NDArray[Any]) -> NDArray[Any]:
        """E e^(−sX) for a 1-D array of finite real or complex s, continued analytically."""

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator | np.random.RandomState) -> Floats: ...


def series_shape(alpha: Floats, atom: float, stays: Floats, unit: float) -> tuple[float, float, float]:
    """`PhaseLaw.shape` of exponential phases in series, whose mean stays are given in the unit."""
    cumulants = np.array(
        [math.factorial(r - 1) * remaining_sum(np.append(stays, 0) ** r) for r in (1, 2, 3, 4)]
    )
    deviation, skewness, kurtosis = mixture_shape(np.append(alpha, atom), cumulants)
    return deviation * unit, skewness, kurtosis


def mixture_shape(weights: Floats, cumulants: Floats) -> tuple[float, float, float]:
    """`PhaseLaw.shape` of a mixture, from the first four cumulants of its parts (one row each).

    Working about the mixture's mean avoids the cancellation that raw moments suffer when the spread is small.
    """
    k1, k2, k3, k4 = cumulants
    d = k1 - (weights * k1).sum()
    second = (weights * (k2 + d * d)).sum()
    third = (weights * (k3 + d * (3 * k2 + d * d))).sum()
    fourth = (weights * (k4 + 3 * k2 * k2 + d * (4 * k3 + d * (6 * k2 + d * d)))).sum()
    with np.errstate(all="ignore"):
        return float(np.sqrt(second)), float(third / second**1.5), float(fourth / second / second - 3)
