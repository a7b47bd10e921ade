"""Refutes many orders at once, without building their approximants.

Coefficient i of order n is the shifted target at i/n, in z = e^(−rate·x) for survival functions and
z = 1 − e^(−rate·x) for cdfs. That is one rising function of z for every n. So we tabulate it once, err on
the side that favours the bound, and refute an order only if it fails even so.
"""

import math
from functools import cached_property

import numpy as np

from bernphase.proofs.comparison import log_interval, rounding
from bernphase.targets.law import Law
from bernphase.tolerances import DENSITY_ERROR
from bernphase_kernels.arrays import Bools, Floats, Ints
from bernphase_kernels.backends import Backend

_SAMPLE_ERROR = 2e-13  # of a target's cdf or sf, as a share of its value
_WHOLE = 1 - 1e-14  # keeps a power or a ratio that is whole but for rounding from being rounded up


class OrderRefuter:
    def __init__(self, target: Law, rate: float, shift: float, kernels: Backend) -> None:
        self._target, self._rate, self._shift, self._kernels = target, rate, shift, kernels

    def fail_at_an_end(self, orders: Ints) -> Bools:
        """The orders whose first or last weight is known to be too near the end of the chain."""
        target, upper = self._target, self._shift > 0
        none = np.zeros(len(orders), bool)
        if upper and target.head_power is not None and target.atom == 0:
            # The cdf starts as x^k if the k-th node from 0 is the first with a cdf above eps.
            k = math.ceil(target.head_power * _WHOLE) - 1
            if k < 1:
                return none
            x = np.log1p(k / np.maximum(orders - k, 1)) / self._rate
            return (orders <= k) | (target.cdf(x) > self._shift * (1 + DENSITY_ERROR))
        if not upper and target.tail_rate:
            # The tail falls at i·rate if node i is the first with a survival above eps.
            i = math.ceil(min(target.tail_rate / self._rate * _WHOLE, 1e15)) - 1
            if i < 1:
                return none
            x = np.log(np.maximum(orders / i, 1)) / self._rate
            return (orders <= i) | (target.sf(x) > -self._shift * (1 + DENSITY_ERROR))
        return none

    def fail_at(self, witness: float, orders: Ints) -> Bools:
        """The orders, given in rising order, that are sure to fail at x = witness."""
        if not 0 < witness < math.inf:
            return np.zeros(len(orders), bool)
        u, left = self._rate * witness, witness <= self._target.median
        shift = -self._shift if left else self._shift
        start, stop = self._stretch(u, left, shift, int(orders[0]))
        cells = int(np.clip(8 * orders[-1], 1024, 2**16))
        table = self._table(np.linspace(start, stop, cells + 1), left, above=shift > 0) + shift
        logs = self._kernels.log_tabulated_sums(table, start, stop, orders, u, left)
        low, _, high = log_interval(self._target, np.array([witness]), left)
        fails: Bools = logs + rounding(logs) < low if shift > 0 else logs - rounding(logs) > high
        return fails

    @cached_property
    def _clip_point(self) -> float:
        """rate·x where the lowered samples reach 0: the cdf's for an upper bound, else the survival's."""
        level = self._shift if self._shift > 0 else 1 + self._shift
        return self._rate * float(self._target.quantiles(np.array([level]))[0])

    def _stretch(self, u: float, left: bool, shift: float, n: int) -> tuple[float, float]:
        """The range of z that carries the sum, for orders from n up."""
        times = np.array([u, self._clip_point] if shift < 0 else [u])
        centre = float((-np.expm1(-times) if left else np.exp(-times)).max())
        reach = 9 * math.sqrt(centre * (1 - centre) / n) + 40 / n
        return max(centre - reach, 0.0), min(centre + reach, 1.0)

    def _table(self, z: Floats, left: bool, above: bool) -> Floats:
        """Values at z whose linear interpolant lies above or below the target, there and beyond."""
        with np.errstate(divide="ignore"):
            x = np.abs(np.log1p(-z) if left else np.log(z)) / self._rate
        values = self._target.cdf(x) if left else self._target.sf(x)
        error = self._chord_errors(z, x, values, left)
        noise = self._target.cdf_noise if left else self._target.sf_noise
        # Where the error is the cell's whole rise, as at a jump, moving one end is enough. Moving the other
        # too would carry the jump's size to all the cells beyond it.
        partial = np.where(error < np.abs(np.diff(values)), error, 0)
        at_start, at_end = (error, partial) if above else (partial, error)
        slack = np.maximum(np.append(at_start, 0), np.append(0, at_end)) + _SAMPLE_ERROR * values + noise
        if above:
            return np.maximum.accumulate(np.append((values + slack)[:-1], 1 + slack[-1]))
        return np.minimum.accumulate(np.append(-slack[0], (values - slack)[1:])[::-1])[::-1].copy()

    def _chord_errors(self, z: Floats, x: Floats, values: Floats, left: bool) -> Floats:
        """How far the target may stray from its chord in each cell."""
        rises = np.abs(np.diff(values))
        early, late = np.minimum(x[:-1], x[1:]), np.maximum(x[:-1], x[1:])
        finite = np.isfinite(late)
        densities = self._target.density_range(early[finite], late[finite])
        if densities is None:
            # Only an estimate, but a target with no density bounds never gets a proof of its ends either.
            bends = np.pad(np.abs(np.diff(values, 2)), 1, mode="edge")
            return rises if self._target.steps() else np.minimum(rises, bends[:-1] + bends[1:])
        # The slope in z is the density over rate·y. Between limits m and M, the error is at most (M − m)·Δz/4.
        y = 1 - z if left else z
        with np.errstate(all="ignore"):
            most, least = np.maximum(y[:-1], y[1:])[finite], np.minimum(y[:-1], y[1:])[finite]
            spread = (densities[1] * (1 + DENSITY_ERROR) / least - densities[0] / most) / self._rate
        rises[finite] = np.fmin(rises[finite], spread * (z[1] - z[0]) / 4)
        return rises
