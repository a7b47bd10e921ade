"""The pmf of a discrete chain in series. stencil.cu and adph.cu have the methods."""

import math
from typing import Any

from bernphase_kernels.arrays import MODE_WEIGHT, NO_EXPONENT, Floats
from bernphase_kernels.cuda._launch import (
    MOST_GRID_ROWS,
    blocks,
    cupy,
    deliver,
    items_that_fit,
    launch,
    on_device,
    place_of,
    upload,
)
from bernphase_kernels.cuda._stencil import run_stencil
from bernphase_kernels.threads import spans


def adph_pmf(alpha: Floats, p: Floats, steps: int) -> tuple[Any, Any]:
    """See the reference."""
    place = place_of(alpha, p)
    pmf, left = place.empty((len(p), steps)), place.empty(len(p))
    for start, stop in spans(len(p), min(items_that_fit(3 * p.shape[1] + 2 * steps), MOST_GRID_ROWS)):
        state, chances = upload(alpha[start:stop]) * MODE_WEIGHT, upload(p[start:stop])
        pmf[start:stop] = deliver(run_stencil(state, chances, chances, steps) / MODE_WEIGHT, place)
        left[start:stop] = deliver(state.sum(axis=1) / MODE_WEIGHT, place)
    return pmf, left


@on_device
def adph_log_pmf(alpha: Floats, p: Floats, steps: int) -> tuple[Any, Any]:
    """See the reference."""
    xp, n = cupy(), len(p)
    state, logs = xp.empty((2, 2, n)), xp.empty(steps)
    state[0, 0], exponent = xp.frexp(alpha)
    state[0, 1] = xp.where(alpha > 0, exponent.astype(float), NO_EXPONENT)
    # An even number of steps per launch leaves the state in the first buffer.
    for start, stop in spans(steps, 2 * blocks(2**26, n + 512)):
        launch(
            "adph.adph_log_pmf",
            (1,),
            min(32 * blocks(n, 32), 512),
            state,
            p,
            logs[start:stop],
            n,
            stop - start,
        )
    return logs, xp.log(state[steps % 2, 0]) + state[steps % 2, 1] * math.log(2)
