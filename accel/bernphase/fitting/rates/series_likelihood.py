"""The likelihood of phases in series, and its gradient in the rates, at a cost that grows with log(rate × time).

Each time is some whole steps and a rest. Taylor's series covers the rest, and a power of the bidiagonal exponential
each binary digit of the steps. All terms are nonnegative, and every row and power is rescaled, so an outlier cannot
underflow. The gradient runs through the same products backward.
"""

import math

import numpy as np

from bernphase.targets.law import quiet_log
from bernphase.targets.observations import Observations
from bernphase_kernels.arrays import Floats, Ints

_TICKS_PER_STEP = 4.0
_TINY = 1e-140


class SeriesLikelihood:
    """`logs[k, i]` is the log-density at point k from phase i, or its log survival function if it is censored."""

    def __init__(self, rates: Floats, points: Observations) -> None:
        n, pace = len(rates), float(rates.max())
        self._rates, self._pace, self._points = rates, pace, points
        self._tick = np.diag(1 - rates / pace) + np.diag(rates[:-1] / pace, 1)
        digits, rest = np.divmod(points.x * pace, _TICKS_PER_STEP)
        k = np.arange(1, n + 26)
        ticks = np.append(rest, _TICKS_PER_STEP)[:, None]
        self._poisson = _flushed(np.cumprod(np.hstack([np.exp(-ticks), ticks / k]), axis=1))
        # Powers of one tick, with a last column for their row sums.
        self._ticked = np.empty((len(k) + 1, n, n + 1))
        self._ticked[0] = np.column_stack([np.eye(n), np.ones(n)])
        for j in k:
            np.matmul(self._tick, self._ticked[j - 1], out=self._ticked[j])
        _flushed(self._ticked)
        states = self._poisson[:-1] @ self._ticked[:, :, n - 1]
        states[points.censored] = self._poisson[:-1][points.censored] @ self._ticked[:, :, n]
        power, power_log = np.tensordot(self._poisson[-1], self._ticked, 1)[:, :n], 0.0
        logs = np.where(points.censored, 0, math.log(rates[-1]))
        self._levels: list[tuple[Floats, float, Ints, Floats, Floats]] = []
        while digits.any():
            digits, odd = np.divmod(digits, 2)
            # An exact diagonal keeps the rounding of a slow rate from doubling at each level.
            power.flat[:: n + 1] = np.exp(
                -rates * (_TICKS_PER_STEP * 2.0 ** len(self._levels) / pace) - power_log
            )
            top = float(power.max())
            power, power_log, due = _flushed(power / top), power_log + math.log(top), np.flatnonzero(odd)
            before = states[due]
            after = before @ power.T
            sizes = after.sum(axis=1, keepdims=True) + 1e-300
            states[due] = _flushed(after / sizes)
            logs[due] += power_log + np.log(sizes[:, 0])
            self._levels.append((power, top, due, before, sizes))
            power, power_log = power @ power, 2 * power_log
        self._states = states + _TINY
        self.logs = quiet_log(self._states) + logs[:, None]

    def gradient(self, weights: Floats) -> Floats:
        """Of Σ shares·log(likelihood), in the logarithms of the rates."""
        n, shares, censored = len(weights), self._points.weights, self._points.censored
        pulls, on_power = np.outer(shares / (self._states @ weights), weights), np.zeros((n, n))
        for power, top, due, before, sizes in reversed(self._levels):
            scaled = pulls[due] / sizes
            on_power = np.triu(scaled.T @ before + on_power @ power.T + power.T @ on_power) / top
            pulls[due] = scaled @ power
        seeds = np.zeros_like(self._ticked)
        seeds[:, :, :n] = self._poisson[-1][:, None, None] * on_power
        for column, rows in ((n - 1, ~censored), (n, censored)):
            seeds[:, :, column] += self._poisson[:-1][rows].T @ pulls[rows]
        for j in range(len(seeds) - 2, 0, -1):
            seeds[j] += self._tick.T @ seeds[j + 1]
        slopes = -np.einsum("kic,kic->i", seeds[1:], self._ticked[:-1])
        slopes[:-1] += np.einsum("kic,kic->i", seeds[1:, :-1], self._ticked[:-1, 1:])
        gradient: Floats = slopes * self._rates / self._pace
        gradient[-1] += shares[~censored].sum()
        return gradient


def _flushed(values: Floats) -> Floats:
    """In place, so that no product of two is subnormal, which would be slow."""
    values[values < _TINY] = 0
    return values
