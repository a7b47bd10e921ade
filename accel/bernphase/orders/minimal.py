"""The least order at which the shifted BPH bounds its target."""

import math
from dataclasses import dataclass

import numpy as np

from bernphase.bernstein.nodes import NodeSamples
from bernphase.distributions.bph import BPH
from bernphase.distributions.continuous import with_claim
from bernphase.inputs import arguments
from bernphase.orders.cells import Cells
from bernphase.orders.search import advance, new_states
from bernphase.proofs.batch import Laws
from bernphase.proofs.claim import Claim
from bernphase.targets.convert import TargetLike, as_law
from bernphase_kernels.backends import select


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
    law = as_law(target, backend)

    # A grid of one cell.
    cells = Cells(Laws.of(law), np.array([rate]), np.array([eps]), side, select(backend))
    states = new_states(cells.eps, max_order)
    found = advance(cells, states, max_order)
    while not found.cell.size:
        found = advance(cells, states, max_order)

    proved = bool(found.proved[0])
    if math.isnan(found.order[0]):
        return MinimalOrder(None, proved, found.reason[0], None)

    n = int(found.order[0])
    bound = BPH(NodeSamples.take(law, n, rate).weights(arguments.shift(eps, side)), rate)
    return MinimalOrder(n, proved, found.reason[0], with_claim(bound, Claim(side), proved))
