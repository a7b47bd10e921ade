"""The least order at which the shifted BPH bounds its target."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from bernphase.bernstein.grid_meter import GridMeter
from bernphase.bernstein.nodes import NodeSamples
from bernphase.distributions.bph import BPH
from bernphase.distributions.continuous import with_claim
from bernphase.inputs import arguments
from bernphase.orders.best_rate import Outcome, best_rate, checked_max_gap, gap_of, is_auto
from bernphase.orders.cells import Cells
from bernphase.orders.search import search_all
from bernphase.proofs.batch import Laws
from bernphase.proofs.claim import checked_claim
from bernphase.targets.convert import TargetLike, as_law
from bernphase_kernels.backends import select

# Where a result keeps the function that measures its gap, which is no field.
_MEASURE = "_measure_gap"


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
    gap : float or None
        The largest distance between its cdf and the target's. It is measured when it is first read.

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

    @cached_property
    def gap(self) -> float | None:
        measure = vars(self).get(_MEASURE)
        if measure is None:
            return None
        return float(measure())

    def __getstate__(self) -> dict[str, Any]:
        """A target may not pickle, so its gap goes in its place."""
        gap = self.gap
        return {name: value for name, value in vars(self).items() if name != _MEASURE} | {"gap": gap}


def minimal_order(
    target: TargetLike,
    eps: float,
    side: str,
    rate: float | str = 1.0,
    max_order: int = 100_000,
    *,
    backend: str = "auto",
    slack: float = 0.0,
    x_range: tuple[float, float] = (0, math.inf),
    max_gap: float | None = None,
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
    rate : float or str, default 1.0
        The rate of phase 1. "auto" takes the one with the least order found, which `proved` does not cover.
    max_order : int, default 100000
        Where the search gives up.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".
    slack : float, default 0
        By how much the survival functions may be in the wrong order. A slack such as 1e-9 allows a proof for your
        own functions, and a bound whatever the tails.
    x_range : (float, float), default (0, inf)
        Where the bound must hold.
    max_gap : float, optional
        For `rate="auto"`: the most by which the two cdfs may differ. It is 4·eps by default.

    Returns
    -------
    MinimalOrder

    Examples
    --------
    >>> bp.minimal_order("erlang(k=10)", 0.001, "upper").n
    1976
    """
    eps = arguments.eps(eps)
    claim = checked_claim(side, "usual", slack, x_range)
    chooses_rate = is_auto(rate)
    if not chooses_rate:
        rate = arguments.rate(rate)
    max_gap = checked_max_gap(max_gap, chooses_rate)
    max_order = arguments.order(max_order, "max_order")
    law = as_law(target, backend)
    meter = GridMeter(law, select(backend))

    if chooses_rate:
        found = best_rate(meter, eps, claim, max_order, max_gap)
    else:
        # A grid of one cell.
        cells = Cells(Laws.of(law), np.array([rate]), np.array([eps]), claim, meter.kernels)
        found = Outcome.of(cells, search_all(cells, max_order), 0)
    if found.n is None:
        return MinimalOrder(None, found.proved, found.reason, None)

    shift = arguments.shift(eps, side)
    bound = BPH(NodeSamples.take(law, found.n, found.rate).weights(shift), found.rate)
    result = MinimalOrder(found.n, found.proved, found.reason, with_claim(bound, claim, found.proved))
    vars(result)[_MEASURE] = partial(gap_of, meter, found.n, found.rate, shift)
    return result
