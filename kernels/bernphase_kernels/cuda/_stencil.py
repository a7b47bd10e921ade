"""Drives stencil.cu, which serves both the ADPH pmf and the bidiagonal action."""

from typing import Any

from bernphase_kernels.cuda._launch import blocks, cupy, launch, waves

_MOST_THREADS = 256
_CHUNK = 1024
#: The rows of `weights` and `sums` for each row of the state.
TIMES = 8


def run_stencil(
    state: Any, losses: Any, gains: Any, steps: int, weights: Any = None, sums: Any = None
) -> Any:
    """Advance each row of `state`, adding it to `sums` by the `weights`. Returns the flow out of the last phase."""
    chains, n = state.shape
    threads = min(32 * blocks(n, 32), _MOST_THREADS)
    flow = cupy().zeros((chains, steps))
    for wave, first, count in waves(blocks(n, threads), blocks(steps, _CHUNK)):
        arrays = state, losses, gains, flow, weights, sums
        launch("stencil.stencil_wave", (count, chains), threads, *arrays, n, steps, wave, first)
    return flow
