"""Bernstein exponential sums. be_sums.cu has the method."""

import math
from typing import Any

from bernphase_kernels.arrays import LARGEST_COEFFICIENT, Floats
from bernphase_kernels.cuda._launch import (
    MOST_GRID_ROWS,
    blocks,
    cupy,
    deliver,
    in_launches,
    items_that_fit,
    launch,
    place_of,
    rows_of,
)

_THREADS = 128
_ROWS = 4


def be_sum(coeffs: Floats, u: Floats, floor: float = 0.0) -> Any:
    """See the reference. A point's result does not depend on how the work is cut."""
    xp = cupy()
    place = place_of(coeffs, u)
    n = coeffs.shape[1] - 1
    result = place.empty((len(coeffs), len(u)))
    row_flops = 3 * min(n + 1, 40 * math.sqrt(n) + 400)  # a walk ends at underflow at the latest

    for first, last in in_launches(len(u), _ROWS * row_flops, items_that_fit(16)):
        points = rows_of(u, first, last)
        order = xp.argsort(points)
        rows_at_once = min(blocks(items_that_fit(2 * (n + 1 + len(points))), _ROWS), MOST_GRID_ROWS) * _ROWS
        for top, bottom in in_launches(len(coeffs), row_flops * len(points), rows_at_once):
            rows = rows_of(coeffs, top, bottom)
            ceilings = xp.abs(rows).max(axis=1)
            sums = xp.empty((len(rows), len(points)))
            grid = (blocks(len(points), _THREADS), blocks(len(rows), _ROWS))
            sizes = (len(rows), n, len(points))
            launch(
                "be_sums.be_sums",
                grid,
                _THREADS,
                rows,
                ceilings,
                points,
                order,
                sums,
                *sizes,
                max(floor, math.ulp(0.0)),
            )
            usable = (ceilings <= LARGEST_COEFFICIENT)[:, None]
            result[top:bottom, first:last] = deliver(xp.where(usable, sums, float("nan")), place)

    return result
