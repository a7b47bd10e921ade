"""The exponential of the Bernstein generator. binomial.cu has the method."""

import math
from typing import Any

from bernphase_kernels.arrays import Floats
from bernphase_kernels.cuda._launch import (
    MOST_GRID_ROWS,
    blocks,
    cupy,
    in_launches,
    items_that_fit,
    launch,
    on_device,
)

_THREADS = 128


@on_device
def bernstein_expm(rates: Floats, u: float) -> Any:
    """See the reference."""
    n = len(rates)
    items_that_fit(n * n)
    if not u:
        return cupy().eye(n)
    matrix = cupy().empty((n, n))
    launch("binomial.bernstein_matrix", (blocks(n, _THREADS), n), _THREADS, matrix, n, float(u))
    return matrix


@on_device
def bernstein_action(v: Floats, u: Floats, right: bool) -> Any:
    """See the reference."""
    n = len(v)
    flops = 6 * min(len(v), 80 * math.sqrt(len(v)))
    result = cupy().empty((len(u), n))
    for top, bottom in in_launches(len(u), n * flops, MOST_GRID_ROWS):
        for start, stop in in_launches(n, flops):
            grid = (blocks(stop - start, _THREADS), bottom - top)
            arrays = (v, u[top:bottom], result[top:bottom])
            launch("binomial.bernstein_action", grid, _THREADS, *arrays, n, start, stop, right)

    return result
