"""The exponentials of many small bidiagonal matrices. batches.cu has the methods."""

from typing import Any

from bernphase_kernels.arrays import Floats
from bernphase_kernels.cuda._launch import blocks, cupy, in_launches, items_that_fit, launch, on_device
from bernphase_kernels.stepping import PIECE_TICKS

_THREADS = 64
# The flops for one phase in one tick, with the ticks past the mean counted in.
_TICK_FLOPS = 24
# A batch's rate × time is at most 1e100, which takes this many squarings.
_MOST_SQUARINGS = 334


@on_device
def many_actions(diag: Floats, upper: Floats, v: Floats, times: Floats) -> Any:
    """See the reference."""
    xp = cupy()
    count, n = diag.shape
    result = xp.empty((count, n))
    ticks = float((-diag.min(axis=1) * times).max()) + PIECE_TICKS

    for first, last in in_launches(count, _TICK_FLOPS * n * ticks, items_that_fit(4 * n)):
        by_phase, links, sums = (rows[first:last].transpose().copy() for rows in (diag, upper, v))
        arrays = by_phase, links, times[first:last], sums, xp.empty(sums.shape)
        launch("batches.many_actions", (blocks(last - first, _THREADS),), _THREADS, *arrays, n, last - first)
        result[first:last] = sums.transpose()

    return result


@on_device
def many_expms(diag: Floats, upper: Floats, times: Floats) -> Any:
    """See the reference."""
    xp = cupy()
    count, n = diag.shape
    result = xp.zeros((count, n, n))

    for first, last in in_launches(count, _MOST_SQUARINGS * n**3 / 3, items_that_fit(n * n)):
        arrays = diag[first:last], upper[first:last], times[first:last], result[first:last]
        launch("batches.many_expms", (last - first,), _THREADS, *arrays, xp.empty((last - first, n, n)), n)

    return result
