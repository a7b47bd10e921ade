"""Uniformization of a general sparse chain. chains.cu has the methods."""

from typing import Any

from bernphase_kernels.arrays import Floats, Ints
from bernphase_kernels.cuda._launch import blocks, cupy, in_launches, launch, on_device
from bernphase_kernels.threads import spans

_MOST_THREADS = 512
#: States and moves, beyond which a step is worth a launch of its own; and those that one block takes in a launch.
_ONE_BLOCK = 8192
_BLOCK_WORK = 2**26
_FLOPS_PER_MEAN = 2e6  # for the longest sequence


@on_device
def chain_steps(starts: Ints, sources: Ints, chances: Floats, leave: Floats, x: Floats, steps: int) -> Any:
    """See the reference."""
    n = len(x)
    work = len(x) + len(sources)
    history = cupy().empty((steps + 1, n))
    is_small = work <= _ONE_BLOCK
    history[0] = x
    if is_small:
        threads = min(32 * blocks(n, 32), _MOST_THREADS)
    else:
        threads = 128

    for first, last in spans(steps, _BLOCK_WORK // work if is_small else 1):
        grid = (1 if is_small else blocks(n, threads),)
        arrays = (starts, sources, chances, leave, history[first:])
        launch("chains.chain_steps", grid, threads, *arrays, n, last - first)
    return history


@on_device
def poisson_sums(sequence: Floats, means: Floats) -> Any:
    """See the reference."""
    sums = cupy().empty(len(means))
    for first, last in in_launches(len(means), _FLOPS_PER_MEAN):
        arrays = sequence, means[first:last], sums[first:last]
        launch(
            "chains.poisson_sums", (blocks(last - first, 128),), 128, *arrays, len(sequence) - 1, last - first
        )
    return sums
