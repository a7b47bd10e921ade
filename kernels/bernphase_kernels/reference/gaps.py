"""Norms of the difference between piecewise polynomials, through their roots."""

import numpy as np
from numpy.polynomial import chebyshev

from bernphase_kernels.arrays import Floats
from bernphase_kernels.panels import GAUSS_NODES, GAUSS_WEIGHTS, NODES, TO_SERIES

# A panel is searched for its peak if that may pass the largest value so far by this share.
_WORTH_A_SEARCH = 1e-10
# Coefficients under this share of the largest are rounding, and would give false roots.
_COEFFICIENT_ROUNDING = 1e-14


def gap_norms(edges: Floats, rows: Floats, target_edges: Floats, target: Floats) -> Floats:
    """max|d|, ∫|d| and ∫d² for d = row − target, as an array over (row, 3).

    rows[r, p] are the values at the NODES of the panel [edges[p], edges[p+1]]. `target` is one such row
    on its own edges, or has one column if it is a step function. Both start at the same point and are 0
    beyond their last edge. `edges`, `rows` and the result may have one more axis in front.
    """
    if edges.ndim == 2:
        return np.array([gap_norms(*one, target_edges, target) for one in zip(edges, rows, strict=True)])

    merged = np.union1d(edges, target_edges)
    half_widths = np.diff(merged) / 2
    target_series = _restrict(target_edges, np.broadcast_to(target, (len(target), 16)), merged)

    norms = np.empty((len(rows), 3))
    for r, row in enumerate(rows):
        gap = _restrict(edges, row, merged) - target_series
        at_gauss = chebyshev.chebval(GAUSS_NODES, gap.T)
        peak = np.abs(chebyshev.chebval(NODES, gap.T)).max()
        areas = np.abs(at_gauss @ GAUSS_WEIGHTS)

        # The sum of the coefficients' sizes bounds a series. It shows which panels may hide a peak, and which a
        # root.
        reach = np.abs(gap).sum(axis=1)
        for p in np.flatnonzero(reach > peak * (1 + _WORTH_A_SEARCH)):
            peak = max(peak, np.abs(chebyshev.chebval(_cuts(chebyshev.chebder(gap[p])), gap[p])).max())
        for p in np.flatnonzero(reach > 2 * np.abs(gap[:, 0])):
            areas[p] = np.abs(np.diff(chebyshev.chebval(_cuts(gap[p]), chebyshev.chebint(gap[p])))).sum()

        norms[r] = peak, half_widths @ areas, half_widths @ (at_gauss**2 @ GAUSS_WEIGHTS)

    return norms


def _restrict(edges: Floats, values: Floats, merged: Floats) -> Floats:
    """The function's Chebyshev series on each of the finer panels `merged`."""
    series = np.zeros((len(merged) - 1, 16))
    inside = np.searchsorted(merged, edges[-1])
    left = merged[:inside, None]
    right = merged[1 : inside + 1, None]
    panel = np.searchsorted(edges, left[:, 0], side="right") - 1

    offsets = left - edges[panel, None] + (right - left) * (NODES + 1) / 2
    local = 2 * offsets / np.diff(edges)[panel, None] - 1
    series[:inside] = chebyshev.chebval(local.T, (values[panel] @ TO_SERIES).T, tensor=False).T @ TO_SERIES
    return series


def _cuts(series: Floats) -> Floats:
    """Points that cut [−1, 1] at every root. Spare cuts do no harm."""
    roots = chebyshev.chebroots(chebyshev.chebtrim(series, _COEFFICIENT_ROUNDING * np.abs(series).max()))
    return np.concatenate([[-1.0], np.sort(np.clip(roots.real, -1, 1)), [1.0]])
