"""A vector times the exponential of a bidiagonal matrix. `stepping` explains the two methods."""

from typing import Any

import numpy as np

from bernphase_kernels.arrays import Floats
from bernphase_kernels.cuda._launch import (
    FULL_DEVICE,
    MOST_GRID_ROWS,
    WARP,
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

# Uniformization. A block has up to 1024 phases, of which the first are its halo, and serves up to 8 times.
_MOST_THREADS = 256
_THREAD_PHASES = 4
_HALO = 256
_TIMES = 8
# With no halo, a launch takes at most so many steps.
_MOST_STEPS = 4096
# The flops for a phase, a time and a step, with the halo's; and the most weights that are held at once.
_STEP_FLOPS = 8
_MOST_WEIGHTS = 2**24

# Collocation. A block takes so many phases through so many steps, with these flops for each pair.
_PHASES = 8
_CHUNK = 64
_COLLOCATION_FLOPS = 860


def bidiagonal_action(diag: Floats, upper: Floats, v: Floats, times: Floats) -> Any:
    """See the reference. The times are on the host, and all start from v, side by side."""
    n = len(v)
    place = place_of(diag, upper, v)
    growth = excess_growth(diag, upper)
    pace = -float(diag.min())
    diag, upper, v = map(upload, (diag, upper, v))

    # Each time is 0, or early enough for uniformization, or late.
    steps = np.array([collocation_steps(n, pace, growth, t) if t else -1 for t in times.tolist()])
    early = np.flatnonzero(steps == 0)
    late = np.flatnonzero(steps > 0)
    result = cupy().empty((len(times), n))
    if (steps < 0).any():
        result[:] = v

    mean = pace * times[early].max(initial=0)
    ticks = int(mean) + poisson_reach(mean)
    flops = _STEP_FLOPS * max(n * _HALO, _MOST_THREADS * _THREAD_PHASES * _MOST_STEPS)
    for start, stop in in_launches(len(early), flops, _MOST_WEIGHTS // ticks):
        result[upload(early[start:stop])] = _uniformize(diag, upper, v, pace, times[early[start:stop]])

    def collocate(start: Any, count: int) -> Any:
        leading = diag[: len(start)], upper[: len(start) - 1], start
        flops = _COLLOCATION_FLOPS * _CHUNK * min(n, _PHASES * blocks(count, _CHUNK))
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
    """uniformization.cu has the method. A chain that fits one tile needs no halo."""
    xp = cupy()
    n = len(v)
    windows = [poisson_weights(pace * t) for t in times.tolist()]
    steps = max(first + len(window) for first, window in windows)
    weights = np.zeros((len(times), steps))
    for row, (first, window) in zip(weights, windows, strict=True):
        row[first : first + len(window)] = window

    threads = min(WARP * blocks(n, WARP * _THREAD_PHASES), _MOST_THREADS)
    halo = _HALO if n > threads * _THREAD_PHASES else 0
    tiles = blocks(n, threads * _THREAD_PHASES - halo)

    # Times share a block, and with it the steps, only as far as the device stays full.
    group = min(
        max(tiles * threads * len(times) // FULL_DEVICE, blocks(len(times), MOST_GRID_ROWS), 1), _TIMES
    )
    grid = tiles, blocks(len(times), group)
    mixing = upload(weights), xp.empty((len(times), n))
    states = xp.empty((2, n))

    for count, (first, last) in enumerate(spans(steps, halo or _MOST_STEPS)):
        after = states[count % 2]
        sizes = n, halo, len(times), group, steps, first, last
        launch(
            "uniformization.uniformized_tiles", grid, threads, diag, upper, v, after, *mixing, pace, *sizes
        )
        v = after

    return mixing[1]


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
