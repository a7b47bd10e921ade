"""Times in sequence, side by side, picked at random or tried again. Each use of a time is an independent draw."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bernphase.distributions.chain_algebra import TooLargeError, joined_chain, mixed_chain
from bernphase.distributions.composite import Composite, as_expressions
from bernphase.distributions.phase_type import PH, PhaseType
from bernphase.inputs import arguments
from bernphase.laws.composite import expression as expressions
from bernphase.targets.convert import TargetLike

# A list of times may be an endless iterator. It is read just past the most that either kind of result takes.
_LONGEST_LIST = arguments.MAX_ORDER + 1


def mixture(distributions: Sequence[TargetLike | float], weights: ArrayLike) -> PH | Composite:
    """One of the times, picked at random.

    Parameters
    ----------
    distributions : list of target or float
        What to pick from. A number is a constant time.
    weights : array_like
        The chance of each. They sum to 1.

    Returns
    -------
    PH or Composite
        A `PH` if all the times are `BPH`, `CF1` or `PH` objects. Their orders add.

    Examples
    --------
    >>> bp.mixture([bp.BPH([1], 1), bp.BPH([1], 2)], [0.5, 0.5])
    PH(order=2, mean=0.75)
    >>> bp.mixture([0, "exponential(mean=10)"], [0.9, 0.1]).mean()
    1.0
    """
    times = _listed((distributions,))
    if isinstance(distributions, np.ndarray):
        times = list(distributions)
    chances = arguments.vector(weights, "weights", len(times), "one per distribution")
    expressions.require_chances(chances.tolist())
    if _are_chains(times):
        with contextlib.suppress(TooLargeError):
            return mixed_chain(times, chances)
    return Composite(expressions.mixed(as_expressions(times), chances.tolist()))


def convolution(*distributions: TargetLike | float) -> PH | Composite:
    """The sum of the times: steps in sequence.

    Parameters
    ----------
    *distributions : target or float
        The independent times, one by one or as a list. A number is a constant time.

    Returns
    -------
    PH or Composite
        A `PH` if all the times are `BPH`, `CF1` or `PH` objects. Their orders add.

    Examples
    --------
    >>> bp.convolution(bp.BPH([1], 1), bp.BPH([1], 2))
    PH(order=2, mean=1.5)
    >>> bp.convolution("erlang(k=2)", "exponential(rate=4)", 1).mean()
    2.25
    """
    return _joined("sum", distributions)


def minimum(*distributions: TargetLike | float) -> PH | Composite:
    """The first of the times to end: a race, or a time-out.

    Parameters
    ----------
    *distributions : target or float
        The independent times, one by one or as a list. A number is a constant time.

    Returns
    -------
    PH or Composite
        A `PH` if all the times are `BPH`, `CF1` or `PH` objects. Their orders multiply, and a chain past
        the limits on size gives way to a `Composite`.

    Examples
    --------
    >>> bp.minimum(bp.BPH([1], 1), bp.BPH([1], 3))
    PH(order=1, mean=0.25)
    >>> round(bp.minimum("exponential(rate=1)", 2).mean(), 6)
    0.864665
    """
    return _joined("min", distributions)


def maximum(*distributions: TargetLike | float) -> PH | Composite:
    """The last of the times to end: steps side by side.

    Parameters
    ----------
    *distributions : target or float
        The independent times, one by one or as a list. A number is a constant time.

    Returns
    -------
    PH or Composite
        A `PH` if all the times are `BPH`, `CF1` or `PH` objects. Orders m and n give m·n + m + n, and a
        chain past the limits on size gives way to a `Composite`.

    Examples
    --------
    >>> bp.maximum(bp.BPH([1], 1), bp.BPH([1], 1))
    PH(order=3, mean=1.5)
    >>> round(bp.maximum(["uniform(a=0, b=1)"] * 3).mean(), 6)
    0.75
    """
    return _joined("max", distributions)


def order_statistic(k: int, *times: TargetLike | float) -> Composite:
    """The k-th of the times to end.

    Parameters
    ----------
    k : int
        1 is the first to end. A system that needs m of its n parts fails at k = n − m + 1.
    *times : target or float
        The independent times, one by one or as a list. A number is a constant time.

    Returns
    -------
    Composite

    Examples
    --------
    >>> life = "weibull(scale=1000, shape=2)"
    >>> round(float(bp.order_statistic(2, life, life, life).cdf(300)), 6)
    0.020948
    """
    return Composite(expressions.kth(k, as_expressions(_listed(times))))


def retry(
    attempt: TargetLike | float, fail: float, pause: TargetLike | float = 0, attempts: int | None = None
) -> Composite:
    """The time until an attempt succeeds, or the attempts are used up.

    Parameters
    ----------
    attempt : target or float
        The time of one attempt.
    fail : float
        The chance that an attempt fails, whatever time it took.
    pause : target or float, default 0
        The time between two attempts.
    attempts : int, optional
        The most attempts. Unlimited by default.

    Returns
    -------
    Composite

    Examples
    --------
    >>> bp.retry("exponential(mean=10)", fail=0.2, pause=30).mean()
    20.0
    """
    each, between = as_expressions([attempt, pause])
    return Composite(expressions.retried(each, fail, between, attempts))


def _listed(given: tuple[Any, ...]) -> list[Any]:
    """The times, which may have been given one by one or as one list. A lone array of numbers is data."""
    listed = list(given)
    if len(given) == 1 and np.iterable(given[0]) and not isinstance(given[0], str) and not _is_data(given[0]):
        listed = list(itertools.islice(given[0], _LONGEST_LIST))
    if not listed:
        raise ValueError("distributions is empty; give at least one")
    return listed


def _is_data(value: Any) -> bool:
    return hasattr(value, "dtype") and np.ndim(value) == 1 and np.asarray(value).dtype.kind in "iuf"


def _are_chains(times: list[Any]) -> bool:
    return all(isinstance(time, PhaseType) for time in times)


def _joined(operation: str, given: tuple[Any, ...]) -> PH | Composite:
    times = _listed(given)
    if _are_chains(times):
        with contextlib.suppress(TooLargeError):
            return joined_chain(operation, times)
    return Composite(expressions.joined(operation, as_expressions(times)))
