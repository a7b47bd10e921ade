"""The states of several copies of one chain that run side by side: how many of them are in each phase.

k copies in n phases have C(n + k − 1, k) states.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bernphase_kernels.arrays import Floats, Ints


class OneMore(NamedTuple):
    """What becomes of the states of k − 1 copies when one more joins. The arrays are by that state, and by phase."""

    #: The state of k copies that results, and how many of them are then in that phase.
    joined: Ints
    crowd: Floats
    #: The number of states of k copies.
    states: int

    @property
    def earlier(self) -> Ints:
        """The state of k − 1 copies, in the shape of the other arrays."""
        return np.broadcast_to(np.arange(len(self.joined))[:, None], self.joined.shape)


def one_more_each_time(phases: int) -> Iterator[OneMore]:
    """For k = 1, 2 and so on."""
    fewer = np.zeros((1, phases), np.int32)
    while True:
        joined = _places_with_one_more(fewer)
        yield OneMore(joined, fewer.astype(float) + 1, int(joined.max()) + 1)

        # Each new state is built from the first pair of state and phase that gives it.
        _, first = np.unique(joined, return_index=True)
        fewer = fewer[first // phases]
        fewer[np.arange(len(first)), first % phases] += 1


def _places_with_one_more(fewer: np.ndarray) -> Ints:
    """A state's place is a sum of binomials of how many copies lie past each phase."""
    n = fewer.shape[1]
    past = fewer[:, :0:-1].cumsum(axis=1)[:, ::-1]
    table = np.ones((int(fewer[0].sum()) + 3, n), np.int64)
    table[0] = 0
    for depth in range(1, n):
        if depth > 1:
            table[:, depth] = table[:, depth - 1].cumsum()
        else:
            table[:, depth] = np.arange(len(table))

    # One more copy in a phase raises the counts past each earlier phase.
    depths = np.arange(n - 1, 0, -1)
    own = table[past, depths]
    raised = table[past + 1, depths]
    return np.asarray(
        own.sum(axis=1, keepdims=True) + np.pad((raised - own).cumsum(axis=1), ((0, 0), (1, 0)))
    )
