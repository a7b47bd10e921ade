"""The dense exponential of a bidiagonal matrix, by scaling and squaring on nonnegative terms."""

import numpy as np

from bernphase_kernels.arrays import Floats
from bernphase_kernels.stepping import TAYLOR_TERMS, squarings


def bidiagonal_expm(diag: Floats, upper: Floats, t: float) -> Floats:
    """e^(tA) for diag ≤ 0, upper ≥ 0 and t > 0.

    Shifting the diagonal makes every term of Taylor's series nonnegative. Setting it exactly after each
    squaring keeps its rounding errors from doubling.
    """
    count = squarings(diag, t)
    step = float(np.ldexp(t, -count))
    pace = -diag.min()
    matrix = np.eye(len(diag))
    for k in range(TAYLOR_TERMS, 0, -1):
        product = matrix * ((diag + pace) * step / k)
        product[:, 1:] += matrix[:, :-1] * (upper * step / k)
        matrix = np.eye(len(diag)) + product

    matrix *= np.exp(-pace * step)
    for _ in range(count):
        np.fill_diagonal(matrix, np.exp(diag * step))
        matrix = matrix @ matrix
        step = 2 * step

    np.fill_diagonal(matrix, np.exp(diag * t))
    return matrix
