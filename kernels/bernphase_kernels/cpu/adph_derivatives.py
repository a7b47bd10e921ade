"""Derivatives of the ADPH pmf. The Jacobian is in `_jacobian`.

A long chain's gradient comes from `_adjoint`. Many short chains, and a chain whose pmf is too small for that,
take the reference's forward recursions instead, one chain per lane, in a single pass and O(n) memory. f and
H are rescaled together every 16 steps, which cancels in every ratio. If f(k) is under 2^−1200 of the adjoint
vector, the value is NaN. Each step adds a few rounding errors, relative to G + H for the derivatives in p.
"""

import math

import numpy as np

from bernphase_kernels.accelerated_em import climb
from bernphase_kernels.arrays import MODE_WEIGHT, Floats, Ints
from bernphase_kernels.cpu._adjoint import adjoint_gradient
from bernphase_kernels.cpu._blocks import aligned_rows
from bernphase_kernels.cpu._folded import should_fold
from bernphase_kernels.cpu._jacobian import adph_jacobian as adph_jacobian
from bernphase_kernels.cpu._jit import helper, kernel
from bernphase_kernels.cpu._lanes import WIDTH, Lanes, flush, fma, load, splat, store
from bernphase_kernels.cpu._side_by_side import apart, side_by_side
from bernphase_kernels.threads import run_all, spans

_STEPS_PER_RESCALE = 16
_FLUSH = 2.0**-900
_LEAST_PMF = 2.0**-700

# A row of phases keeps its six quantities together.
_ALPHA, _P, _F, _H, _D_ALPHA, _D_P = range(0, 6 * WIDTH, WIDTH)
_ROW = 6 * WIDTH
# Above this, a scaled pmf can be divided by its scale without underflow.
_SAFE_QUOTIENT = 1e-150


def step_totals(steps: Ints, weights: Floats, count: int) -> Floats:
    """See the reference, which NumPy already does in one pass."""
    return np.asarray(np.bincount(steps, weights, count), float)


def adph_climb(alpha: Floats, p: Floats, shares: Floats, cycles: int) -> tuple[Floats, Floats, Floats]:
    """See the reference."""
    return climb(adph_gradient, alpha, p, shares, cycles)


def adph_gradient(alpha: Floats, p: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """See the reference."""
    value = np.full(len(p), math.nan)
    d_alpha, d_p = np.empty((2, *p.shape))
    if should_fold(*p.shape):

        def one_chain(r: int) -> None:
            value[r], d_alpha[r], d_p[r] = adjoint_gradient(alpha[r], p[r], weights)

        run_all(one_chain, range(len(p)))

    rest = np.isnan(value)
    if rest.any():
        value[rest], d_alpha[rest], d_p[rest] = _by_lanes(alpha[rest], p[rest], weights)
    return value, d_alpha, d_p


def _by_lanes(alpha: Floats, p: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """The forward recursions, with one chain to a lane."""
    count, n = p.shape
    state = np.zeros((-(-count // WIDTH), n, 6, WIDTH))
    state[:, :, 0] = side_by_side(alpha)
    state[:, :, 1] = side_by_side(p)
    state[:, -1, 2] = state[:, -1, 1] * MODE_WEIGHT
    logs = np.zeros((len(state), 2, WIDTH))

    def work(groups: tuple[int, int]) -> None:
        for start, stop in spans(len(weights), max(2**22 // n, 256)):
            _accumulate(state[slice(*groups)], weights[start:stop], logs[slice(*groups)])

    run_all(work, spans(len(state), 30_000 // (n * len(weights) + 1)))
    return logs[:, 0].ravel()[:count], apart(state[:, :, 4], count), apart(state[:, :, 5], count) / p


@helper
def _rescale(local: Floats, scratch: Floats, log_scale: Floats) -> Lanes:
    """Bring f and H back to about 2^500. Returns each lane's Σ alpha·f."""
    size = splat(0.0)
    for at in range(0, local.size, _ROW):
        size = size + load(local, at + _F) + load(local, at + _H)

    store(scratch, 0, size)
    for lane in range(WIDTH):
        power = 0
        if 0 < scratch[lane] < 2.0**470:
            power = min(500 - math.frexp(scratch[lane])[1], 1000)

        scratch[lane] = 1.0
        if power:
            scratch[lane] = math.ldexp(1.0, power)
        log_scale[lane] -= power * math.log(2)

    factor = load(scratch, 0)
    sums = splat(0.0)
    for at in range(0, local.size, _ROW):
        f = flush(load(local, at + _F) * factor, splat(_FLUSH))
        store(local, at + _F, f)
        store(local, at + _H, flush(load(local, at + _H) * factor, splat(_FLUSH)))
        sums = fma(load(local, at + _ALPHA), f, sums)

    return sums


@helper
def _step(local: Floats, share: Lanes) -> Lanes:
    """Add share·f and share·(G − H) to the derivatives, and go on by one step. Returns each lane's Σ alpha·f."""
    g = splat(0.0)
    sums = splat(0.0)
    for at in range(0, local.size, _ROW):
        alpha = load(local, at + _ALPHA)
        p = load(local, at + _P)
        f = load(local, at + _F)
        h = load(local, at + _H)
        if at + _ROW < local.size:
            following = load(local, at + _ROW + _F)
        else:
            following = splat(0.0)

        g = fma(alpha, f, g)
        store(local, at + _D_ALPHA, fma(share, f, load(local, at + _D_ALPHA)))
        store(local, at + _D_P, fma(share, g - h, load(local, at + _D_P)))
        stay = splat(1.0) - p
        store(local, at + _H, fma(p, g, stay * h))
        f = fma(p, following, stay * f)
        store(local, at + _F, f)
        sums = fma(alpha, f, sums)

    return sums


@helper
def _log_unscaled(pmf: float) -> float:
    if pmf > _SAFE_QUOTIENT:
        return math.log(pmf / MODE_WEIGHT)
    if pmf > _LEAST_PMF:
        return math.log(pmf) - math.log(MODE_WEIGHT)
    return math.nan


@kernel("f4! f1 f3!")
def _accumulate(state: Floats, weights: Floats, logs: Floats) -> None:
    """logs[group] holds each lane's value so far, and the logarithm of its scale."""
    local = aligned_rows(6 * state.shape[1])
    scratch = np.empty(WIDTH)
    for group in range(len(state)):
        for at in range(0, local.size, WIDTH):
            store(local, at, load(state, group * local.size + at))

        sums = splat(0.0)
        for k, weight in enumerate(weights):
            if k % _STEPS_PER_RESCALE == 0:
                sums = _rescale(local, scratch, logs[group, 1])

            share = splat(0.0)
            if weight:
                store(scratch, 0, sums)
                for lane in range(WIDTH):
                    logs[group, 0, lane] += weight * (_log_unscaled(scratch[lane]) + logs[group, 1, lane])
                share = splat(weight) / sums
            sums = _step(local, share)

        for at in range(0, local.size, WIDTH):
            store(state, group * local.size + at, load(local, at))
