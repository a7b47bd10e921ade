"""Refutes a whole range of orders with one sum, by the convex order.

At z, order n gives E g(Z_n), where Z_n = Binomial(n, z)/n and one rising g in [0, 1] serves every n. Say that the
bound needs this to reach a level, and that a table lies above g on a window [a, b] about z. Let G be the table's
concave majorant, carried on along its slopes at both ends, of which the steeper is s, and capped at 1.

1. G is concave and at least g on the window. Outside it, and at 0 and 1 where g is pinned, g − G ≤ 2 + s.
2. For m ≥ n, Z_m is the expectation of Z_n given the count in m trials. So by Jensen's inequality E G(Z_n) ≤ E G(Z_m).
3. By Chernoff's bound, Z_n is at or past an end c of the window with a chance of at most exp(−n·KL(c, z)), which
   falls with n. Let P be the sum of the two at the first order.

The kernel's sum at order m is at least E G(Z_m) − P. So every order from the first to m gives at most that sum
plus (3 + s)·P, and all fail if this is short of the level. With the convex minorant, the other side mirrors it.
"""

import dataclasses

import numpy as np
from scipy import special

from bernphase.orders.tables import Frame, Tables
from bernphase.proofs.rounding import rounding
from bernphase_kernels.arrays import Bools, Floats, Ints

# What the windows leak is doubled, for the rounding in its exponents.
_LEAK_SAFETY = 2


class Hulls:
    """The hulls of sure tables. Table t is for the orders from firsts[t] on."""

    def __init__(self, frame: Frame, tables: Tables, firsts: Ints) -> None:
        self._frame = frame
        self._firsts = firsts
        self._windows = tables.windows
        self._sign = 1 if frame.above else -1

        # Where rounding has left a hull under its table, all of it is lifted by that much.
        runs = tables.runs
        values = self._sign * tables.values
        hulls = frame.cells.kernels.concave_majorants(values, runs.bounds)
        lifts = np.maximum.reduceat(values - hulls, runs.firsts)
        self._hulls = dataclasses.replace(
            tables, values=self._sign * (hulls + np.maximum(lifts, 0)[runs.owner])
        )

        at_start = np.abs(hulls[runs.firsts + 1] - hulls[runs.firsts])
        at_stop = np.abs(hulls[runs.lasts] - hulls[runs.lasts - 1])
        self._slopes = np.maximum(at_start, at_stop) * tables.divisions

    def refute(self, which: Ints, x: Floats, orders: Ints) -> Bools:
        """Over (k, trial): whether every order from the first of table which[k] to orders[k, trial] fails at x[k]."""
        cell = self._hulls.cell[which]
        target = self._frame.target(cell, x)
        level = np.exp(target.low if self._frame.above else target.high)
        needed = self._sign * level - self._leak(which, self._frame.z_of(cell, x))

        trials = orders.shape[1]
        logs = self._frame.log_sums(self._hulls, which.repeat(trials), orders.ravel(), x.repeat(trials))
        sums = np.exp(logs + self._sign * rounding(logs)).reshape(orders.shape)
        return np.asarray(self._sign * sums < needed[:, None])

    def _leak(self, which: Ints, z: Floats) -> Floats:
        """(3 + s)·P. An end that is on the wrong side of z leaks everything."""
        ends = np.array([np.minimum(self._windows.start[which], z), np.maximum(self._windows.stop[which], z)])
        divergences = special.rel_entr(ends, z) + special.rel_entr(1 - ends, 1 - z)
        chance = np.exp(-self._firsts[which] * divergences).sum(axis=0)
        return np.asarray(_LEAK_SAFETY * (3 + self._slopes[which]) * chance)
