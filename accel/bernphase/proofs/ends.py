"""Settles a stochastic order near 0 and near ∞, where bisection never arrives.

Throughout, `larger` is the law that is claimed to be stochastically larger than `smaller`.
"""

import math

import numpy as np

from bernphase.laws.law import Curve, Envelope, Law, nearly_equal
from bernphase.proofs.comparison import FARTHEST, NEAREST, log_interval
from bernphase.tolerances import FEW_ROUNDINGS, SUM_SAFETY

# An end is tried at so many octaves from the unit, nearest first.
_OCTAVES = (0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 24, 32, 48, 64, 128, 256, 512)
_CURVE_ERROR = 1e-13  # of a difference of curves, as a share of the magnitudes of its terms


def head_rules_out(larger: Law, smaller: Law) -> bool:
    """Whether the larger law's cdf is known to rise the faster from 0."""
    if larger.head_power is None or smaller.head_power is None or larger.atom != smaller.atom:
        return False
    return larger.head_power < smaller.head_power and not nearly_equal(larger.head_power, smaller.head_power)


def tail_rules_out(larger: Law, smaller: Law) -> bool:
    """Whether the larger law's tail is known to be the lighter."""
    if larger.tail_rate is None or smaller.tail_rate is None:
        return False
    if nearly_equal(larger.tail_rate, smaller.tail_rate):
        return 0 < larger.tail_rate < math.inf and larger.tail_power < smaller.tail_power
    return larger.tail_rate > smaller.tail_rate


def close_head(larger: Law, smaller: Law, unit: float, slack: float = 0.0) -> float | None:
    """An x such that the order is proved on [0, x]."""
    for octave in _OCTAVES:
        x = unit * 2.0**-octave
        if x < NEAREST:
            break

        # The larger law's cdf stays under the smaller's mass at zero, or at 0, or its density is the lower all the
        # way.
        room = smaller.atom + slack
        if room and _most(larger, x, True) < room * (1 - SUM_SAFETY):
            return x
        if x < larger.support[0]:
            return x
        if larger.atom <= smaller.atom and _above(smaller.head_envelope(x), larger.head_envelope(x), x, 0.0):
            return x

    return None


def close_tail(larger: Law, smaller: Law, unit: float, slack: float = 0.0) -> float | None:
    """An x such that the order is proved on [x, ∞)."""
    for octave in _OCTAVES:
        x = unit * 2.0**octave
        if x > FARTHEST:
            break
        if x >= smaller.support[1] or (slack and _most(smaller, x, False) <= slack):
            return x
        if smaller.tail_rate is not None and _above(
            larger.tail_envelope(x), smaller.tail_envelope(x), x, math.inf
        ):
            return x

    return None


def _most(law: Law, x: float, left: bool) -> float:
    """The most that the cdf (left) or sf can be at x."""
    return math.exp(log_interval(law, np.array([x]), left).high[0])


def _above(top: Envelope, bottom: Envelope, x: float, end: float) -> bool:
    """Whether one density is sure to be at least the other between x and `end`, which is 0 or inf."""
    return any(_curve_above(high, low, x, end) for high in top.below for low in bottom.above)


def _curve_above(high: Curve, low: Curve, x: float, end: float) -> bool:
    """Whether one curve is at least the other between x and `end`, beyond the rounding of their terms."""
    if not all(map(math.isfinite, (*high, *low))):
        return False

    # Terms that agree but for rounding cancel. That is how curves that touch at an end are told apart.
    constant, power, slope = (0.0 if nearly_equal(a, b) else a - b for a, b in zip(high, low, strict=True))
    if abs(constant) < FEW_ROUNDINGS:
        constant = 0.0

    # At the end itself, the terms decide in order of their growth.
    if end == 0:
        leading = (-power, constant, slope)
    else:
        leading = (slope, power, constant)
    if leading < (0, 0, 0):
        return False

    # The difference is least at x, or where it turns.
    difference = Curve(constant, power, slope)
    for t in difference.extremes(x, end)[:-1]:
        value = 0.0
        size = 0.0
        for coefficient, a, b, factor in zip(difference, high, low, (1, math.log(t), t), strict=True):
            if coefficient:
                value += coefficient * factor
                size += (abs(a) + abs(b)) * abs(factor)
        if not value >= _CURVE_ERROR * size:
            return False
    return True
