"""Fewer points that give nearly the same likelihood."""

import numpy as np
from numpy.typing import ArrayLike

from bernphase.tolerances import FEW_ROUNDINGS
from bernphase_kernels.arrays import Floats, Ints


def ranked(x: Floats, weights: Floats, levels: ArrayLike) -> Floats:
    order = np.argsort(x, kind="stable")
    reached = np.searchsorted(
        totals := np.cumsum(weights[order]), np.asarray(levels) * totals[-1] * (1 - 1e-12)
    )
    return np.asarray(x[order].take(reached, mode="clip"))


def _bins(x: Floats, weights: Floats, cuts: int) -> Ints:
    """They are narrow both in share and in log x."""
    logs = np.log(x / x.min())
    by_size = np.floor(logs / (logs.max() * (1 + 1e-9) or 1) * cuts).astype(np.int64)
    return np.asarray(by_size + np.searchsorted(ranked(x, weights, np.arange(1, cuts) / cuts), x))


def binned_times(x: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """At most about `count` positive times: two for each bin, which keep its first three moments.

    The log-likelihood moves by the fourth power of the bins' width.
    """
    if len(x) <= count:
        return x, weights

    bins = _bins(x, weights, count // 4)
    totals = np.bincount(bins, weights)
    shares = weights / totals[bins]
    means = np.bincount(bins, shares * x)
    offsets = x / means[bins] - 1
    second, third = (np.bincount(bins, shares * offsets * offsets * factor) for factor in (1, offsets))

    # Gauss's rule: the nodes are the roots of d² − (third/second)·d − second.
    middle = third / (2 * second + 1e-300)
    reach = np.sqrt(middle * middle + second)
    tilt = middle / (reach + 1e-300)
    is_spread = second > FEW_ROUNDINGS**2
    nodes = np.column_stack([middle - reach, middle + reach]) * is_spread[:, None] + 1
    parts = np.where(is_spread[:, None], np.column_stack([1 + tilt, 1 - tilt]) / 2, [1, 0]) * totals[:, None]
    kept = np.flatnonzero(parts)
    return np.clip(nodes * means[:, None], x.min(), x.max()).ravel()[kept], parts.ravel()[kept].astype(float)


def binned_intervals(x: Floats, until: Floats, weights: Floats, count: int) -> tuple[Floats, Floats, Floats]:
    """Those that end near each other and are about as long become one, with their mean ends."""
    if len(x) <= count:
        return x, until, weights
    with np.errstate(divide="ignore"):
        lengths = np.round(np.log2(np.log(until / x).clip(1e-3, 20)) * np.log2(count) / 3).astype(np.int64)
    bins = np.unique(_bins(until, weights, count // 6) * 1000 + lengths, return_inverse=True)[1]
    totals: Floats = np.bincount(bins, weights).astype(float)
    return np.bincount(bins, weights * x) / totals, np.bincount(bins, weights * until) / totals, totals
