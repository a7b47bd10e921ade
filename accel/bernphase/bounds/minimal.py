"""The least order at which the shifted BPH bounds its target."""

from dataclasses import dataclass

import numpy as np

from bernphase import arguments
from bernphase.bernstein.nodes import NodeSamples
from bernphase.bounds.refutation import OrderRefuter
from bernphase.distributions.bph import BPH
from bernphase.proofs.existence import obstacle
from bernphase.proofs.proof import decide
from bernphase.targets.convert import TargetLike, as_law
from bernphase.targets.law import Law
from bernphase_kernels.backends import select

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
    shift, rate = arguments.shift(arguments.eps(eps), arguments.side(side)), arguments.rate(rate)
    return search(as_law(target, backend), shift, rate, arguments.order(max_order, "max_order"), backend)


def search(law: Law, shift: float, rate: float, max_order: int, backend: str) -> MinimalOrder:
    """Go up the orders in batches. Only an order that survives all known witnesses gets a full check.

    That check either proves it, or finds where it fails worst, which refutes most of the orders after it.
    """
    side, refuter = "upper" if shift > 0 else "lower", OrderRefuter(law, rate, shift, select(backend))
    if reason := obstacle(law, side, rate):
        reason = f"no order gives {'an' if shift > 0 else 'a'} {side} bound: {reason}"
        return MinimalOrder(None, True, reason, None)
    witnesses: list[float] = []
    first = 1
    while first <= max_order:
        orders = np.arange(first, min(first + min(first + 62, _LARGEST_BATCH), max_order) + 1)
        first = int(orders[-1]) + 1
        orders = orders[~refuter.fail_at_an_end(orders)]
        untried = list(witnesses)
        while orders.size:
            if untried:
                witness = untried.pop(0)
                fails = refuter.fail_at(witness, orders)
                orders = orders[~fails]
                if fails.any():
                    witnesses = list(dict.fromkeys([witness, *witnesses]))[:_WITNESSES_KEPT]
                continue
            n, orders = int(orders[0]), orders[1:]
            candidate = BPH(NodeSamples.take(law, n, rate).weights(shift), rate)
            verdict, failures = decide(candidate._law(backend), law, side)
            if verdict.holds:
                smaller = "every smaller order fails, and " if n > 1 else ""
                return MinimalOrder(n, verdict.proved, f"{smaller}at order {n} {verdict.reason}", candidate)
            untried = list(failures)
    reason = f"every order up to max_order = {max_order:,} fails; raise max_order or eps, or change the rate"
    return MinimalOrder(None, False, reason, None)
