"""The states of several busy servers: how many are in each phase of the service."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bernphase.markov.chain import Chain
from bernphase_kernels.arrays import Floats


class BusyServers(NamedTuple):
    """For k busy servers: the rates among their states, those of ending a service, and the chances of starting one.

    `ends` leads to the states of k − 1 servers, and `starts` comes from them. Every move of a service that goes
    forward does so here.
    """

    moves: Any
    ends: Any
    starts: Any


def busy_servers(beta: Floats, service: Chain, most: int) -> Iterator[BusyServers]:
    """The matrices for 1 to `most` busy servers."""
    fewer = np.zeros((1, len(service)), np.int32)
    moves = service.moves.tocoo()
    for _ in range(most):
        counts, joined = _one_more(fewer)

        # From each state of k − 1: how many are in a phase, once one more has joined it.
        crowd = fewer + 1.0
        below = np.broadcast_to(np.arange(len(fewer))[:, None], joined.shape)

        many = len(counts)
        few = len(fewer)
        rates = crowd[:, moves.row] * moves.data
        yield BusyServers(
            moves=_matrix(rates, joined[:, moves.row], joined[:, moves.col], (many, many)),
            ends=_matrix(crowd * service.exits, joined, below, (many, few)),
            starts=_matrix(beta, below, joined, (few, many)),
        )
        fewer = counts


def _matrix(values: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> Any:
    values = np.broadcast_to(values, rows.shape)
    kept = values != 0
    return sparse.csr_array((values[kept], (rows[kept], columns[kept])), shape=shape)


def _one_more(fewer: Any) -> tuple[Any, Any]:
    """The states with one more server, and by earlier state and phase, the one that results."""
    n = fewer.shape[1]

    # A state's place is a sum of binomials of how many servers lie past each phase.
    past = fewer[:, :0:-1].cumsum(axis=1)[:, ::-1]
    table = np.ones((int(fewer[0].sum()) + 3, n), np.int64)
    table[0] = 0
    for depth in range(1, n):
        if depth > 1:
            table[:, depth] = table[:, depth - 1].cumsum()
        else:
            table[:, depth] = np.arange(len(table))

    # One more server in a phase raises the counts past each earlier phase.
    depths = np.arange(n - 1, 0, -1)
    own = table[past, depths]
    raised = table[past + 1, depths]
    joined = own.sum(axis=1, keepdims=True) + np.pad((raised - own).cumsum(axis=1), ((0, 0), (1, 0)))

    # Each new state is built from the first pair of state and phase that gives it.
    _, first = np.unique(joined, return_index=True)
    counts = fewer[first // n]
    counts[np.arange(len(first)), first % n] += 1
    return counts, joined
