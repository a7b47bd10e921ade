"""The likelihood gradient of one long chain, by a forward pass and an adjoint pass over its tiles.

With c(k) = weight/f(k), the adjoint b obeys b_j(k) = (1−p_j)·b_j(k+1) + p_j·b_(j+1)(k+1), with c beyond the
last phase. Then ∂/∂alpha = b(0), and ∂/∂p_j = Σ_k x_j(k)·(b_(j+1)(k+1) − b_j(k+1)). A tile keeps x only at
every √K-th step and recomputes the rest. If the tiles' inflows would pass 64 MiB, they too are recomputed,
by halves. So memory is O(n + K·log n).
"""

import math

import numpy as np

from bernphase_kernels.arrays import MODE_WEIGHT, Floats
from bernphase_kernels.cpu._blocks import aligned_rows
from bernphase_kernels.cpu._jit import kernel
from bernphase_kernels.cpu._lanes import WIDTH, fma, load, store
from bernphase_kernels.cpu._layout import flush_rows, fold, folded_step, negated

_TILE_ROWS = 32
_KEPT_VALUES = 2**23

#: Below this pmf, the fixed scaling would lose digits.
_LEAST_PMF = 1e-250


def adjoint_gradient(alpha: Floats, p: Floats, weights: Floats) -> tuple[float, Floats, Floats]:
    """The value is NaN if the pmf is too small at a step that has weight."""
    n, steps = len(p), len(weights)
    tiles = -(-n // (_TILE_ROWS * WIDTH))
    rows, stride = -(-n // (tiles * WIDTH)), max(math.isqrt(steps), 1)
    x, chances = fold(alpha * MODE_WEIGHT, tiles, rows, 0.0).copy(), fold(p, tiles, rows, 1.0).copy()
    slopes, value = np.zeros((tiles, 2, rows, WIDTH)), math.nan
    unit = float(weights.max(initial=0)) or 1.0

    def differentiate(first: int, last: int, flow: Floats, costate: Floats | None) -> Floats:
        """From the flow into these tiles and the adjoint of the flow out, the adjoint of the flow in."""
        nonlocal value
        if last - first > 1 and (last - first) * (steps + stride * rows * WIDTH) > _KEPT_VALUES:
            middle, onward = (first + last) // 2, flow.copy()
            for tile in range(first, middle):
                _forward(x[tile], chances[tile], onward, stride)
            return differentiate(first, middle, flow, differentiate(middle, last, onward, costate))
        kept = []
        for tile in range(first, last):
            inflow, flow = flow, flow.copy()
            kept.append((tile, inflow, _forward(x[tile], chances[tile], flow, stride)))
        if costate is None:
            seen, costate = weights > 0, np.zeros(steps)
            if (pmf := flow[seen] / MODE_WEIGHT).min(initial=1) > _LEAST_PMF:
                value, costate[seen] = float((weights[seen] * np.log(pmf)).sum()), weights[seen] / unit / pmf
        for tile, inflow, checkpoints in reversed(kept):
            _backward(checkpoints, chances[tile], inflow, stride, costate, slopes[tile])
        return costate

    differentiate(0, tiles, np.zeros(steps), None)
    d_alpha, d_p = slopes.transpose(1, 0, 3, 2).reshape(2, -1)[:, -n:]
    return value, d_alpha * unit, d_p / MODE_WEIGHT * unit


@kernel("f2 f2 f1! i")
def _forward(start: Floats, chances: Floats, flow: Floats, stride: int) -> Floats:
    """Replace the flow in by the flow out, and return the state at every stride-th step."""
    x, minus_p, scratch = aligned_rows(len(start)), negated(chances), np.empty(WIDTH)
    checkpoints = np.empty((len(flow) // stride + 1, start.size))
    for at in range(0, start.size, WIDTH):
        store(x, at, load(start, at))
    for block in range(len(checkpoints)):
        flush_rows(x)
        for at in range(0, start.size, WIDTH):
            store(checkpoints, block * start.size + at, load(x, at))
        for k in range(block * stride, min(block * stride + stride, len(flow))):
            flow[k] = folded_step(x, 0, 0, minus_p, flow[k], scratch)
    return checkpoints


@kernel("f2 f2 f1 i f1! f3!")
def _backward(
    checkpoints: Floats, chances: Floats, inflow: Floats, stride: int, costate: Floats, slopes: Floats
) -> None:
    """Replace the adjoint of the flow out by that of the flow in."""
    rows, size = len(chances), chances.size
    history, minus_p, scratch = aligned_rows(stride * rows), negated(chances), np.empty(WIDTH + 1)
    b, d_p = aligned_rows(rows), aligned_rows(rows)
    b[:], d_p[:] = 0.0, 0.0
    for block in range(len(checkpoints) - 1, -1, -1):
        first, count = block * stride, min(stride, len(inflow) - block * stride)
        for at in range(0, size, WIDTH):
            store(history, at, load(checkpoints, block * size + at))
        for k in range(count - 1):
            folded_step(history, k * size, (k + 1) * size, minus_p, inflow[first + k], scratch)
        for k in range(count - 1, -1, -1):
            store(scratch, 0, load(b, 0))
            scratch[WIDTH], costate[first + k] = costate[first + k], scratch[0]
            following = load(scratch, 1)
            for at in range(size - WIDTH, -1, -WIDTH):
                here, factor = load(b, at), load(minus_p, at)
                store(d_p, at, fma(load(history, k * size + at), following - here, load(d_p, at)))
                store(b, at, fma(factor, here, here) - factor * following)
                following = here
        flush_rows(b, 1e-300)
    for at in range(0, size, WIDTH):
        store(slopes, at, load(b, at))
        store(slopes, size + at, load(d_p, at))
