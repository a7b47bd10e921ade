"""Where a chain ends up as t → ∞, whether or not its states all reach each other."""

import numpy as np

from bernphase.markov.chain import Chain
from bernphase.markov.sojourn import SojournSolver
from bernphase_kernels.arrays import Bools, Floats
from bernphase_kernels.backends import Backend

# An anchor's share before scaling. It leaves room for states that are far likelier than their anchor.
_ANCHOR_SHARE = 1e-150


def passing_stays(start: Floats, chain: Chain, kernels: Backend) -> tuple[Bools, Floats]:
    """The states that the chain leaves for good, and the whole time in each. The others get 0."""
    moves = chain.moves.tocoo()
    classes = chain.classes
    leaves_its_class = classes[moves.row] != classes[moves.col]
    passing = np.isin(classes, classes[moves.row[leaves_its_class]])
    stays = np.zeros(len(chain))
    if passing.any():
        stays[passing] = SojournSolver(chain.within(passing), 0.0, kernels).left(start[passing])
    return passing, stays


def long_run(start: Floats, chain: Chain, kernels: Backend) -> Floats:
    """Each closed class gets the mass that flows into it, spread by its own stationary distribution."""
    passing, stays = passing_stays(start, chain, kernels)
    classes = chain.classes
    arrived = np.where(passing, 0.0, start + stays @ chain.moves)

    # Between two visits to one anchor state, the time in each other state is in proportion to its share.
    anchors = np.zeros(len(chain), bool)
    anchors[np.unique(classes, return_index=True)[1]] = True
    anchors &= ~passing

    others = ~passing & ~anchors
    shares = anchors * 1.0
    if others.any():
        shares *= _ANCHOR_SHARE
        inflow = (shares @ chain.moves)[others]
        shares[others] = SojournSolver(chain.within(others), 0.0, kernels).left(inflow)
    if not np.isfinite(shares).all():
        raise ValueError("the long-run probabilities span over 450 decades; number a likely state first")

    totals = np.bincount(classes, shares)[classes]
    return np.asarray(shares / np.where(passing, 1, totals) * np.bincount(classes, arrived)[classes])
