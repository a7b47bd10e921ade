"""The stationary distribution of a large tangled chain, by iteration without subtraction.

A *sweep* moves each state's share towards its inflow over its rate. That soon settles the states that are close
together, but not the sets that the chain seldom leaves. So each *cycle* also lumps the states into basins, solves the
smaller chain of those in the same way, and scales each basin to its new share. This is the multilevel method of Horton
and Leutenegger. A basin is all the states whose likeliest moves lead to the same loop.

A small residual does not show that a slow set has its right share. So the iteration runs from two different starts, and
ends only when they agree in every state and the flows balance.
"""

import math
from typing import Any

import numpy as np
import scipy

from bernphase.laws.law import DEEP
from bernphase.markov.chain import Chain
from bernphase.markov.elimination import dense_stays
from bernphase_kernels.arrays import Floats, Ints

#: Up to this size elimination is quick, however tangled the chain.
FEW_STATES = 1000
# The lumping ends at so many states, which are solved exactly.
_COARSEST = 64
# A chain is tangled if the square of its widest layer is this many times its size. For a square grid that is 1 or 4.
_TANGLE = 5

# A sweep goes this share of the way, as the whole way would never settle on a loop. There are so many around a lumping.
_DAMPING = 0.8
_SWEEPS = 16

# The largest share is scaled to this, and none falls under its start's floor. If a floor matters, the starts disagree.
_LARGEST = 1e100
_FLOORS = (1e-230, 1e-240)
# Shares under this are past the range of floats once they are divided by the largest.
_LEAST = _LARGEST * 1e-305
# The relative differences that end the iteration: between the two starts, and between a state's inflow and outflow.
_AGREEMENT = 2e-13
_BALANCE = 2e-14

# About the nanoseconds for one move in a cycle, and for a term of an elimination.
_MOVE_COST = 150
_TERM_COST = 0.1
# Elimination ends in a dense matrix of about this many times the widest layer.
_DENSE_LAYERS = 2
# The iteration may take this share of what elimination would, within these numbers of cycles.
_TRIAL_SHARE = 0.3
_CYCLE_LIMITS = (12, 2000)


def cycles_worth_trying(chain: Chain) -> int:
    """0 if elimination will be quick. A layer is the states that are equally many moves from the first."""
    n = len(chain)
    if n <= FEW_STATES or chain.acyclic:
        return 0

    distances = scipy.sparse.csgraph.dijkstra(chain.moves, directed=False, indices=0, unweighted=True)
    widest = int(np.bincount(distances[np.isfinite(distances)].astype(np.int64)).max())
    if widest**2 < _TANGLE * n:
        return 0

    by_elimination = _TERM_COST * min(n, _DENSE_LAYERS * widest) ** 3
    return int(np.clip(_TRIAL_SHARE * by_elimination / (2 * _MOVE_COST * chain.moves.nnz), *_CYCLE_LIMITS))


def iterated_shares(chain: Chain, cycles: int) -> Floats | None:
    """Shares in proportion to the stationary distribution, or None if so many cycles do not settle them.

    Every state must lead to one closed class.
    """
    if not cycles:
        return None

    level = _Level(chain)
    first = np.full(len(chain), _LARGEST)
    second = first * np.random.default_rng(0).lognormal(size=len(chain))

    with np.errstate(all="ignore"):
        for _ in range(cycles):
            first = level.cycle(first, _FLOORS[0])
            second = level.cycle(second, _FLOORS[1])
            shown = np.maximum(first, second) > _LEAST
            difference = float(np.abs(first / second - 1)[shown].max(initial=0))
            if math.isnan(first.sum() + second.sum()):
                break
            if difference <= _AGREEMENT and imbalance(chain, first) <= _BALANCE:
                return np.where(shown, first, 0.0)

    return None


def imbalance(chain: Chain, shares: Floats) -> float:
    """The largest relative difference between a state's inflow and its outflow, but for those near underflow."""
    shares = shares * (_LARGEST / shares.max())
    inflows = shares @ chain.moves
    outflows = shares * chain.rates
    shown = (shares > _LARGEST * DEEP) & (outflows > 0)
    return float(np.abs(inflows[shown] / outflows[shown] - 1).max(initial=0))


class _Level:
    """A chain, with what its cycles need."""

    def __init__(self, chain: Chain) -> None:
        self._inflows: Any = scipy.sparse.csr_array(chain.moves.T)
        self._gains = _DAMPING / chain.rates

        # Only the moves between basins are left after the lumping.
        moves = chain.moves.tocoo()
        self._basins = _basins(chain)
        self._count = int(self._basins.max()) + 1
        between = self._basins[moves.row] != self._basins[moves.col]
        self._sources = moves.row[between]
        self._rates = moves.data[between]
        pairs = self._basins[self._sources] * self._count + self._basins[moves.col[between]]
        distinct, self._pair_numbers = np.unique(pairs, return_inverse=True)
        self._pairs = np.divmod(distinct, self._count)

    def cycle(self, x: Floats, floor: float) -> Floats:
        x = self._sweep(x, floor)
        if self._count > 1:
            masses = np.bincount(self._basins, x).astype(float)
            within = x / masses[self._basins]
            rates = np.bincount(self._pair_numbers, within[self._sources] * self._rates)
            lumped = Chain(
                scipy.sparse.csr_array((rates, self._pairs), (self._count,) * 2), np.zeros(self._count)
            )

            if not (np.isfinite(lumped.rates) & (lumped.rates > 0)).all():
                return np.full(len(x), np.nan)
            if self._count <= _COARSEST:
                masses = _exact_shares(lumped.moves.toarray(), int(masses.argmax()))
            else:
                masses = _Level(lumped).cycle(masses, floor)
            x = within * masses[self._basins]

        return self._sweep(x, floor)

    def _sweep(self, x: Floats, floor: float) -> Floats:
        x = _scaled(x, floor)
        for _ in range(_SWEEPS):
            x = (1 - _DAMPING) * x + self._gains * (self._inflows @ x)
        return _scaled(x, floor)


def _scaled(x: Floats, floor: float) -> Floats:
    return np.asarray(np.maximum(x * (_LARGEST / x.max()), floor))


def _basins(chain: Chain) -> Ints:
    """A label for each state, which it shares with the target of its likeliest move."""
    moves = chain.moves
    n = len(chain)
    firsts = moves.indptr[:-1]
    is_likeliest = moves.data == np.maximum.reduceat(moves.data, firsts).repeat(np.diff(moves.indptr))
    places = np.flatnonzero(is_likeliest)
    targets = moves.indices[places[places.searchsorted(firsts)]]

    links = scipy.sparse.csr_array((np.ones(n), targets, np.arange(n + 1)), shape=(n, n))
    return np.asarray(scipy.sparse.csgraph.connected_components(links, connection="weak")[1], np.int64)


def _exact_shares(moves: Floats, anchor: int) -> Floats:
    """Between two visits to the anchor, the time in each other state is in proportion to its share."""
    others = np.arange(len(moves)) != anchor
    shares = np.full(len(moves), _LARGEST)
    shares[others] = (
        _LARGEST * moves[anchor, others] @ dense_stays(moves[others][:, others], moves[others, anchor])
    )
    return shares
