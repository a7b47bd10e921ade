"""One point's BE sum at many orders. binomial.cu and hull.cu have the methods."""

from typing import Any

import numpy as np

from bernphase_kernels.arrays import Floats, Ints
from bernphase_kernels.cuda._launch import cupy, in_launches, launch, on_device

_FLOPS_PER_ORDER = 2e6  # for a window at the greatest order


@on_device
def log_tabulated_sums(
    table: Floats, start: float, stop: float, orders: Ints, u: float, mirrored: bool
) -> Any:
    """See the reference."""
    logs = cupy().empty(len(orders))
    scalars = (len(table) - 1, float(start), float(stop), float(u), mirrored)
    for first, last in in_launches(len(orders), _FLOPS_PER_ORDER):
        launch(
            "binomial.tabulated_sums",
            (last - first,),
            64,
            table,
            orders[first:last],
            logs[first:last],
            *scalars,
        )

    return logs


@on_device
def concave_majorant(values: Floats) -> Any:
    """See the reference."""
    hull = cupy().empty(len(values))
    slopes = cupy().empty(len(values))
    corners = cupy().empty(len(values), np.int64)
    launch("hull.concave_majorant", (1,), 128, values, corners, slopes, hull, len(values))
    return hull
