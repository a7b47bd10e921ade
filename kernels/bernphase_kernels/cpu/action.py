"""A vector times the exponential of a bidiagonal matrix. `stepping` explains the two methods.

Uniformization runs many steps on one tile of phases while it is in the L1 cache, and hands the tile's
outflow to the next. Segments of tiles form a pipeline over the threads, and tiles with nothing in them are
skipped. No later value of a phase exceeds the mass at or before it, so the sum stops once that mass times the
remaining Poisson weight is under 2^−48 of every entry. Each step adds about one rounding error, of random sign.

Collocation inverts one 16 × 16 matrix per phase, and then costs one product with it per step. In the basis of
Legendre's polynomials, integration is tridiagonal, which makes that inverse cheap. Phases that nothing has reached
are skipped.
"""

import math

import numpy as np

from bernphase_kernels.arrays import Floats
from bernphase_kernels.cpu._blocks import aligned_rows, aligned_scratch
from bernphase_kernels.cpu._jit import helper, kernel
from bernphase_kernels.cpu._lanes import (
    WIDTH,
    Lanes,
    all_at_most,
    fma,
    last_lane,
    load,
    magnitude,
    splat,
    splat_at,
    store,
)
from bernphase_kernels.poisson import poisson_weights
from bernphase_kernels.stepping import FAST_PHASE, LEGENDRE, excess_growth, march
from bernphase_kernels.threads import run_waves, spans, thread_count

_TILE = 48 * WIDTH
_SEGMENTS = 4
_LEAST_SHARE = 64  # of the steps of collocation, which must outweigh solving each system again
_SCRATCH_ROWS = 2 * WIDTH + 6
# A task is so many steps of one phase, of which solving a system is worth the second number. A pipeline needs parts.
_TASK_STEPS = 2**18
_SOLVE_STEPS = 30
_LEAST_PARTS = 16
_CUT = 2.0**-48
# Entries under this share of the largest are flushed to 0, which keeps subnormal numbers out.
_FLUSH = 1e-306

# RADAU = _FROM_LEGENDRE·X·LEGENDRE, where X is tridiagonal. Over a step, P_k has the integral
# (P_(k+1) − P_(k−1))/(4k + 2), but for P_0, which has (P_1 + P_0)/2. At the stages, P_16 equals P_15.
_IDENTITY = np.eye(WIDTH)
_FROM_LEGENDRE = np.linalg.inv(LEGENDRE)
_BESIDE = 1 / (4 * np.arange(WIDTH) + 2.0)
_DIAGONAL = np.concatenate([_BESIDE[:1], np.zeros(WIDTH - 2), _BESIDE[-1:]])
_INTEGRALS = (np.diag(_DIAGONAL) + np.diag(_BESIDE[:-1], 1) - np.diag(_BESIDE[1:], -1)) @ LEGENDRE


def bidiagonal_action(diag: Floats, upper: Floats, v: Floats, times: Floats) -> Floats:
    """See the reference."""
    return march(_uniformize, _collocate, diag, upper, v, times)


def _uniformize(diag: Floats, upper: Floats, v: Floats, t: float) -> Floats:
    """Σ_k Poisson(k; pace·t)·v·P^k, with P = I + A/pace."""
    pace = -diag.min()
    n = len(v)
    first, weights = poisson_weights(pace * t)
    weights = np.append(np.zeros(first), weights)

    # The rows are those of `_sweep`.
    state = np.zeros((4, n + -n % WIDTH))
    state[0, :n] = v
    state[1, :n] = diag / pace
    state[2, 1:n] = upper / pace
    floor = np.abs(v).max() * _FLUSH

    chunk = max(256, 2**22 // n)
    segments = spans(state.shape[1], WIDTH * max(-(-n // (WIDTH * max(_SEGMENTS, n >> 15))), 64))

    def advance(weights: Floats) -> None:
        edge = np.zeros(len(weights))
        chunks = spans(len(weights), chunk)

        def work(segment: int, part: int) -> None:
            steps = slice(*chunks[part])
            _sweep(state, *segments[segment], weights[steps], edge[steps], floor)

        run_waves(work, len(segments), len(chunks))

    done = 0
    while done < len(weights):
        # First to where the Poisson weights have run out; only a deep tail needs more.
        count = int(min(max(pace * t - done, 0) + 32 + 9 * math.sqrt(pace * t), 32 * chunk))
        advance(weights[done : done + count])
        done += count
        if _is_complete(state, weights[done:].sum(), floor):
            break

    return state[3, :n].copy()


@kernel("f2! i i f1 f1! f")
def _sweep(state: Floats, first: int, last: int, weights: Floats, edge: Floats, floor: float) -> None:
    """Take one step per weight on these phases. `edge` is the phase before them at each step, and then their last.

    The rows of `state` are x, the diagonal and the superdiagonal over q, and the sum.
    """
    local = aligned_rows(4 * _TILE // WIDTH + 1).reshape(-1)
    at_x = WIDTH
    at_diag = WIDTH + _TILE
    at_upper = WIDTH + 2 * _TILE
    at_sum = WIDTH + 3 * _TILE

    for start in range(first, last, _TILE):
        size = min(_TILE, last - start)
        if not (edge.any() or state[0, start : start + size].any()):
            continue

        for row in range(4):
            for j in range(0, size, WIDTH):
                store(local, WIDTH + row * _TILE + j, load(state, row * state.shape[1] + start + j))

        for k, weight in enumerate(weights):
            inflow = edge[k]
            edge[k] = local[at_x + size - 1]
            local[at_x - 1] = inflow
            for j in range(size - WIDTH, -1, -WIDTH):
                x = load(local, at_x + j)
                if weight:
                    store(local, at_sum + j, fma(splat(weight), x, load(local, at_sum + j)))
                stayed = fma(load(local, at_diag + j), x, x)
                store(local, at_x + j, fma(load(local, at_upper + j), load(local, at_x + j - 1), stayed))

        for j in range(size):
            if abs(local[at_x + j]) > floor:
                state[0, start + j] = local[at_x + j]
            else:
                state[0, start + j] = 0.0
            state[3, start + j] = local[at_sum + j]


@kernel("f2 f f")
def _is_complete(state: Floats, remaining: float, floor: float) -> bool:
    """Whether the Poisson weight that remains can change no entry."""
    upstream = 0.0
    for j in range(state.shape[1]):
        # Nothing passes a zero on the superdiagonal.
        upstream = abs(state[0, j]) + (upstream if state[2, j] else 0.0)
        if not remaining * upstream <= _CUT * abs(state[3, j]) + floor:
            return False
    return True


def _collocate(diag: Floats, upper: Floats, v: Floats, t: float, steps: int) -> Floats:
    stages = np.zeros((steps, WIDTH))
    x = v.copy()
    decays = diag * (-t / steps)
    gains = np.append(0, upper * (t / steps))

    # What is negligible now stays so, unless the matrix makes entries grow.
    floor = 0.0
    if not excess_growth(diag, upper):
        floor = np.abs(v).max() * _FLUSH

    # Each thread takes its share of the steps through all the phases, behind the one before. The bits are the same.
    shares = spans(steps, -(-steps // min(thread_count(), -(-steps // _LEAST_SHARE))))
    size = _TASK_STEPS * len(shares) // (steps + _SOLVE_STEPS)
    if len(shares) > 1:
        size = min(size, len(v) // _LEAST_PARTS)
    parts = spans(len(v), max(size, WIDTH))

    def work(share: int, part: int) -> None:
        phases = slice(*parts[part])
        scratch = aligned_scratch(_SCRATCH_ROWS)
        _collocate_phases(
            decays[phases], gains[phases], x[phases], stages[slice(*shares[share])], floor, scratch
        )

    run_waves(work, len(shares), len(parts))
    return x


@helper
def _solve_stages(z: float, system: Floats, solution: Floats) -> Lanes:
    """Set `solution` to (I + z·RADAU)^(−1), times RADAU for a slow phase. Returns the sum of its rows.

    The tridiagonal I + z·X has positive pivots, so Thomas's algorithm serves. The last row of `system` holds those.
    """
    if z > FAST_PHASE:
        given = LEGENDRE
    else:
        given = _INTEGRALS

    row = splat(0.0)
    ratio = 0.0
    for i in range(WIDTH):
        below = z * _BESIDE[i] * (i > 0)
        inverse = 1 / (1 + z * _DIAGONAL[i] + below * ratio)
        row = fma(splat(below), row, load(given, i * WIDTH)) * splat(inverse)
        ratio = z * _BESIDE[i] * inverse
        system[WIDTH, i] = ratio
        store(system, i * WIDTH, row)

    for i in range(WIDTH - 2, -1, -1):
        row = fma(splat(-system[WIDTH, i]), row, load(system, i * WIDTH))
        store(system, i * WIDTH, row)

    for i in range(0, WIDTH, 2):
        one = splat(0.0)
        other = splat(0.0)
        for k in range(WIDTH):
            row = load(system, k * WIDTH)
            one = fma(splat(_FROM_LEGENDRE[i, k]), row, one)
            other = fma(splat(_FROM_LEGENDRE[i + 1, k]), row, other)
        store(solution, i * WIDTH, one)
        store(solution, (i + 1) * WIDTH, other)

    sums = splat(0.0)
    for i in range(WIDTH):
        sums = sums + load(solution, i * WIDTH)
    return sums


@helper
def _keep_variation(stages: Floats, step: int, varying: Floats) -> None:
    """The inflow's level is kept apart from its variation, so that a steady flow passes exactly."""
    at = min(step, len(stages) - 1) * WIDTH
    store(varying, (step & 3) * WIDTH, load(stages, at) - splat_at(stages, at + WIDTH - 1))


@helper
def _end_step(
    stages: Floats, step: int, x: float, z: float, gain: float, to_constant: Floats, response: Lanes
) -> float:
    """Finish a step from the response to the inflow's variation, and give its end. A fast phase has its gain over z."""
    inflow = gain * stages[np.uint64(step), WIDTH - 1]
    if z > FAST_PHASE:
        base = inflow
        change = x - inflow
    else:
        base = x
        change = inflow - z * x

    values = splat(base) + fma(splat(change), load(to_constant, 0), response)
    store(stages, step * WIDTH, values)
    return float(last_lane(values))


@helper
def _is_faint(stages: Floats, limit: float) -> bool:
    for at in range(0, stages.size, WIDTH):  # noqa: SIM110 (Numba has no generator expressions)
        if not all_at_most(magnitude(load(stages, at)), splat(limit)):
            return False
    return True


@kernel("f1 f1 f1! f2! f f2!", allocates=False)
def _collocate_phases(
    decays: Floats, gains: Floats, v: Floats, stages: Floats, floor: float, scratch: Floats
) -> None:
    """Takes v through these steps. `stages` holds the previous phase's values, and is left holding the last one's."""
    solution = scratch[:WIDTH]
    system = scratch[WIDTH : 2 * WIDTH + 1]
    to_constant = scratch[2 * WIDTH + 1 : 2 * WIDTH + 2]
    varying = scratch[2 * WIDTH + 2 :]
    for j in range(len(v)):
        z = decays[j]
        x = v[j]
        if abs(x) <= floor and (not gains[j] or _is_faint(stages, floor / gains[j])):
            v[j] = 0.0
            for at in range(0, stages.size, WIDTH):
                store(stages, at, splat(0.0))
            continue

        if z > FAST_PHASE:
            gain = gains[j] / z
        else:
            gain = gains[j]

        store(to_constant, 0, _solve_stages(z, system, solution))
        for i in range(WIDTH):
            if z > FAST_PHASE:
                store(
                    solution,
                    i * WIDTH,
                    splat(gain) * (load(_IDENTITY, i * WIDTH) - load(solution, i * WIDTH)),
                )
            else:
                store(solution, i * WIDTH, splat(gain) * load(solution, i * WIDTH))

        _keep_variation(stages, 0, varying)
        _keep_variation(stages, 1, varying)
        for step in range(0, len(stages), 2):
            _keep_variation(stages, step + 2, varying)
            _keep_variation(stages, step + 3, varying)

            # Two steps share each load of the solution. The last stage has no variation.
            one = splat(0.0)
            other = splat(0.0)
            at = (step & 3) * WIDTH
            for k in range(WIDTH - 1):
                row = load(solution, k * WIDTH)
                one = fma(splat_at(varying, at + k), row, one)
                other = fma(splat_at(varying, at + WIDTH + k), row, other)

            x = _end_step(stages, step, x, z, gain, to_constant, one)
            if step + 1 < len(stages):
                x = _end_step(stages, step + 1, x, z, gain, to_constant, other)

        v[j] = x
