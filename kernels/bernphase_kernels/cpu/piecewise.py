"""The values of piecewise Chebyshev series, by Clenshaw's recurrence, to a few roundings of the largest term.

Neighbouring points mostly share a panel, and sixteen that do are taken at once.
"""

import numpy as np

from bernphase_kernels.arrays import Floats
from bernphase_kernels.cpu._jit import helper, kernel
from bernphase_kernels.cpu._lanes import WIDTH, Lanes, all_at_most, first_lane, fma, load, splat, store
from bernphase_kernels.threads import run_all, spans

_POINTS_PER_TASK = 2**17


def piecewise_values(edges: Floats, series: Floats, x: Floats) -> Floats:
    """See the reference."""
    values = np.empty((len(series), len(x)))
    run_all(lambda task: _evaluate(edges, series, x, *task, values), spans(len(x), _POINTS_PER_TASK))
    return values


@kernel("f1 f3 f1 i i f2!", allocates=False)
def _evaluate(edges: Floats, series: Floats, x: Floats, at: int, stop: int, values: Floats) -> None:
    while at < stop:
        if not edges[0] <= x[at] < edges[-1]:
            for row in range(len(series)):
                values[row, at] = np.nan
            at += 1
            continue

        panel = _panel_of(edges, x[at])
        left = splat(edges[panel])
        last = splat(np.nextafter(edges[panel + 1], -np.inf))
        is_shared = at + WIDTH <= stop and all_at_most(left, load(x, at)) and all_at_most(load(x, at), last)
        points = load(x, at) if is_shared else splat(x[at])
        place = splat(2.0) * (points - left) / (splat(edges[panel + 1]) - left) - splat(1.0)

        for row in range(len(series)):
            sums = _clenshaw(series[row, panel], place)
            if is_shared:
                store(values, row * len(x) + at, sums)
            else:
                values[row, at] = first_lane(sums)
        at += WIDTH if is_shared else 1


@helper
def _panel_of(edges: Floats, x: float) -> int:
    low = 0
    high = len(edges) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if edges[middle] <= x:
            low = middle
        else:
            high = middle
    return low


@helper
def _clenshaw(terms: Floats, place: Lanes) -> Lanes:
    latest = splat(0.0)
    before = splat(0.0)
    for k in range(len(terms) - 1, 0, -1):
        following = fma(place + place, latest, splat(terms[k]) - before)
        before = latest
        latest = following
    return fma(place, latest, splat(terms[0]) - before)
