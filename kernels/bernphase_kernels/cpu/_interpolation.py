"""Many points at one order, through the checked panels that `interpolation` describes.

A point's panel and its place there come exactly from its bits.
"""

from collections.abc import Callable

import numpy as np

from bernphase_kernels.arrays import Bools, Floats, Ints
from bernphase_kernels.cpu._jit import helper, kernel
from bernphase_kernels.interpolation import CROWDED, DEGREE, FIRST_OCTAVE, OCTAVES, checked_series, sum_panels
from bernphase_kernels.threads import run_all, spans

_FRACTION_BITS = 52
_BIAS = 1023


def interpolated_sums(
    coeffs: Floats, u: Floats, direct: Callable[[Floats, Floats], Floats], floor: float
) -> Floats:
    """`be_sum`, by series on the panels that are crowded and pass the check, and by `direct` elsewhere."""
    splits, starts, edges = sum_panels(coeffs.shape[1] - 1)
    parts = spans(len(u), 2**18)
    counts = np.zeros((len(parts), len(edges)), np.int64)
    run_all(lambda k: _count(u[slice(*parts[k])], splits, starts, counts[k]), range(len(parts)))
    crowded = np.flatnonzero(counts.sum(axis=0)[:-1] > CROWDED)
    if not crowded.size:
        return direct(coeffs, u)

    series, passed = checked_series(coeffs, edges[crowded], edges[crowded + 1], direct, floor)

    # Each panel's place among the series, or −1 if it has none that serves every row.
    slots = np.full(len(edges), -1)
    slots[crowded] = np.where(passed, np.arange(len(crowded)), -1)
    sums = np.empty((len(coeffs), len(u)))

    missed = np.zeros(len(u), bool)
    tasks = spans(len(u), max(2**15 // max(len(coeffs), 1), 1024))
    run_all(lambda span: _evaluate(series, slots, splits, starts, u, *span, sums, missed), tasks)
    rest = np.flatnonzero(missed)
    if rest.size:
        sums[:, rest] = direct(coeffs, u[rest])

    return sums


@helper
def _locate(u: float, splits: Ints, starts: Ints) -> tuple[int, float]:
    """The point's panel, or one past the last if it has none, and its place in [−1, 1)."""
    bits = np.float64(u).view(np.int64)
    octave = (bits >> _FRACTION_BITS) - _BIAS - FIRST_OCTAVE
    fraction = bits & (2**_FRACTION_BITS - 1)
    if not 0 <= octave < OCTAVES:
        return starts[OCTAVES], 0.0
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

            for j in range(DEGREE - 1, -1, -2):
                even_next = (series[r, slot, j] - even_before) + twice * even
                odd_next = (series[r, slot, j + 1] - odd_before) + twice * odd
                even_before = even
                odd_before = odd
                even = even_next
                odd = odd_next
            sums[r, k] = (even - twice / 2 * even_before) + t * (odd - odd_before)
