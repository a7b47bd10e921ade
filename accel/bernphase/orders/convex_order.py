"""Refutes a whole range of orders with one sum, by the convex order.

At z, order n gives E g(Z_n), where Z_n = Binomial(n, z)/n and one rising g in [0, 1] serves every n. Say that the
bound needs this to reach a level, and that a table lies above g on a window [a, b] about z. Let G be the table's
concave majorant, capped at 1, carried on to the right as a constant and to the left along its steepest slope s.

1. G is concave and at least g on the window. Outside it, and at 0 and 1 where g is pinned, g − G ≤ 1 + s.
2. For m ≥ n, Z_m is the expectation of Z_n given the count in m trials. So by Jensen's inequality E G(Z_n) ≤ E G(Z_m).
3. By Chernoff's bound, Z_n is at or past an end c of the window with a chance of at most exp(−n·KL(c, z)), which
   falls with n. Let P be the sum of the two at the first order.

The kernel's sum at order m is at least E G(Z_m) − P. So every order from the first to m gives at most that sum
plus (2 + s)·P, and all fail if this is short of the level. With the convex minorant, the other side mirrors it.
"""

import math

import numpy as np

from bernphase.proofs.comparison import rounding
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend


class HullSums:
    """At z = 1 − e^(−u) if `left`, and else e^(−u). Sums must be large if the table is `above` g, and else small."""

    def __init__(
        self, table: Floats, window: tuple[float, float], u: float, left: bool, above: bool, kernels: Backend
    ) -> None:
        self._window = window
        self._u = u
        self._left = left
        self._kernels = kernels
        self._sign = 1 if above else -1
        table = self._sign * table
        hull = kernels.concave_majorant(table)
        self._hull = self._sign * (hull + max(float((table - hull).max()), 0))

    def _leak(self, first: int) -> float:
        """(2 + s)·P, doubled for the rounding in its exponents."""
        hull = self._hull
        start, stop = self._window
        if self._left:
            z = -math.expm1(-self._u)
        else:
            z = math.exp(-self._u)
        slope = max(hull[1] - hull[0], hull[-1] - hull[-2]) * (len(hull) - 1) / (stop - start)
        return 2 * (2 + float(slope)) * sum(math.exp(-first * _divergence(end, z)) for end in self._window)

    def first_standing(self, level: float, first: int, last: int) -> int:
        """The first order, up to last + 1, that is not refuted.

        The shortfall is nearly linear in 1/n, so the secant method needs few steps. Bisection guards it.
        """
        needed = self._sign * level - self._leak(first)

        def shortfalls(orders: list[int]) -> list[float]:
            logs = self._kernels.log_tabulated_sums(
                self._hull, *self._window, np.array(orders), self._u, self._left
            )
            return [
                needed - self._sign * value for value in np.exp(logs + self._sign * rounding(logs)).tolist()
            ]

        low = first
        high = last
        at_low, at_high = shortfalls([low, high])
        if at_high > 0:
            return last + 1
        if not at_low > 0:
            return first

        while high - low > 1:
            guess = int((at_low - at_high) / (at_low / high - at_high / low))
            orders = sorted(
                {min(max(n, low + 1), high - 1) for n in (guess, guess + 1, math.isqrt(low * high))}
            )
            for n, shortfall in zip(orders, shortfalls(orders), strict=True):
                if not shortfall > 0:
                    high = n
                    at_high = shortfall
                    break
                low = n
                at_low = shortfall

        return high


def _divergence(end: float, z: float) -> float:
    """Kullback and Leibler's, between two coins."""
    return sum(p * math.log(p / q) for p, q in ((end, z), (1 - end, 1 - z)) if p > 0)
