"""A vector times the exponential of a bidiagonal matrix. `stepping` explains the two methods."""

import numpy as np

from bernphase_kernels.arrays import Floats
from bernphase_kernels.poisson import poisson_weights
from bernphase_kernels.stepping import FAST_PHASE, RADAU, STAGES, march


def bidiagonal_action(diag: Floats, upper: Floats, v: Floats, times: Floats) -> Floats:
    """v·e^(tA) at each time, for diag ≤ 0 ≤ upper. It is accurate entry by entry, to 1e-300 of the largest |v|."""
    return march(_uniformize, _collocate, diag, upper, v, times)


def _uniformize(diag: Floats, upper: Floats, v: Floats, t: float) -> Floats:
    """Σ_k Poisson(k; pace·t)·v·P^k, with P = I + A/pace."""
    pace = -diag.min()
    first, weights = poisson_weights(pace * t)
    leave = -diag / pace
    move = upper / pace
    x = v.copy()
    result = np.zeros(len(v))

    for k in range(first + len(weights)):
        if k >= first:
            result += weights[k - first] * x
        moved = move * x[:-1]
        x -= leave * x
        x[1:] += moved

    return result


def _collocate(diag: Floats, upper: Floats, v: Floats, t: float, steps: int) -> Floats:
    """One phase at a time: its values at all stages of all steps are the next phase's inflow."""
    from scipy.signal import lfilter

    stages = np.zeros((steps, STAGES))
    result = np.empty(len(v))
    for j, start in enumerate(v):
        # The stages y of one step solve y = start + (inflow − z·y)·RADAU. They are `driven` by the inflow, and
        # `free` from the start.
        z = -diag[j] * (t / steps)
        inflow = (upper[j - 1] * (t / steps) if j else 0.0) * stages
        damping = np.linalg.inv(np.eye(STAGES) + z * RADAU)
        if z > FAST_PHASE:
            driven = inflow / z - inflow / z @ damping
            free = damping.sum(axis=0)
        else:
            driven = inflow @ (RADAU @ damping)
            free = 1 - z * (RADAU @ damping).sum(axis=0)

        # Each step starts where the one before ended.
        ends = lfilter([1.0], [1.0, -free[-1]], np.append(start, driven[:, -1]))
        stages = driven + ends[:-1, None] * free
        result[j] = ends[-1]

    return result
