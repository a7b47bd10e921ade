"""The rate that brings an order-n BPH closest to its target."""

import math
from dataclasses import dataclass

import numpy as np

from bernphase.bernstein.nodes import unit_nodes
from bernphase.bernstein.rate_choice import errors_at, plausible_rates
from bernphase.bernstein.rate_search import RateSearch
from bernphase.inputs import arguments
from bernphase.metrics.distance import GapMeter, checked_metric
from bernphase.targets.convert import TargetLike, as_law
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import select

# The fine grid covers the rates whose distance is within this factor of the least.
_PROMISING = 3.0
_STEPS_PER_OCTAVE = 20
_MOST_STEPS = 400

# How many basins each round of refinement keeps. A round quarters their width.
_BASINS_BY_ROUND = (6, 6, 3, 2, 1, 1, 1, 1, 1, 1, 1)

# Rates that put a node on a breakpoint are tried within this factor of the least distance. The next two limit the
# work, in nodes times breakpoints: of listing those rates, and of measuring them.
_WORTH_MEETING = 1.5
_MOST_LISTED = 4e6
_MOST_MEASURED = 2e7

# A rate larger by this share puts the node just before the breakpoint.
_JUST_BEFORE = 1e-11


@dataclass(frozen=True)
class BestRate:
    """The outcome of `best_rate`.

    Attributes
    ----------
    rate : float
        The best rate.
    value : float
        The distance of `BPH.from_cdf(target, n, rate)`.
    metric : str
        Which distance that is.
    n : int
        The number of phases.

    Examples
    --------
    >>> bp.best_rate("exponential(rate=2)", 1).value < 1e-3
    True
    """

    rate: float
    value: float
    metric: str
    n: int


def best_rate(target: TargetLike, n: int, metric: str = "cdf_d1", *, backend: str = "auto") -> BestRate:
    """The rate at which `BPH.from_cdf(target, n, rate)` has the least distance.

    The distance has many basins, so the search is global: every octave that could hold the mass, a fine
    grid over the promising ones, the rates at which a node meets a kink, and then the deepest basins.

    Parameters
    ----------
    target : target
        A distribution on [0, ∞): text such as "erlang(k=10)", a SciPy or bernphase distribution, a
        `Target`, or a 1-D array of observations.
    n : int
        The number of phases.
    metric : str, default "cdf_d1"
        One of those of `distance`.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    BestRate

    Examples
    --------
    >>> round(bp.best_rate("exponential(rate=2)", 1).rate, 3)
    2.0
    """
    n = arguments.order(n)
    law = as_law(target, backend)
    meter = GapMeter(law, select(backend))
    metric = checked_metric(metric, law)

    tried = RateSearch(lambda rates: errors_at(meter, n, rates, metric), plausible_rates(law, n))
    if math.isinf(tried.costs.min()):
        raise ValueError(f"{metric} is infinite at every rate for the target ({law.label}); use 'cdf_max'")

    low, high = tried.span_within(_PROMISING)
    steps = min(round(_STEPS_PER_OCTAVE * math.log2(high / low)), _MOST_STEPS)
    tried.add(np.geomspace(low, high, steps + 1))
    tried.add(_meeting_rates(tried, n, np.asarray(law.breakpoints)))

    for basins in _BASINS_BY_ROUND:
        around = tried.basins(basins)
        tried.add(np.geomspace(around[:, :-1], around[:, 1:], 5)[1:-1].ravel())

    return BestRate(tried.best, float(tried.costs.min()), metric, n)


def _meeting_rates(tried: RateSearch, n: int, breakpoints: Floats) -> Floats:
    """Rates that put a node on a breakpoint, and just before it in case it is a jump. Such minima are sharp."""
    budget = int(np.clip(_MOST_MEASURED / (n + len(breakpoints)), 32, 1500))
    if n == 1 or not breakpoints.size:
        return np.empty(0)

    chosen = breakpoints[:: math.ceil(len(breakpoints) * n / _MOST_LISTED)]
    rates = (unit_nodes(n)[1:-1] / chosen[:, None]).ravel()
    low, high = tried.span_within(_WORTH_MEETING)
    rates = rates[(low <= rates) & (rates <= high)]

    promise = np.interp(rates, tried.rates, tried.costs)
    rates = rates[np.argsort(promise, kind="stable")[:budget]]
    return np.concatenate([rates, rates * (1 + _JUST_BEFORE)])
