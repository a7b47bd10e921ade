"""The pmf of a discrete chain in series: x_j ← x_j − p_j·x_j + p_(j−1)·x_(j−1).

A long chain is `_folded`, and many short ones run side by side. Tiles that are empty, or too far from the exit to
matter any more, are skipped. The state is scaled by 2^500, and flushed to 0 below a true 1e-325, which keeps
subnormal numbers out. Each step adds about one rounding error. The logarithms are in `_log_pmf`.
"""

import numpy as np

from bernphase_kernels.arrays import MODE_WEIGHT, Floats
from bernphase_kernels.cpu._blocks import aligned_copy, flush_rows
from bernphase_kernels.cpu._folded import (
    FLUSH,
    PASS,
    SCALE,
    STATE,
    advance,
    deadlines,
    fold,
    should_fold,
)
from bernphase_kernels.cpu._jit import kernel
from bernphase_kernels.cpu._lanes import WIDTH, fma, load, splat, store
from bernphase_kernels.cpu._log_pmf import adph_log_pmf as adph_log_pmf
from bernphase_kernels.cpu._side_by_side import apart, side_by_side
from bernphase_kernels.threads import run_all, run_waves, spans

_TILE_ROWS = 96
_STEPS_PER_FLUSH = 64
_MOST_STEPS_AT_ONCE = 2**18
_NO_CHECKPOINTS = np.empty((0, 0))


def adph_pmf(alpha: Floats, p: Floats, steps: int) -> tuple[Floats, Floats]:
    """See the reference."""
    if should_fold(*p.shape):
        # What leaves in the spare steps of the last pass is still inside.
        flows = np.zeros((len(p), steps + -steps % PASS))
        left = np.empty(len(p))

        def one_chain(r: int) -> None:
            left[r] = _run_folded(fold(alpha[r], p[r], _TILE_ROWS), flows[r]) + flows[r, steps:].sum()

        run_all(one_chain, range(len(p)))
        return flows[:, :steps] / MODE_WEIGHT, left / MODE_WEIGHT

    # What stays is x − p·x, or (1 − p)·x where that factor is exact. So nothing cancels, fused or not.
    is_small = p < 0.5
    parts = (p, np.where(is_small, 1.0, 0.0), np.where(is_small, -p, 1 - p))
    factors = np.stack([side_by_side(part) for part in parts], axis=2)
    x = side_by_side(alpha * MODE_WEIGHT).copy()
    factors = factors.reshape(len(factors), -1, WIDTH).copy()
    flows = np.empty((len(x), steps, WIDTH))

    def one_group(group: int) -> None:
        for start, stop in spans(steps, max(2**22 // p.shape[1], 64)):
            _advance_side_by_side(x[group], factors[group], flows[group, start:stop])

    run_all(one_group, range(len(x)))
    return apart(flows, len(p)) / MODE_WEIGHT, apart(x, len(p)).sum(axis=1) / MODE_WEIGHT


def _run_folded(tiles: Floats, flow: Floats) -> float:
    """Each tile in turn replaces the flow into it with the flow out of it. Returns the mass that is left."""
    chunks = spans(len(flow), 8192 if len(tiles) > 1 else _MOST_STEPS_AT_ONCE)
    last_steps = deadlines(tiles, len(flow))

    def work(tile: int, chunk: int) -> None:
        start, stop = chunks[chunk]
        last = last_steps[tile]
        if start < last:
            advance(tiles[tile], flow[start : min(stop, last)], _STEPS_PER_FLUSH, _NO_CHECKPOINTS)

    run_waves(work, len(tiles), len(chunks))
    return float((tiles[:, STATE] / tiles[:, SCALE]).sum())


@kernel("f2! f2 f2!")
def _advance_side_by_side(state: Floats, chances: Floats, flow: Floats) -> None:
    """One step for each row of `flow`. Each phase has three rows of `chances`: p, and the two factors of what stays."""
    x = aligned_copy(state, 0)
    factors = aligned_copy(chances, 0)
    for k in range(len(flow)):
        carried = splat(0.0)
        for at in range(0, x.size, WIDTH):
            here = load(x, at)
            stayed = fma(load(factors, 3 * at + 2 * WIDTH), here, load(factors, 3 * at + WIDTH) * here)
            store(x, at, stayed + carried)
            carried = load(factors, 3 * at) * here
        store(flow, k * WIDTH, carried)
        if k % _STEPS_PER_FLUSH == 0:
            flush_rows(x, FLUSH)

    for at in range(0, state.size, WIDTH):
        store(state, at, load(x, at))
