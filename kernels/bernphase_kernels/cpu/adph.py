"""The pmf of a discrete chain in series: x_j ← x_j − p_j·x_j + p_(j−1)·x_(j−1).

A tile of phases takes many steps while it is in the L1 cache, and hands its outflow to the next tile. Tiles
along one diagonal of (tile, time) are independent, and run on different threads. Empty tiles are skipped.
The state is scaled by 2^500, and flushed to 0 below a true 1e-325, which keeps subnormal numbers out. Each
step adds about one rounding error, of random sign.
"""

import math

import numpy as np

from bernphase_kernels.arrays import MODE_WEIGHT, NO_EXPONENT, Floats
from bernphase_kernels.cpu._blocks import aligned_rows
from bernphase_kernels.cpu._jit import helper, kernel
from bernphase_kernels.cpu._lanes import WIDTH, load, splat, store
from bernphase_kernels.cpu._layout import (
    apart,
    flush_rows,
    fold,
    folded_step,
    negated,
    should_fold,
    side_by_side,
    step_rows,
)
from bernphase_kernels.threads import run_all, spans

_TILE_ROWS = 96
_STEPS_PER_FLUSH = 64


def adph_pmf(alpha: Floats, p: Floats, steps: int) -> tuple[Floats, Floats]:
    """See the reference."""
    pmf, left = np.zeros((len(p), steps)), np.empty(len(p))
    if should_fold(*p.shape):

        def one_chain(r: int) -> None:
            left[r] = _run_folded(alpha[r] * MODE_WEIGHT, p[r], pmf[r])

        run_all(one_chain, range(len(p)))
    else:
        x, chances = side_by_side(alpha * MODE_WEIGHT).copy(), side_by_side(p).copy()
        flows = np.empty((len(x), steps, WIDTH))
        run_all(lambda g: _advance(x[g], chances[g], flows[g].reshape(-1), False), range(len(x)))
        pmf, left = apart(flows, len(p)), apart(x, len(p)).sum(axis=1)
    return pmf / MODE_WEIGHT, left / MODE_WEIGHT


def _run_folded(alpha: Floats, p: Floats, flow: Floats) -> float:
    """Each tile in turn replaces the flow into it with the flow out of it."""
    tiles = -(-len(p) // (_TILE_ROWS * WIDTH))
    rows = -(-len(p) // (tiles * WIDTH))
    x, chances = fold(alpha, tiles, rows, 0.0).copy(), fold(p, tiles, rows, 1.0).copy()
    chunks = spans(len(flow), 4096 if tiles > 1 else 2**16)

    def work(task: tuple[int, int]) -> None:
        tile, part = task[0], flow[slice(*chunks[task[1]])]
        if x[tile].any() or part.any():
            _advance(x[tile], chances[tile], part, True)

    for wave in range(tiles + len(chunks) - 1):
        run_all(work, [(tile, wave - tile) for tile in range(tiles) if 0 <= wave - tile < len(chunks)])
    return float(x.sum())


@kernel("f2! f2 f1! b")
def _advance(state: Floats, chances: Floats, flow: Floats, folded: bool) -> None:
    """`flow` has one entry per step if folded, and otherwise one per step and lane."""
    x, minus_p, scratch, last = (
        aligned_rows(len(state)),
        negated(chances),
        np.empty(WIDTH),
        state.size - WIDTH,
    )
    for at in range(0, state.size, WIDTH):
        store(x, at, load(state, at))
    for k in range(len(flow) if folded else len(flow) // WIDTH):
        if folded:
            flow[k] = folded_step(x, 0, 0, minus_p, flow[k], scratch)
        else:
            store(flow, k * WIDTH, load(chances, last) * load(x, last))
            step_rows(x, 0, 0, minus_p, splat(0.0))
        if k % _STEPS_PER_FLUSH == 0:
            flush_rows(x)
    for at in range(0, state.size, WIDTH):
        store(state, at, load(x, at))


def adph_log_pmf(alpha: Floats, p: Floats, steps: int) -> tuple[Floats, Floats]:
    """See the reference."""
    fraction, exponent = np.frexp(np.append(0, alpha))
    state = np.array([fraction, np.where(fraction > 0, exponent, NO_EXPONENT)])
    logs, chances = np.empty(steps), np.append(1, p)
    for start, stop in spans(steps, 2**24 // len(p)):
        _advance_unbounded(state, chances, logs[start:stop])
    with np.errstate(divide="ignore"):
        return logs, np.log(state[0, 1:]) + state[1, 1:] * math.log(2)


@helper
def _power_of_two(exponent: float) -> float:
    """For a whole exponent up to 0. It is 0 below −1022."""
    # Adding 2^52 leaves the whole number in the low bits, with no conversion that AVX2 lacks.
    biased = np.float64(max(exponent, -1023.0) + (1023.0 + 2.0**52)).view(np.int64)
    return float(np.int64(biased << 52).view(np.float64))


@helper
def _step_unbounded(x: Floats, exponents: Floats, p: Floats, new_x: Floats, new_exponents: Floats) -> None:
    for k in range(len(p) - 1):
        j = k + 1
        stayed = x[j] - p[j] * x[j] if p[j] < 0.5 else (1 - p[j]) * x[j]
        own = exponents[j] if stayed > 0 else NO_EXPONENT
        top = max(own, exponents[k])
        value = stayed * _power_of_two(own - top) + p[k] * x[k] * _power_of_two(exponents[k] - top)
        bits = np.float64(value).view(np.int64)
        more = np.int64(bits >> 52 | 0x4330000000000000).view(np.float64) - (1023.0 + 2.0**52)
        fraction = np.int64(bits & 0xFFFFFFFFFFFFF | 0x3FF0000000000000).view(np.float64)
        new_x[j] = fraction if value > 0 else 0.0
        new_exponents[j] = top + more if value > 0 else NO_EXPONENT


@kernel("f2! f1 f1!")
def _advance_unbounded(state: Floats, p: Floats, logs: Floats) -> None:
    """The rows of `state` are fractions and binary exponents. Entry 0 is an empty phase in front."""
    now, after = state.copy(), state.copy()
    for k in range(len(logs)):
        logs[k] = math.log(p[-1] * now[0, -1]) + now[1, -1] * math.log(2)
        _step_unbounded(now[0], now[1], p, after[0], after[1])
        now, after = after, now
    for j in range(len(p)):
        state[0, j], state[1, j] = now[0, j], now[1, j]
