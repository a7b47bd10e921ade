"""Fewer points that give nearly the same likelihood."""

import numpy as np
from numpy.typing import ArrayLike

from bernphase.tolerances import FEW_ROUNDINGS, TINY
from bernphase_kernels.arrays import Floats, Ints

# A level that the weights meet exactly must not be missed by the rounding of their sum.
_LEVEL_ROUNDING = 1e-12
# This widens the range of the bins, so that the largest time falls inside the last.
_RANGE_MARGIN = 1e-9
# Intervals whose log(until/x) lies outside this range are binned as if it lay at its end.
_LOG_LENGTHS = (1e-3, 20)
# There are fewer classes of length than this, so that one integer can hold a bin and a class.
_LENGTH_CODES = 1000


def ranked(x: Floats, weights: Floats, levels: ArrayLike) -> Floats:
    """The least x at which the weights reach each level, as a share of their total."""
    order = np.argsort(x, kind="stable")
    totals = np.cumsum(weights[order])
    wanted = np.asarray(levels) * totals[-1] * (1 - _LEVEL_ROUNDING)
    reached = np.searchsorted(totals, wanted)
    return np.asarray(x[order].take(reached, mode="clip"))


def _bins(x: Floats, weights: Floats, cuts: int) -> Ints:
    """The bin of each x. Bins are narrow both in their share of the weight and in log x."""
    logs = np.log(x / x.min())
    log_range = logs.max() * (1 + _RANGE_MARGIN) or 1
    by_size = np.floor(logs / log_range * cuts).astype(np.int64)

    quantiles = ranked(x, weights, np.arange(1, cuts) / cuts)
    by_share = np.searchsorted(quantiles, x)
    return np.asarray(by_size + by_share)


def binned_times(x: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """At most about `count` positive times: two for each bin, which keep its first three moments.

    The log-likelihood moves by the fourth power of the bins' width.
    """
    if len(x) <= count:
        return x, weights

    # Each bin's mean, and its second and third central moments in units of that mean.
    bins = _bins(x, weights, count // 4)
    totals = np.bincount(bins, weights)
    shares = weights / totals[bins]
    means = np.bincount(bins, shares * x)
    offsets = x / means[bins] - 1
    second = np.bincount(bins, shares * offsets * offsets)
    third = np.bincount(bins, shares * offsets * offsets * offsets)

    # Gauss's rule: the nodes are the roots of d² − (third/second)·d − second.
    middle = third / (2 * second + TINY)
    reach = np.sqrt(middle * middle + second)
    tilt = middle / (reach + TINY)
    is_spread = second > FEW_ROUNDINGS**2

    # A bin with no spread keeps its mean alone.
    nodes = np.column_stack([middle - reach, middle + reach]) * is_spread[:, None] + 1
    node_shares = np.where(is_spread[:, None], np.column_stack([1 + tilt, 1 - tilt]) / 2, [1, 0])
    node_weights = node_shares * totals[:, None]
    times = np.clip(nodes * means[:, None], x.min(), x.max())

    kept = np.flatnonzero(node_weights)
    return times.ravel()[kept], node_weights.ravel()[kept].astype(float)


def binned_intervals(x: Floats, until: Floats, weights: Floats, count: int) -> tuple[Floats, Floats, Floats]:
    """Intervals that end near each other and are about as long become one, with their mean ends."""
    if len(x) <= count:
        return x, until, weights

    with np.errstate(divide="ignore"):
        log_lengths = np.log(until / x).clip(*_LOG_LENGTHS)
    by_length = np.round(np.log2(log_lengths) * np.log2(count) / 3).astype(np.int64)
    by_end = _bins(until, weights, count // 6)
    _, bins = np.unique(by_end * _LENGTH_CODES + by_length, return_inverse=True)

    totals: Floats = np.bincount(bins, weights).astype(float)
    mean_starts = np.bincount(bins, weights * x) / totals
    mean_ends = np.bincount(bins, weights * until) / totals
    return mean_starts, mean_ends, totals
