"""The exponentials of many small bidiagonal matrices. Each has a row of `diag` and of `upper`, and a time."""

import numpy as np

from bernphase_kernels.arrays import Floats
from bernphase_kernels.poisson import poisson_reach
from bernphase_kernels.reference.expm import bidiagonal_expm
from bernphase_kernels.stepping import PIECE_TICKS


def many_actions(diag: Floats, upper: Floats, v: Floats, times: Floats) -> Floats:
    """v·e^(tA) for each row, by uniformization. Each A is a sub-generator by rows or by columns.

    The time is cut into equal pieces, so that the first Poisson weight e^(−ticks) does not underflow.
    """
    pace = -diag.min(axis=1, keepdims=True)
    pace[pace == 0] = 1
    ticks = pace * times[:, None]
    pieces = max(int(np.ceil(ticks.max(initial=0) / PIECE_TICKS)), 1)
    mean = ticks / pieces
    longest = float(mean.max(initial=0))

    for _ in range(pieces):
        x = v.copy()
        weight = np.exp(-mean)
        v = weight * x
        for k in range(1, int(longest) + poisson_reach(longest)):
            moved = upper / pace * x[:, :-1]
            x += diag / pace * x
            x[:, 1:] += moved
            weight = weight * mean / k
            v += weight * x

    return v


def many_expms(diag: Floats, upper: Floats, times: Floats) -> Floats:
    """e^(tA) for each row, where diag ≤ 0 ≤ upper."""
    result = np.empty((*diag.shape, diag.shape[1]))
    for row, t in enumerate(times.tolist()):
        result[row] = bidiagonal_expm(diag[row] * t, upper[row] * t, 1.0)
    return result
