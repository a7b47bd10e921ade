"""The pmf of a discrete chain in series: x_j ← x_j − p_j·x_j + p_(j−1)·x_(j−1).

A tile of phases takes many steps while it is in the L1 cache, and hands its outflow to the next tile. Tiles
along one diagonal of (tile, time) are independent, and run on different threads. Empty tiles are skipped.
The state is scaled by 2^500, and flushed to 0 below a true 1e-325, which keeps subnormal numbers out. Each
step adds about one rounding error. A long chain is `_folded`, and many short ones run side by side.
"""

import math

import numpy as np

from bernphase_kernels.arrays import MODE_WEIGHT, NO_EXPONENT, Floats
from bernphase_kernels.cpu._blocks import aligned_copy, flush_rows
from bernphase_kernels.cpu._folded import FLUSH, SCALE, STATE, factors, fold, should_fold, two_steps
from bernphase_kernels.cpu._jit import helper, kernel
from bernphase_kernels.cpu._lanes import WIDTH, fma, load, splat, store, total
from bernphase_kernels.cpu._side_by_side import apart, side_by_side
from bernphase_kernels.threads import run_all, run_waves, spans

_TILE_ROWS = 96
_STEPS_PER_FLUSH = 64
_MOST_STEPS_AT_ONCE = 2**18


def adph_pmf(alpha: Floats, p: Floats, steps: int) -> tuple[Floats, Floats]:
    """See the reference."""
    if should_fold(*p.shape):
        # Steps are taken in pairs, so what leaves in a spare one is still inside.
        flows, left = np.zeros((len(p), steps + steps % 2)), np.empty(len(p))

        def one_chain(r: int) -> None:
            left[r] = _run_folded(fold(alpha[r], p[r], _TILE_ROWS), flows[r]) + (
                flows[r, -1] if steps % 2 else 0
            )

        run_all(one_chain, range(len(p)))
        return flows[:, :steps] / MODE_WEIGHT, left / MODE_WEIGHT
    x, minus_p = side_by_side(alpha * MODE_WEIGHT).copy(), side_by_side(-p).copy()
    flows = np.empty((len(x), steps, WIDTH))

    def one_group(group: int) -> None:
        for start, stop in spans(steps, max(2**22 // p.shape[1], 64)):
            _advance_side_by_side(x[group], minus_p[group], flows[group, start:stop])

    run_all(one_group, range(len(x)))
    return apart(flows, len(p)) / MODE_WEIGHT, apart(x, len(p)).sum(axis=1) / MODE_WEIGHT


def _run_folded(tiles: Floats, flow: Floats) -> float:
    """Each tile in turn replaces the flow into it with the flow out of it. Returns the mass that is left."""
    if len(tiles) == 1 and len(flow) <= _MOST_STEPS_AT_ONCE:
        return _advance_folded(tiles[0], flow)
    chunks = spans(len(flow), 4096 if len(tiles) > 1 else _MOST_STEPS_AT_ONCE) or [(0, 0)]
    left = np.empty(len(tiles))

    def work(tile: int, chunk: int) -> None:
        left[tile] = _advance_folded(tiles[tile], flow[slice(*chunks[chunk])])

    run_waves(work, len(tiles), len(chunks))
    return float(left.sum())


@kernel("f3! f1!")
def _advance_folded(tile: Floats, flow: Floats) -> float:
    """Returns the mass that is left in the tile."""
    if not (tile[STATE].any() or flow.any()):
        return 0.0
    z, (stay, link) = aligned_copy(tile[STATE], 1), factors(tile)
    for k in range(0, len(flow), 2):
        flow[k], flow[k + 1] = two_steps(z, WIDTH, WIDTH, stay, link, flow[k], flow[k + 1])
        if k % _STEPS_PER_FLUSH == 0:
            flush_rows(z, FLUSH)
    left = splat(0.0)
    for at in range(0, stay.size, WIDTH):
        store(tile[STATE], at, load(z, WIDTH + at))
        left = left + load(z, WIDTH + at) / load(tile[SCALE], at)
    return float(total(left))


@kernel("f2! f2 f2!")
def _advance_side_by_side(state: Floats, minus_chances: Floats, flow: Floats) -> None:
    x, minus_p = aligned_copy(state, 0), aligned_copy(minus_chances, 0)
    for k in range(len(flow)):
        # Flows are carried with a minus sign, which saves an operation.
        carried = splat(0.0)
        for at in range(0, x.size, WIDTH):
            here, factor = load(x, at), load(minus_p, at)
            store(x, at, fma(factor, here, here) - carried)
            carried = factor * here
        store(flow, k * WIDTH, splat(0.0) - carried)
        if k % _STEPS_PER_FLUSH == 0:
            flush_rows(x, FLUSH)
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
