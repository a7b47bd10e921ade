"""Uniformization of a general sparse chain. chains.cu has the methods."""

from typing import Any

from bernphase_kernels.arrays import Floats, Ints
from bernphase_kernels.cuda._launch import blocks, cupy, launch, on_device


@on_device
def chain_steps(starts: Ints, sources: Ints, chances: Floats, leave: Floats, x: Floats, steps: int) -> Any:
    """See the reference."""
    history, threads = cupy().empty((steps + 1, len(x))), min(32 * blocks(len(x), 32), 512)
    history[0] = x
    launch("chains.chain_steps", (1,), threads, starts, sources, chances, leave, history, len(x), steps)
    return history


@on_device
def poisson_sums(sequence: Floats, means: Floats) -> Any:
    """See the reference."""
    sums = cupy().empty(len(means))
    launch(
        "chains.poisson_sums",
        (blocks(len(means), 128),),
        128,
        sequence,
        means,
        sums,
        len(sequence) - 1,
        len(means),
    )
    return sums
