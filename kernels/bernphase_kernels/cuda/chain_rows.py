"""A curve of each of many Bernstein chains, with its density and that density's variation. See binomial.cu."""

from typing import Any

from bernphase_kernels.arrays import Floats, Ints
from bernphase_kernels.cuda._launch import (
    blocks,
    cupy,
    deliver,
    in_launches,
    launch,
    on_device,
    place_of,
    upload,
)

_THREADS = 64
_FLOPS_PER_POINT = 4e5  # for a walk at the greatest order


def fill_rows(knots: Floats, nodes: Ints, knot_bounds: Ints, bounds: Ints, falling: bool) -> Any:
    """See the reference."""
    count = len(bounds) - 1
    place = place_of(knots)
    filled = cupy().empty((2, int(bounds[-1])))
    arrays = map(upload, (knots, nodes, knot_bounds, bounds))
    launch("binomial.fill_rows", (count,), _THREADS, *arrays, filled[0], filled[1], falling)
    return deliver(filled, place)


@on_device
def log_row_sums(
    coeffs: Floats, variations: Floats, bounds: Ints, rows: Ints, u: Floats, falling: bool
) -> Any:
    """See the reference."""
    logs = cupy().empty((3, len(u)))
    arrays = coeffs, variations, bounds, rows, u, logs
    for first, last in in_launches(len(u), _FLOPS_PER_POINT):
        grid = (blocks(last - first, _THREADS),)
        launch("binomial.log_row_sums", grid, _THREADS, *arrays, len(u), first, last, falling)
    return logs
