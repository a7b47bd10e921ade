"""The limit of an answer as the stages are doubled, and how far off that limit may be.

With k stages an answer is A + a/k + b/k² + …, and Richardson's rule takes out the first two terms. It is applied to the
logarithms where it can be, as a rare event's chance is more nearly an exponential in 1/k.

The series fails near a jump: where two constants race, or at a time when one is due. An Erlang blurs that jump over a
share 1/√k of the constant. The answers then change too slowly, or their slope in the constant grows like √k.
"""

import math
from typing import NamedTuple

import numpy as np

from bernphase.tolerances import TINY
from bernphase_kernels.arrays import Floats

#: How many answers an extrapolation and its error are made from.
MOST_ANSWERS = 4

# Where the series holds, each change is about half the last.
_REGULAR_SHRINKING = (0.42, 0.59)
# Elsewhere the error may fall like 1/√k, and is then 2.41 times the last change.
_IRREGULAR_SAFETY = 3
# Changes that shrink by less than this, or grow, are taken to go on shrinking by this.
_SLOWEST_SHRINKING = 0.97
# The distance from the one-term limit counts with this weight, in case the last change is small by luck.
_LOWER_ORDER_WEIGHT = 0.25
# Changes under this share of the answer are rounding.
_ROUNDING = 1e-10

# A jump J between two Erlangs of k stages has the slope J·√k/√(4π) in its middle. The weights take out the first two
# terms of a smooth slope, and leave this share of one that grows like √k.
_SLOPE_WEIGHTS = np.array([0.5, -1.5, 1.0])
_SHARE_LEFT = 1.25 - 1.5 / math.sqrt(2)


class Limit(NamedTuple):
    values: Floats
    errors: Floats


def _richardson(answers: Floats, limits: tuple[float, float]) -> Floats:
    """From rows whose stages double, with one term taken out for each row but the first."""
    is_positive = (answers > 0).all(axis=0)
    table = np.where(is_positive, np.log(np.maximum(answers, TINY)), answers)
    for power in range(1, len(answers)):
        table = table[1:] + (table[1:] - table[:-1]) / (2**power - 1)

    with np.errstate(over="ignore"):
        return np.asarray(np.where(is_positive, np.exp(table[0]), table[0]).clip(*limits))


def extrapolated(answers: Floats, limits: tuple[float, float]) -> Limit:
    """From two to four rows of answers, each with twice the stages of the one before."""
    values = _richardson(answers[-3:], limits)
    change = np.abs(values - _richardson(answers[-4:-1], limits))
    if len(answers) < 3:
        return Limit(values, _IRREGULAR_SAFETY * change)

    from_lower_order = np.abs(values - _richardson(answers[-2:], limits))
    errors = np.maximum(change, _LOWER_ORDER_WEIGHT * from_lower_order)

    before, last = np.diff(answers[-3:], axis=0)
    with np.errstate(all="ignore"):
        shrinking = np.where(np.abs(last) > _ROUNDING * np.abs(values), last / before, 0.0)
    least, most = _REGULAR_SHRINKING
    errors = np.where((least <= shrinking) & (shrinking <= most), errors, _IRREGULAR_SAFETY * errors)

    # Changes that shrink slowly add up to this much more.
    ratio = np.minimum(np.abs(shrinking), _SLOWEST_SHRINKING)
    to_come = np.where(ratio > most, np.abs(last) * ratio / (1 - ratio), 0.0)
    return Limit(values, np.maximum(errors, to_come))


def blurred_jump(slopes: Floats, stages: int) -> Floats:
    """The size of a jump that is hidden at each answer, from its last three slopes in the logarithm of a constant."""
    growing_part = np.abs(_SLOPE_WEIGHTS @ slopes) / _SHARE_LEFT
    return np.asarray(growing_part * math.sqrt(4 * math.pi / stages))
