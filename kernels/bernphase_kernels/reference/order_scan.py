"""One point's BE sum at many orders, with coefficients read from a table; and the hull of such a table."""

import numpy as np

from bernphase_kernels.arrays import Floats, Ints
from bernphase_kernels.reference.log_sums import log_total, log_weights


def log_tabulated_sums(
    table: Floats, start: float, stop: float, orders: Ints, u: float, mirrored: bool
) -> Floats:
    """log Σ_i c_i·C(n,i)·z^i·(1−z)^(n−i) for each n in `orders`, at z = e^(−u), or 1 − e^(−u) if mirrored.

    c_0 = 0 and c_n = 1. Otherwise c_i is the table at i/n, clipped to [0, 1]. The table never falls; it
    is evenly spaced over [start, stop], linear between its entries and constant outside. 0 < u < inf.
    """
    grid = np.linspace(start, stop, len(table))
    logs = np.empty(len(orders))
    for k, n in enumerate(orders):
        coeffs = np.clip(np.interp(np.arange(n + 1) / n, grid, table), 0, 1)
        coeffs[0] = 0
        coeffs[n] = 1
        weights = log_weights(int(n), np.array([u]))[0]
        with np.errstate(divide="ignore"):
            logs[k] = log_total(np.log(coeffs) + (weights[::-1] if mirrored else weights))

    return logs


def concave_majorant(values: Floats) -> Floats:
    """The least concave sequence that is nowhere below these values, of which there is at least one."""
    corners = np.arange(len(values))
    while True:
        slopes = np.diff(values[corners]) / np.diff(corners)
        dents = np.flatnonzero(np.diff(slopes) >= 0) + 1
        if not dents.size:
            return np.interp(np.arange(len(values)), corners, values[corners])
        corners = np.delete(corners, dents)
