"""Gaussian elimination without subtraction, after Grassmann, Taksar and Heyman.

The matrix is that of a chain: minus its moves, with a diagonal that makes each row sum to its exit. Taking a state out
leaves such a matrix, so each pivot is the sum of the rates that are left. Every entry of the inverse then has a small
relative error, however stiff the chain.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from bernphase.markov.chain import Chain
from bernphase_kernels.arrays import Bools

# The dense inverse takes n² memory and n³ time.
_MOST_DENSE_STATES = 5000
# Up to this size a plain loop is quicker than products of blocks.
_BLOCK = 32
# Sparse elimination ends at so few states, or once the moves pass this share of all pairs, or this number.
_FEW_STATES = 200
_DENSE_SHARE = 0.05
_MOST_MOVES = 20_000_000

Solve = Callable[[NDArray[Any]], NDArray[Any]]


class _Round(NamedTuple):
    """States that were taken out together, and what is needed to bring them back."""

    gone: Bools
    #: Their mean times per visit.
    stays: Any
    #: The rates from the kept states into them, and their chances of going on to each kept state.
    into: Any
    onward: Any


def dense_stays(moves: NDArray[Any], exits: NDArray[Any]) -> NDArray[Any]:
    """The inverse: from each state, the time in each other. The diagonal of `moves` is ignored."""
    n = len(exits)
    if n <= _BLOCK:
        # Gauss–Jordan on [moves | exits | I], with each pivot the sum of the rates that remain in its row.
        work = np.column_stack([moves, exits, np.eye(n)])
        for k in range(n):
            row = work[k, k + 1 :] / work[k, k + 1 : n + 1].sum()
            work[:, k + 1 :] += work[:, k, None] * row
            work[k, k + 1 :] = row
        return work[:, n + 1 :]

    # Invert the first half, as if moves to the second were exits. Then invert the second, with its detours through
    # the first.
    a = slice(n // 2)
    b = slice(n // 2, n)
    first = dense_stays(moves[a, a], exits[a] + moves[a, b].sum(axis=1))
    into = moves[b, a] @ first
    onward = first @ moves[a, b]
    second = dense_stays(moves[b, b] + into @ moves[a, b], exits[b] + into @ exits[a])
    across = onward @ second
    return np.block([[first + across @ into, across], [second @ into, second]])


def dense_solves(chain: Chain, shift: complex = 0.0) -> tuple[Solve, Solve]:
    """Solves with the dense inverse, from the left and from the right, for a vector or for columns."""
    with np.errstate(all="ignore"):
        stays = dense_stays(chain.moves.toarray(), chain.exits + shift)
    return lambda v: stays.T @ v, lambda c: stays @ c


def sparse_solves(chain: Chain, last_resort: Callable[[Chain], tuple[Solve, Solve]]) -> tuple[Solve, Solve]:
    """States with few neighbours, and no moves among them, are taken out many at a time until the rest is dense.

    If that rest is too large, it goes to `last_resort`.
    """
    rounds = []
    while len(chain) > _FEW_STATES and chain.moves.nnz < min(_DENSE_SHARE * len(chain) ** 2, _MOST_MOVES):
        gone = _cheap_and_apart(chain)
        if gone.all():
            gone[0] = False
        stays = 1 / chain.rates[gone]
        kept = chain.moves[~gone]
        into = kept[:, gone]
        onward = scipy.sparse.diags_array(stays) @ chain.moves[gone][:, ~gone]
        rounds.append(_Round(gone, stays, into, onward))

        # A move into a state that is gone goes on at once to where that state leads.
        moves = kept[:, ~gone] + into @ onward
        exits = chain.exits[~gone] + into @ (stays * chain.exits[gone])
        chain = Chain.of(moves, exits)

    if len(chain) <= _MOST_DENSE_STATES:
        rest_from_left, rest_from_right = dense_solves(chain)
    else:
        rest_from_left, rest_from_right = last_resort(chain)

    return partial(_solve, rounds, rest_from_left, False), partial(_solve, rounds, rest_from_right, True)


def _solve(rounds: list[_Round], solve_rest: Solve, right: bool, x: NDArray[Any]) -> NDArray[Any]:
    """Fold x onto the states that were kept, solve there, and bring the others back in reverse."""
    own_parts = []
    for gone, stays, into, onward in rounds:
        own = (x[gone].T * stays).T
        own_parts.append(own)
        if right:
            x = x[~gone] + into @ own
        else:
            x = x[~gone] + onward.T @ x[gone]

    x = solve_rest(x)

    for (gone, stays, into, onward), own in zip(rounds[::-1], own_parts[::-1], strict=True):
        whole = np.empty((len(gone), *x.shape[1:]), x.dtype)
        whole[~gone] = x
        if right:
            whole[gone] = own + onward @ x
        else:
            whole[gone] = own + ((into.T @ x).T * stays).T
        x = whole
    return x


def _cheap_and_apart(chain: Chain) -> Bools:
    """The states that would add fewer moves than any of their neighbours. Ties are broken at random, but repeatably."""
    moves = chain.moves.tocoo()
    n = len(chain)
    cost = np.bincount(moves.row, minlength=n) * np.bincount(moves.col, minlength=n)
    rank = cost + np.random.default_rng(0).permutation(n) / n

    # Of the two ends of each move, the costlier stays.
    chosen = cost <= 2 * np.median(cost)
    chosen[np.where(rank[moves.row] > rank[moves.col], moves.row, moves.col)] = False
    return np.asarray(chosen)
