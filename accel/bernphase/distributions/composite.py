"""`Composite`: a time that is made of other times, with ranges that hold the truth."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bernphase.distributions.conventions import generator_of, variate_shape
from bernphase.inputs import arguments
from bernphase.inputs.notices import counted, warn
from bernphase.laws.composite import expression as expressions
from bernphase.laws.composite.answers import curve_bounds, curve_values, quantile_bounds, quantile_values
from bernphase.laws.composite.expression import Expression, GivenTime
from bernphase.laws.composite.law import HIGHEST_MOMENT, CompositeLaw
from bernphase.laws.composite.refinement import VALUE_TOLERANCE, Enclosure
from bernphase.laws.law import HasLaw, Law
from bernphase.laws.variates import variates
from bernphase.targets.convert import TargetLike, as_law
from bernphase.targets.observations import is_data
from bernphase_kernels.arrays import Floats

# The steps' own rounding would fill a narrower range.
_LEAST_RTOL = 1e-8
# Variates are drawn step by step, in batches of about so many steps. Past the last number in all, the cdf is inverted.
_DRAWS_IN_A_BATCH = 4e6
_MOST_DRAWS = 2e8


class Composite(HasLaw):
    """A time that is made of other times. It is a target like any other.

    `convolution`, `maximum`, `minimum`, `mixture`, `order_statistic` and `retry` make one. Its point values are good to
    a relative 1e-4, and its moments to 1e-7. Its bounds contain the truth, if each step's cdf is taken as exact and
    data as its empirical law.

    Parameters
    ----------
    target : target or float
        Text such as "sum(erlang(k=2), max(W1, 3))", or any other target or number, which is then its only step.

    Examples
    --------
    >>> trip = bp.Composite("sum(5, exponential(rate=1), exponential(rate=2))")
    >>> trip.mean(), round(float(trip.sf(8)), 4)
    (6.5, 0.0971)
    >>> low, high = trip.sf_bounds(8)
    >>> bool(low <= 2 * np.exp(-3) - np.exp(-6) <= high <= 1.01 * low)
    True
    """

    def __init__(self, target: TargetLike | float) -> None:
        (expression,) = as_expressions([target])
        self._composite_law = CompositeLaw(expression)
        self._step = self._composite_law.step

    def _law(self, backend: str = "auto") -> Law:
        return self._composite_law

    def __repr__(self) -> str:
        return f"Composite({self._composite_law.label})"

    def support(self) -> tuple[float, float]:
        """The ends of the support."""
        return self._step.support

    def cdf(self, x: ArrayLike) -> Any:
        """P(X ≤ x).

        Parameters
        ----------
        x : array_like
            Times.

        Returns
        -------
        float or ndarray
        """
        return self._values(x, left=True)

    def sf(self, x: ArrayLike) -> Any:
        """P(X > x).

        Parameters
        ----------
        x : array_like
            Times.

        Returns
        -------
        float or ndarray
        """
        return self._values(x, left=False)

    def _values(self, x: ArrayLike, left: bool) -> Any:
        times = arguments.real_array(x, "x")
        values, is_settled = curve_values(self._composite_law, times.ravel(), left)
        if not is_settled.all():
            name = "cdf" if left else "sf"
            warn(
                f"{name} at {_some(times.ravel()[~is_settled], 'x')} may be off by more than a share of "
                f"{VALUE_TOLERANCE:g}, as happens next to a jump; {name}_bounds gives a range that is sure"
            )
        return values.reshape(times.shape)[()]

    def cdf_bounds(self, t: ArrayLike, rtol: float = 0.01) -> tuple[Any, Any]:
        """A range that contains P(X ≤ t).

        Parameters
        ----------
        t : array_like
            Times.
        rtol : float, default 0.01
            How far apart the two may be, as a share of the lower. If that cannot be met, the wider range that is true
            comes with a warning.

        Returns
        -------
        low, high : float or ndarray
        """
        times = arguments.real_array(t, "t")
        found = curve_bounds(self._composite_law, times.ravel(), True, _checked_rtol(rtol))
        return _reported(found, times, "P(X ≤ t)", "t", rtol)

    def sf_bounds(self, t: ArrayLike, rtol: float = 0.01) -> tuple[Any, Any]:
        """A range that contains P(X > t).

        Parameters
        ----------
        t : array_like
            Times.
        rtol : float, default 0.01
            How far apart the two may be, as a share of the lower. If that cannot be met, the wider range that is true
            comes with a warning.

        Returns
        -------
        low, high : float or ndarray
        """
        times = arguments.real_array(t, "t")
        found = curve_bounds(self._composite_law, times.ravel(), False, _checked_rtol(rtol))
        return _reported(found, times, "P(X > t)", "t", rtol)

    def ppf_bounds(self, q: ArrayLike, rtol: float = 0.001) -> tuple[Any, Any]:
        """A range that contains the least x with cdf(x) ≥ q.

        Parameters
        ----------
        q : array_like
            Probabilities, such as 0.99 for the 99th percentile.
        rtol : float, default 0.001
            How far apart the two may be, as a share of the lower. If that cannot be met, the wider range that is true
            comes with a warning.

        Returns
        -------
        low, high : float or ndarray
        """
        levels = arguments.real_array(q, "q")
        if ((levels < 0) | (levels > 1)).any():
            raise ValueError("q must lie between 0 and 1; for the 99th percentile, give 0.99")
        found = quantile_bounds(self._composite_law, levels.ravel(), _checked_rtol(rtol))
        return _reported(found, levels, "the quantile", "q", rtol)

    def ppf(self, q: ArrayLike) -> Any:
        """The least x with cdf(x) ≥ q.

        Parameters
        ----------
        q : array_like
            Probabilities.

        Returns
        -------
        float or ndarray
        """
        levels = arguments.real_array(q, "q")
        return self._quantiles(levels, levels.ravel(), 1 - levels.ravel())

    def isf(self, q: ArrayLike) -> Any:
        """The least x with sf(x) ≤ q.

        Parameters
        ----------
        q : array_like
            Probabilities.

        Returns
        -------
        float or ndarray
        """
        levels = arguments.real_array(q, "q")
        return self._quantiles(levels, 1 - levels.ravel(), levels.ravel())

    def _quantiles(self, levels: Floats, below: Floats, above: Floats) -> Any:
        values, is_settled = quantile_values(self._composite_law, below, above)
        if not is_settled.all():
            warn(
                f"the quantile at {_some(levels.ravel()[~is_settled], 'q')} may be off by more than a share of "
                f"{VALUE_TOLERANCE:g}; ppf_bounds gives a range that is sure"
            )
        return values.reshape(levels.shape)[()]

    def median(self) -> float:
        """ppf(1/2)."""
        return float(self.ppf(0.5))

    def moment(self, order: int) -> float:
        """E X^order.

        Parameters
        ----------
        order : int
            A whole number from 0 to 100.

        Returns
        -------
        float
        """
        return float(
            self._composite_law.moment_formula(arguments.whole_number(order, "order", 0, HIGHEST_MOMENT))
        )

    def mean(self) -> float:
        """E X."""
        return self.moment(1)

    @cached_property
    def _variance(self) -> Any:
        """In many digits, as it may be a tiny difference."""
        series = self._step.series(2)
        if series is None:
            return math.inf
        if self._step.support[0] == self._step.support[1]:
            return 0.0
        return max(series.moment(2) - series.moment(1) ** 2, 0.0)

    def var(self) -> float:
        """The variance."""
        return float(self._variance)

    def std(self) -> float:
        """The standard deviation."""
        return float(self._variance**0.5)

    def scv(self) -> float:
        """The squared coefficient of variation: the variance over the squared mean."""
        mean = self.mean()
        if 0 < mean < math.inf:
            return (self.std() / mean) ** 2
        return math.nan

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        """Random variates.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result. None gives one number.
        random_state : int, Generator or RandomState, optional
            The source of randomness.

        Returns
        -------
        float or ndarray
        """
        shape = variate_shape(size)
        count = math.prod(shape)
        rng = generator_of(random_state)
        if count * self._step.draws > _MOST_DRAWS:
            return variates(self._composite_law, count, rng).reshape(shape)[()]

        times = np.empty(count)
        batch = math.ceil(_DRAWS_IN_A_BATCH / self._step.draws)
        for start in range(0, count, batch):
            times[start : start + batch] = self._step.draw(min(batch, count - start), rng)
        return times.reshape(shape)[()]


def expression_of(composite: Composite) -> Expression:
    return composite._composite_law.expression


def as_expressions(times: Sequence[Any]) -> list[Expression]:
    """An expression for each target or number. One that is given several times is converted once."""
    expressions.require_count(len(times))
    known: dict[Any, Expression] = {}
    found = []
    for time in times:
        key = time if isinstance(time, str) else id(time)
        if key not in known:
            known[key] = _as_expression(time)
        found.append(known[key])
    return found


def _as_expression(time: Any) -> Expression:
    if isinstance(time, Expression):
        return time
    if isinstance(time, numbers.Number) or getattr(time, "ndim", None) == 0:
        return expressions.constant(time)

    law = as_law(time)
    if isinstance(law, CompositeLaw):
        return law.expression
    if isinstance(time, str):
        return GivenTime(law, law.label)

    # The user may change an array later.
    if not isinstance(time, HasLaw) and is_data(time):
        return GivenTime(law, np.array(time) if isinstance(time, np.ndarray | list | tuple) else law)
    return GivenTime(law, time)


def _checked_rtol(rtol: object) -> float:
    return arguments.between(rtol, "rtol", _LEAST_RTOL, 1)


def _some(values: Floats, name: str) -> str:
    """The first of some values, and how many more there are."""
    words = f"{name} = {values[0]:.15g}"
    if len(values) > 1:
        words += f" and {counted(len(values) - 1, 'other')}"
    return words


def _reported(found: Enclosure, given: Floats, what: str, name: str, rtol: float) -> tuple[Any, Any]:
    """The bounds in the shape of the argument, with a warning if any are too far apart."""
    is_wide = ~found.is_close
    if is_wide.any():
        first = int(is_wide.argmax())
        warn(
            f"the range of {what} is wider than rtol = {rtol:g} at {_some(given.ravel()[is_wide], name)}: it is "
            f"[{found.low[first]:.6g}, {found.high[first]:.6g}]. It is still true. A jump may be near, or a closer "
            "range is past the limits on time and memory"
        )
    return found.low.reshape(given.shape)[()], found.high.reshape(given.shape)[()]
