"""Gaussian elimination without subtraction, after Grassmann, Taksar and Heyman.

The matrix is that of a chain: minus its moves, with a diagonal that makes each row sum to its exit. Taking a state out
leaves such a matrix, so each pivot is the sum of the rates that are left. Every entry of the inverse then has a small
relative error, however stiff the chain.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from bernphase.markov.chain import Chain
from bernphase_kernels.arrays import Bools

_MOST_DENSE_STATES = 5000
_BLOCK = 32
_FEW_STATES = 200
# Beyond either, sparse elimination ends.
_DENSE_SHARE = 0.05
_MOST_MOVES = 20_000_000

Solve = Callable[[NDArray[Any]], NDArray[Any]]


def dense_stays(moves: NDArray[Any], exits: NDArray[Any]) -> NDArray[Any]:
    """The inverse: from each state, the time in each other. The diagonal of `moves` is ignored."""
    n = len(exits)
    if n <= _BLOCK:
        work = np.column_stack([moves, exits, np.eye(n)])
        for k in range(n):
            row = work[k, k + 1 :] / work[k, k + 1 : n + 1].sum()
            work[:, k + 1 :] += work[:, k, None] * row
            work[k, k + 1 :] = row
        return work[:, n + 1 :]

    a = slice(n // 2)
    b = slice(n // 2, n)
    first = dense_stays(moves[a, a], exits[a] + moves[a, b].sum(axis=1))
    into = moves[b, a] @ first
    onward = first @ moves[a, b]
    second = dense_stays(moves[b, b] + into @ moves[a, b], exits[b] + into @ exits[a])
    across = onward @ second
    return np.block([[first + across @ into, across], [second @ into, second]])


def dense_solves(chain: Chain, shift: complex = 0.0) -> tuple[Solve, Solve]:
    """From the left and from the right, for a vector or for columns."""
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
        rounds.append((gone, stays, into, onward))
        chain = Chain.of(
            kept[:, ~gone] + into @ onward, chain.exits[~gone] + into @ (stays * chain.exits[gone])
        )

    if len(chain) <= _MOST_DENSE_STATES:
        rest = dense_solves(chain)
    else:
        rest = last_resort(chain)

    def solve(x: NDArray[Any], right: bool) -> NDArray[Any]:
        own = []
        for gone, stays, into, onward in rounds:
            own.append((x[gone].T * stays).T)
            x = x[~gone] + (into @ own[-1] if right else onward.T @ x[gone])

        x = rest[right](x)
        for (gone, stays, into, onward), part in zip(rounds[::-1], own[::-1], strict=True):
            whole = np.empty((len(gone), *x.shape[1:]), x.dtype)
            whole[~gone] = x
            whole[gone] = part + (onward @ x if right else ((into.T @ x).T * stays).T)
            x = whole

        return x

    return lambda v: solve(v, False), lambda c: solve(c, True)


def _cheap_and_apart(chain: Chain) -> Bools:
    """Those that would add fewer moves than any of their neighbours. Ties are broken at random, but repeatably."""
    moves = chain.moves.tocoo()
    n = len(chain)
    cost = np.bincount(moves.row, minlength=n) * np.bincount(moves.col, minlength=n)
    rank = cost + np.random.default_rng(0).permutation(n) / n
    chosen = cost <= 2 * np.median(cost)
    chosen[np.where(rank[moves.row] > rank[moves.col], moves.row, moves.col)] = False
    return np.asarray(chosen)
