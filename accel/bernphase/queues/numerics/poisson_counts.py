"""The number of Poisson events within a time of any law, by quadrature. Times are in units of the events' mean."""

import math

import numpy as np

from bernphase.laws.law import Law
from bernphase.tolerances import TINY
from bernphase_kernels.arrays import Floats

# The steps of much data are narrower than this, and two nodes will do for each.
_NARROW = 1e-3

# In √u, a Poisson weight has the standard deviation 1/2, and has fallen by e^(−98) at this distance from its peak.
_REACH = 7


def poisson_edges(count: int) -> Floats:
    """The squares of whole numbers, between which Gauss's rule resolves every Poisson weight up to `count`."""
    return np.arange(math.ceil(math.sqrt(count)) + _REACH + 2.0) ** 2


def gauss_rule(law: Law, edges: Floats, rate: float) -> tuple[Floats, Floats]:
    """Rising times x, and weights for integrals over u = rate·x, for a law that is smooth between the edges."""
    is_narrow = (rate * np.diff(edges) < _NARROW) & (law.steps() is not None)

    times = []
    weights = []
    for chosen, order in ((is_narrow, 2), (~is_narrow, 16)):
        nodes, node_weights = np.polynomial.legendre.leggauss(order)
        start = edges[:-1][chosen, None]
        half = np.diff(edges)[chosen, None] / 2
        times.append((start + half * (nodes + 1)).ravel())
        weights.append((half * node_weights).ravel())

    x = np.concatenate(times)
    rising = x.argsort()
    return x[rising], rate * np.concatenate(weights)[rising]


def poisson_integrals(u: Floats, weights: Floats, count: int) -> Floats:
    """Σ weights·Poisson(k; u) for each k below `count`.

    If the weights hold the survival function, that is the chance of more than k events within the time.
    """
    logs = np.log(np.maximum(u, TINY))
    roots = np.sqrt(np.arange(count))[:, None] + [-_REACH, _REACH]
    windows = np.searchsorted(u, np.maximum(roots, 0) ** 2)

    integrals = np.empty(count)
    for k, (first, last) in enumerate(windows.tolist()):
        chances = np.exp(k * logs[first:last] - u[first:last] - math.lgamma(k + 1))
        integrals[k] = (weights[first:last] * chances).sum()
    return integrals
