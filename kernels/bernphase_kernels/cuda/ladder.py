"""One step toward the ladder height of a PH/PH/1 queue. ladder.cu has the method."""

from typing import Any

from bernphase_kernels.arrays import Floats
from bernphase_kernels.cuda._launch import blocks, cupy, launch, on_device
from bernphase_kernels.threads import spans

_MOST_THREADS = 256
_CELLS_AT_ONCE = 2**24


@on_device
def ladder_step(
    arrivals: Floats, weights: Floats, service: Floats, entry: Floats, ladder: Floats, stop: float
) -> Any:
    """See the reference."""
    m = arrivals.shape[1]
    n = len(entry)

    xp = cupy()
    threads = min(32 * blocks(n, 256), _MOST_THREADS)
    length = blocks(n, threads)

    # One plane for each quantity of the service chain, folded so that a thread's stretch is a column.
    planes = xp.zeros((5, threads * length))
    planes[0] = 1
    planes[1, 1:n] = service[1, :-1]
    planes[0, :n] = service[0]
    planes[2, :n] = service[2]
    planes[3, :n] = entry
    planes[4, :n] = ladder

    folded = xp.ascontiguousarray(planes.reshape(5, threads, length).transpose(2, 0, 1))
    work = xp.zeros(folded.shape)
    ends = xp.empty(m)

    for first, last in reversed(spans(m, _CELLS_AT_ONCE // max(n, 4096))):
        arrays = arrivals, weights, folded, work, ends
        launch("ladder.ladder_rows", (1,), threads, *arrays, float(stop), m, length, first, last)
    return xp.ascontiguousarray(work[:, :2].transpose(1, 2, 0).reshape(2, -1)[:, :n]), ends
