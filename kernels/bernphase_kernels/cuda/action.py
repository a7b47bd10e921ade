"""A vector times the exponential of a bidiagonal matrix. `stepping` explains the two methods."""

from typing import Any

import numpy as np

from bernphase_kernels.arrays import Floats
from bernphase_kernels.cuda._launch import (
    MOST_GRID_ROWS,
    blocks,
    cupy,
    deliver,
    in_launches,
    items_that_fit,
    launch,
    place_of,
    upload,
    waves,
)
from bernphase_kernels.cuda._stencil import TIMES, run_stencil
from bernphase_kernels.poisson import poisson_reach, poisson_weights
from bernphase_kernels.stepping import FAST_PHASE, RADAU, STAGES, collocation_steps, excess_growth
from bernphase_kernels.threads import spans

_PHASES, _CHUNK = 8, 64
_MOST_WEIGHTS = 2**24


def bidiagonal_action(diag: Floats, upper: Floats, v: Floats, times: Floats) -> Any:
    """See the reference. The times are on the host, and all start from v, side by side."""
    n, pace, growth = len(v), -float(diag.min()), excess_growth(diag, upper)
    place, chain = place_of(diag, upper, v), (upload(diag), upload(upper), upload(v))
    result = cupy().empty((len(times), n))
    result[:] = chain[2]
    steps = np.array([collocation_steps(n, pace, growth, t) if t else -1 for t in times.tolist()])
    early, late = np.flatnonzero(steps == 0), np.flatnonzero(steps > 0)
    ticks = int(mean := pace * times[early].max(initial=0)) + poisson_reach(mean)
    for start, stop in in_launches(len(early), 3000 * n, _MOST_WEIGHTS // ticks):
        result[upload(early[start:stop])] = _uniformize(*chain, pace, times[early[start:stop]])
    count = int(steps.max(initial=1))
    flops = 860 * _CHUNK * min(n, _PHASES * blocks(count, _CHUNK))
    for start, stop in in_launches(len(late), flops, min(items_that_fit(count * STAGES), MOST_GRID_ROWS)):
        result[upload(late[start:stop])] = _collocate(*chain, times[late[start:stop]], count)
    return deliver(result, place)


def _uniformize(diag: Any, upper: Any, v: Any, pace: float, times: Floats) -> Any:
    xp, windows = cupy(), [poisson_weights(pace * t) for t in times.tolist()]
    weights = np.zeros((TIMES * blocks(len(times), TIMES), max(first + len(one) for first, one in windows)))
    for row, (first, window) in zip(weights, windows, strict=False):
        row[first : first + len(window)] = window
    sums, (state, losses, gains) = (
        xp.zeros((len(weights), len(v))),
        xp.zeros((3, len(weights) // TIMES, len(v))),
    )
    state[:], losses[:], gains[:, :-1] = v, -diag / pace, upper / pace
    run_stencil(state, losses, gains, weights.shape[1], upload(weights), sums)
    return sums[: len(times)]


def _collocate(diag: Any, upper: Any, v: Any, times: Floats, steps: int) -> Any:
    xp, radau, lengths = cupy(), upload(RADAU), upload(times / steps)[:, None]
    stages, result = xp.zeros((len(times), steps, STAGES)), xp.empty((len(times), len(v)))
    inflows = xp.concatenate([xp.zeros(1), upper])
    for start, stop in spans(len(v), items_that_fit(4 * STAGES * STAGES * len(times))):
        decays, gains, ends = (
            -diag[start:stop] * lengths,
            inflows[start:stop] * lengths,
            v[start:stop] + 0 * lengths,
        )
        z = decays[:, :, None, None]
        damping = xp.linalg.inv(xp.eye(STAGES) + z * radau)
        solutions = xp.ascontiguousarray(xp.where(z > FAST_PHASE, damping, radau @ damping))
        arrays = decays, gains, solutions, ends, stages, stop - start, steps
        for wave, first, count in waves(blocks(stop - start, _PHASES), blocks(steps, _CHUNK)):
            launch("bidiagonal.collocation_wave", (count, len(times)), _PHASES * STAGES, *arrays, wave, first)
        result[:, start:stop] = ends
    return result
