"""Settles a stochastic order near 0 and near ∞, where bisection never arrives.

Throughout, `larger` has the laws that are claimed to be stochastically larger than those of `smaller`.
"""

import math
from collections.abc import Callable

import numpy as np

from bernphase.proofs.batch import LawBatch
from bernphase.proofs.grids import FARTHEST, NEAREST
from bernphase.tolerances import FEW_ROUNDINGS, SUM_SAFETY
from bernphase_kernels.arrays import Bools, Floats, Ints

# An end is tried at so many octaves from the unit, nearest first. Each group is one round.
_OCTAVES = ((0, 1, 2, 3, 4), (5, 6, 7, 8, 10, 12), (16, 24, 32, 48, 64, 128, 256, 512))
_CURVE_ERROR = 1e-13  # of a difference of curves, as a share of the magnitudes of its terms


def head_rules_out(larger: LawBatch, smaller: LawBatch) -> Bools:
    """Where the larger law's cdf is known to rise the faster from 0."""
    ours = larger.traits
    theirs = smaller.traits
    is_faster = (ours.head_power < theirs.head_power) & ~_nearly_equal(ours.head_power, theirs.head_power)
    return np.asarray(is_faster & (ours.atom == theirs.atom))


def tail_rules_out(larger: LawBatch, smaller: LawBatch) -> Bools:
    """Where the larger law's tail is known to be the lighter."""
    ours = larger.traits
    theirs = smaller.traits
    by_power = (ours.tail_rate > 0) & (ours.tail_power < theirs.tail_power)
    return np.where(
        _nearly_equal(ours.tail_rate, theirs.tail_rate), by_power, ours.tail_rate > theirs.tail_rate
    )


def close_heads(larger: LawBatch, smaller: LawBatch, cells: Ints, unit: Floats, slack: float = 0.0) -> Floats:
    """For each of the cells, an x such that the order is proved on [0, x], or NaN."""
    room = smaller.traits.atom + slack
    may_compare_densities = larger.traits.atom <= smaller.traits.atom

    def closes(cell: Ints, x: Floats) -> Bools:
        """The larger law's cdf is 0, or stays under the smaller's mass at zero, or its density is the lower."""
        is_closed = x < larger.traits.support_start[cell]

        k = np.flatnonzero(~is_closed & (room[cell] > 0))
        if k.size:
            most = np.exp(larger.curve(cell[k], x[k], True).high)
            is_closed[k] = most < room[cell[k]] * (1 - SUM_SAFETY)

        k = np.flatnonzero(~is_closed & may_compare_densities[cell])
        is_closed[k] = _density_above(smaller, larger, cell[k], x[k], 0.0)
        return is_closed

    return _nearest_that_closes(closes, cells, unit, 0.5)


def close_tails(larger: LawBatch, smaller: LawBatch, cells: Ints, unit: Floats, slack: float = 0.0) -> Floats:
    """For each of the cells, an x such that the order is proved on [x, ∞), or NaN."""
    is_known = ~np.isnan(smaller.traits.tail_rate)

    def closes(cell: Ints, x: Floats) -> Bools:
        """The smaller law's sf is within the slack, or its density is the lower."""
        is_closed = x >= smaller.traits.support_end[cell]
        if slack:
            is_closed |= np.exp(smaller.curve(cell, x, False).high) <= slack

        k = np.flatnonzero(~is_closed & is_known[cell])
        is_closed[k] = _density_above(larger, smaller, cell[k], x[k], math.inf)
        return is_closed

    return _nearest_that_closes(closes, cells, unit, 2.0)


def _nearest_that_closes(
    closes: Callable[[Ints, Floats], Bools], cells: Ints, unit: Floats, base: float
) -> Floats:
    """For each cell, the first x = unit·base^octave at which its end closes."""
    found = np.full(len(cells), math.nan)
    for octaves in _OCTAVES:
        rows = np.flatnonzero(np.isnan(found))
        if not rows.size:
            break

        with np.errstate(over="ignore"):
            x = unit[cells[rows], None] * base ** np.array(octaves)
        is_tried = (x >= NEAREST) & (x <= FARTHEST)
        is_closed = np.zeros(x.shape, bool)
        is_closed[is_tried] = closes(cells[rows].repeat(is_tried.sum(axis=1)), x[is_tried])

        nearest = x[np.arange(len(rows)), is_closed.argmax(axis=1)]
        found[rows] = np.where(is_closed.any(axis=1), nearest, math.nan)

    return found


def _density_above(top: LawBatch, bottom: LawBatch, cell: Ints, x: Floats, end: float) -> Bools:
    """Where one density is sure to be at least the other between x and `end`, which is 0 or inf."""
    if not len(cell):
        return np.zeros(0, bool)
    high = top.envelope(cell, x, end, above=False)
    if not high.size:
        return np.zeros(len(cell), bool)

    low = bottom.envelope(cell, x, end, above=True)
    with np.errstate(all="ignore"):
        pairs = _curve_above(high[:, :, None], low[:, None], x, end)
    return np.asarray(pairs.any(axis=(0, 1)))


def _curve_above(high: Floats, low: Floats, x: Floats, end: float) -> Bools:
    """Where one curve is at least the other between x and `end`, beyond the rounding of their terms."""
    # Terms that agree but for rounding cancel. That is how curves that touch at an end are told apart.
    difference = np.where(_nearly_equal(high, low), 0, high - low)
    constant, power, slope = difference
    constant[np.abs(constant) < FEW_ROUNDINGS] = 0
    is_above: Bools = np.asarray(np.isfinite(difference).all(axis=0))

    # At the end itself, the terms decide in order of their growth.
    if end == 0:
        first, second, third = -power, constant, slope
    else:
        first, second, third = slope, power, constant
    is_above &= np.where(first, first, np.where(second, second, third)) >= 0

    # The difference is least at x, or where it turns.
    turn = -power / slope
    is_between = (np.minimum(x, end) < turn) & (turn < np.maximum(x, end))
    errors = np.where(difference, _CURVE_ERROR * (np.abs(high) + np.abs(low)), 0)
    for t in (x, np.where(is_between, turn, x)):
        log_t = np.log(t)
        is_above &= (
            constant + power * log_t + slope * t >= errors[0] + errors[1] * np.abs(log_t) + errors[2] * t
        )
    return is_above


def _nearly_equal(a: Floats, b: Floats) -> Bools:
    """Finite, and equal but for the rounding of a few operations."""
    with np.errstate(invalid="ignore"):
        gap = np.abs(a - b)
    return (gap <= FEW_ROUNDINGS * np.maximum(np.abs(a), np.abs(b))) & (gap < math.inf)
