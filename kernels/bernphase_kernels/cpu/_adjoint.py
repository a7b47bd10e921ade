"""The likelihood gradient of one long chain, by a forward pass and an adjoint pass over its folded tiles.

With c(k) = weight/f(k), the adjoint of z obeys b_j(k) = (1−p_j)·b_j(k+1) + b_(j+1)(k+1), with c beyond the last
phase. Then ∂/∂alpha_j = S_j·b_j(0), and ∂/∂p_j = M_j/p_j − Σ_k z_j(k)·b_j(k+1). M_j, the expected moves out of phase
j, needs no sum over k: every path from there or before makes one, so it is Σ_(i≤j) alpha_i·∂/∂alpha_i. Errors are
relative to the sum of those two terms.

A tile keeps z only at every √K-th step and recomputes the rest. If the tiles' inflows would pass 64 MiB, they too
are recomputed, by halves. So memory is O(n + K·log n). Where b is 0, nothing is recomputed.
"""

import math

import numpy as np

from bernphase_kernels.arrays import MODE_WEIGHT, Floats
from bernphase_kernels.cpu._blocks import aligned_copy, aligned_rows, flush_rows
from bernphase_kernels.cpu._folded import (
    LARGEST_SCALE,
    PASS,
    SCALE,
    STATE,
    advance,
    deadlines,
    factors,
    fold,
    two_steps,
    unfold,
)
from bernphase_kernels.cpu._jit import helper, kernel
from bernphase_kernels.cpu._lanes import WIDTH, first_lane, fma, load, shift_down, store
from bernphase_kernels.threads import run_waves, spans

# A tile of so many rows stays in the L1 cache, with its history.
_TILE_ROWS = 64
_KEPT_VALUES = 2**23

#: Below this pmf, the fixed scaling would lose digits.
_LEAST_PMF = 1e-250
# The adjoint is kept under the first, and flushed to 0 under the second, which keeps subnormal numbers out.
_LARGEST_ADJOINT = 1e290
_LEAST_ADJOINT = 1e-300


def adjoint_gradient(alpha: Floats, p: Floats, weights: Floats) -> tuple[float, Floats, Floats]:
    """The log-likelihood and its derivatives. The value is NaN if the pmf is too small at a step that has weight."""
    tiles = fold(alpha, p, _TILE_ROWS)
    steps = len(weights) + -len(weights) % PASS
    stride = PASS * max(math.isqrt(steps) // PASS, 1)
    size = tiles[0, STATE].size

    # A task is a chunk of strides. With several tiles it is short, so that the pipeline fills.
    steps_per_task = 8192 if len(tiles) > 1 else 2**16
    chunks = spans(math.ceil(steps / stride), math.ceil(steps_per_task / stride))
    slopes = np.zeros((len(tiles), 2, *tiles.shape[2:]))
    value = math.nan
    unit = 1.0

    last_steps = deadlines(tiles, steps)

    def forward(first: int, last: int, flows: list[Floats], checkpoints: Floats) -> None:
        states = tiles[first:last].copy()

        def work(r: int, chunk: int) -> None:
            start, stop = chunks[chunk]
            span = slice(start * stride, stop * stride)
            if span.start >= last_steps[first + r]:
                flows[r + 1][span] = 0
                checkpoints[r, start:stop] = 0
                return
            flows[r + 1][span] = flows[r][span]
            advance(states[r], flows[r + 1][span], stride, checkpoints[r, start:stop])

        run_waves(work, last - first, len(chunks))

    def differentiate(first: int, last: int, flow: Floats, costate: Floats | None) -> Floats:
        """From the flow into these tiles and the adjoint of the flow out, the adjoint of the flow in."""
        nonlocal value, unit
        if last - first > 1 and (last - first) * (steps + stride * size) > _KEPT_VALUES:
            middle = (first + last) // 2
            onward = flow.copy()
            forward(first, middle, [onward] * (middle - first + 1), np.empty((middle - first, 0, size)))
            return differentiate(first, middle, flow, differentiate(middle, last, onward, costate))

        # Row r of `flows` goes into tile first + r, and comes out of the one before.
        count = last - first
        flows = np.empty((count + 1, steps))
        checkpoints = np.empty((count, -(-steps // stride), size))
        flows[0] = flow
        forward(first, last, list(flows), checkpoints)
        if costate is None:
            value, unit, costate = _seed(flows[count], weights)

        def backward(stage: int, chunk: int) -> None:
            r = count - 1 - stage
            start, stop = chunks[-1 - chunk]
            span = slice(start * stride, stop * stride)
            _backward(
                tiles[first + r],
                checkpoints[r, start:stop],
                flows[r, span],
                stride,
                costate[span],
                slopes[first + r],
            )

        run_waves(backward, count, len(chunks))
        return costate

    differentiate(0, len(tiles), np.zeros(steps), None)
    with np.errstate(over="ignore", invalid="ignore"):
        d_alpha = unfold(slopes[:, 0] * tiles[:, SCALE], len(p)) * unit
        d_p = np.cumsum(alpha * d_alpha) / p - unfold(slopes[:, 1], len(p)) / MODE_WEIGHT * unit
        return value, d_alpha, d_p


def _seed(flow: Floats, weights: Floats) -> tuple[float, float, Floats]:
    """The log-likelihood, and c in a unit that leaves room for the adjoint to shrink by a lane's scale."""
    costate = np.zeros(len(flow))
    pmf = np.where(weights > 0, flow[: len(weights)] / MODE_WEIGHT, 1.0)
    least = float(pmf.min(initial=1))
    if not least > _LEAST_PMF:
        return math.nan, 1.0, costate

    top = float(weights.max(initial=0)) or 1.0
    lift = min(LARGEST_SCALE, _LARGEST_ADJOINT * least)
    costate[: len(weights)] = weights / top * lift / pmf
    return float((weights * np.log(pmf)).sum()), top / lift, costate


@helper
def _two_steps_back(
    z: Floats, source: int, stay: Floats, link: Floats, b: Floats, visits: Floats, costate: Floats, k: int
) -> None:
    """Steps k + 1 and k, from the state before both. The state between them is formed again on the way."""
    start = load(b, 0)
    start_middle = fma(load(stay, 0), start, load(b, WIDTH))
    after = shift_down(start, costate[k + 1]) * load(link, 0)
    after_middle = shift_down(start_middle, costate[k]) * load(link, 0)
    costate[k] = first_lane(start_middle)
    costate[k + 1] = first_lane(start)

    for at in range(stay.size - WIDTH, -1, -WIDTH):
        here = load(b, at)
        factor = load(stay, at)
        middle = fma(factor, here, after)
        store(b, at, fma(factor, middle, after_middle))
        # Loading the factor again, after that store, leaves AVX2 enough registers.
        early = load(z, source + at)
        late = fma(load(stay, at), early, load(z, source + at - WIDTH))
        store(visits, at, fma(early, middle, fma(late, here, load(visits, at))))
        after = here
        after_middle = middle


@kernel("f3 f2 f1 i f1! f3!")
def _backward(
    tile: Floats, checkpoints: Floats, inflow: Floats, stride: int, costate: Floats, slopes: Floats
) -> None:
    """Replace the adjoint of the flow out by that of the flow in. `slopes` carries b and Σ z·b."""
    if not (slopes[0].any() or costate.any()):
        return

    stay, link = factors(tile)
    rows = tile.shape[1]
    history = aligned_rows((stride // 2 + 1) * (rows + 1))
    slot = (rows + 1) * WIDTH
    b = aligned_copy(slopes[0], 0)
    visits = aligned_copy(slopes[1], 0)

    for block in range(len(checkpoints) - 1, -1, -1):
        first = block * stride
        pairs = min(stride, len(inflow) - first) // 2

        # Each block's states are recomputed from its checkpoint, and then the adjoint goes back through them.
        for at in range(0, stay.size, WIDTH):
            store(history, WIDTH + at, load(checkpoints, block * stay.size + at))
        for pair in range(pairs):
            source = WIDTH + pair * slot
            k = first + 2 * pair
            two_steps(history, source, source + slot, stay, link, inflow[k], inflow[k + 1])
        for pair in range(pairs - 1, -1, -1):
            _two_steps_back(history, WIDTH + pair * slot, stay, link, b, visits, costate, first + 2 * pair)
        flush_rows(b, _LEAST_ADJOINT)

    for at in range(0, stay.size, WIDTH):
        store(slopes, at, load(b, at))
        store(slopes, stay.size + at, load(visits, at))
