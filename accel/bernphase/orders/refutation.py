"""Refutes many orders at once, without building their approximants.

Coefficient i of order n is the shifted target at i/n, in z = e^(−rate·x) for survival functions and
z = 1 − e^(−rate·x) for cdfs. That is one rising function of z for every n. So we tabulate it once, err on
the side that favours the bound, and refute an order only if it fails even so.
"""

import math
from functools import cached_property

import numpy as np

from bernphase.bernstein.nodes import NodeSamples
from bernphase.chains.sums import log_sums
from bernphase.laws.law import Law
from bernphase.orders.convex_order import HullSums
from bernphase.proofs.comparison import log_interval, rounding
from bernphase.tolerances import DENSITY_ERROR
from bernphase_kernels.arrays import Bools, Floats, Ints
from bernphase_kernels.backends import Backend

_SAMPLE_ERROR = 2e-13  # of a target's cdf or sf, as a share of its value
_REACH = 8.5  # standard deviations of the binomial weights, beyond which too little is left to matter
_NEAR = np.linspace(-2, 2, 49)  # where a witness may move, in the same unit
_FEWEST_CELLS = 256
_MOST_CELLS = 2**17
_MOST_CLIMBS = 8
_WHOLE = 1 - 1e-14  # keeps a power or a ratio that is whole but for rounding from being rounded up


class OrderRefuter:
    def __init__(self, target: Law, rate: float, shift: float, kernels: Backend) -> None:
        self._target = target
        self._rate = rate
        self._shift = shift
        self._kernels = kernels
        self._ends_close = target.atom > 0 and target.support[1] < math.inf

    def past_the_ends(self, first: int, last: int) -> int:
        """The first order, up to last + 1, that does not fail at an end. Any below one that does fails too."""
        if not self._fail_at_an_end(np.array([first]))[0]:
            return first
        beyond = last + 1
        while beyond - first > 1:
            orders = np.unique(np.linspace(first + 1, beyond - 1, 64).astype(np.int64))
            first = int(orders[self._fail_at_an_end(orders)].max(initial=first))
            beyond = int(orders[orders > first].min(initial=beyond))
        return beyond

    def _fail_at_an_end(self, orders: Ints) -> Bools:
        """The orders whose first or last weight is known to be too near the end of the chain."""
        target = self._target
        upper = self._shift > 0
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

    def past_a_range(self, witness: float, first: int, last: int) -> int:
        """The first order, up to last + 1, that the convex order leaves standing at x = witness."""
        u, left, shift = self._frame(witness)
        if left:
            z = -math.expm1(-u)
        else:
            z = math.exp(-u)
        if not 1 / first < z < 1 - 1 / first:
            return first

        window = _window(z, first, _REACH)
        table = self._table(window, self._density(z, first, left), left, above=shift > 0) + shift
        hull = HullSums(table, window, u, left, shift > 0, self._kernels)
        low, _, high = log_interval(self._target, np.array([witness]), left)
        return hull.first_standing(math.exp((low if shift > 0 else high)[0]), first, last)

    def fail_at(self, witness: float, orders: Ints) -> Bools:
        """The orders, given in rising order, that are sure to fail at x = witness."""
        u, left, shift = self._frame(witness)
        centre = self._centre(u, left, shift)
        window = _window(centre, int(orders[0]), _REACH)
        table = self._table(window, self._density(centre, int(orders[-1]), left), left, above=shift > 0)

        # The kernel carries the table's ends on beyond its range.
        if shift > 0:
            table[-1] = max(table[-1], 1)
        else:
            table[0] = min(table[0], 0)

        logs = self._kernels.log_tabulated_sums(table + shift, *window, orders, u, left)
        return self._shortfalls(np.array([witness]), logs, left, shift)[0]

    def worst_near(self, witness: float, n: int) -> tuple[bool, float]:
        """Whether order n is sure to fail near x = witness, and where it does worst, uphill from there."""
        is_refuted = False
        for _ in range(_MOST_CLIMBS):
            x, fails, by = self._around(witness, n)
            k = int(np.where(fails, by, -1).argmax() if fails.any() else by.argmax())
            is_refuted |= bool(fails[k])
            if 0 < k < len(x) - 1:
                return is_refuted, float(x[k])
            if not fails[k]:
                break
            witness = float(x[k])

        return is_refuted, witness

    def _around(self, witness: float, n: int) -> tuple[Floats, Bools, Floats]:
        """Points about the witness, and their shortfalls. This takes the order's own samples, and no table."""
        u, left, shift = self._frame(witness)
        start, stop = _window(self._centre(u, left, shift), n, _REACH + _NEAR[-1])
        if left:
            low = 1 - stop
            high = 1 - start
        else:
            low = start
            high = stop

        part = slice(int(low * n), min(int(high * n) + 2, n + 1))
        samples = NodeSamples.take(self._target, n, self._rate, part)
        row = np.empty(n + 1)
        row[part] = np.clip((samples.cdf if left else samples.sf) + shift, 0, 1)
        if left:
            rising = row[::-1]
            begin = n + 1 - part.stop
            end = n + 1 - part.start
        else:
            rising = row
            begin = part.start
            end = part.stop
        if shift > 0:
            rising[:begin] = rising[begin]
            rising[end:] = 1
        else:
            rising[:begin] = 0
            rising[end:] = rising[end - 1]

        rising[0] = 0
        rising[n] = 1
        x = witness * np.exp(_NEAR * min(math.sqrt(math.expm1(min(u, 50)) / n) / u, 0.25))
        return x, *self._shortfalls(x, log_sums(self._kernels, row[None], x * self._rate)[0], left, shift)

    def _frame(self, witness: float) -> tuple[float, bool, float]:
        """rate·x, whether cdfs are compared there, and the shift of the curve that is compared."""
        left = witness <= self._target.median
        return self._rate * witness, left, -self._shift if left else self._shift

    def _shortfalls(self, x: Floats, logs: Floats, left: bool, shift: float) -> tuple[Bools, Floats]:
        """Where sums with these logarithms are sure to be on the wrong side of the target, and by about how much."""
        low, exact, high = log_interval(self._target, x, left)
        if shift > 0:
            fails = logs + rounding(logs) < low
        else:
            fails = logs - rounding(logs) > high
        return fails, (np.exp(exact) - np.exp(logs)) * math.copysign(1, shift)

    @cached_property
    def _clip_point(self) -> float:
        """rate·x where the lowered samples reach 0: the cdf's for an upper bound, else the survival's."""
        if self._shift > 0:
            level = self._shift
        else:
            level = 1 + self._shift
        return self._rate * float(self._target.quantiles(np.array([level]))[0])

    def _centre(self, u: float, left: bool, shift: float) -> float:
        """The z that carries the sum. Lowered samples have nothing to give before they leave 0."""
        if left:
            z = -math.expm1(-u)
        else:
            z = math.exp(-u)
        if (
            shift > 0
            or (self._target.cdf if left else self._target.sf)(np.array([u / self._rate]))[0] > -shift
        ):
            return z

        return max(z, -math.expm1(-self._clip_point) if left else math.exp(-self._clip_point))

    def _density(self, z: float, n: int, left: bool) -> float:
        """Cells to a unit of z, for a table whose error hides a quarter of an order. One order gains about eps/n."""
        if not self._target.has_density:
            return 8 * n * math.sqrt(n)  # at a step, only more cells make the error rarer
        width = min(1 / n, 0.25)
        cell = min(max(z, 1.5 * width), 1 - 1.5 * width) + np.array([-width, 0, width])
        error = float(self._chord_errors(cell, *self._curve(cell, left), left)[0])
        return n * min(max(math.sqrt(4 * error * n / abs(self._shift)), 2), 100)

    def _curve(self, z: Floats, left: bool) -> tuple[Floats, Floats]:
        """The times at z, and the target there."""
        with np.errstate(divide="ignore"):
            x = np.abs(np.log1p(-z) if left else np.log(z)) / self._rate
        return x, self._target.cdf(x) if left else self._target.sf(x)

    def _table(self, window: tuple[float, float], density: float, left: bool, above: bool) -> Floats:
        """Even values over the window, whose linear interpolant lies above or below the target."""
        cells = min(max((window[1] - window[0]) * density, _FEWEST_CELLS), _MOST_CELLS)
        z = np.linspace(*window, int(cells) + 1)
        x, values = self._curve(z, left)
        error = self._chord_errors(z, x, values, left)
        if left:
            noise = self._target.cdf_noise
        else:
            noise = self._target.sf_noise

        # Where the error is the cell's whole rise, as at a jump, moving one end is enough. Moving the other
        # too would carry the jump's size to all the cells beyond it.
        partial = np.where(error < np.abs(np.diff(values)), error, 0)
        if above:
            at_start = error
            at_end = partial
        else:
            at_start = partial
            at_end = error

        slack = np.maximum(np.append(at_start, 0), np.append(0, at_end)) + _SAMPLE_ERROR * values + noise
        if above:
            return np.asarray(np.maximum.accumulate(values + slack))
        return np.array(np.minimum.accumulate((values - slack)[::-1])[::-1])

    def _chord_errors(self, z: Floats, x: Floats, values: Floats, left: bool) -> Floats:
        """How far the target may stray from its chord in each cell."""
        rises = np.abs(np.diff(values))
        early = np.minimum(x[:-1], x[1:])
        late = np.maximum(x[:-1], x[1:])
        finite = np.isfinite(late)
        densities = self._target.density_range(early[finite], late[finite])
        if densities is None:
            # Only an estimate, for the targets that never get a proof of their ends either.
            bends = np.pad(np.abs(np.diff(values, 2)), 1, mode="edge")
            if self._target.steps() or self._ends_close:
                return rises
            return np.asarray(np.minimum(rises, bends[:-1] + bends[1:]))

        # The slope in z is the density over rate·y. Between limits m and M, the error is at most (M − m)·Δz/4.
        if left:
            y = 1 - z
        else:
            y = z

        with np.errstate(all="ignore"):
            most = np.maximum(y[:-1], y[1:])[finite]
            least = np.minimum(y[:-1], y[1:])[finite]
            spread = (densities[1] * (1 + DENSITY_ERROR) / least - densities[0] / most) / self._rate

        rises[finite] = np.fmin(rises[finite], spread * (z[1] - z[0]) / 4)
        return rises


def _window(z: float, n: int, reach: float) -> tuple[float, float]:
    """So many standard deviations about z, for orders from n up. The last term covers Poisson-like weights."""
    width = reach * math.sqrt(z * (1 - z) / n) + 40 / n
    return max(z - width, 0.0), min(z + width, 1.0)
