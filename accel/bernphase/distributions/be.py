"""Approximants of plain functions: Bernstein exponentials and Bernstein polynomials."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bernphase.bernstein.function_samples import sample_function
from bernphase.bernstein.nodes import unit_nodes
from bernphase.chains.sums import be_sum
from bernphase.inputs import arguments
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import NAMES
from bernphase_kernels.devices import array_module

# Grids such as start + k·step may pass an end of the interval by this share.
_OVERSHOOT = 1e-15


class _Approximant(ABC):
    """A BE sum after a change of variable."""

    def __init__(self, coeffs: ArrayLike, interval: tuple[float, float]) -> None:
        self._interval = arguments.interval(interval, "interval")
        if np.ndim(coeffs) == 0 or np.shape(coeffs)[-1] < 2:
            raise ValueError(f"coeffs must have shape (..., n + 1), with n ≥ 1; got shape {np.shape(coeffs)}")
        arguments.order(np.shape(coeffs)[-1] - 1, "the degree of coeffs")
        self._coeffs = np.array(arguments.real_array(coeffs, "coeffs"), order="C")
        arguments.require_finite(self._coeffs, "coeffs")
        self._coeffs.flags.writeable = False

    @property
    def coeffs(self) -> Floats:
        """The function's values at the nodes, which run along the last axis."""
        return self._coeffs

    @property
    def interval(self) -> tuple[float, float]:
        """Where the approximant is defined."""
        return self._interval

    @property
    def order(self) -> int:
        """The degree n."""
        return int(self._coeffs.shape[-1]) - 1

    @abstractmethod
    def _unit_time(self, x: Floats) -> Floats:
        """The u in [0, inf] at which the sum is taken."""

    def __call__(self, x: ArrayLike, *, backend: str = "auto") -> Any:
        """The values at x, with shape (*x.shape, *shape of one value).

        Parameters
        ----------
        x : array_like
            Points in the interval.
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        float or ndarray
        """
        points = arguments.real_array(x, "x", array_module(x))
        start, end = self._interval

        largest = abs(start)
        if end < math.inf:
            largest = max(largest, abs(end))
        margin = _OVERSHOOT * largest
        outside = ~((points >= start - margin) & (points <= end + margin))
        if outside.any():
            if np.isnan(points).any():
                fault = "NaN"
            else:
                fault = f"{float(points[outside][0]):g}"
            raise ValueError(f"x holds {fault}; every x must lie in the interval [{start:g}, {end:g}]")

        with np.errstate(divide="ignore", over="ignore"):
            u = self._unit_time(np.clip(points, start, end))

        # The sums have the axes of one value first, and the result has them last.
        value_axes = list(range(self._coeffs.ndim - 1))
        sums = be_sum(self._coeffs, u, backend=backend)
        return np.moveaxis(sums, value_axes, [points.ndim + axis for axis in value_axes])[()]


class BE(_Approximant):
    """A Bernstein exponential: a polynomial of degree n in e^(−rate·x), in the Bernstein basis.

    Parameters
    ----------
    coeffs : array_like
        Of shape (..., n + 1). Coefficient 0 belongs to the end of the interval, and coefficient n to its
        start.
    rate : float, default 1.0
        The papers' λ.
    interval : (float, float), default (0, inf)
        Where it is defined.

    Examples
    --------
    >>> be = bp.BE.from_function(lambda x: np.exp(-x), 10)
    >>> round(float(be(np.log(2))), 12)
    0.5
    """

    _FIELDS = ("coeffs", "rate", "interval")

    def __init__(
        self, coeffs: ArrayLike, rate: float = 1.0, interval: tuple[float, float] = (0, math.inf)
    ) -> None:
        self._rate = arguments.rate(rate)
        super().__init__(coeffs, interval)

    @classmethod
    def from_function(
        cls,
        f: Callable[[Any], Any],
        n: int,
        rate: float = 1.0,
        interval: tuple[float, float] = (0, math.inf),
        *,
        backend: str = "auto",
    ) -> BE:
        """The approximant of degree n to a function.

        Parameters
        ----------
        f : callable
            Returns a number or an array for each x. On an endless interval it must have a finite limit.
        n : int
            The degree.
        rate : float, default 1.0
            The papers' λ.
        interval : (float, float), default (0, inf)
            Where to approximate.
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        BE
        """
        n = arguments.order(n)
        rate = arguments.rate(rate)
        interval = arguments.interval(interval, "interval")
        arguments.choice(backend, "backend", NAMES)
        return cls(sample_function(f, _exponential_nodes(n, rate, *interval)), rate, interval)

    @property
    def rate(self) -> float:
        """The papers' λ."""
        return self._rate

    @property
    def nodes(self) -> Floats:
        """The x of each coefficient, evenly spaced in e^(−rate·x)."""
        return _exponential_nodes(self.order, self._rate, *self._interval)

    def _unit_time(self, x: Floats) -> Floats:
        start, end = self._interval
        elapsed = self._rate * (x - start)
        if end == math.inf:
            return elapsed
        # −log of (e^(−λx) − e^(−λb))/(e^(−λa) − e^(−λb)), in a form with no cancellation.
        return elapsed + np.log1p(-np.expm1(-elapsed) / np.expm1(self._rate * (end - x)))

    def __repr__(self) -> str:
        return f"BE(order={self.order}, rate={self._rate:g}, interval={self._interval})"


class BernsteinPolynomial(_Approximant):
    """A polynomial in the Bernstein basis of a finite interval.

    Parameters
    ----------
    coeffs : array_like
        Of shape (..., n + 1). Coefficient 0 belongs to the start of the interval.
    interval : (float, float), default (0, 1)
        Where it is defined.

    Examples
    --------
    >>> square = bp.BernsteinPolynomial([0, 0, 1])
    >>> round(float(square(0.5)), 12)
    0.25
    """

    _FIELDS = ("coeffs", "interval")

    def __init__(self, coeffs: ArrayLike, interval: tuple[float, float] = (0, 1)) -> None:
        super().__init__(coeffs, _finite(interval))

    @classmethod
    def from_function(
        cls, f: Callable[[Any], Any], n: int, interval: tuple[float, float] = (0, 1), *, backend: str = "auto"
    ) -> BernsteinPolynomial:
        """The approximant of degree n to a function.

        Parameters
        ----------
        f : callable
            Returns a number or an array for each x.
        n : int
            The degree.
        interval : (float, float), default (0, 1)
            Where to approximate. It must be finite.
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        BernsteinPolynomial
        """
        n = arguments.order(n)
        interval = _finite(interval)
        arguments.choice(backend, "backend", NAMES)
        return cls(sample_function(f, np.linspace(*interval, n + 1)), interval)

    @property
    def nodes(self) -> Floats:
        """The x of each coefficient, evenly spaced."""
        return np.linspace(*self._interval, self.order + 1)

    def _unit_time(self, x: Floats) -> Floats:
        start, end = self._interval
        return np.log1p((end - x) / np.abs(x - start))

    def __repr__(self) -> str:
        return f"BernsteinPolynomial(order={self.order}, interval={self._interval})"


def _finite(interval: tuple[float, float]) -> tuple[float, float]:
    start, end = arguments.interval(interval, "interval")
    if math.isinf(end):
        raise ValueError("a Bernstein polynomial needs a finite interval; on an endless one use BE")
    return start, end


def _exponential_nodes(n: int, rate: float, start: float, end: float) -> Floats:
    """The nodes whose e^(−rate·x) are evenly spaced over the interval, from its end to its start."""
    if end == math.inf:
        return start + unit_nodes(n) / rate
    i = np.arange(1, n + 1)
    span = rate * (end - start)
    elapsed = np.log1p((n - i) * -math.expm1(-span) / (i + (n - i) * math.exp(-span))) / rate
    return np.concatenate([[end], np.minimum(start + elapsed, end)])
