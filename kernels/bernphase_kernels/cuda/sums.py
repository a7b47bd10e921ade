"""Bernstein exponential sums. be_sums.cu has the method, and crowded points share `interpolation`'s panels."""

import math
from typing import Any

import numpy as np

from bernphase_kernels.arrays import LARGEST_COEFFICIENT, Floats
from bernphase_kernels.cuda._launch import (
    FULL_DEVICE,
    MOST_GRID_ROWS,
    WARP,
    blocks,
    cupy,
    deliver,
    in_launches,
    items_that_fit,
    launch,
    place_of,
    rows_of,
    upload,
)
from bernphase_kernels.cuda.piecewise import piecewise_values
from bernphase_kernels.interpolation import (
    CROWDED,
    DEGREE,
    FEWEST_POINTS,
    FEWEST_TERMS,
    checked_series,
    sum_panels,
)
from bernphase_kernels.threads import spans

_THREADS = 128
_ROWS = 4
# From this order on, a walk can feed a warp.
_LONG_WALKS = 2048
# The flops of one term: for its weight in a thread; for each row; and for all of it in a warp, which divides.
_WEIGHT_FLOPS = 3
_ROW_FLOPS = 2
_WARP_FLOPS = 24
# The values that a point needs on the device, besides its sums.
_POINT_VALUES = 16


def be_sum(coeffs: Floats, u: Floats, floor: float = 0.0) -> Any:
    """See the reference. A direct sum does not depend on how the work is cut."""
    rows, terms = coeffs.shape
    if len(u) < FEWEST_POINTS or terms < FEWEST_TERMS or not 0 < rows <= items_that_fit(4 * terms):
        return _walk_all(coeffs, u, floor)

    place = place_of(coeffs, u)
    result = place.empty((rows, len(u)))
    on_device = upload(coeffs)
    for first, last in spans(len(u), items_that_fit(_POINT_VALUES + 4 * rows)):
        result[:, first:last] = deliver(_interpolated(on_device, rows_of(u, first, last), floor), place)
    return result


def _interpolated(coeffs: Any, u: Any, floor: float) -> Any:
    """By series on the panels that are crowded and pass the check, and directly elsewhere."""
    xp = cupy()
    edges = upload(sum_panels(coeffs.shape[1] - 1)[2])
    crowded = xp.flatnonzero(xp.diff(xp.searchsorted(xp.sort(u), edges)) > CROWDED)
    if not len(crowded):
        return _walk_all(coeffs, u, floor)

    # The panels that have no series lie between those that do, and are NaN.
    left = edges[crowded]
    right = edges[crowded + 1]
    found, passed = checked_series(
        coeffs, left, right, lambda rows, nodes: _walk_all(rows, nodes, floor), floor
    )
    series = xp.full((len(coeffs), 2 * len(crowded) - 1, DEGREE + 1), math.nan)
    series[:, ::2] = xp.where(passed[:, None], found, math.nan)
    sums = piecewise_values(xp.stack([left, right], axis=1).ravel(), series, u)

    missed = xp.flatnonzero(np.isnan(sums[0]))
    if len(missed):
        sums[:, missed] = _walk_all(coeffs, u[missed], floor)
    return sums


def _walk_all(coeffs: Floats, u: Floats, floor: float) -> Any:
    xp = cupy()
    place = place_of(coeffs, u)
    n = coeffs.shape[1] - 1
    result = place.empty((len(coeffs), len(u)))
    floor = max(floor, math.ulp(0.0))

    # A walk ends at underflow at the latest.
    by_warps = n >= _LONG_WALKS and len(u) * len(coeffs) < FULL_DEVICE
    together = _ROWS if len(coeffs) >= _ROWS and not by_warps else 1
    term_flops = _WARP_FLOPS if by_warps else _ROW_FLOPS + _WEIGHT_FLOPS / together
    row_flops = term_flops * min(n + 1, 40 * math.sqrt(n) + 400)

    for first, last in in_launches(len(u), together * row_flops, items_that_fit(_POINT_VALUES)):
        points = rows_of(u, first, last)
        order = None if by_warps else xp.argsort(points)
        rows_at_once = (
            min(blocks(items_that_fit(2 * (n + 1 + len(points))), together), MOST_GRID_ROWS) * together
        )

        for top, bottom in in_launches(len(coeffs), row_flops * len(points), rows_at_once):
            rows = rows_of(coeffs, top, bottom)
            ceilings = xp.abs(rows).max(axis=1)
            sums = xp.empty((len(rows), len(points)))
            if by_warps:
                grid = blocks(WARP * len(points), _THREADS), len(rows)
                launch(
                    "be_sums.sums_by_warps",
                    grid,
                    _THREADS,
                    rows,
                    ceilings,
                    points,
                    sums,
                    n,
                    len(points),
                    floor,
                )
            else:
                name = "be_sums.sums_of_one_row" if together == 1 else "be_sums.sums_of_four_rows"
                grid = blocks(len(points), _THREADS), blocks(len(rows), together)
                launch(
                    name,
                    grid,
                    _THREADS,
                    rows,
                    ceilings,
                    points,
                    order,
                    sums,
                    len(rows),
                    n,
                    len(points),
                    floor,
                )

            usable = (ceilings <= LARGEST_COEFFICIENT)[:, None]
            result[top:bottom, first:last] = deliver(xp.where(usable, sums, math.nan), place)

    return result
