"""Where the cdfs of an approximant and its target cross."""

from __future__ import annotations

import math

import numpy as np

from bernphase.distributions.continuous import Continuous, law_of_approximant
from bernphase.inputs import arguments
from bernphase.proofs.batch import Laws, batch_of
from bernphase.proofs.comparison import HalfAxis
from bernphase.proofs.grids import Grid, cut, points_between, starting_grids
from bernphase.targets.convert import TargetLike, as_law
from bernphase_kernels.arrays import Floats

# An interval that could hide a crossing is halved at most so many times, while there are at most so many.
_ROUNDS = 14
_MOST_INTERVALS = 100_000
# A crossing is found once its bracket is this narrow, as a share of its place.
_X_ROUNDING = 4e-16


def crossings(
    approx: Continuous,
    target: TargetLike,
    x_range: tuple[float, float] = (0, math.inf),
    *,
    backend: str = "auto",
) -> Floats:
    """The x in x_range at which the difference of the two cdfs changes sign, in order.

    Touching does not count, and nor does a difference within rounding.

    Parameters
    ----------
    approx : BPH, CF1, PH or ME
        A continuous distribution of ours.
    target : target
        A distribution on [0, ∞): text such as "erlang(k=10)", a SciPy or bernphase distribution, a
        `Target`, or a 1-D array of observations.
    x_range : (float, float), default (0, inf)
        Where to compare.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    ndarray

    Examples
    --------
    >>> bp.crossings(bp.BPH([1]), "weibull(scale=1, shape=2)").round(9)
    array([1.])
    """
    start, end = arguments.interval(x_range, "x_range", least=0)
    approximants = batch_of(law_of_approximant(approx, backend))
    law = as_law(target, backend)
    targets = Laws.of(law)
    grids = starting_grids(targets, approximants, np.zeros(1, np.int64), np.array([start]), np.array([end]))
    halves = HalfAxis.both(approximants, targets)
    parts = [(half, grid) for half, grid in zip(halves, grids, strict=True) if len(grid.x)]

    # A crossing lies between two decided points of opposite sign. Bisection finds it.
    x, above = np.hstack([_decided_points(half, grid) for half, grid in parts])
    change = np.flatnonzero(np.diff(above))
    before = x[change]
    after = x[change + 1]

    while (after - before > _X_ROUNDING * after).any():
        middle = points_between(before, after, np.full(len(before), 0.5))
        if not (middle > before).any():
            break

        is_above = np.empty(len(middle), bool)
        for half, grid in parts:
            mine = (grid.x[0] <= middle) & (middle <= grid.x[-1])
            points = half.evaluate(np.zeros(mine.sum(), np.int64), middle[mine])
            is_above[mine] = points.top.value > points.bottom.value
        passed = is_above != above[change]
        before = np.where(passed, before, middle)
        after = np.where(passed, middle, after)

    return np.asarray(after)


def _decided_points(half: HalfAxis, grid: Grid) -> Floats:
    """x, and whether the top is above there, on a grid refined wherever a crossing could hide."""
    found = []
    for _ in range(_ROUNDS + 1):
        points = half.evaluate(grid.cell, grid.x)
        opposite = points.swapped()
        found.append(np.array([grid.x, opposite.fails])[:, opposite.fails | points.fails])

        is_decided = points.holds | points.fails
        intervals = grid.intervals & (is_decided[:-1] | is_decided[1:])
        hiding = np.intersect1d(points.unsettled(intervals).places, opposite.unsettled(intervals).places)
        if not 0 < len(hiding) <= _MOST_INTERVALS:
            break
        grid = cut(grid, hiding, np.full(len(hiding), 2))

    decided = np.hstack(found)
    return decided[:, np.unique(decided[0], return_index=True)[1]]
