"""BE sums of any orders whose coefficients are read from tables, and the hulls of such tables.

Each sum starts at the mode or at the first positive coefficient, whichever is later. It walks outward by neighbours'
ratios until the geometric bound on the weights that are left is under 2^−46 of the sum. From the mode, the sum is
divided by that of the weights. Otherwise the starting weight comes from the saddle-point form, in logarithms.
"""

import math

import numpy as np

from bernphase_kernels.arrays import Floats, Ints
from bernphase_kernels.cpu._binomial import log_weight
from bernphase_kernels.cpu._jit import helper, kernel
from bernphase_kernels.threads import run_all, spans

_CUT = 2.0**-46
_SUMS_PER_TASK = 512


def log_tabulated_sums(
    tables: Floats,
    bounds: Ints,
    origins: Ints,
    divisions: Ints,
    ends: Floats,
    which: Ints,
    orders: Ints,
    u: Floats,
    mirrored: bool,
) -> Floats:
    """See the reference."""
    logs = np.empty(len(which))

    def work(span: tuple[int, int]) -> None:
        part = slice(*span)
        _scan(
            tables, bounds, origins, divisions, ends, which[part], orders[part], u[part], mirrored, logs[part]
        )

    run_all(work, spans(len(which), _SUMS_PER_TASK))
    return logs


def concave_majorants(tables: Floats, bounds: Ints) -> Floats:
    """See the reference. The slopes between corners fall as computed, so a hull is concave but for a few roundings."""
    hulls = np.empty(len(tables))
    corners = np.empty(len(tables), np.int64)
    _wrap(tables, bounds, corners, hulls)
    return hulls


@kernel("f1 i1 i1! f1!", allocates=False)
def _wrap(tables: Floats, bounds: Ints, corners: Ints, hulls: Floats) -> None:
    """Andrew's monotone chain: a corner is dropped while the next point lies on or above its side.

    Until a table's hull is filled in, `hulls` has the slope of the side that ends at each corner.
    """
    for t in range(len(bounds) - 1):
        start = bounds[t]
        top = start
        corners[top] = start
        for k in range(start + 1, bounds[t + 1]):
            slope = tables[k] - tables[k - 1]
            while top > start and slope >= hulls[corners[top]]:
                top -= 1
                slope = (tables[k] - tables[corners[top]]) / (k - corners[top])
            top += 1
            corners[top] = k
            hulls[k] = slope

        for c in range(start, top):
            slope = hulls[corners[c + 1]]
            for k in range(corners[c], corners[c + 1]):
                hulls[k] = tables[corners[c]] + slope * (k - corners[c])
        hulls[corners[top]] = tables[corners[top]]


#: A table as the coefficients of order n: where it starts, its steps, the origin and the spacing of i in those, n,
#: c_0 and c_n.
Tabulated = tuple[int, int, float, float, float, float, float]


@helper
def _coefficient(tables: Floats, own: Tabulated, i: float) -> float:
    start, cells, origin, spacing, n, first, last = own
    if i == 0:
        return first
    if i == n:
        return last

    position = min(max(i * spacing - origin, 0.0), float(cells))
    cell = min(int(position), cells - 1)
    at = np.uint64(start + cell)
    value = tables[at] + (position - cell) * (tables[at + np.uint64(1)] - tables[at])
    return min(max(float(value), 0.0), 1.0)


@kernel("f1 i1 i1 i1 f2 i1 i1 f1 b f1!", allocates=False)
def _scan(
    tables: Floats,
    bounds: Ints,
    origins: Ints,
    divisions: Ints,
    ends: Floats,
    which: Ints,
    orders: Ints,
    u: Floats,
    mirrored: bool,
    logs: Floats,
) -> None:
    for k in range(len(which)):
        t = which[k]
        n = orders[k]
        cells = bounds[t + 1] - bounds[t] - 1
        own = (bounds[t], cells, float(origins[t]), divisions[t] / n, float(n), ends[t, 0], ends[t, 1])

        growth = math.expm1(u[k])
        if mirrored:
            odds = growth
            inverse_odds = 1 / growth
        else:
            odds = 1 / growth
            inverse_odds = growth

        anchor = min(int((n + 1) / (1 + inverse_odds)), n)
        total = _coefficient(tables, own, float(anchor))
        from_the_mode = total > 0
        if not from_the_mode:
            # Bisect for the first positive coefficient.
            zero = anchor
            anchor = n
            while anchor - zero > 1:
                middle = (zero + anchor) // 2
                if _coefficient(tables, own, float(middle)) > 0:
                    anchor = middle
                else:
                    zero = middle
            total = _coefficient(tables, own, float(anchor))

        # Walk up, with the index as a float.
        mass = 1.0
        weight = 1.0
        i = float(anchor)
        while i < n:
            ratio = (n - i) / (i + 1) * odds
            weight *= ratio
            if weight <= _CUT * total * (1 - ratio):
                break
            i += 1
            mass += weight
            total += weight * _coefficient(tables, own, i)

        if not from_the_mode:
            logs[k] = math.log(total) + log_weight(n, n - anchor if mirrored else anchor, u[k])
            continue

        weight = 1.0
        i = float(anchor)
        while i > 0:
            ratio = i / (n - i + 1) * inverse_odds
            weight *= ratio
            if weight <= _CUT * total * (1 - ratio):
                break
            i -= 1
            mass += weight
            total += weight * _coefficient(tables, own, i)

        logs[k] = math.log(total / mass)
