"""A vector times the exponential of a bidiagonal matrix. `stepping` explains the two methods.

Uniformization runs many steps on one tile of phases while it is in the L1 cache, and hands the tile's
outflow to the next. Segments of tiles form a pipeline over the threads, and tiles with nothing in them are
skipped. No later value of a phase exceeds the mass at or before it, so the sum stops once that mass times the
remaining Poisson weight is under 2^−48 of every entry. Each step adds about one rounding error, of random sign.

Collocation holds a phase's course over a step by its coefficients in Legendre's polynomials, where the reference has
its
values at the stages. Integration is then tridiagonal, so each phase's 16 × 16 inverse is cheap, and a step costs one
product with it. The value at the end of a step is the sum of the coefficients. Phases that nothing has reached are
skipped.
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
    load,
    magnitude,
    splat,
    splat_at,
    store,
    total,
)
from bernphase_kernels.poisson import poisson_weights
from bernphase_kernels.stepping import FAST_PHASE, excess_growth, march
from bernphase_kernels.threads import run_waves, spans, thread_count

_TILE = 48 * WIDTH
_SEGMENTS = 4
_LEAST_SHARE = 64  # of the steps of collocation, which must outweigh solving each system again
# A task is so many steps of one phase, of which solving a system is worth the second number. A pipeline needs parts.
_TASK_STEPS = 2**18
_SOLVE_STEPS = 15
_LEAST_PARTS = 16
_CUT = 2.0**-48
# Entries under this share of the largest are flushed to 0, which keeps subnormal numbers out.
_FLUSH = 1e-306

# Over a step, P_k has the integral (P_(k+1) − P_(k−1))/(4k + 2), but P_0 has (P_1 + P_0)/2. At the stages, P_16 equals
# P_15. That gives the matrix X, whose row k is the integral of P_k.
_BESIDE = 1 / (4 * np.arange(WIDTH) + 2.0)
_DIAGONAL = np.concatenate([_BESIDE[:1], np.zeros(WIDTH - 2), _BESIDE[-1:]])
_INTEGRALS = np.diag(_DIAGONAL) + np.diag(_BESIDE[:-1], 1) - np.diag(_BESIDE[1:], -1)
_IDENTITY = np.eye(WIDTH)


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
    courses = np.zeros((steps, WIDTH))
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
        scratch = aligned_scratch(WIDTH + 1)
        _collocate_phases(
            decays[phases], gains[phases], x[phases], courses[slice(*shares[share])], floor, scratch
        )

    run_waves(work, len(shares), len(parts))
    return x


@helper
def _solve_phase(z: float, gain: float, solution: Floats) -> Lanes:
    """Set row k of `solution` to a phase's response to the inflow P_k. Returns its response to a constant change.

    For a slow phase both come from (I + z·X)^(−1)·X. A fast phase follows its inflow, and (I + z·X)^(−1) gives its
    distance from that. The pivots are positive, so Thomas's algorithm serves. The last row holds its ratios.
    """
    if z > FAST_PHASE:
        given = _IDENTITY
        factor = -gain
        following = gain
    else:
        given = _INTEGRALS
        factor = gain
        following = 0.0

    row = splat(0.0)
    ratio = 0.0
    for i in range(WIDTH):
        beside = z * _BESIDE[i]
        inverse = 1 / (1 + z * _DIAGONAL[i] + beside * ratio)
        row = fma(splat(beside), row, load(given, i * WIDTH)) * splat(inverse)
        ratio = beside * inverse
        solution[WIDTH, i] = ratio
        store(solution, i * WIDTH, row)

    row = splat(0.0)
    for i in range(WIDTH - 1, -1, -1):
        row = fma(splat(-solution[WIDTH, i]), row, load(solution, i * WIDTH))
        store(solution, i * WIDTH, fma(splat(factor), row, splat(following) * load(_IDENTITY, i * WIDTH)))

    return row


@helper
def _end_step(
    courses: Floats,
    step: int,
    x: float,
    z: float,
    gain: float,
    to_change: Lanes,
    end_change: float,
    response: Lanes,
) -> float:
    """Finish a step from the response to the inflow's variation, and give its end. A fast phase has its gain over z.

    The inflow's level is kept apart from its variation, so that a steady flow passes exactly.
    """
    inflow = gain * courses[np.uint64(step), 0]
    if z > FAST_PHASE:
        base = inflow
        change = x - inflow
    else:
        base = x
        change = inflow - z * x

    store(
        courses, step * WIDTH, fma(splat(base), load(_IDENTITY, 0), fma(splat(change), to_change, response))
    )
    return float(base + (change * end_change + total(response)))


@helper
def _is_faint(courses: Floats, limit: float) -> bool:
    for at in range(0, courses.size, WIDTH):  # noqa: SIM110 (Numba has no generator expressions)
        if not all_at_most(magnitude(load(courses, at)), splat(limit)):
            return False
    return True


@kernel("f1 f1 f1! f2! f f2!", allocates=False)
def _collocate_phases(
    decays: Floats, gains: Floats, v: Floats, courses: Floats, floor: float, solution: Floats
) -> None:
    """Takes v through these steps. `courses` holds the previous phase's, and is left holding the last one's."""
    last = len(courses) - 1
    for j in range(len(v)):
        z = decays[j]
        x = v[j]
        if abs(x) <= floor and (not gains[j] or _is_faint(courses, floor / gains[j])):
            v[j] = 0.0
            for at in range(0, courses.size, WIDTH):
                store(courses, at, splat(0.0))
            continue

        if z > FAST_PHASE:
            gain = gains[j] / z
        else:
            gain = gains[j]
        to_change = _solve_phase(z, gain, solution)
        end_change = total(to_change)

        # Two steps share each load of the solution.
        for step in range(0, len(courses), 2):
            one = splat(0.0)
            other = splat(0.0)
            following = min(step + 1, last) * WIDTH
            for k in range(1, WIDTH):
                row = load(solution, k * WIDTH)
                one = fma(splat_at(courses, step * WIDTH + k), row, one)
                other = fma(splat_at(courses, following + k), row, other)

            x = _end_step(courses, step, x, z, gain, to_change, end_change, one)
            if step < last:
                x = _end_step(courses, step + 1, x, z, gain, to_change, end_change, other)

        v[j] = x
