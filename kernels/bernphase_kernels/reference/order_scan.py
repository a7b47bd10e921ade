"""BE sums of any orders whose coefficients are read from tables, and the hulls of such tables.

Tables lie end to end in one array. Table t is the part from bounds[t] to bounds[t + 1].
"""

import itertools

import numpy as np

from bernphase_kernels.arrays import Floats, Ints
from bernphase_kernels.reference.log_sums import log_total, log_weights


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
    """log Σ_i c_i·C(n,i)·z^i·(1−z)^(n−i) for each k, with n = orders[k] and z = e^(−u[k]), or 1 − that if mirrored.

    With t = which[k], c_0 and c_n are ends[t]. Any other c_i is table t at i/n, clipped to [0, 1]. That table has at
    least two entries, and its entry j stands at (origins[t] + j)/divisions[t]. It is linear between them, and constant
    outside.

    0 < u < inf. If a coefficient is 0, a back end may leave out the terms before it.
    """
    logs = np.empty(len(which))
    for k, (t, n) in enumerate(zip(which.tolist(), orders.tolist(), strict=True)):
        table = tables[bounds[t] : bounds[t + 1]]
        positions = np.arange(n + 1) * (divisions[t] / n) - origins[t]
        coeffs = np.clip(np.interp(positions, np.arange(len(table)), table), 0, 1)
        coeffs[[0, n]] = ends[t]

        weights = log_weights(n, u[k : k + 1])[0]
        if mirrored:
            weights = weights[::-1]
        with np.errstate(divide="ignore"):
            logs[k] = log_total(np.log(coeffs) + weights)

    return logs


def concave_majorants(tables: Floats, bounds: Ints) -> Floats:
    """For each table, the least concave sequence that is nowhere below it. No table is empty."""
    hulls = np.empty(len(tables))
    for start, stop in itertools.pairwise(bounds.tolist()):
        hulls[start:stop] = _majorant(tables[start:stop])
    return hulls


def _majorant(values: Floats) -> Floats:
    corners = np.arange(len(values))
    while True:
        slopes = np.diff(values[corners]) / np.diff(corners)
        dents = np.flatnonzero(np.diff(slopes) >= 0) + 1
        if not dents.size:
            return np.interp(np.arange(len(values)), corners, values[corners])
        corners = np.delete(corners, dents)
