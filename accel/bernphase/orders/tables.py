"""Tables of the shifted targets, from which one point's sum at any order is taken without building the chain.

Coefficient i of order n is the shifted target at z = i/n, where z = e^(−rate·x) for survival functions and
z = 1 − e^(−rate·x) for cdfs. That is one rising function of z for every n. A table holds it on a window of z. Every
error of a table is on the side that favours the bound, so an order that fails even so is sure to fail.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bernphase.laws.law import quiet_log
from bernphase.orders.cells import Cells
from bernphase.orders.chords import SAMPLE_ERROR, chord_errors
from bernphase.proofs.batch import CurveValues
from bernphase.proofs.rounding import rounding
from bernphase.ragged import Runs
from bernphase.tolerances import SUM_SAFETY, TINY
from bernphase_kernels.arrays import Bools, Floats, Ints

# The weight that a window leaves out is at most this share of what has to be resolved.
_LEFT_OUT = 0.05


class Windows(NamedTuple):
    """Ranges of z."""

    start: Floats
    stop: Floats


@dataclass(frozen=True)
class Tables:
    """Table t is for the cell cell[t], and its entry j stands at z = (origins[t] + j)/divisions[t]."""

    cell: Ints
    runs: Runs
    origins: Ints
    divisions: Ints
    values: Floats

    def take(self, which: Ints) -> "Tables":
        runs = Runs.of(np.diff(self.runs.bounds)[which])
        values = self.values[self.runs.bounds[which][runs.owner] + runs.rank]
        return Tables(self.cell[which], runs, self.origins[which], self.divisions[which], values)

    @property
    def windows(self) -> Windows:
        last = self.origins + np.diff(self.runs.bounds) - 1
        return Windows(self.origins / self.divisions, last / self.divisions)


@dataclass(frozen=True)
class Frame:
    """Cells whose cdfs (left) or survival functions are compared, as functions of z."""

    cells: Cells
    left: bool

    @property
    def above(self) -> bool:
        """Whether the bound's sums must be above the target. They must be below it otherwise."""
        return self.cells.raises(self.left)

    @cached_property
    def _ends(self) -> Floats:
        """Each cell's coefficients at z = 0 and at z = 1. Only an upper bound keeps some of the mass at zero."""
        atoms = np.maximum(self.cells.targets.traits.atom - self.cells.eps, 0) * self.cells.is_upper
        if self.left:
            return np.column_stack([atoms, np.ones(len(atoms))])
        return np.column_stack([np.zeros(len(atoms)), 1 - atoms])

    def z_of(self, cell: Ints, x: Floats) -> Floats:
        u = self.cells.rates[cell] * x
        if self.left:
            return -np.expm1(-u)
        return np.exp(-u)

    def x_of(self, cell: Ints, z: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            u = np.log1p(-z) if self.left else np.log(z)
        return np.abs(u) / self.cells.rates[cell]

    def target(self, cell: Ints, x: Floats) -> CurveValues:
        """The level that the sums must reach, or stay under: the target's, eased by the slack."""
        curve = self.cells.targets.curve(cell, x, self.left)
        slack = self.cells.claim.slack * (1 + SUM_SAFETY)
        if not slack:
            return curve

        if self.above:
            low, value, high = quiet_log(np.maximum(np.exp(curve[:3]) - slack, 0))
        else:
            low, value, high = np.logaddexp(curve[:3], math.log(slack))
        return CurveValues(low - rounding(low), value, high + rounding(high), curve.density_range)

    def centres(self, cell: Ints, x: Floats) -> Floats:
        """The z that carries the sum at x. Lowered samples have nothing to give before they leave 0."""
        z = self.z_of(cell, x)
        if self.above:
            return z

        eps = self.cells.eps[cell]
        clipped = np.flatnonzero(np.exp(self.cells.targets.curve(cell, x, self.left).value) < eps)
        if clipped.size:
            leaves = self.cells.where_clipping_ends(cell[clipped])
            z[clipped] = np.maximum(z[clipped], self.z_of(cell[clipped], leaves))
        return z

    def log_sums(self, tables: Tables, which: Ints, orders: Ints, x: Floats) -> Floats:
        """The logarithm of the sum of this order over this table, at x."""
        u = self.cells.rates[tables.cell[which]] * x
        layout = tables.runs.bounds, tables.origins, tables.divisions, self._ends[tables.cell]
        return self.cells.kernels.log_tabulated_sums(tables.values, *layout, which, orders, u, self.left)

    def fails(self, logs: Floats, low: Floats, high: Floats) -> Bools:
        """Where sums with these logarithms are sure to be on the wrong side of a target between these limits."""
        if self.above:
            return logs + rounding(logs) < low
        return logs - rounding(logs) > high

    def exact_tables(self, cell: Ints, orders: Ints, windows: Windows) -> Tables:
        """Tables of these orders' own coefficients, which serve no other order."""
        tables, _ = self._sampled(cell, orders, windows)
        return self.favouring_beyond(self._shifted(tables, tables.values))

    def sure_tables(self, cell: Ints, divisions: Ints, windows: Windows) -> Tables:
        """Tables whose linear interpolant is on the bound's side of the shifted target, all over their windows."""
        tables, x = self._sampled(cell, divisions, windows)
        owner = tables.runs.owner
        values = tables.values
        rises = np.abs(np.diff(values, append=0))
        errors = chord_errors(self.cells, cell[owner], tables.runs, x, values, 1 / divisions[owner])

        # Where the error is the step's whole rise, as at a jump, moving one end is enough.
        partial = np.where(errors < rises, errors, 0)
        if self.above:
            slack = np.maximum(errors, np.roll(partial, 1))
        else:
            slack = np.maximum(partial, np.roll(errors, 1))

        noise = self.cells.targets.each(lambda law: law.cdf_noise if self.left else law.sf_noise)
        slack += SAMPLE_ERROR * values + noise[cell][owner]
        return self._shifted(tables, values + slack if self.above else values - slack)

    def favouring_beyond(self, tables: Tables) -> Tables:
        """In place: tables whose ends, which a sum carries on past the window, favour the bound there too."""
        if self.above:
            cut_off = tables.runs.lasts[tables.windows.stop < 1]
            tables.values[cut_off] = np.maximum(tables.values[cut_off], 1)
        else:
            cut_off = tables.runs.firsts[tables.origins > 0]
            tables.values[cut_off] = np.minimum(tables.values[cut_off], 0)
        return tables

    def _sampled(self, cell: Ints, divisions: Ints, windows: Windows) -> tuple[Tables, Floats]:
        """Tables of the targets themselves, and the x of each entry."""
        origins = np.minimum(np.floor(windows.start * divisions), divisions - 1).astype(np.int64)
        ends = np.maximum(np.ceil(windows.stop * divisions).astype(np.int64), origins + 1)
        runs = Runs.of(ends - origins + 1)

        n = divisions[runs.owner]
        places = runs.rank + origins[runs.owner]
        samples = self.cells.sample(cell[runs.owner], n - places if self.left else places, n)
        return Tables(cell, runs, origins, divisions, samples.curve(self.left)), samples.x

    def _shifted(self, tables: Tables, values: Floats) -> Tables:
        shifts = self.cells.shifts(self.left)[tables.cell][tables.runs.owner]
        return Tables(tables.cell, tables.runs, tables.origins, tables.divisions, values + shifts)


def deviation(z: Floats, orders: Ints) -> Floats:
    """The standard deviation of Binomial(n, z)/n."""
    return np.sqrt(z * (1 - z) / orders)


def reach(z: Floats, orders: Ints, resolved: Floats) -> Floats:
    """How far from z a window must reach to resolve so much, for these orders and all greater ones.

    By Bernstein's inequality, the weight beyond √(2L)·σ + 2L/3n is under e^(−L).
    """
    log_odds = -np.log(np.maximum(_LEFT_OUT * resolved, TINY))
    return np.asarray(np.sqrt(2 * log_odds) * deviation(z, orders) + 2 * log_odds / (3 * orders))


def windows_between(low: Floats, high: Floats, margin: Floats) -> Windows:
    return Windows(np.maximum(low - margin, 0), np.minimum(high + margin, 1))
