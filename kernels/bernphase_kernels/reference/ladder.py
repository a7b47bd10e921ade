"""One step toward the ladder height of a PH/PH/1 queue whose two chains are bidiagonal."""

import numpy as np

from bernphase_kernels.arrays import Floats
from bernphase_kernels.reference.resolvent import bidiagonal_solve


def ladder_step(
    arrivals: Floats, weights: Floats, service: Floats, entry: Floats, ladder: Floats, stop: float
) -> tuple[Floats, Floats]:
    """weights·X and X·t, where X solves Sylvester's equation S·X + X·(T + t·ladder) + s·entry = 0.

    `arrivals` is the chain S with the exits s, and `service` is T with t. Each has three rows: the total rates, the
    rates to the next phase, and the exits. `weights` has two rows, and `stop` is 1 − Σ ladder.

    Row i of X follows from row i + 1 by two bidiagonal solves and the formula of Sherman and Morrison. Nothing is
    subtracted, so for nonnegative arguments each row adds a few rounding errors to each entry.
    """
    diag = -service[0]
    upper = service[1, :-1]
    exits = service[2]
    sums = np.zeros((2, len(entry)))
    ends = np.empty(arrivals.shape[1])
    x = np.zeros(len(entry))

    for i in reversed(range(len(ends))):
        rate, onward, leaving = arrivals[:, i]
        direct = bidiagonal_solve(diag, upper, onward * x + leaving * entry, rate)
        again = bidiagonal_solve(diag, upper, rate * ladder, rate)
        ends[i] = direct @ exits / (stop + again.sum())
        x = direct + ends[i] / rate * again
        sums += weights[:, i, None] * x

    return sums, ends
