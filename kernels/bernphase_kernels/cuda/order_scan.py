"""One point's BE sum at many orders. binomial.cu has the method."""

from typing import Any

from bernphase_kernels.arrays import Floats, Ints
from bernphase_kernels.cuda._launch import cupy, launch, on_device


@on_device
def log_tabulated_sums(
    table: Floats, start: float, stop: float, orders: Ints, u: float, mirrored: bool
) -> Any:
    """See the reference."""
    logs, scalars = cupy().empty(len(orders)), (len(table) - 1, float(start), float(stop), float(u), mirrored)
    launch("binomial.tabulated_sums", (len(orders),), 64, table, orders, logs, *scalars)
    return logs
