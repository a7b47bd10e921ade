"""The densities of phases in series, and their derivatives in the rates, at a cost of log(rate × time)."""

import math

import numpy as np

from bernphase_kernels.arrays import Floats
from bernphase_kernels.stepping import SERIES_FLOOR, series_plan


def series_basis(rates: Floats, alpha: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Rows that sum to 1, one for each finite x ≥ 0, and the logarithms of their true sums.

    The last n columns are the densities f_i of the time from phase i to the end. If alpha is not empty, n columns
    g_j come before them: the density of Σ_{i≤j} alpha_i·f_i, delayed by one more stay at rate j. They give
    ∂(alpha·f)/∂log(rate j) = Σ_{i≤j} alpha_i·f_i − g_j, and −g_j/(rate j) for the survival function.

    Both are the exit densities of one chain of 2n phases. With a step of 1/max(rates), Taylor's series covers
    the fraction of a step in x, and a power of one step's matrix each binary digit of the whole steps.
    """
    n = len(rates)
    pace = rates.max()
    slowest = rates.min()
    terms, levels = series_plan(rates, x)

    # One tick of the uniformized chain, whose first n phases are the delays.
    every = np.append(rates[: len(alpha)], rates)
    tick = np.diag(1 - every / pace)
    tick[-n:, -n:] += np.diag(rates[:-1] / pace, 1)
    if len(alpha):
        tick[:n, n:] = np.tril(np.outer(rates / pace, alpha))

    def taylor(start: Floats, times: Floats | float) -> Floats:
        total = start
        for k in range(terms, 0, -1):
            total = _flushed(start + tick @ total * (times / k))
        return total

    steps, rest = np.divmod(x * pace, 1)
    states = taylor(np.outer(np.eye(len(tick))[-1], np.ones(len(x))), rest)
    logs = math.log(rates[-1]) - rest - steps * (slowest / pace)

    # Powers leave out the decay of the slowest phase, which `logs` has.
    power = taylor(np.eye(len(tick)), 1.0) * math.exp(slowest / pace - 1)
    power_log = 0.0
    for level in range(levels):
        # An exact diagonal keeps the rounding of a slow rate from doubling at each level.
        np.fill_diagonal(power, np.exp((slowest - every) * (2.0**level / pace) - power_log))
        largest = power.max()
        power = _flushed(power / largest)
        power_log += math.log(largest)
        steps, odd = np.divmod(steps, 2)
        states, logs = _scaled(np.where(odd, power @ states, states), logs + odd * power_log)
        power = power @ power
        power_log = 2 * power_log

    states, logs = _scaled(states, logs)
    return np.ascontiguousarray(states.T), logs


def _scaled(states: Floats, logs: Floats) -> tuple[Floats, Floats]:
    sums = states.sum(axis=0) + SERIES_FLOOR**2
    return _flushed(states / sums), logs + np.log(sums)


def _flushed(values: Floats) -> Floats:
    return np.where(values > SERIES_FLOOR, values, 0.0)
