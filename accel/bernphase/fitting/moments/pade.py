"""Padé approximation, as the linear recurrence that the sequence of conditions obeys.

For an ME of order n, r_i is a sum of n terms w·μ^i, where −1/μ is a pole. So each n + 1 neighbours obey
Σ b_j·r_(i+j) = 0, which is the vanishing of me-zero's Hankel determinant (19), and any 2n neighbours fix b.
"""

from dataclasses import dataclass
from functools import cached_property

from bernphase.expolynomials import polynomials
from bernphase.expolynomials.expolynomial import count_repeats
from bernphase.expolynomials.series_form import series_form
from bernphase.fitting.moments.conditions import Conditions
from bernphase.precision import Precise
from bernphase_kernels.arrays import Floats

# Roots further apart than this share are never taken for one repeated pole.
_SAME_POLE = 1e-10


@dataclass(frozen=True)
class Recurrence:
    """`b` runs from b_0 to b_n = 1. `values` obey it, and start at r_first."""

    conditions: Conditions
    b: list[Precise]
    values: list[Precise]
    first: int

    @property
    def order(self) -> int:
        return len(self.b) - 1

    def extended(self, first: int, last: int) -> list[Precise]:
        """r_first to r_last."""
        mp = self.conditions.mp
        values = list(self.values)
        start = self.first
        while start + len(values) <= last:
            values.append(-mp.fdot(self.b[:-1], values[-self.order :]))

        while start > first:
            values.insert(0, -mp.fdot(self.b[1:], values[: self.order]) / self.b[0])
            start -= 1
        return values[first - start : last - start + 1]

    @cached_property
    def poles(self) -> list[Precise]:
        """The poles, in the true unit of time."""
        mp = self.conditions.mp
        found = [-1 / (z * self.conditions.unit) for z in polynomials.roots(mp, self.b[::-1])]
        clusters = count_repeats(mp, found, min(mp.root(mp.eps, 2 * self.order), _SAME_POLE))
        return [pole for pole, times in clusters.items() for _ in range(times)]

    def representation(self, poles: list[Precise], has_atom: bool = False) -> tuple[Floats, Floats]:
        """(alpha, A) with these poles. The transform is Σ r_i·(−s)^i, and times the denominator that series ends."""
        mp = self.conditions.mp
        unit = self.conditions.unit
        denominator = [1]
        for pole in poles:
            denominator = polynomials.multiply(denominator, [-pole, 1])

        values = self.extended(0, self.order - 1)
        series = [value * (-unit) ** i / (1 if has_atom else values[0]) for i, value in enumerate(values)]
        numerator = polynomials.multiply(denominator, series)[: self.order]
        return series_form(mp, [mp.re(coefficient) for coefficient in reversed(numerator)], poles)


def exact_recurrence(conditions: Conditions) -> Recurrence | None:
    """The one of full order, unless its system is singular or it has a pole at infinity."""
    mp = conditions.mp
    r = conditions.sequence()
    n = len(r) // 2
    b = _solve(conditions, [r[i : i + n] for i in range(n)], [-value for value in r[n:]])
    if b is None or abs(b[0]) <= mp.sqrt(mp.eps):
        return None
    return Recurrence(conditions, [*b, mp.one], r, -len(conditions.at_zero))


def lower_recurrence(conditions: Conditions, slack: float, skipped: int = 0) -> Recurrence | None:
    """The shortest one that holds once each condition may move by `slack` times its rounding.

    The first `skipped` values of the sequence are left out.
    """
    r = conditions.sequence()[skipped:]
    sizes = conditions.sizes()[skipped:]
    for order in range(1, len(conditions) // 2 + 1):
        found = _nearest(conditions, r, sizes, order, slack * conditions.rounding)
        if found:
            return Recurrence(conditions, *found, skipped - len(conditions.at_zero))
    return None


def _nearest(
    conditions: Conditions, r: list[Precise], sizes: list[Precise], order: int, allowed: Precise
) -> tuple[list[Precise], list[Precise]] | None:
    """A recurrence of this order with the nearest sequence that obeys it, if that is near enough."""
    mp = conditions.mp
    rows = range(len(r) - order)

    # The values in the middle give a first recurrence, which must nearly hold for all.
    middle = (len(r) - 2 * order) // 2
    window = r[middle : middle + 2 * order]
    b = _solve(
        conditions, [window[i : i + order] for i in range(order)], [-value for value in window[order:]]
    )
    if b is None or not b[0]:
        return None

    b.append(mp.one)
    misses = [
        abs(mp.fdot(b, r[i : i + order + 1])) / mp.fdot(map(abs, b), sizes[i : i + order + 1]) for i in rows
    ]
    if max(misses) > mp.sqrt(allowed):
        return None

    for _ in range(2):
        # A Gauss–Newton step for the least moves, in units of `sizes`, with a multiplier for each row.
        effects = [
            [b[k - i] * size if 0 <= k - i <= order else 0 for k, size in enumerate(sizes)] for i in rows
        ]
        system = [[mp.fdot(effects[i], other) for other in effects] + r[i : i + order] for i in rows]
        system += [r[j : j + len(rows)] + [0] * order for j in range(order)]
        step = _solve(conditions, system, [-value for value in r[order:]] + [0] * order)
        if step is None:
            return None
        b[:order] = step[len(rows) :]

    moves = [mp.fdot(step, column) for column in zip(*effects, strict=True)]
    if max(map(abs, moves)) > allowed or not b[0]:
        return None
    return b, [value + move * size for value, move, size in zip(r, moves, sizes, strict=True)]


def _solve(conditions: Conditions, rows: list[list[Precise]], right: list[Precise]) -> list[Precise] | None:
    mp = conditions.mp
    try:
        return list(mp.lu_solve(mp.matrix(rows), mp.matrix(right)))
    except (ZeroDivisionError, TypeError):  # the second is how mpmath meets a column of zeros
        return None
