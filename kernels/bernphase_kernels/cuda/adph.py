"""The pmf of a discrete chain in series. stencil.cu and adph_tiles.cu have the methods."""

import math
from typing import Any

from bernphase_kernels.arrays import MODE_WEIGHT, NO_EXPONENT, Floats
from bernphase_kernels.cuda._launch import (
    MOST_GRID_ROWS,
    WARP,
    blocks,
    cupy,
    deliver_all,
    in_launches,
    items_that_fit,
    launch,
    on_device,
    place_of,
    rows_of,
    waves,
)
from bernphase_kernels.cuda.adph_derivatives import HALO, TILE_THREADS
from bernphase_kernels.threads import spans

# A block of the pmf takes so many phases through so many steps, with these flops for each pair.
_MOST_THREADS = 256
_CHUNK = 1024
_STEP_FLOPS = 6


def adph_pmf(alpha: Floats, p: Floats, steps: int) -> tuple[Any, Any]:
    """See the reference."""
    place = place_of(alpha, p)
    pmf = place.empty((len(p), steps))
    left = place.empty(len(p))
    most = min(items_that_fit(3 * p.shape[1] + 2 * steps), MOST_GRID_ROWS)
    for start, stop in in_launches(len(p), _STEP_FLOPS * min(steps, _CHUNK) * p.shape[1], most):
        state = rows_of(alpha, start, stop) * MODE_WEIGHT
        flows = _outflows(state, rows_of(p, start, stop), steps) / MODE_WEIGHT
        pmf[start:stop], left[start:stop] = deliver_all((flows, state.sum(axis=1) / MODE_WEIGHT), place)

    return pmf, left


def _outflows(state: Any, p: Any, steps: int) -> Any:
    """Advance each row of `state`. Returns the flow out of its last phase at each step."""
    chains, n = state.shape
    threads = min(WARP * blocks(n, WARP), _MOST_THREADS)
    flow = cupy().zeros((chains, steps))
    for wave, first, count in waves(blocks(n, threads), blocks(steps, _CHUNK)):
        launch("stencil.stencil_wave", (count, chains), threads, state, p, flow, n, steps, wave, first)
    return flow


@on_device
def adph_log_pmf(alpha: Floats, p: Floats, steps: int) -> tuple[Any, Any]:
    """See the reference."""
    xp = cupy()
    n = len(p)
    state = xp.empty((2, 2, n))
    logs = xp.empty(steps)
    state[0, 0], exponent = xp.frexp(alpha)
    state[0, 1] = xp.where(alpha > 0, exponent.astype(float), NO_EXPONENT)
    halo = HALO if n > TILE_THREADS else 0
    threads = min(32 * blocks(n, 32), TILE_THREADS)
    now, after = state

    for start, stop in spans(steps, halo or 2**18):
        arrays = now, after, p, logs[start:stop]
        launch(
            "adph_tiles.log_pmf_tiles", (blocks(n, threads - halo),), threads, *arrays, n, halo, stop - start
        )
        now, after = after, now

    return logs, xp.log(now[0]) + now[1] * math.log(2)
