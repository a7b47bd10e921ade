"""The stationary distribution of reversible classes, in closed form.

In a reversible class, π_i·q_ij = π_j·q_ji for every move. So the ratios along a spanning tree give π, and the other
moves check it. Each share is held as a fraction and a power of two, so no span of decades is too wide.
"""

import numpy as np
import scipy

from bernphase.markov.chain import Chain
from bernphase_kernels.arrays import Bools, Floats, Ints

# The flows of a move and of its reverse may differ by this share, for each step of the tree's path from the root.
_ROUNDING_PER_STEP = 1e-15
# Powers of two are clipped to this size, which is past the range of floats.
_MOST_TWOS = 2000


def reversible_shares(chain: Chain) -> tuple[Floats, Bools]:
    """Shares in proportion to each class's stationary distribution, and the states of the classes where that holds.

    No move may leave its class.
    """
    classes = chain.classes
    moves = chain.moves.tocoo()
    back = _rates_of(chain, moves.col, moves.row)
    is_reversible = ~np.isin(classes, classes[moves.row[back == 0]])
    if not is_reversible.any():
        return np.zeros(len(chain)), is_reversible

    fractions, twos, depths = _tree_products(chain, _parents(chain, is_reversible))

    # The flow of each move over that of its reverse.
    with np.errstate(all="ignore"):
        rate_fractions, rate_twos = _ratios(moves.data, back)
        powers = np.clip(twos[moves.row] - twos[moves.col] + rate_twos, -_MOST_TWOS, _MOST_TWOS)
        balance = np.ldexp(fractions[moves.row] / fractions[moves.col] * rate_fractions, powers)
    allowed = _ROUNDING_PER_STEP * (2 + depths[moves.row] + depths[moves.col])
    is_reversible &= ~np.isin(classes, classes[moves.row[~(np.abs(balance - 1) <= allowed)]])

    most = np.zeros(classes.max() + 1, np.int64)
    np.maximum.at(most, classes, twos)
    return np.ldexp(fractions, np.maximum(twos - most[classes], -_MOST_TWOS)), is_reversible


def _rates_of(chain: Chain, sources: Ints, targets: Ints) -> Floats:
    if not len(sources):
        return np.zeros(0)
    return np.asarray(chain.moves[sources, targets]).ravel()


def _ratios(above: Floats, below: Floats) -> tuple[Floats, Ints]:
    """above/below, as a number near 1 and a power of two."""
    top, top_twos = np.frexp(above)
    bottom, bottom_twos = np.frexp(below)
    return top / bottom, (top_twos - bottom_twos).astype(np.int64)


def _parents(chain: Chain, wanted: Bools) -> Ints:
    """A tree of shortest paths in each of the wanted classes. A root, or any other state, is its own parent."""
    roots = np.unique(chain.classes, return_index=True)[1]
    _, parents, _ = scipy.sparse.csgraph.dijkstra(
        chain.moves, indices=roots[wanted[roots]], unweighted=True, min_only=True, return_predecessors=True
    )
    return np.where(parents < 0, np.arange(len(chain)), parents).astype(np.int64)


def _tree_products(chain: Chain, parents: Ints) -> tuple[Floats, Ints, Ints]:
    """Each state's share over its root's, as a fraction and a power of two, and its depth."""
    children = np.flatnonzero(parents != np.arange(len(chain)))
    fractions = np.ones(len(chain))
    twos, depths = np.zeros((2, len(chain)), np.int64)
    depths[children] = 1
    down = _rates_of(chain, parents[children], children)
    fractions[children], twos[children] = _ratios(down, _rates_of(chain, children, parents[children]))

    # Each round doubles the length of the path that a state's product covers.
    while (parents[parents] != parents).any():
        fractions, more = np.frexp(fractions * fractions[parents])
        twos = twos + twos[parents] + more
        depths = depths + depths[parents]
        parents = parents[parents]

    return fractions, twos, depths
