"""The least order at which the shifted BPH bounds its target."""

import math
from dataclasses import dataclass

import numpy as np

from bernphase.bernstein.nodes import NodeSamples
from bernphase.distributions.bph import BPH
from bernphase.distributions.continuous import law_on, with_claim
from bernphase.inputs import arguments
from bernphase.laws.law import Law
from bernphase.orders.refutation import OrderRefuter
from bernphase.proofs.claim import Claim
from bernphase.proofs.existence import obstacle
from bernphase.proofs.proof import decide
from bernphase.targets.convert import TargetLike, as_law
from bernphase_kernels.arrays import Ints
from bernphase_kernels.backends import select

_NEAR_BATCH = 3
_FIRST_BATCH = 64
_LARGEST_BATCH = 8192
_WITNESSES_KEPT = 4


@dataclass(frozen=True)
class MinimalOrder:
    """The outcome of a search for a bound.

    Attributes
    ----------
    n : int or None
        The order, if there is one.
    proved : bool
        That order n is a bound and no smaller one is, or that no order at all is one. It is False if the
        search only ran out of orders.
    reason : str
        Which of these it is, in words.
    distribution : BPH or None
        The bound.

    Examples
    --------
    >>> found = bp.minimal_order("pareto(alpha=5)", 0.1, "upper")
    >>> found.n, found.proved
    (None, True)
    """

    n: int | None
    proved: bool
    reason: str
    distribution: BPH | None


def minimal_order(
    target: TargetLike,
    eps: float,
    side: str,
    rate: float = 1.0,
    max_order: int = 100_000,
    *,
    backend: str = "auto",
) -> MinimalOrder:
    """The least n for which `BPH.from_cdf(target, n, rate, eps, side)` is a stochastic bound.

    A bound at one order does not imply one at the next, so every smaller order is refuted.

    Parameters
    ----------
    target : target
        A distribution on [0, ∞): text such as "erlang(k=10)", a SciPy or bernphase distribution, a
        `Target`, or a 1-D array of observations.
    eps : float
        How far the samples are shifted, between 0 and 0.5.
    side : str
        "upper" is stochastically larger than the target, and "lower" smaller.
    rate : float, default 1.0
        The rate of phase 1.
    max_order : int, default 100000
        Where the search gives up.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    MinimalOrder

    Examples
    --------
    >>> bp.minimal_order("erlang(k=10)", 0.001, "upper").n
    1976
    """
    eps = arguments.eps(eps)
    side = arguments.side(side)
    rate = arguments.rate(rate)
    max_order = arguments.order(max_order, "max_order")
    return OrderSearch(as_law(target, backend), side, rate, max_order, backend).at(eps)


class OrderSearch:
    """Goes up the orders, and gives a full check only to one that no known witness refutes.

    That check either proves it, or finds where it fails worst, which refutes most of the orders after it. A bound
    only gains from a larger eps. So when eps falls from one call to the next, the search goes on from where it was.
    """

    def __init__(self, law: Law, side: str, rate: float, max_order: int, backend: str) -> None:
        self._law = law
        self._side = side
        self._rate = rate
        self._last = max_order
        self._kernels = select(backend)

        #: Every order below `_first` fails at `_eps`.
        self._eps = 1.0
        self._first = 1
        self._witnesses: list[float] = []

    def at(self, eps: float) -> MinimalOrder:
        reason = obstacle(self._law, self._side, self._rate)
        if reason:
            reason = f"no order gives {'an upper' if self._side == 'upper' else 'a lower'} bound: {reason}"
            return MinimalOrder(None, True, reason, None)

        if eps > self._eps:
            self._first = 1
        self._eps = eps
        shift = arguments.shift(eps, self._side)
        batch = 0
        refuter = OrderRefuter(self._law, self._rate, shift, self._kernels)
        self._first = refuter.past_the_ends(self._first, self._last)

        while self._first <= self._last:
            # Just after a range that fell, a bound is near. Where none falls, orders are scanned in growing batches.
            is_near = not self._witnesses or self._skip_ranges(refuter)
            if is_near:
                batch = _NEAR_BATCH
            else:
                batch = min(max(4 * batch, _FIRST_BATCH), self._first + 62, _LARGEST_BATCH)
            orders = np.arange(self._first, min(self._first + batch, self._last + 1))
            found = self._first_bound(orders, not is_near, refuter, shift)
            if found:
                return found
            self._first += len(orders)

        reason = (
            f"every order up to max_order = {self._last:,} fails; raise max_order or eps, or change the rate"
        )
        return MinimalOrder(None, False, reason, None)

    def _put_first(self, *witnesses: float) -> None:
        self._witnesses = list(dict.fromkeys([*witnesses, *self._witnesses]))[:_WITNESSES_KEPT]

    def _skip_ranges(self, refuter: OrderRefuter) -> bool:
        """Whether any fell. A table suits the order that it starts from, so a long leap is followed by another."""
        start = self._first
        leap_from = 0
        while 2 * leap_from < self._first <= self._last:
            if leap_from:
                trial_order = min(4 * leap_from, self._first)
                _, self._witnesses[0] = refuter.worst_near(self._witnesses[0], trial_order)
            leap_from = self._first
            self._first = refuter.past_a_range(self._witnesses[0], self._first, self._last)

        return self._first > start + _NEAR_BATCH

    def _first_bound(
        self, orders: Ints, scan: bool, refuter: OrderRefuter, shift: float
    ) -> MinimalOrder | None:
        untried = self._witnesses[:1]
        while orders.size:
            if scan and untried:
                witness = untried.pop(0)
                fails = refuter.fail_at(witness, orders)
                if fails.any():
                    orders = orders[~fails]
                    self._put_first(witness)
                continue

            n = int(orders[0])
            orders = orders[1:]
            if self._witnesses:
                is_refuted, self._witnesses[0] = refuter.worst_near(self._witnesses[0], n)
                if is_refuted:
                    untried = self._witnesses[:1]
                    continue

            candidate = BPH(NodeSamples.take(self._law, n, self._rate).weights(shift), self._rate)
            verdict, failures = decide(law_on(candidate, self._kernels), self._law, self._side)
            if verdict.holds:
                self._first = n
                smaller = "every smaller order fails, and " if n > 1 else ""
                bound = with_claim(candidate, Claim(self._side), verdict.proved)
                return MinimalOrder(n, verdict.proved, f"{smaller}at order {n} {verdict.reason}", bound)

            failures = tuple(x for x in failures if 0 < x < math.inf)
            untried = [*failures, *self._witnesses]
            self._put_first(*failures[:1])

        return None
