"""Lays the phases of discrete chains out on lanes, so that a phase's neighbour is the row before it.

Many short chains take a lane each. One long chain is *folded*: each lane takes a stretch of it, and the
last row of a lane feeds the first row of the next. Either way every load is aligned.
"""

import numpy as np

from bernphase_kernels.arrays import MODE_WEIGHT, Floats
from bernphase_kernels.cpu._blocks import aligned_rows
from bernphase_kernels.cpu._jit import helper
from bernphase_kernels.cpu._lanes import WIDTH, Lanes, flush, fma, load, shift_up, splat, store

# A true 1e-325 in a state that is scaled by MODE_WEIGHT.
_FLUSH = MODE_WEIGHT * 1e-300 * 1e-25


def should_fold(chains: int, n: int) -> bool:
    return n > 256 or 4 * chains < min(n, WIDTH * 2)


def fold(phases: Floats, tiles: int, rows: int, filler: float) -> Floats:
    """An array over (tile, row, lane), with idle phases put in front."""
    padded = np.concatenate([np.full(tiles * rows * WIDTH - len(phases), filler), phases])
    return padded.reshape(tiles, WIDTH, rows).transpose(0, 2, 1)


@helper
def folded_step(
    x: Floats, source: int, target: int, minus_p: Floats, inflow: float, scratch: Floats
) -> float:
    """One step of a folded tile, from flat index `source` of x to `target`. Returns the flow out of it."""
    last = minus_p.size - WIDTH
    leaving = load(minus_p, last) * load(x, source + last)
    store(scratch, 0, leaving)
    step_rows(x, source, target, minus_p, shift_up(leaving, -inflow))
    return float(0.0 - scratch[WIDTH - 1])


@helper
def step_rows(x: Floats, source: int, target: int, minus_p: Floats, carried: Lanes) -> None:
    """x_j ← x_j − p_j·x_j + p_(j−1)·x_(j−1). Flows are carried with a minus sign, which saves an operation."""
    for at in range(0, minus_p.size, WIDTH):
        here, factor = load(x, source + at), load(minus_p, at)
        store(x, target + at, fma(factor, here, here) - carried)
        carried = factor * here


@helper
def flush_rows(x: Floats, floor: float = _FLUSH) -> None:
    for at in range(0, x.size, WIDTH):
        store(x, at, flush(load(x, at), splat(floor)))


@helper
def negated(chances: Floats) -> Floats:
    minus_p = aligned_rows(len(chances))
    for at in range(0, chances.size, WIDTH):
        store(minus_p, at, splat(0.0) - load(chances, at))
    return minus_p


def side_by_side(chains: Floats) -> Floats:
    """An array over (group, phase, lane). The last group is filled up with repeats."""
    groups = -(-len(chains) // WIDTH)
    return chains[np.arange(groups * WIDTH) % len(chains)].reshape(groups, WIDTH, -1).transpose(0, 2, 1)


def apart(lanes: Floats, count: int) -> Floats:
    return lanes.transpose(0, 2, 1).reshape(len(lanes) * WIDTH, lanes.shape[1])[:count]
