"""One point's BE sum at many orders, with coefficients read from a table.

The coefficients never fall, so each sum starts at the mode or at the first positive one, whichever is
later, and walks outward by neighbours' ratios until the geometric bound on the rest is under 2^−46 of the
sum. The starting weight comes from the saddle-point form, which carries the scale in its logarithm.
"""

import math

import numpy as np

from bernphase_kernels.arrays import Floats, Ints
from bernphase_kernels.cpu._binomial import log_weight
from bernphase_kernels.cpu._jit import helper, kernel
from bernphase_kernels.threads import run_all, spans

_CUT = 2.0**-46


def log_tabulated_sums(
    table: Floats, start: float, stop: float, orders: Ints, u: float, mirrored: bool
) -> Floats:
    """See the reference."""
    logs = np.empty(len(orders))

    def work(span: tuple[int, int]) -> None:
        _scan(table, start, stop, orders[slice(*span)], u, mirrored, logs[slice(*span)])

    run_all(work, spans(len(orders), 512))
    return logs


def concave_majorant(values: Floats) -> Floats:
    """See the reference. The slopes between its corners fall as computed, so it is concave but for a few roundings."""
    hull = np.empty(len(values))
    _wrap(values, hull)
    return hull


@kernel("f1 f1!")
def _wrap(values: Floats, hull: Floats) -> None:
    """Andrew's monotone chain: a corner is dropped while the next point lies on or above its side."""
    corners = np.zeros(len(values), np.int64)
    slopes = np.full(len(values), math.inf)
    top = 0
    for k in range(1, len(values)):
        slope = values[k] - values[k - 1]
        while top > 0 and slope >= slopes[top]:
            top -= 1
            slope = (values[k] - values[corners[top]]) / (k - corners[top])
        top += 1
        corners[top] = k
        slopes[top] = slope

    for c in range(top):
        for k in range(corners[c], corners[c + 1]):
            hull[k] = values[corners[c]] + slopes[c + 1] * (k - corners[c])

    hull[-1] = values[-1]


@helper
def _coefficient(table: Floats, origin: float, spacing: float, n: int, i: int) -> float:
    position = min(max(i * spacing - origin, 0.0), len(table) - 1.0)
    cell = np.uint64(min(int(position), len(table) - 2))
    value = table[cell] + (position - cell) * (table[cell + np.uint64(1)] - table[cell])
    if i == n:
        return 1.0
    return min(max(float(value), 0.0), 1.0)


@kernel("f1 f f i1 f b f1!")
def _scan(
    table: Floats, start: float, stop: float, orders: Ints, u: float, mirrored: bool, logs: Floats
) -> None:
    growth = math.expm1(u)
    if mirrored:
        odds = growth
        inverse_odds = 1 / growth
    else:
        odds = 1 / growth
        inverse_odds = growth

    cells_per_unit = (len(table) - 1) / (stop - start)
    origin = start * cells_per_unit
    for k in range(len(orders)):
        n = orders[k]
        spacing = cells_per_unit / n

        # Bisect for the first positive coefficient.
        zero = 0
        first = n
        while first - zero > 1:
            middle = (zero + first) // 2
            if _coefficient(table, origin, spacing, n, middle) > 0:
                first = middle
            else:
                zero = middle

        anchor = min(max(int((n + 1) / (1 + inverse_odds)), first), n)

        # Walk up from the anchor, and then down.
        total = _coefficient(table, origin, spacing, n, anchor)
        weight = 1.0
        for i in range(anchor, n):
            ratio = (n - i) / (i + 1) * odds
            weight *= ratio
            if weight < _CUT * total * (1 - ratio):
                break
            total += weight * _coefficient(table, origin, spacing, n, i + 1)

        weight = 1.0
        for i in range(anchor, first, -1):
            ratio = i / (n - i + 1) * inverse_odds
            weight *= ratio
            term = weight * _coefficient(table, origin, spacing, n, i - 1)
            if term < _CUT * total * (1 - ratio):
                break
            total += term

        logs[k] = math.log(total) + log_weight(n, n - anchor if mirrored else anchor, u)
