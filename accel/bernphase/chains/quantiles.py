"""Quantiles of a smooth law, accurate in both tails, from a few calls of its curve.

One call for many times costs a chain little more than a call for the latest of them, so no level gets probes of its
own. The curve's logarithm is bracketed on a grid that goes no further out than the levels need. Each bracket is then
a Chebyshev panel in log x. A panel whose series has converged is inverted. In any other, the nodes are the next
round's grid.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from bernphase.chains.phase_law import PhaseLaw
from bernphase.laws.moments import moment_of
from bernphase.tolerances import HUGE, LEAST_FLOAT, TINY
from bernphase_kernels.arrays import Floats
from bernphase_kernels.threads import spans

Curve = Callable[[Floats], Floats]

# The grid, in log₂(x/mean): half octaves near the mean, and ever wider steps further out.
_OCTAVES = np.concatenate(
    [-(2.0 ** np.arange(11, 3, -1)), np.arange(-12, 12.0, 0.5), 2.0 ** np.arange(4, 12)]
)
_MEAN = int(np.searchsorted(_OCTAVES, 0))
# Later times cost more, so the grid is taken only this far at first, and then by so many points more.
_FIRST_POINTS = 1
_MORE_POINTS = 2

_DEGREE = 15
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
# Logarithms are clipped to this size, so that an underflow leaves no infinity in a series.
_STEEPEST = 1e6

# A series has converged if its last terms are under this share of the curve, or move x by under this share.
_CURVE_ERROR = 4e-15
_TIME_ERROR = 2e-15
# A curve may be noisier than that. A panel is ten times narrower than its parent, so each round allows this much more.
_NOISE_GROWTH = 4
# By then the widest bracket has narrowed to neighbouring floats.
_MOST_ROUNDS = 22
# From the chord between two nodes, Newton's method needs four steps.
_NEWTON_STEPS = 5
_LEVELS_AT_ONCE = 2**14


def quantiles(law: PhaseLaw, below: Floats, above: Floats) -> Floats:
    """The x with cdf(x) = below and sf(x) = above. The two add up to 1, and the smaller one is used."""
    x = np.where((below >= 0) & (above >= 0), 0.0, np.nan)
    x[(above == 0) & (law.atom < 1)] = np.inf

    # Whether a level lies past the mass at zero is judged by the smaller of the two.
    is_past_atom = (below > law.atom) | ((below > 0.5) & (above < 1 - law.atom))
    positive = is_past_atom & (above > 0)

    mean = min(max(float(moment_of(law, 1)), TINY), HUGE)
    left = positive & (below <= 0.5)
    right = positive & (below > 0.5)
    if left.any():
        x[left] = _invert(law.logcdf, np.log(below[left]), mean)
    if right.any():
        x[right] = _invert(lambda t: -law.logsf(t), -np.log(above[right]), mean)

    return x


def _invert(logs: Curve, levels: Floats, mean: float) -> Floats:
    """Where a rising curve meets these levels."""

    def rising(x: Floats) -> Floats:
        return np.clip(logs(x.ravel()), -_STEEPEST, _STEEPEST).reshape(x.shape)

    grid, heights = _bracketing_grid(rising, levels, mean)
    cells = heights.searchsorted(levels)
    x = np.where(cells == 0, 0.0, np.inf)

    unsolved = np.flatnonzero((cells > 0) & (cells < len(grid)))
    used, panel = np.unique(cells[unsolved], return_inverse=True)
    ends = np.array([grid[used - 1], grid[used]])
    end_heights = np.array([heights[used - 1], heights[used]])

    for count in range(_MOST_ROUNDS):
        if not unsolved.size:
            break

        # The ends keep their heights, so that noise cannot move a level out of its panel.
        points = np.column_stack(
            [ends[0], _in_panel(ends[0, :, None], ends[1, :, None], _NODES[1:-1]), ends[1]]
        )
        values = np.column_stack([end_heights[0], rising(points[:, 1:-1]), end_heights[1]])
        series = (values - values[:, :1]) @ _TO_SERIES.T
        heights = np.maximum.accumulate(np.minimum(values, values[:, -1:]), axis=1)

        rise = end_heights[1] - end_heights[0]
        least_slope = np.diff(heights).min(axis=1) / (np.diff(_NODES).max() / 2 * _log_ratio(*ends) + TINY)
        allowed = _CURVE_ERROR * np.abs(end_heights).min(axis=0) + _TIME_ERROR * least_slope
        has_converged = np.abs(series[:, -2:]).sum(axis=1) <= allowed * _NOISE_GROWTH**count
        has_converged |= (_log_ratio(*ends) <= _TIME_ERROR) | (rise <= allowed) | (count == _MOST_ROUNDS - 1)

        cells = np.empty(len(unsolved), np.int64)
        for first, last in spans(len(unsolved), _LEVELS_AT_ONCE):
            some = unsolved[first:last]
            own = panel[first:last]
            cells[first:last] = (heights[own] < levels[some, None]).sum(axis=1)
            done = has_converged[own]
            own = own[done]
            roots = _roots(series[own], heights[own] - values[own, :1], levels[some[done]] - values[own, 0])
            x[some[done]] = _in_panel(ends[0, own], ends[1, own], roots)

        remaining = ~has_converged[panel]
        unsolved = unsolved[remaining]
        used, panel = np.unique(panel[remaining] * len(_NODES) + cells[remaining], return_inverse=True)
        ends = points.ravel()[[used - 1, used]]
        end_heights = heights.ravel()[[used - 1, used]]

    return x


def _bracketing_grid(rising: Curve, levels: Floats, mean: float) -> tuple[Floats, Floats]:
    """Rising times, and the curve's heights there, which enclose the levels as far as floats can."""
    with np.errstate(over="ignore"):
        whole, fraction = np.divmod(_OCTAVES, 1)
        grid = np.clip(
            np.ldexp(mean * np.exp2(fraction), whole.astype(int)), LEAST_FLOAT, np.finfo(float).max
        )

    first = _MEAN - _FIRST_POINTS
    last = _MEAN + _FIRST_POINTS + 1
    heights = rising(grid[first:last])

    while heights.max() < levels.max() and last < len(grid):
        more = max(_MORE_POINTS, (last - _MEAN) // 2)
        heights = np.append(heights, rising(grid[last : last + more]))
        last += more
    while heights[0] >= levels.min() and first:
        earlier = max(first - 2 * (_MEAN - first) - _MORE_POINTS, 0)
        heights = np.append(rising(grid[earlier:first]), heights)
        first = earlier

    return grid[first:last], np.maximum.accumulate(heights)


def _log_ratio(start: Floats, end: Floats) -> Floats:
    with np.errstate(over="ignore"):
        ratio = end / start
    return np.where(np.isfinite(ratio), np.log(ratio), np.log(end) - np.log(start))


def _in_panel(start: Floats, end: Floats, place: Floats) -> Floats:
    """The time at a place from −1 to 1. The growth comes in halves, as it alone may overflow."""
    half = np.exp(_log_ratio(start, end) * (place + 1) / 4)
    return np.minimum(start * half * half, end)


def _roots(series: Floats, heights: Floats, levels: Floats) -> Floats:
    """For each row: the place at which its series meets its level, by Newton's method between two nodes."""
    rows = np.arange(len(levels))
    cells = np.clip((heights < levels[:, None]).sum(axis=1), 1, _DEGREE)
    left = _NODES[cells - 1]
    right = _NODES[cells]
    low = heights[rows, cells - 1]
    high = heights[rows, cells]

    coefficients = np.ascontiguousarray(series.T)
    slopes = chebyshev.chebder(coefficients)
    with np.errstate(divide="ignore", invalid="ignore"):
        place = left + (right - left) * np.nan_to_num((levels - low) / (high - low))
        for _ in range(_NEWTON_STEPS):
            excess = chebyshev.chebval(place, coefficients, tensor=False) - levels
            step = np.nan_to_num(excess / chebyshev.chebval(place, slopes, tensor=False))
            place = np.clip(place - step, left, right)

    return np.asarray(place)
