"""What continuous and discrete distributions share of SciPy's frozen interface."""

from __future__ import annotations

import math
import numbers
from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bernphase.inputs import arguments
from bernphase.laws.law import HasLaw
from bernphase_kernels.arrays import Floats


class Distribution(HasLaw):
    """The methods that follow from the quantiles and the first two moments."""

    #: The constructor's arguments, which are attributes too.
    _FIELDS: tuple[str, ...]

    @abstractmethod
    def support(self) -> tuple[float, float]: ...

    @abstractmethod
    def moment(self, order: int) -> float: ...

    @abstractmethod
    def _quantiles(self, below: Floats, above: Floats, backend: str, given: object) -> Any: ...

    @abstractmethod
    def _shape(self) -> tuple[float, float, float]:
        """The standard deviation, skewness and excess kurtosis."""

    @property
    def a(self) -> float:
        """The start of the support."""
        return self.support()[0]

    @property
    def b(self) -> float:
        """The end of the support."""
        return self.support()[1]

    def ppf(self, q: ArrayLike, *, backend: str = "auto") -> Any:
        """The least x with cdf(x) ≥ q.

        Parameters
        ----------
        q : array_like
            Probabilities.
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        float or ndarray
        """
        levels = arguments.real_array(q, "q")
        return self._quantiles(levels, np.asarray(1 - levels), backend, q)

    def isf(self, q: ArrayLike, *, backend: str = "auto") -> Any:
        """The least x with sf(x) ≤ q.

        Parameters
        ----------
        q : array_like
            Probabilities.
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        float or ndarray
        """
        levels = arguments.real_array(q, "q")
        return self._quantiles(np.asarray(1 - levels), levels, backend, q)

    def mean(self) -> float:
        """E X."""
        return self.moment(1)

    def std(self) -> float:
        """The standard deviation."""
        return self._shape()[0]

    def stats(self, moments: str = "mv") -> Any:
        """Some of the mean, variance, skewness and excess kurtosis, in that order.

        Parameters
        ----------
        moments : str, default "mv"
            Those wanted, by the letters m, v, s and k.

        Returns
        -------
        float or tuple of float
        """
        if not isinstance(moments, str) or not moments or set(moments) - set("mvsk"):
            raise ValueError(f"moments must be made of the letters m, v, s and k; got {moments!r}")
        deviation, skewness, kurtosis = self._shape()
        known = {"m": self.mean(), "v": deviation**2, "s": skewness, "k": kurtosis}
        chosen = tuple(value for letter, value in known.items() if letter in moments)
        if len(chosen) == 1:
            return chosen[0]
        return chosen

    def median(self, *, backend: str = "auto") -> float:
        """ppf(1/2).

        Parameters
        ----------
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        float
        """
        return float(self.ppf(0.5, backend=backend))

    def interval(self, confidence: ArrayLike, *, backend: str = "auto") -> tuple[Any, Any]:
        """The range with equal tails that holds at least this share of the mass.

        Parameters
        ----------
        confidence : array_like
            From 0 to 1.
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        low, high : float or ndarray
        """
        share = arguments.real_array(confidence, "confidence")
        if ((share < 0) | (share > 1)).any():
            raise ValueError("confidence must lie between 0 and 1")
        return self.ppf((1 - share) / 2, backend=backend), self.isf((1 - share) / 2, backend=backend)

    def var(self) -> float:
        """The variance."""
        return self.std() ** 2

    def scv(self) -> float:
        """The squared coefficient of variation: the variance over the squared mean."""
        mean = self.mean()
        if mean:
            return (self.std() / mean) ** 2
        return math.nan

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, name) for name in self._FIELDS)


def constructor_fields(kind: type[Any]) -> tuple[str, ...]:
    """The arguments of a distribution's or approximant's constructor, which are its attributes too."""
    return tuple(kind._FIELDS)


def variate_shape(size: int | tuple[int, ...] | None) -> tuple[int, ...]:
    """The shape that SciPy's `size` stands for."""
    lengths: tuple[int, ...]
    if size is None:
        lengths = ()
    elif isinstance(size, tuple | list):
        lengths = tuple(size)
    else:
        lengths = (size,)

    shape = tuple(arguments.whole_number(k, "size", 0, arguments.MAX_RESULT_VALUES) for k in lengths)
    arguments.require_result_fits(math.prod(shape), "size")
    return shape


def generator_of(random_state: Any) -> np.random.Generator | np.random.RandomState:
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return random_state
    if random_state is None:
        # As in SciPy, np.random.seed governs the draws.
        return np.random.default_rng(np.random.randint(2**31, size=4))  # noqa: NPY002
    if isinstance(random_state, numbers.Integral) and int(random_state) >= 0:
        return np.random.default_rng(int(random_state))

    raise TypeError(
        f"random_state must be a seed of 0 or more, a Generator or a RandomState; got {random_state!r}"
    )
