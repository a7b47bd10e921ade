"""The points that show a claim to be false."""

import math

import numpy as np

from bernphase.proofs.comparison import Points
from bernphase.proofs.grids import Grid, points_between
from bernphase.ragged import bounds_of, largest_of_each
from bernphase_kernels.arrays import Floats, Ints

#: Each half of the axis gives two, and the last column is for the deepest.
MOST_WITNESSES = 5
DEEPEST = -1

# The worst point is closed in on so many times. Each cuts the intervals on either side of it into so many parts.
_ZOOMS = 3
_PARTS = 8


def find_witnesses(scans: list[tuple[Grid, Points]], count: int) -> Floats:
    """A row for each cell, with the plainest witness first. NaN fills the row.

    For each half that fails they are where it fails by the most, and the far end of the failure. The worst point is the
    one most likely to refute the neighbouring orders too. The deepest is where the curves' ratio is worst, which
    serves best in a far tail.
    """
    witnesses = np.full((count, MOST_WITNESSES), math.nan)
    ranks = np.full((count, MOST_WITNESSES), math.nan)
    depths = np.zeros(count)
    for grid, points in scans:
        failing = np.flatnonzero(points.fails)
        if not failing.size:
            continue

        bounds = bounds_of(points.cell[failing])
        if points.half.left:
            outermost = failing[bounds[:-1]]
        else:
            outermost = failing[bounds[1:] - 1]

        cells = points.cell[outermost]
        column = 0 if points.half.left else 2
        worst = failing[largest_of_each(points.cell[failing], _log_excess(points)[failing])]
        witnesses[cells, column], excess = _close_in(grid, points, worst)
        ranks[cells, column] = -excess
        witnesses[cells, column + 1] = points.x[outermost]
        ranks[cells, column + 1] = math.inf

        log_ratios = points.bottom.value[failing] - points.top.value[failing]
        deepest = largest_of_each(points.cell[failing], log_ratios)
        is_deeper = log_ratios[deepest] > depths[cells]
        witnesses[cells[is_deeper], DEEPEST] = points.x[failing[deepest[is_deeper]]]
        depths[cells] = np.maximum(depths[cells], log_ratios[deepest])

    return np.take_along_axis(witnesses, ranks.argsort(axis=1, kind="stable"), axis=1)


def _close_in(grid: Grid, points: Points, worst: Ints) -> tuple[Floats, Floats]:
    """Where the claim fails by the most between the neighbours of each of these points, and the excess there."""
    joins = np.concatenate([[False], grid.intervals, [False]])
    centre = points.x[worst]
    left = points.x[worst - (joins[worst] & (points.x[worst - 1] > 0))]
    right = points.x[worst + (joins[worst + 1] & (centre > 0))]

    rows = np.arange(len(worst))
    cell = points.cell[worst].repeat(2 * _PARTS + 1)
    shares = np.tile(np.arange(_PARTS) / _PARTS, 2 * len(worst))
    for _ in range(_ZOOMS):
        starts = np.column_stack([left, centre]).repeat(_PARTS)
        stops = np.column_stack([centre, right]).repeat(_PARTS)
        x = np.column_stack([points_between(starts, stops, shares).reshape(len(worst), -1), right])
        x[:, _PARTS] = centre

        excess = _log_excess(points.half.evaluate(cell, x.ravel())).reshape(x.shape)
        best = np.where(excess.max(axis=1) > excess[:, _PARTS], excess.argmax(axis=1), _PARTS)
        left = x[rows, np.maximum(best - 1, 0)]
        centre = x[rows, best]
        right = x[rows, np.minimum(best + 1, 2 * _PARTS)]

    return centre, excess[rows, best]


def _log_excess(points: Points) -> Floats:
    """log(bottom − top) where the claim clearly fails."""
    with np.errstate(all="ignore"):
        excess = points.bottom.value + np.log(-np.expm1(points.top.value - points.bottom.value))
    return np.where(points.fails, excess, -math.inf)
