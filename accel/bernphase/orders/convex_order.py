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

Where g bends upward close to z, its majorant lies far above it. Then G may be allowed to bend too: it is the majorant
of the table less K·z²/2, with that parabola added back. Step 2 applies to the majorant alone, and the parabola adds
(K/2)·z·(1 − z)·(1/n − 1/m). So one sum at m refutes the orders n below it for which that is within its shortfall.
"""

import dataclasses

import numpy as np
from scipy import special

from bernphase.orders.tables import Frame, Tables
from bernphase.proofs.rounding import rounding
from bernphase.ragged import Runs
from bernphase_kernels.arrays import Floats, Ints

# What the windows leak is doubled, for the rounding in its exponents.
_LEAK_SAFETY = 2
# What a parabola adds is counted a little higher, and taking it off and on rounds by this share of its height.
_SAFETY = 1.001
_PARABOLA_ROUNDING = 1e-15


class Hulls:
    """The hulls of sure tables. Table t is for the orders from firsts[t] on.

    If they `may_bend`, K is the most by which each table bends the wrong way. Otherwise it is 0.
    """

    def __init__(self, frame: Frame, tables: Tables, firsts: Ints, may_bend: bool = False) -> None:
        self._frame = frame
        self._firsts = firsts
        self._windows = tables.windows
        self._sign = 1 if frame.above else -1
        runs = tables.runs
        values = self._sign * tables.values

        bends = np.zeros(len(firsts))
        parabolas: Floats | float = 0.0
        if may_bend:
            bends = _largest_bends(values, runs)
            parabolas = bends[runs.owner] / 2 * (runs.rank - (np.diff(runs.bounds) / 2)[runs.owner]) ** 2
            values -= parabolas
        self._curvatures = bends * tables.divisions.astype(float) ** 2
        self._rounding = _PARABOLA_ROUNDING * bends * np.diff(runs.bounds) ** 2

        # Where rounding has left a hull under its table, all of it is lifted by that much.
        hulls = frame.cells.kernels.concave_majorants(values, runs.bounds)
        lifts = np.maximum(np.maximum.reduceat(values - hulls, runs.firsts), 0)
        self._hulls = dataclasses.replace(tables, values=self._sign * (hulls + lifts[runs.owner] + parabolas))

        at_start = np.abs(hulls[runs.firsts + 1] - hulls[runs.firsts])
        at_stop = np.abs(hulls[runs.lasts] - hulls[runs.lasts - 1])
        self._slopes = np.maximum(at_start, at_stop) * tables.divisions

    def first_refuted(self, which: Ints, x: Floats, orders: Ints) -> Ints:
        """Over (k, trial): the order from which all up to orders[k, trial] fail at x[k], by the table which[k].

        It is the order after that one if none is refuted.
        """
        cell = self._hulls.cell[which]
        z = self._frame.z_of(cell, x)
        target = self._frame.target(cell, x)
        level = np.exp(target.low if self._frame.above else target.high)
        needed = self._sign * level - self._leak(which, z) - self._rounding[which]

        trials = orders.shape[1]
        logs = self._frame.log_sums(self._hulls, which.repeat(trials), orders.ravel(), x.repeat(trials))
        sums = np.exp(logs + self._sign * rounding(logs)).reshape(orders.shape)
        shortfalls = needed[:, None] - self._sign * sums

        # What the parabola adds is within the shortfall for every n above this.
        gains = (_SAFETY * self._curvatures[which] / 2 * z * (1 - z))[:, None]
        with np.errstate(all="ignore"):
            lowest = np.where(shortfalls > 0, np.floor(1 / (1 / orders + shortfalls / gains)), orders)
        return np.maximum(lowest.astype(np.int64) + 1, self._firsts[which, None])

    def _leak(self, which: Ints, z: Floats) -> Floats:
        """(3 + s)·P. An end that is on the wrong side of z leaks everything."""
        ends = np.array([np.minimum(self._windows.start[which], z), np.maximum(self._windows.stop[which], z)])
        divergences = special.rel_entr(ends, z) + special.rel_entr(1 - ends, 1 - z)
        chance = np.exp(-self._firsts[which] * divergences).sum(axis=0)
        return np.asarray(_LEAK_SAFETY * (3 + self._slopes[which]) * chance)


def _largest_bends(values: Floats, runs: Runs) -> Floats:
    """Each table's largest second difference, or 0."""
    bends = np.zeros(len(values))
    bends[1:-1] = np.diff(values, 2)
    bends[runs.firsts] = 0
    bends[runs.lasts] = 0
    return np.maximum.reduceat(bends, runs.firsts)
