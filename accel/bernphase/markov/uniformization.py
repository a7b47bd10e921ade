"""A chain seen at the ticks of a Poisson clock that is as fast as its fastest state."""

from collections.abc import Iterator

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
_TIMES_AT_ONCE = 256


class Uniformized:
    """x·e^(tQ) = Σ Poisson(k; pace·t)·x·P^k, where P = I + Q/pace has no negative entry."""

    def __init__(self, chain: Chain, kernels: Backend) -> None:
        self.chain = chain
        self._kernels = kernels
        self.pace = float(chain.rates.max()) or 1.0

        # The kernel gathers each state's inflow, so it takes the moves by columns.
        inward = scipy.sparse.csc_array(chain.moves)
        starts = inward.indptr.astype(np.int64)
        sources = inward.indices.astype(np.int64)
        self._arrays = lasting(starts), lasting(sources), lasting(inward.data / self.pace)
        self._leave = lasting(chain.rates / self.pace)

        #: About the nanoseconds that one tick takes.
        self.tick_cost = 20 + inward.nnz + 3 * len(chain)

    def history(self, x: Floats, ticks: int) -> Floats:
        """x and its successors: ticks + 1 rows."""
        return self._kernels.chain_steps(*self._arrays, self._leave, x, ticks)

    def blocks(self, x: Floats) -> Iterator[Floats]:
        """x and its successors without end, a block of rows at a time."""
        # Blocks start short, as many times need few ticks.
        ticks = 32
        most = max(_HISTORY_VALUES // len(x), 1)
        while True:
            history = self.history(x, min(ticks, most))
            yield history[:-1]
            x = history[-1]
            ticks = min(ticks + ticks // 4, 4096)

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
