"""A chain seen at the ticks of a Poisson clock that is as fast as its fastest state."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from bernphase.markov.chain import Chain
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend
from bernphase_kernels.devices import lasting
from bernphase_kernels.poisson import poisson_weights
from bernphase_kernels.threads import spans

# A block of states takes at most 4 MiB, so that it stays in the cache.
_HISTORY_VALUES = 2**19
_MOST_BLOCK_TICKS = 4096
_TIMES_AT_ONCE = 256


class Stepper:
    """Steps of a chain in which state j gains inward[i, j] of each state i, and loses the share leave[j] of itself."""

    def __init__(self, inward: Any, leave: Floats, kernels: Backend) -> None:
        self._kernels = kernels

        # The kernel gathers each state's inflow, so it takes the moves by columns.
        by_columns = scipy.sparse.csc_array(inward)
        starts = by_columns.indptr.astype(np.int64)
        sources = by_columns.indices.astype(np.int64)
        self._arrays = lasting(starts), lasting(sources), lasting(by_columns.data)
        self._leave = lasting(leave)

        #: About the nanoseconds that one tick takes, and the most ticks that are worth taking in one block.
        self.tick_cost = 20 + by_columns.nnz + 3 * len(leave)
        self.block_ticks = int(np.clip(_HISTORY_VALUES // len(leave), 1, _MOST_BLOCK_TICKS))

    @staticmethod
    def of_chances(chain: Chain, loops: Floats, kernels: Backend) -> "Stepper":
        """For a discrete chain that stays with the chances `loops`.

        The smaller of staying and leaving keeps its digits.
        """
        mostly_leaves = loops < 0.5
        inward = chain.moves + scipy.sparse.diags_array(loops * mostly_leaves)
        return Stepper(inward, np.where(mostly_leaves, 1.0, chain.rates), kernels)

    def history(self, x: Floats, ticks: int) -> Floats:
        """x and its successors: ticks + 1 rows."""
        return self._kernels.chain_steps(*self._arrays, self._leave, x, ticks)

    def blocks(self, x: Floats) -> Iterator[Floats]:
        """x and its successors without end, a block of rows at a time."""
        # Blocks start short, as many times need few ticks.
        ticks = 32
        while True:
            history = self.history(x, min(ticks, self.block_ticks))
            yield history[:-1]
            x = history[-1]
            ticks = min(ticks + ticks // 4, _MOST_BLOCK_TICKS)


class Uniformized(Stepper):
    """x·e^(tQ) = Σ Poisson(k; pace·t)·x·P^k, where P = I + Q/pace has no negative entry."""

    def __init__(self, chain: Chain, kernels: Backend) -> None:
        self.chain = chain
        self.pace = float(chain.rates.max()) or 1.0

        inward = chain.moves.tocsc()
        inward.data = inward.data / self.pace
        super().__init__(inward, chain.rates / self.pace, kernels)

    def advance(self, x: Floats, times: Floats, tol: float) -> Iterator[Floats]:
        """x·e^(tQ) for rising times, a block of rows at a time. Every state must be reachable from x."""
        since = 0.0
        for start, stop in spans(len(times), min(_TIMES_AT_ONCE, 8 * _HISTORY_VALUES // len(x))):
            result = self._mix(x, self.pace * (times[start:stop] - since), tol)
            yield result
            x = result[-1]
            since = times[stop - 1]

    def _mix(self, x: Floats, means: Floats, tol: float) -> Floats:
        """The Poisson mixtures with these means. Each ends when the weight that is left is under tol times its
        least entry.
        """
        windows = [poisson_weights(mean) for mean in means]
        result = np.zeros((len(means), len(x)))
        unfinished = list(range(len(means)))
        done = 0
        blocks = self.blocks(x)

        while unfinished:
            block = next(blocks)
            begin = done
            done += len(block)

            # Each mixture's weights on this block's ticks, and the weight that it has left after them.
            active = [k for k in unfinished if windows[k][0] < done]
            weights = np.zeros((len(active), len(block)))
            left = np.empty(len(active))

            for row, k in enumerate(active):
                first, window = windows[k]
                part = window[max(begin - first, 0) : done - first]
                weights[row, max(first - begin, 0) :][: len(part)] = part
                left[row] = window[done - first :].sum()

            result[active] += weights @ block
            finished = set(np.array(active, int)[left <= tol * result[active].min(axis=1)].tolist())
            unfinished = [k for k in unfinished if k not in finished]

        return result
