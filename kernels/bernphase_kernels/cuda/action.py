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
from bernphase_kernels.stepping import (
    FAST_PHASE,
    FIRST_TRIAL,
    RADAU,
    STAGES,
    collocation_steps,
    excess_growth,
    try_few_steps,
)
from bernphase_kernels.threads import spans

_PHASES = 8
_CHUNK = 64
_MOST_WEIGHTS = 2**24


def bidiagonal_action(diag: Floats, upper: Floats, v: Floats, times: Floats) -> Any:
    """See the reference. The times are on the host, and all start from v, side by side."""
    n = len(v)
    pace = -float(diag.min())
    growth = excess_growth(diag, upper)
    place = place_of(diag, upper, v)
    diag, upper, v = map(upload, (diag, upper, v))
    result = cupy().empty((len(times), n))
    result[:] = v

    # Each time is 0, or early enough for uniformization, or late.
    steps = np.array([collocation_steps(n, pace, growth, t) if t else -1 for t in times.tolist()])
    early = np.flatnonzero(steps == 0)
    late = np.flatnonzero(steps > 0)

    mean = pace * times[early].max(initial=0)
    ticks = int(mean) + poisson_reach(mean)
    for start, stop in in_launches(len(early), 3000 * n, _MOST_WEIGHTS // ticks):
        result[upload(early[start:stop])] = _uniformize(diag, upper, v, pace, times[early[start:stop]])

    def collocate(start: Any, count: int) -> Any:
        leading = diag[: len(start)], upper[: len(start) - 1], start
        flops = 860 * _CHUNK * min(n, _PHASES * blocks(count, _CHUNK))
        parts = in_launches(len(late), flops, min(items_that_fit(count * STAGES), MOST_GRID_ROWS))
        return cupy().concatenate([_collocate(*leading, times[late[a:b]], count) for a, b in parts])

    if late.size:
        trial = None if growth else try_few_steps(collocate, v, FIRST_TRIAL, pace * times.max(), at_once=1)
        found, unsettled, _ = trial or (cupy().empty((len(late), n)), n, 0)
        if unsettled:
            found[:, :unsettled] = collocate(v[:unsettled], int(steps.max()))
        result[upload(late)] = found

    return deliver(result, place)


def _uniformize(diag: Any, upper: Any, v: Any, pace: float, times: Floats) -> Any:
    xp = cupy()
    windows = [poisson_weights(pace * t) for t in times.tolist()]
    weights = np.zeros((TIMES * blocks(len(times), TIMES), max(first + len(one) for first, one in windows)))
    for row, (first, window) in zip(weights, windows, strict=False):
        row[first : first + len(window)] = window

    sums = xp.zeros((len(weights), len(v)))
    state, losses, gains = xp.zeros((3, len(weights) // TIMES, len(v)))
    state[:] = v
    losses[:] = -diag / pace
    gains[:, :-1] = upper / pace
    run_stencil(state, losses, gains, weights.shape[1], upload(weights), sums)
    return sums[: len(times)]


def _collocate(diag: Any, upper: Any, v: Any, times: Floats, steps: int) -> Any:
    xp = cupy()
    radau = upload(RADAU)
    lengths = upload(times / steps)[:, None]
    stages = xp.zeros((len(times), steps, STAGES))
    result = xp.empty((len(times), len(v)))
    inflows = xp.concatenate([xp.zeros(1), upper])

    for start, stop in spans(len(v), items_that_fit(4 * STAGES * STAGES * len(times))):
        decays = -diag[start:stop] * lengths
        gains = inflows[start:stop] * lengths
        ends = v[start:stop] + 0 * lengths
        z = decays[:, :, None, None]
        damping = xp.linalg.inv(xp.eye(STAGES) + z * radau)
        solutions = xp.ascontiguousarray(xp.where(z > FAST_PHASE, damping, radau @ damping))
        arrays = decays, gains, solutions, ends, stages, stop - start, steps
        for wave, first, count in waves(blocks(stop - start, _PHASES), blocks(steps, _CHUNK)):
            launch("bidiagonal.collocation_wave", (count, len(times)), _PHASES * STAGES, *arrays, wave, first)
        result[:, start:stop] = ends

    return result
