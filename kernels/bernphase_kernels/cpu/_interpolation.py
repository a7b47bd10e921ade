"""Many points at one order in O(n + points): a Chebyshev series on each crowded panel, checked before use.

Whatever its coefficients, the sum varies in u on the scale σ = √((e^u − 1)/n) of its weights, so 24 nodes resolve a
panel of 4σ. Each octave of u is cut into a power of two of equal panels. A point's panel and its place there then
come exactly from its bits.

That resolution is relative to the largest value nearby. A panel is therefore used only if the sum of magnitudes
varies by less than a factor of 16 over it, and its last three coefficients are under 2^−45 of the least. The error is
then within about 3e-13 of the sum of magnitudes. Other points are summed directly.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from bernphase_kernels.arrays import Bools, Floats, Ints
from bernphase_kernels.cpu._jit import helper, kernel
from bernphase_kernels.threads import run_all, spans

#: Below these, a direct sum is as quick.
FEWEST_POINTS = 12_000
FEWEST_TERMS = 200

_DEGREE = 23
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
MOST_VARIATION = 16
TOLERANCE = 2.0**-45
_CROWDED = 2 * len(_NODES)

_FIRST_OCTAVE = -40
_OCTAVES = 46
_FRACTION_BITS = 52
_BIAS = 1023


def interpolated_sums(
    coeffs: Floats, u: Floats, direct: Callable[[Floats, Floats], Floats], floor: float
) -> Floats:
    """`be_sum`, by series on the panels that are crowded and pass the check, and by `direct` elsewhere."""
    splits, starts, edges = _panels(coeffs.shape[1] - 1)
    parts = spans(len(u), 2**18)
    counts = np.zeros((len(parts), len(edges)), np.int64)
    run_all(lambda k: _count(u[slice(*parts[k])], splits, starts, counts[k]), range(len(parts)))
    crowded = np.flatnonzero(counts.sum(axis=0)[:-1] > _CROWDED)
    if not crowded.size:
        return direct(coeffs, u)

    left = edges[crowded, None]
    right = edges[crowded + 1, None]
    nodes = (left + (right - left) * ((_NODES + 1) / 2)).ravel()
    signed = bool(coeffs.min(initial=0) < 0)
    shape = (len(coeffs), len(crowded), len(_NODES))
    values = direct(coeffs, nodes).reshape(shape)
    if signed:
        sizes = direct(np.abs(coeffs), nodes).reshape(shape)
    else:
        sizes = values

    # The first value is taken out, so that a constant comes back exactly.
    series = np.einsum("kj,rpj->rpk", _TO_SERIES, values - values[:, :, :1])
    series[:, :, 0] += values[:, :, 0]

    least = sizes.min(axis=2) + floor / TOLERANCE
    is_level = sizes.max(axis=2) <= MOST_VARIATION * least
    is_resolved = np.abs(series[:, :, -3:]).max(axis=2) <= TOLERANCE * least
    passed = is_level & is_resolved

    # Each panel's place among the series, or −1 if it has none that serves every row.
    slots = np.full(len(edges), -1)
    slots[crowded] = np.where(passed.all(axis=0), np.arange(len(crowded)), -1)
    sums = np.empty((len(coeffs), len(u)))
    series = np.ascontiguousarray(series)

    missed = np.zeros(len(u), bool)
    tasks = spans(len(u), max(2**15 // max(len(coeffs), 1), 1024))
    run_all(lambda span: _evaluate(series, slots, splits, starts, u, *span, sums, missed), tasks)
    rest = np.flatnonzero(missed)
    if rest.size:
        sums[:, rest] = direct(coeffs, u[rest])

    return sums


@functools.lru_cache(maxsize=2)
def _panels(n: int) -> tuple[Ints, Ints, Floats]:
    """For each octave, log₂ of its number of panels and the index of its first; and all the edges."""
    octaves = 2.0 ** np.arange(_FIRST_OCTAVE, _FIRST_OCTAVE + _OCTAVES)
    widest = np.minimum(4 * np.sqrt(np.expm1(octaves) / n), np.minimum(octaves, 1) / 4)
    splits = np.ceil(np.log2(octaves / widest)).astype(np.int64)
    lefts = [start * (1 + np.arange(2**k) / 2**k) for start, k in zip(octaves, splits, strict=True)]
    return splits, np.append(0, np.cumsum(2**splits)), np.append(np.concatenate(lefts), 2 * octaves[-1])


@helper
def _locate(u: float, splits: Ints, starts: Ints) -> tuple[int, float]:
    """The point's panel, or one past the last if it has none, and its place in [−1, 1)."""
    bits = np.float64(u).view(np.int64)
    octave = (bits >> _FRACTION_BITS) - _BIAS - _FIRST_OCTAVE
    fraction = bits & (2**_FRACTION_BITS - 1)
    if not 0 <= octave < _OCTAVES:
        return starts[_OCTAVES], 0.0
    panel = starts[octave] + (fraction >> (_FRACTION_BITS - splits[octave]))
    within = (fraction << splits[octave]) & (2**_FRACTION_BITS - 1)
    return panel, within * 2.0 ** (1 - _FRACTION_BITS) - 1


@kernel("f1 i1 i1 i1!")
def _count(u: Floats, splits: Ints, starts: Ints, counts: Ints) -> None:
    for point in u:
        counts[_locate(point, splits, starts)[0]] += 1


@kernel("f3 i1 i1 i1 f1 i i f2! b1!")
def _evaluate(
    series: Floats,
    slots: Ints,
    splits: Ints,
    starts: Ints,
    u: Floats,
    start: int,
    stop: int,
    sums: Floats,
    missed: Bools,
) -> None:
    """Clenshaw's recurrence in T₂, on the even and the odd terms at once, which halves its chain of latencies."""
    for r in range(len(series)):
        for k in range(start, stop):
            panel, t = _locate(u[k], splits, starts)
            slot = np.uint64(max(slots[panel], 0))
            missed[k] = slots[panel] < 0
            twice = 4 * t * t - 2
            even = 0.0
            odd = 0.0
            even_before = 0.0
            odd_before = 0.0

            for j in range(_DEGREE - 1, -1, -2):
                even_next = (series[r, slot, j] - even_before) + twice * even
                odd_next = (series[r, slot, j + 1] - odd_before) + twice * odd
                even_before = even
                odd_before = odd
                even = even_next
                odd = odd_next
            sums[r, k] = (even - twice / 2 * even_before) + t * (odd - odd_before)
