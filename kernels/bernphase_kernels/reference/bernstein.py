"""The exponential of the Bernstein generator, whose phase i has the rate i, in closed form."""

import numpy as np

from bernphase_kernels.arrays import Floats
from bernphase_kernels.reference.sums import binomial_weights


def bernstein_expm(rates: Floats, u: float) -> Floats:
    """e^(uA). Counting from 0, entry (i, j) is y·C(j,i)·y^i·(1−y)^(j−i), with y = e^(−u).

    `rates` gives only the order, and whether the result belongs on the host or the device.
    """
    n = len(rates)
    matrix = np.zeros((n, n))
    for j in range(n):
        matrix[: j + 1, j] = _column(j, u)
    return matrix


def bernstein_action(v: Floats, u: Floats, right: bool) -> Floats:
    """v·e^(uA), or e^(uA)·v if `right`, for |v| ≤ 1 and each u."""
    result = np.zeros((len(u), len(v)))
    for out, time in zip(result, u.tolist(), strict=True):
        for j in range(len(v)):
            if right:
                out[: j + 1] += v[j] * _column(j, time)
            else:
                out[j] = (v[: j + 1] * _column(j, time)).sum()
    return result


def _column(j: int, u: float) -> Floats:
    weights = binomial_weights(j, np.array([u]))[0]
    column: Floats = weights / weights.sum() * np.exp(-u)
    return column
