"""Where the cdfs of an approximant and its target cross."""

from __future__ import annotations

import math

import numpy as np

from bernphase.distributions.continuous import Continuous, law_of_approximant
from bernphase.inputs import arguments
from bernphase.proofs import comparison
from bernphase.proofs.comparison import BOTTOM, TOP, HalfAxis, X, clearly_fails, clearly_holds, swap_rows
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
    approximant = law_of_approximant(approx, backend)
    law = as_law(target, backend)
    parts = comparison.halves(
        approximant, law, law.median, comparison.starting_grid(approximant, law, start, end)
    )

    # A crossing lies between two decided points of opposite sign. Bisection finds it.
    x, above = np.hstack([_decided_points(half, half.evaluate(grid)) for half, grid in parts])
    change = np.flatnonzero(np.diff(above))
    before = x[change]
    after = x[change + 1]

    while (after - before > _X_ROUNDING * after).any():
        middle = comparison.subdivide(before, after, 2)[:, 0]
        if not (middle > before).any():
            break
        is_above = np.empty(len(middle), bool)
        for half, grid in parts:
            mine = (grid[0] <= middle) & (middle <= grid[-1])
            points = half.evaluate(middle[mine])
            is_above[mine] = points[TOP] > points[BOTTOM]
        passed = is_above != above[change]
        before = np.where(passed, before, middle)
        after = np.where(passed, middle, after)

    return np.asarray(after)


def _decided_points(half: HalfAxis, points: Floats) -> Floats:
    """x, and whether the top is above there, on a grid refined wherever a crossing could hide."""
    found = [points]
    start = points[:, :-1]
    end = points[:, 1:]
    for _ in range(_ROUNDS):
        is_above = half.proved_between(start, end)
        is_below = half.swapped().proved_between(swap_rows(start), swap_rows(end))
        hiding = ~is_above & ~is_below
        hiding &= clearly_holds(start) | clearly_fails(start) | clearly_holds(end) | clearly_fails(end)
        if not 0 < hiding.sum() <= _MOST_INTERVALS:
            break

        start = start[:, hiding]
        end = end[:, hiding]
        middle = half.evaluate(comparison.subdivide(start[X], end[X], 2).ravel())
        found.append(middle)
        start = np.hstack([start, middle])
        end = np.hstack([middle, end])

    points = np.hstack(found)
    points = points[:, np.argsort(points[X])]
    above = clearly_fails(swap_rows(points))
    below = clearly_fails(points)
    return np.array([points[X], above])[:, above | below]
