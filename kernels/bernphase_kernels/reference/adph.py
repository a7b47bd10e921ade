"""The pmf of a discrete chain in series: in a step, phase j moves on with chance p[j] and otherwise stays."""

import numpy as np

from bernphase_kernels.arrays import MODE_WEIGHT, NO_EXPONENT, Floats


def adph_pmf(alpha: Floats, p: Floats, steps: int) -> tuple[Floats, Floats]:
    """For each row of alpha and p: the chance of leaving at steps 1..steps, and of still being there after."""
    x = alpha * MODE_WEIGHT
    pmf = np.empty((len(alpha), steps))
    stay = 1 - p
    for k in range(steps):
        moved = p * x
        pmf[:, k] = moved[:, -1]

        # For a small p, 1 − p would round its digits away.
        x = np.where(p < 0.5, x - moved, stay * x)
        x[:, 1:] += moved[:, :-1]

    return pmf / MODE_WEIGHT, x.sum(axis=1) / MODE_WEIGHT


def adph_log_pmf(alpha: Floats, p: Floats, steps: int) -> tuple[Floats, Floats]:
    """For one chain: the log pmf at steps 1..steps, and the log chance of being in each phase after them.

    Every phase keeps its own binary exponent, so nothing underflows.
    """
    x, exponent = _split(alpha, np.zeros(len(alpha)))
    exits = np.empty((2, steps))
    for k in range(steps):
        exits[:, k] = p[-1] * x[-1], exponent[-1]
        stayed, own = _split(np.where(p < 0.5, x - p * x, (1 - p) * x), exponent)
        arrived, theirs = _split(np.append(0, (p * x)[:-1]), np.append(0, exponent[:-1]))
        top = np.maximum(own, theirs)
        x, exponent = _split(stayed * np.exp2(own - top) + arrived * np.exp2(theirs - top), top)

    with np.errstate(divide="ignore"):
        return np.log(exits[0]) + exits[1] * np.log(2), np.log(x) + exponent * np.log(2)


def _split(values: Floats, exponent: Floats) -> tuple[Floats, Floats]:
    """The values as fractions in [1/2, 1), with their exponents added to those given."""
    fraction, more = np.frexp(values)
    return fraction, np.where(values > 0, exponent + more, NO_EXPONENT)
