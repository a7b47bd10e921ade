"""Where a chain ends up as t → ∞, whether or not its states all reach each other.

A closed class gets its stationary distribution from the first of three methods that serves: the closed form if it is
reversible, iteration if it is so tangled that elimination would be slow, and otherwise elimination. None of them
subtracts, so each probability has a small relative error. The balance of the flows is checked at the end.

Before a large class such as a grid is eliminated, it tries a plain LU factorisation, which is many times as quick.
Its pivots do subtract, so it is kept only if it passes a check of what that has cost.
"""

import numpy as np

from bernphase.inputs.notices import warn
from bernphase.markov.aggregation import FEW_STATES, cycles_worth_trying, imbalance, iterated_shares
from bernphase.markov.chain import Chain
from bernphase.markov.reversible import reversible_shares
from bernphase.markov.sojourn import SojournSolver, plain_solves
from bernphase.tolerances import SUM_ERROR
from bernphase_kernels.arrays import Bools, Floats, Ints
from bernphase_kernels.backends import Backend

# The time in each state, discounted at this rate, is largest where the chain ends up, and cannot overflow.
_SLIGHT_DISCOUNT = 1e-250
# A larger imbalance is more than the rounding of any chain's solve.
_MOST_IMBALANCE = 1e-9
# Up to this size, elimination takes about a second at most.
_QUICK_TO_ELIMINATE = 5000
# A class that is worth more cycles of iteration than this would fill its factors too far.
_TOO_TANGLED = 200
# A factorisation may be off by this many times the error that its check finds.
_CHECK_SAFETY = 4


def passing_states(chain: Chain) -> Bools:
    """The states that the chain leaves for good."""
    moves = chain.moves.tocoo()
    classes = chain.classes
    leaves_its_class = classes[moves.row] != classes[moves.col]
    return np.isin(classes, classes[moves.row[leaves_its_class]])


def passing_stays(start: Floats, chain: Chain, kernels: Backend) -> tuple[Bools, Floats]:
    """Those states, and the whole time in each. The others get 0."""
    passing = passing_states(chain)
    stays = np.zeros(len(chain))
    if passing.any():
        stays[passing] = SojournSolver(chain.within(passing), 0.0, kernels).left(start[passing])
    return passing, stays


def long_run(start: Floats, chain: Chain, kernels: Backend, tol: float = SUM_ERROR) -> Floats:
    """Each closed class gets the mass that flows into it, spread by its own stationary distribution."""
    lasting = ~passing_states(chain)
    closed = chain.within(lasting)
    classes = closed.classes

    arrived = np.array([start.sum()])
    if classes.max() > 0:
        with np.errstate(all="ignore"):
            entering = start + passing_stays(start, chain, kernels)[1] @ chain.moves
        arrived = np.bincount(classes, entering[lasting])
    if not np.isfinite(arrived).all():
        raise ValueError(
            "the chain takes longer than 1e308 to settle in one of its closed classes, so which is unknown"
        )

    shares = _stationary(closed, kernels, max(tol, SUM_ERROR))
    result = np.zeros(len(chain))
    result[lasting] = shares * arrived[classes]
    return result


def _stationary(chain: Chain, kernels: Backend, tol: float) -> Floats:
    """The stationary distribution of each class, for a chain whose classes are all closed."""
    classes = chain.classes
    shares, solved = reversible_shares(chain)

    for large in np.flatnonzero(np.bincount(classes[~solved]) > FEW_STATES).tolist():
        members = classes == large
        part = chain.within(members)
        cycles = cycles_worth_trying(part)
        found = iterated_shares(part, cycles)
        if found is None and cycles <= _TOO_TANGLED and len(part) > _QUICK_TO_ELIMINATE:
            found = _by_checked_factors(part, tol)
        if found is not None:
            shares[members] = found
            solved |= members

    if not solved.all():
        shares[~solved] = _by_elimination(chain.within(~solved), kernels)

    shares /= np.bincount(classes, shares)[classes]
    missed = imbalance(chain, shares)
    if missed > _MOST_IMBALANCE:
        warn(
            f"the long run is inexact: a state's inflow and outflow differ by a share of {missed:.1g}, and the small "
            "probabilities may be off by more than that"
        )
    return shares


def _by_checked_factors(chain: Chain, tol: float) -> Floats | None:
    """The shares of one closed class, or None if rounding may have cost more than `tol`.

    A rounded pivot makes mass leak, or appear, on the way back to the anchor. The chance of getting back is exactly 1
    from every state, so solving for it shows how much. Less leaks if the anchor is visited often, so a second try takes
    the busiest state of the first.
    """
    anchor = 0
    for _ in range(2):
        others = np.arange(len(chain)) != anchor
        rest = chain.within(others)
        try:
            from_left, from_right = plain_solves(rest)
        except RuntimeError:  # a pivot has been rounded to 0
            return None

        shares = np.ones(len(chain))
        shares[others] = from_left(chain.moves[[anchor]].toarray()[0, others])
        leak = np.abs(from_right(rest.exits) - 1).max()
        if _CHECK_SAFETY * leak <= tol and np.isfinite(shares.sum()):
            return shares
        anchor = int(np.argmax(np.abs(shares) * chain.rates))
    return None


def _by_elimination(chain: Chain, kernels: Backend) -> Floats:
    """With each class's first state as its anchor, or, if that is too rare for floats, its likeliest."""
    classes = chain.classes
    with np.errstate(all="ignore"):
        shares = _beside_anchors(chain, np.unique(classes, return_index=True)[1], kernels)
        if not np.isfinite(shares.sum()):
            times = SojournSolver(chain, _SLIGHT_DISCOUNT, kernels).left(np.ones(len(chain)))
            by_class = np.lexsort((-times, classes))
            shares = _beside_anchors(
                chain, by_class[np.unique(classes[by_class], return_index=True)[1]], kernels
            )

    if not np.isfinite(shares.sum()):
        raise ValueError(
            "the chain is not reversible, and takes longer than 1e308 to cross from one of its likely parts to "
            "another, so their shares are unknown; take the long run of each part on its own"
        )
    return shares


def _beside_anchors(chain: Chain, anchors: Ints, kernels: Backend) -> Floats:
    """Between two visits to one anchor state, the time in each other state is in proportion to its share."""
    shares = np.zeros(len(chain))
    shares[anchors] = 1
    others = shares == 0
    inflow = (shares @ chain.moves)[others]
    shares[others] = SojournSolver(chain.within(others), 0.0, kernels).left(inflow)
    return shares
