"""The values of piecewise Chebyshev series. panels.cu has the method."""

from typing import Any

from bernphase_kernels.arrays import Floats
from bernphase_kernels.cuda._launch import MOST_GRID_ROWS, blocks, cupy, in_launches, launch, on_device

_THREADS = 128
# The flops of a point, besides three for each term.
_SEARCH_FLOPS = 40


@on_device
def piecewise_values(edges: Floats, series: Floats, x: Floats) -> Any:
    """See the reference."""
    rows, panels, terms = series.shape
    values = cupy().empty((rows, len(x)))
    flops = _SEARCH_FLOPS + 3 * terms

    for top, bottom in in_launches(rows, flops * len(x), MOST_GRID_ROWS):
        for first, last in in_launches(len(x), flops):
            grid = blocks(last - first, _THREADS), bottom - top
            arrays = edges, series[top:bottom], x, values[top:bottom]
            launch("panels.piecewise_values", grid, _THREADS, *arrays, panels, terms, len(x), first, last)

    return values
