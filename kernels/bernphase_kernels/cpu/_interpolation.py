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

from bernphase_kernels.arrays import Floats, Ints
from bernphase_kernels.cpu._jit import kernel
from bernphase_kernels.threads import run_all, spans

#: Below these, a direct sum is as quick.
FEWEST_POINTS, FEWEST_TERMS = 12_000, 200

_DEGREE = 23
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_MOST_VARIATION, _TOLERANCE = 16, 2.0**-45
_CROWDED = 2 * len(_NODES)

_FIRST_OCTAVE, _OCTAVES = -40, 46
_FRACTION_BITS, _BIAS = 52, 1023


def interpolated_sums(
    coeffs: Floats, u: Floats, direct: Callable[[Floats, Floats], Floats], floor: float
) -> Floats:
    splits, starts, edges = _panels(coeffs.shape[1] - 1)
    panel, place, chunks = (
        np.empty(len(u), np.int64),
        np.empty(len(u)),
        [slice(*s) for s in spans(len(u), 2**16)],
    )
    run_all(lambda part: _locate(u[part], splits, starts, panel[part], place[part]), chunks)
    crowded = np.flatnonzero(np.bincount(panel, minlength=len(edges))[:-1] > _CROWDED)
    if not crowded.size:
        return direct(coeffs, u)
    left, right = edges[crowded, None], edges[crowded + 1, None]
    nodes, signed = (left + (right - left) * ((_NODES + 1) / 2)).ravel(), bool(coeffs.min(initial=0) < 0)
    shape = (len(coeffs), len(crowded), len(_NODES))
    values = direct(coeffs, nodes).reshape(shape)
    sizes = direct(np.abs(coeffs), nodes).reshape(shape) if signed else values
    # The first value is taken out, so that a constant comes back exactly.
    series = np.einsum("kj,rpj->rpk", _TO_SERIES, values - values[:, :, :1])
    series[:, :, 0] += values[:, :, 0]
    least = sizes.min(axis=2) + floor / _TOLERANCE
    passed = (sizes.max(axis=2) <= _MOST_VARIATION * least) & (
        np.abs(series[:, :, -3:]).max(axis=2) <= _TOLERANCE * least
    )
    slots = np.full(len(edges), -1)
    slots[crowded] = np.where(passed.all(axis=0), np.arange(len(crowded)), -1)
    sums, series = np.empty((len(coeffs), len(u))), np.ascontiguousarray(series)

    def work(task: tuple[int, slice]) -> None:
        row, part = task
        _evaluate(series[row], slots, panel[part], place[part], sums[row, part])

    run_all(work, [(row, part) for row in range(len(coeffs)) for part in chunks])
    if (rest := np.flatnonzero((slots < 0)[panel])).size:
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


@kernel("f1 i1 i1 i1! f1!")
def _locate(u: Floats, splits: Ints, starts: Ints, panel: Ints, place: Floats) -> None:
    """Each point's panel, or one past the last if it has none, and its place in [−1, 1)."""
    for k, bits in enumerate(u.view(np.int64)):
        octave, fraction = (bits >> _FRACTION_BITS) - _BIAS - _FIRST_OCTAVE, bits & (2**_FRACTION_BITS - 1)
        panel[k], place[k] = starts[_OCTAVES], 0.0
        if 0 <= octave < _OCTAVES:
            panel[k] = starts[octave] + (fraction >> (_FRACTION_BITS - splits[octave]))
            place[k] = ((fraction << splits[octave]) & (2**_FRACTION_BITS - 1)) * 2.0 ** (
                1 - _FRACTION_BITS
            ) - 1


@kernel("f2 i1 i1 f1 f1!")
def _evaluate(series: Floats, slots: Ints, panel: Ints, place: Floats, sums: Floats) -> None:
    """Clenshaw's recurrence in T₂, on the even and the odd terms at once, which halves its chain of latencies."""
    for k in range(len(sums)):
        slot, t = max(slots[panel[k]], 0), place[k]
        twice = 4 * t * t - 2
        even = odd = even_before = odd_before = 0.0
        for j in range(_DEGREE - 1, -1, -2):
            even, even_before = (series[slot, j] - even_before) + twice * even, even
            odd, odd_before = (series[slot, j + 1] - odd_before) + twice * odd, odd
        sums[k] = (even - twice / 2 * even_before) + t * (odd - odd_before)
