"""Compares two laws point by point and interval by interval, allowing for rounding.

Left of the target's median we compare cdfs, and right of it survival functions, both in logarithms. Either
way the claim reads top ≥ bottom, for two monotone functions that are small where they differ least.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bernphase.laws.law import DEEP, Law, quiet_log
from bernphase.tolerances import DENSITY_ERROR, LEAST_FLOAT, SUM_ERROR, TINY
from bernphase_kernels.arrays import Bools, Floats

#: The range of x that is searched. With any allowed rate, rate·x neither underflows nor overflows.
NEAREST = 1e-200
FARTHEST = 1e200

# The rows of `HalfAxis.evaluate`.
X, TOP_LOW, TOP, TOP_HIGH, BOTTOM_LOW, BOTTOM, BOTTOM_HIGH = range(7)

# A starting grid has eight points to an octave near the target's scale, and ever fewer further out.
_FAR_OCTAVES = np.concatenate([np.arange(9, 32), 32 * 1.25 ** np.arange(14)])
_SCALES = 2.0 ** np.concatenate([-_FAR_OCTAVES, np.arange(-8, 8.01, 1 / 8), _FAR_OCTAVES])
_LOG_DEEP = math.log(DEEP)
_LOG_GROWTH = 1.5e-13  # per unit of a logarithm, which meets the contract of 1e-10 at 1e-290

# A density's error, in units of its law's own: logarithms reach 700, and the terms of a narrow density cancel.
_DENSITY_GROWTH = 1e4

# A law with less noise than this has a true log form.
_LOG_FORM_NOISE = 1e-320

# Densities are plain floats, so they help only where a curve's logarithm is above this.
_LEAST_LOG_FOR_SLOPES = -600

# An interval that starts at 0 is cut geometrically from this share of its end.
_DEEPEST_CUT = 1e-100


class LogInterval(NamedTuple):
    """A computed logarithm, between sure limits on the true one."""

    low: Floats
    value: Floats
    high: Floats


def rounding(logs: Floats, growth: float = 0.0) -> Floats:
    """The error allowed for in a computed logarithm. It covers the accuracy contract."""
    return SUM_ERROR + growth + (_LOG_GROWTH + growth) * np.where(np.isfinite(logs), np.abs(logs), 0)


def log_interval(law: Law, x: Floats, left: bool, rough: Bools | None = None) -> LogInterval:
    """logcdf (left) or logsf, between sure lower and upper limits. At `rough` points, a tiny value is only bounded."""
    if rough is None:
        rough = np.zeros(len(x), bool)
    logs = law.rough_logs(x, left, rough)

    # The relative error.
    error = rounding(logs, law.error_growth)
    low = logs - error
    high = logs + error
    tiny = rough & (logs <= _LOG_DEEP)
    if tiny.any():
        low[tiny] = -math.inf
        high[tiny] = _LOG_DEEP + 1

    # The absolute error, which a curve does not have outside the support.
    noise = law.proof_noise(left)
    if noise:
        if left:
            doubtful = x >= law.support[0]
        else:
            doubtful = x < law.support[1]
        if noise < _LOG_FORM_NOISE:
            doubtful &= np.isneginf(logs)

        with np.errstate(all="ignore"):
            share_lost = np.minimum(np.exp(math.log(noise) - low), 1)
            low = np.where(doubtful, low + np.log1p(-share_lost), low)
        high = np.where(doubtful, np.logaddexp(high, math.log(noise)), high)

    # What the data leaves open.
    limits = law.sf_limits(x)
    if limits:
        least, most = limits
        if left:
            least, most = 1 - most, 1 - least
        low = np.minimum(low, quiet_log(least))
        high = np.maximum(high, quiet_log(most))

    return LogInterval(low, logs, high)


@dataclass(frozen=True)
class HalfAxis:
    """One side of the split. Points travel as columns of an array whose rows are named above.

    The top's rows include the slack.
    """

    top: Law
    bottom: Law
    left: bool
    slack: float = 0.0

    def evaluate(self, x: Floats) -> Floats:
        """Both curves at each x, as columns."""
        top = log_interval(self.top, x, self.left)
        if self.slack:
            low, value, high = np.logaddexp(top, math.log(self.slack))
            error = rounding(value)
            top = LogInterval(low - error, value, high + error)

        # The bottom need not be followed far below underflow, unless the top goes there too.
        bottom = log_interval(self.bottom, x, self.left, rough=top.low > _LOG_DEEP + 50)
        return np.array([x, *top, *bottom])

    def swapped(self) -> "HalfAxis":
        return HalfAxis(self.bottom, self.top, self.left)

    def proved_between(self, start: Floats, end: Floats) -> Bools:
        """Which of the intervals between these points are settled by an inequality."""
        if self.left:
            small = start
            large = end
        else:
            small = end
            large = start

        # First order: the least of the top is above the most of the bottom.
        proved: Bools = small[TOP_LOW] >= large[BOTTOM_HIGH]
        hopeful = (
            ~proved & clearly_holds(start) & clearly_holds(end) & (large[TOP_HIGH] > _LEAST_LOG_FOR_SLOPES)
        )
        if hopeful.any():
            proved[hopeful] = self._second_order(small[:, hopeful], large[:, hopeful])
        return proved

    def _second_order(self, small: Floats, large: Floats) -> Bools:
        """Which intervals are settled by the range of the densities.

        The gap is top − bottom. With its slope in [least, most], it lies above a V through its values at the ends.
        The tip of that V is positive if first·most − last·least + least·most > 0, on an interval of width 1.
        """
        left = np.minimum(small[X], large[X])
        right = np.maximum(small[X], large[X])
        top_range = self.top.density_range(left, right)
        bottom_range = self.bottom.density_range(left, right)
        if top_range is None or bottom_range is None:
            return np.zeros(len(left), bool)
        top_least, top_most = top_range
        bottom_least, bottom_most = bottom_range

        # All is in units of the top's largest value, so that nothing underflows.
        unit = large[TOP_HIGH]
        first = np.exp(small[TOP_LOW] - unit) - np.exp(small[BOTTOM_HIGH] - unit)
        last = np.exp(large[TOP_LOW] - unit) - np.exp(large[BOTTOM_HIGH] - unit)

        with np.errstate(all="ignore"):
            share = DENSITY_ERROR + _DENSITY_GROWTH * (self.top.error_growth + self.bottom.error_growth)
            doubt = share * (top_most + bottom_most) + TINY
            width = (right - left) * np.exp(-unit)
            least = np.minimum(top_least - bottom_most - doubt, 0) * width
            most = np.maximum(top_most - bottom_least + doubt, 0) * width
            proved: Bools = (first * most - last * least + least * most > 0) & np.isfinite(most - least)
        return proved


def clearly_holds(points: Floats) -> Bools:
    holds: Bools = points[TOP_LOW] >= points[BOTTOM_HIGH]
    return holds


def clearly_fails(points: Floats) -> Bools:
    fails: Bools = points[TOP_HIGH] < points[BOTTOM_LOW]
    return fails


def swap_rows(points: Floats) -> Floats:
    """The same points, as the swapped half sees them."""
    return points[[X, BOTTOM_LOW, BOTTOM, BOTTOM_HIGH, TOP_LOW, TOP, TOP_HIGH]]


def halves(
    larger: Law, smaller: Law, split: float, grid: Floats, slack: float = 0.0
) -> list[tuple[HalfAxis, Floats]]:
    """The halves that the grid reaches, each with its share of the grid."""
    split = min(max(split, grid[0]), grid[-1])
    parts = [
        (HalfAxis(smaller, larger, True, slack), np.append(grid[grid < split], split)),
        (HalfAxis(larger, smaller, False, slack), np.append(split, grid[grid > split])),
    ]
    return [(half, x) for half, x in parts if len(x) > 1]


def starting_grid(approximant: Law, target: Law, start: float, end: float) -> Floats:
    """Points of [start, end] that resolve both laws, and thin out toward 0 and ∞."""
    features = [np.asarray(target.breakpoints[:: len(target.breakpoints) // 1000 + 1])]
    for law in (approximant, target):
        edges = law.smooth_edges()
        if edges is not None:
            # A curve that may turn back is followed wave by wave.
            if law.unproved and law.has_density:
                step = 1 / 64
            else:
                step = 1 / 4
            places = np.arange(0, len(edges) - 1 + step / 2, step)
            features.append(np.interp(places, np.arange(len(edges)), edges))

    with np.errstate(over="ignore"):
        grid = np.concatenate([target.scale * _SCALES, *features])
    grid = grid[(max(start, NEAREST) < grid) & (grid < min(end, FARTHEST))]

    if end == math.inf:
        end = max(FARTHEST, 2 * start)
    return np.unique(np.append(grid, [start, end]))


def subdivide(left: Floats, right: Floats, parts: int) -> Floats:
    """Inner points that cut each interval into `parts`, one row each: evenly, or geometrically if it is long."""
    shares = np.arange(1, parts) / parts
    left = left[:, None]
    right = right[:, None]

    even = left + shares * (right - left)
    base = np.maximum(left, np.minimum(right, 1) * _DEEPEST_CUT + LEAST_FLOAT)
    geometric = np.exp(np.log(base) + shares * (np.log(right) - np.log(base)))
    return np.clip(np.where(right > 4 * left, geometric, even), left, right)
