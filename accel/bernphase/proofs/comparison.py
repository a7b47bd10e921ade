"""Compares two laws point by point and interval by interval, allowing for rounding.

Left of the target's median we compare cdfs, and right of it survival functions, both in logarithms. Either
way the claim reads top ≥ bottom, for two monotone functions that are small where they differ least.
"""

import math
from dataclasses import dataclass

import numpy as np

from bernphase.laws.law import DEEP, Law, quiet_log
from bernphase.tolerances import DENSITY_ERROR, SUM_ERROR
from bernphase_kernels.arrays import Bools, Floats

#: The range of x that is searched. With any allowed rate, rate·x neither underflows nor overflows.
NEAREST = 1e-200
FARTHEST = 1e200

# The rows of `HalfAxis.evaluate`.
X, TOP_LOW, TOP, TOP_HIGH, BOTTOM_LOW, BOTTOM, BOTTOM_HIGH = range(7)

_FAR_OCTAVES = np.concatenate([np.arange(9, 32), 32 * 1.25 ** np.arange(14)])
_SCALES = 2.0 ** np.concatenate([-_FAR_OCTAVES, np.arange(-8, 8.01, 1 / 8), _FAR_OCTAVES])
_LOG_DEEP = math.log(DEEP)
_LOG_GROWTH = 1.5e-13  # per unit of a logarithm, which meets the contract of 1e-10 at 1e-290
_DENSITY_GROWTH = (
    1e4  # in units of a law's own: logarithms reach 700, and the terms of a narrow density cancel
)


def rounding(logs: Floats, growth: float = 0.0) -> Floats:
    """The error allowed for in a computed logarithm. It covers the accuracy contract."""
    return SUM_ERROR + growth + (_LOG_GROWTH + growth) * np.where(np.isfinite(logs), np.abs(logs), 0)


def log_interval(
    law: Law, x: Floats, left: bool, rough: Bools | None = None
) -> tuple[Floats, Floats, Floats]:
    """logcdf (left) or logsf, between sure lower and upper limits. At `rough` points, a tiny value is only bounded."""
    logs = law.rough_logs(x, left, np.zeros(len(x), bool) if rough is None else rough)
    error = rounding(logs, law.error_growth)
    noise = law.proof_noise(left)
    low = logs - error
    high = logs + error
    if rough is not None and (tiny := rough & (logs <= _LOG_DEEP)).any():
        low[tiny] = -math.inf
        high[tiny] = _LOG_DEEP + 1
    if noise:
        if left:
            empty = x < law.support[0]
        else:
            empty = x >= law.support[1]
        # The least noise marks a true log form, of which only −inf is in doubt.
        doubtful = ~empty & (np.isneginf(logs) if noise < 1e-320 else True)
        with np.errstate(all="ignore"):
            low = np.where(doubtful, low + np.log1p(-np.minimum(np.exp(math.log(noise) - low), 1)), low)
        high = np.where(doubtful, np.logaddexp(high, math.log(noise)), high)

    limits = law.sf_limits(x)
    if limits:
        if left:
            least = 1 - limits[1]
            most = 1 - limits[0]
        else:
            least, most = limits
        low = np.minimum(low, quiet_log(least))
        high = np.maximum(high, quiet_log(most))

    return low, logs, high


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
        """The bottom need not be followed far below underflow, unless the top goes there too."""
        top = np.array(log_interval(self.top, x, self.left))
        if self.slack:
            top = np.logaddexp(top, math.log(self.slack))
            top[::2] += np.outer([-1, 1], rounding(top[1]))
        return np.array([x, *top, *log_interval(self.bottom, x, self.left, top[0] > _LOG_DEEP + 50)])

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
        hopeful = ~proved & clearly_holds(start) & clearly_holds(end) & (large[TOP_HIGH] > -600)
        if hopeful.any():
            proved[hopeful] = self._second_order(small[:, hopeful], large[:, hopeful])
        return proved

    def _second_order(self, small: Floats, large: Floats) -> Bools:
        """With the gap's slope in [least, most], the gap lies above a V through its values at the ends."""
        left = np.minimum(small[X], large[X])
        right = np.maximum(small[X], large[X])
        top = self.top.density_range(left, right)
        bottom = self.bottom.density_range(left, right)
        if top is None or bottom is None:
            return np.zeros(len(left), bool)

        unit = large[TOP_HIGH]
        first, last = (np.exp(p[TOP_LOW] - unit) - np.exp(p[BOTTOM_HIGH] - unit) for p in (small, large))
        with np.errstate(all="ignore"):
            share = DENSITY_ERROR + _DENSITY_GROWTH * (self.top.error_growth + self.bottom.error_growth)
            width = (right - left) * np.exp(-unit)
            doubt = share * (top[1] + bottom[1]) + 1e-300
            least = np.minimum(top[0] - bottom[1] - doubt, 0) * width
            most = np.maximum(top[1] - bottom[0] + doubt, 0) * width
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
            features.append(np.interp(np.arange(0, len(edges) - 0.99, step), np.arange(len(edges)), edges))

    with np.errstate(over="ignore"):
        grid = np.concatenate([target.scale * _SCALES, *features])
    grid = grid[(max(start, NEAREST) < grid) & (grid < min(end, FARTHEST))]
    return np.unique(np.append(grid, [start, end if end < math.inf else max(FARTHEST, 2 * start)]))


def subdivide(left: Floats, right: Floats, parts: int) -> Floats:
    """Inner points that cut each interval into `parts`, one row each: evenly, or geometrically if it is long."""
    shares = np.arange(1, parts) / parts
    left = left[:, None]
    right = right[:, None]
    base = np.maximum(left, np.minimum(right, 1) * 1e-100 + 5e-324)
    spread = np.exp(np.log(base) + shares * (np.log(right) - np.log(base)))
    return np.clip(np.where(right > 4 * left, spread, left + shares * (right - left)), left, right)
