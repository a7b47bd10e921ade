"""Norms of the difference between piecewise polynomials, by subdivision.

On each stretch between neighbouring edges of either function, the difference d has degree 15, so 16 Gauss
points give ∫d and ∫d² exactly. Its Chebyshev series c settles the rest: |d| ≤ Σ|c_k|; d keeps its sign
if |c_0| ≥ Σ_(k>0) |c_k|; and it is monotone if |c_1| ≥ Σ_(k>1) k²·|c_k|. A stretch is halved until those
tests decide, or until it is so nearly straight that we can cut it at its root. The relative error is
1e-9 for the maximum and 1e-8 for ∫|d|, beside the rounding of the two functions themselves.
"""

import math

import numpy as np

from bernphase_kernels.arrays import Floats
from bernphase_kernels.cpu._jit import helper, kernel
from bernphase_kernels.cpu._lanes import WIDTH, Lanes, fma, load, magnitude, splat, splat_at, store, total
from bernphase_kernels.panels import GAUSS_NODES, GAUSS_TO_SERIES, GAUSS_WEIGHTS, TO_SERIES
from bernphase_kernels.threads import run_all, spans

_AT_LEFT_END = (-1.0) ** np.arange(WIDTH)
_SLOPE_BOUNDS = np.arange(WIDTH) ** 2.0
# A stretch is halved at most so often.
_DEEPEST = 24

# A stretch that bends by less than this share of its slope is cut at its chord's root. The error goes with the square.
_STRAIGHT = 5e-5

# The rounding of a difference, as a share of the target's size, and the least that is allowed for.
_NOISE = 8e-16
_LEAST_NOISE = 1e-305

# The relative error of the maximum.
_PEAK_ERROR = 1e-9


def gap_norms(edges: Floats, rows: Floats, target_edges: Floats, target: Floats) -> Floats:
    """See the reference."""
    if edges.ndim == 2:
        return np.array([gap_norms(*one, target_edges, target) for one in zip(edges, rows, strict=True)])

    norms = np.zeros((len(rows), 3))

    def work(span: tuple[int, int]) -> None:
        _merge_panels(edges, rows[slice(*span)], target_edges, target, norms[slice(*span)])

    run_all(work, spans(len(rows), 50_000 // (len(edges) + len(target_edges))))
    return norms


@helper
def _transform(values: Floats, start: int, matrix: Floats) -> Lanes:
    """The 16 values from flat index `start`, times a 16 × 16 matrix."""
    even = splat(0.0)
    odd = splat(0.0)
    for k in range(0, WIDTH, 2):
        even = fma(splat_at(values, start + k), load(matrix, k * WIDTH), even)
        odd = fma(splat_at(values, start + k + 1), load(matrix, (k + 1) * WIDTH), odd)
    return even + odd


@helper
def _at_gauss(series: Floats, start: int, left: float, right: float) -> Lanes:
    """The series at flat index `start`, at the Gauss points of [left, right] ⊂ [−1, 1], by Clenshaw's rule."""
    t = fma(load(GAUSS_NODES, 0), splat((right - left) / 2), splat((right + left) / 2))
    latest = splat(0.0)
    previous = splat(0.0)
    for k in range(WIDTH - 1, 0, -1):
        following = fma(t + t, latest, splat_at(series, start + k) - previous)
        previous = latest
        latest = following
    return fma(t, latest, splat_at(series, start) - previous)


@helper
def _area(at_gauss: Lanes) -> float:
    """The size of the mean over the stretch."""
    return abs(float(total(at_gauss * load(GAUSS_WEIGHTS, 0)))) / 2


@helper
def _settle(gap: Lanes, noise: float, peak: float, stack: Floats, series: Floats) -> tuple[float, float]:
    """The mean of |d| over one stretch, and the running maximum.

    A row of the stack holds a part's Gauss values, its share of the stretch, and whether its area is owed.
    """
    store(stack, 0, gap)
    stack[0, WIDTH] = 1.0
    stack[0, WIDTH + 1] = 1.0
    mean = 0.0
    top = 0

    while top >= 0:
        at = top * stack.shape[1]
        share = stack[top, WIDTH]
        owed = stack[top, WIDTH + 1] > 0
        c = _transform(stack, at, GAUSS_TO_SERIES)
        store(series, 0, c)
        level = abs(series[0])
        slope = abs(series[1])
        reach = total(magnitude(c))
        peak = max(peak, abs(total(c)), abs(total(c * load(_AT_LEFT_END, 0))))
        final = not reach - level > noise or share < 2.0**-_DEEPEST

        # The part's area is known if d keeps its sign there, or is nearly straight.
        if owed and (final or reach <= 2 * level):
            mean += share * _area(load(stack, at))
            owed = False
        elif owed and reach - level - slope <= _STRAIGHT * slope + noise:
            if level < slope:
                root = -series[0] / series[1]
            else:
                root = 1.0
            mean += share * (1 + root) / 2 * _area(_at_gauss(series, 0, -1.0, root))
            mean += share * (1 - root) / 2 * _area(_at_gauss(series, 0, root, 1.0))
            owed = False

        # Its peak is known if it cannot pass the peak so far, or if d is monotone.
        if not owed and (
            final
            or reach <= peak * (1 + _PEAK_ERROR)
            or total(magnitude(c) * load(_SLOPE_BOUNDS, 0)) <= 2 * slope
        ):
            top -= 1
            continue

        for half in range(2):
            store(stack, at + half * stack.shape[1], _at_gauss(series, 0, half - 1.0, float(half)))
            stack[top + half, WIDTH] = share / 2
            stack[top + half, WIDTH + 1] = owed

        top += 1

    return mean, peak


@helper
def _local(edges: Floats, panel: int, x: float) -> float:
    return float(2 * (x - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1)


@kernel("f1 f3 f1 f2 f2!")
def _merge_panels(edges: Floats, rows: Floats, target_edges: Floats, target: Floats, norms: Floats) -> None:
    """Walk along both sets of edges at once. p is the rows' panel, and q the target's."""
    panels = len(edges) - 1
    target_panels = len(target_edges) - 1
    row_series = np.empty((len(rows), WIDTH))
    target_series = np.empty(WIDTH)
    stack = np.empty((_DEEPEST + 3, WIDTH + 2))
    series = np.empty(WIDTH)
    p = 0
    q = 0
    left = edges[0]

    while p < panels or q < target_panels:
        if p < panels:
            row_end = edges[p + 1]
        else:
            row_end = math.inf
        if q < target_panels:
            target_end = target_edges[q + 1]
        else:
            target_end = math.inf

        right = min(row_end, target_end)
        wanted = splat(0.0)
        if q < target_panels and target.shape[1] == 1:
            wanted = splat(target[q, 0])
        elif q < target_panels:
            store(target_series, 0, _transform(target, q * WIDTH, TO_SERIES))
            wanted = _at_gauss(
                target_series, 0, _local(target_edges, q, left), _local(target_edges, q, right)
            )

        # Among subnormal numbers, halving a stretch no longer shrinks the noise.
        noise = _NOISE * total(magnitude(wanted)) / 4 + _LEAST_NOISE
        for r in range(len(rows)):
            gap = splat(0.0) - wanted
            if p < panels:
                if left == edges[p]:
                    store(row_series, r * WIDTH, _transform(rows, (r * panels + p) * WIDTH, TO_SERIES))
                gap = gap + _at_gauss(row_series, r * WIDTH, _local(edges, p, left), _local(edges, p, right))
            mean, norms[r, 0] = _settle(gap, noise, norms[r, 0], stack, series)
            norms[r, 1] += (right - left) * mean
            norms[r, 2] += total(gap * splat((right - left) / 2) * gap * load(GAUSS_WEIGHTS, 0))

        p += right == row_end
        q += right == target_end
        left = right
