"""BE sums of any orders whose coefficients are read from tables. binomial.cu and hull.cu have the methods."""

from typing import Any

import numpy as np

from bernphase_kernels.arrays import Floats, Ints
from bernphase_kernels.cuda._launch import blocks, cupy, in_launches, launch, on_device

_THREADS = 64
_FLOPS_PER_SUM = 4e5  # for a walk at the greatest order


@on_device
def log_tabulated_sums(
    tables: Floats,
    bounds: Ints,
    origins: Ints,
    divisions: Ints,
    ends: Floats,
    which: Ints,
    orders: Ints,
    u: Floats,
    mirrored: bool,
) -> Any:
    """See the reference."""
    logs = cupy().empty(len(which))
    arrays = tables, bounds, origins, divisions, ends, which, orders, u, logs
    for first, last in in_launches(len(which), _FLOPS_PER_SUM):
        grid = (blocks(last - first, _THREADS),)
        launch("binomial.tabulated_sums", grid, _THREADS, *arrays, first, last, mirrored)
    return logs


@on_device
def concave_majorants(tables: Floats, bounds: Ints) -> Any:
    """See the reference."""
    count = len(bounds) - 1
    hulls = cupy().empty(len(tables))
    corners = cupy().empty(len(tables), np.int64)
    launch(
        "hull.concave_majorants", (blocks(count, _THREADS),), _THREADS, tables, bounds, corners, hulls, count
    )
    return hulls
