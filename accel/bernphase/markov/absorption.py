"""The distribution of the time until a chain exits, at many points."""

import math
import threading
from functools import cached_property

import numpy as np

from bernphase.markov.bidiagonal import act
from bernphase.markov.chain import Chain
from bernphase.markov.squaring import MAX_DENSE_STATES, DensePowers, squaring_cost
from bernphase.markov.uniformization import Uniformized
from bernphase.tolerances import HUGE
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend
from bernphase_kernels.poisson import poisson_reach
from bernphase_kernels.threads import spans

SF, CDF, PDF = range(3)

#: Up to this many states, dense powers are cheap enough for any time.
FEW_STATES = 300

# The most that ticking may cost, in memory for its sequences and in time.
_MOST_TICKS = 20_000_000
_MOST_NANOSECONDS = 2e11

# So few ticks are always cheaper than setting up a method for stiff chains.
_FEW_TICKS = 2000

# A stiff bidiagonal action costs about as much as this many ticks, times √n.
_TICKS_PER_ROOT = 1500

# A Poisson weight underflows this many standard deviations from its mean.
_POISSON_DEVIATIONS = 45

# A cdf under this is summed from the exits, as 1 − sf would lose digits.
_SMALL_CDF = 0.05


class Absorption:
    """Each curve is a Poisson mixture of one number per tick. Those are computed once and kept.

    Times with too many ticks go to a method for stiff chains. The choice depends on the chain and the time
    alone, never on earlier calls.
    """

    def __init__(self, start: Floats, atom: float, chain: Chain, kernels: Backend) -> None:
        self._start = np.append(start, atom)
        self._chain = chain
        self._kernels = kernels
        self.clock = Uniformized(chain.closed(), kernels)
        self._blocks = self.clock.blocks(self._start)
        self._lock = threading.Lock()
        self._sequences = np.empty((3, 0))
        self._ended = False

        # Ticking serves while it is cheaper than the method for stiff chains.
        n = len(chain)
        if chain.upper is not None and n > FEW_STATES:
            affordable = _TICKS_PER_ROOT * math.sqrt(n)
        elif n <= MAX_DENSE_STATES:
            affordable = squaring_cost(n) / self.clock.tick_cost
        else:
            affordable = _MOST_NANOSECONDS / self.clock.tick_cost
        self._most_ticks = min(max(affordable, _FEW_TICKS, n), _MOST_TICKS)

    def curve(self, kind: int, x: Floats) -> Floats:
        """The curve SF, CDF or PDF at each x."""
        with np.errstate(over="ignore"):
            ticks = self.clock.pace * x
        values: Floats = np.full(len(x), float(kind == CDF))
        finite = np.isfinite(x)
        early = ticks <= self._most_ticks

        # A long chain ticks for late times too, in case its mass runs out on the way.
        is_long = len(self._chain) > FEW_STATES
        if is_long:
            wanted = ticks[finite]
        else:
            wanted = ticks[early]
        sequences = self._extend(min(float(wanted.max(initial=0)), self._most_ticks))
        if is_long and self._ended:
            early = finite

        # Far past the end of the sequence, any mean gives its last value.
        means = np.minimum(ticks[early], (math.sqrt(sequences.shape[1]) + _POISSON_DEVIATIONS) ** 2)
        values[early] = self._kernels.poisson_sums(sequences[kind], means)

        late = np.flatnonzero(finite & ~early)
        late = late[np.argsort(x[late])]
        for start, stop in spans(len(late), 2**22 // len(self._start)):
            values[late[start:stop]] = self._observe(self._stiff_states(x[late[start:stop]]))[kind]

        if kind == PDF:
            return values * self.clock.pace
        return np.minimum(values, 1)

    def _observe(self, states: Floats) -> Floats:
        """SF, CDF, and PDF in units of the pace, for each row of state probabilities."""
        inside = states[:, :-1]
        flow = np.einsum("kj,j->k", inside, self._chain.exits / self.clock.pace)
        return np.array([inside.sum(axis=1), states[:, -1], flow])

    def _extend(self, mean: float) -> Floats:
        """The three sequences, long enough for a Poisson mixture with this mean."""
        with self._lock:
            parts = [self._sequences]
            length = self._sequences.shape[1]
            try:
                while length <= mean + poisson_reach(mean) and not self._ended:
                    parts.append(self._observe(next(self._blocks)))
                    length += parts[-1].shape[1]
                    self._ended = not parts[-1][SF, -1]
            except BaseException:  # such as Ctrl-C, which would leave a gap
                self._blocks = self.clock.blocks(self._start)
                self._sequences = np.empty((3, 0))
                raise

            if len(parts) > 1:
                self._sequences = np.hstack(parts)
            return self._sequences

    @cached_property
    def _powers(self) -> DensePowers:
        return DensePowers(self.clock)

    def _stiff_states(self, times: Floats) -> Floats:
        """The state probabilities at each time, by a method whose cost does not grow with rate × time."""
        chain = self._chain
        closed = self.clock.chain
        if len(chain) > FEW_STATES and chain.upper is not None:
            # Past the 1e300th tick nothing is left, unless the rates span more than the floats do.
            times = np.minimum(times, HUGE / max(self.clock.pace, 1))
            if closed.upper is not None:
                return act(self._kernels, -closed.rates, closed.upper, self._start, times)
            return self._with_side_exits(chain.upper, times)
        if len(chain) > MAX_DENSE_STATES:
            raise ValueError(
                f"x = {times[0]:g} takes {self.clock.pace * times[0]:.2g} steps on this stiff chain of "
                f"{len(chain):,} phases, and dense methods stop at {MAX_DENSE_STATES:,}; if it is acyclic, use to_cf1()"
            )

        return self._powers.advance(self._start, times)

    def _with_side_exits(self, upper: Floats, times: Floats) -> Floats:
        """A bidiagonal chain with exits along the way. What has left is what is missing.

        These times lie far past the fastest phase, but a cdf that is still tiny there would lose digits, so
        it is found from the exits of each phase in turn instead.
        """
        rates = self._chain.rates
        start = self._start[:-1]
        inside = act(self._kernels, -rates, upper, start, times)
        gone = 1 - inside.sum(axis=1)
        tiny = gone < _SMALL_CDF
        if tiny.any():
            gone[tiny] = self._start[-1]
            for end in np.flatnonzero(self._chain.exits) + 1:
                # The run of linked phases that ends at this exit, with one more state to catch what leaves.
                first = int(np.append(0, np.flatnonzero(upper[: end - 1] == 0) + 1)[-1])
                links = np.append(upper[first : end - 1], self._chain.exits[end - 1])
                diag = np.append(-rates[first:end], 0)
                entry = np.append(start[first:end], 0)
                gone[tiny] += act(self._kernels, diag, links, entry, times[tiny])[:, -1]

        return np.column_stack([inside, gone])
