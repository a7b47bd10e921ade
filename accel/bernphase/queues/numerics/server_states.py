"""The states of several busy servers: how many are in each phase of the service."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bernphase.markov.chain import Chain
from bernphase.markov.phase_counts import one_more_each_time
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
    moves = service.moves.tocoo()
    for step in itertools.islice(one_more_each_time(len(service)), most):
        joined, crowd, many = step
        few = len(joined)
        rates = crowd[:, moves.row] * moves.data
        yield BusyServers(
            moves=_matrix(rates, joined[:, moves.row], joined[:, moves.col], (many, many)),
            ends=_matrix(crowd * service.exits, joined, step.earlier, (many, few)),
            starts=_matrix(beta, step.earlier, joined, (few, many)),
        )


def _matrix(values: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> Any:
    values = np.broadcast_to(values, rows.shape)
    kept = values != 0
    return sparse.csr_array((values[kept], (rows[kept], columns[kept])), shape=shape)
