"""The distribution of the time until a chain exits, at many points."""

import math
import threading
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from bernphase.contours.clocks import CONTINUOUS
from bernphase.contours.curves import contour_cost, log_curve, plain_values
from bernphase.contours.series import ABOVE, BELOW, DENSITY, Series
from bernphase.laws.law import DEEP, quiet_log
from bernphase.markov.bidiagonal import act
from bernphase.markov.canonical import canonical_form
from bernphase.markov.chain import CDF, PDF, SF, Chain
from bernphase.markov.deep_tails import deep_logs, needs_reordering
from bernphase.markov.squaring import MAX_DENSE_STATES, DensePowers, squaring_cost
from bernphase.markov.uniformization import Uniformized
from bernphase.tolerances import HUGE
from bernphase_kernels.arrays import Bools, Floats
from bernphase_kernels.backends import Backend
from bernphase_kernels.poisson import poisson_reach
from bernphase_kernels.threads import spans

_SIDES = {SF: ABOVE, CDF: BELOW, PDF: DENSITY}

#: Up to this many states, dense powers are cheap enough for any time.
FEW_STATES = 300

# The most that ticking may cost, in memory for its sequences and in time.
_MOST_TICKS = 20_000_000
_MOST_NANOSECONDS = 2e11

# About the nanoseconds for one phase of a series in one tick, and for a Poisson mixture, over the root of its mean.
_TICK_COST = 4
_MIXING_COST = 60
# Ticks count for this share of their cost, as they are kept. Contours thus add at most that share to what ticks would
# take.
_TICK_SHARE = 0.3
# And this much of them is free.
_FIRST_CREDIT = 5e6

# So few ticks are always cheaper than setting up a method for stiff chains.
_FEW_TICKS = 2000

# A stiff bidiagonal action costs about as much as this many ticks, times √n.
_TICKS_PER_ROOT = 1500

# A Poisson weight underflows this many standard deviations from its mean.
_POISSON_DEVIATIONS = 45

# A cdf under this is summed from the exits, as 1 − sf would lose digits.
_SMALL_CDF = 0.05


class Absorption:
    """The curves of one chain, each value by the cheapest of three methods.

    1. *Ticks.* Each curve is a Poisson mixture of one number per tick of the uniformized chain. Those numbers are
       computed once and kept. They cost rate × time × size.
    2. *Contours*, for phases in series. They cost one pass over the phases for every few deviations of time.
    3. *Leaps*, by the bidiagonal action or by dense powers, for the times that the others cannot afford or resolve.

    Many small calls would each pay for contours, where ticks are paid for once. So what has been spent on contours
    counts towards the price of ticks. That can change which method a later call gets, and so its last digits.
    """

    def __init__(self, start: Floats, atom: float, chain: Chain, kernels: Backend) -> None:
        self._start = np.append(start, atom)
        self._chain = chain
        self._kernels = kernels
        self.pace = float(chain.rates.max())
        self._lock = threading.Lock()
        self._blocks: Iterator[Floats] | None = None
        self._sequences = np.empty((3, 0))
        self._ended = False
        self._credit = _FIRST_CREDIT

    @cached_property
    def clock(self) -> Uniformized:
        return Uniformized(self._chain.closed(), self._kernels)

    @cached_property
    def _series(self) -> Series:
        return Series(self._start[:-1], self._chain.rates, CONTINUOUS, self._kernels)

    @cached_property
    def _most_ticks(self) -> float:
        """Ticking serves while it is cheaper than a leap."""
        n = len(self._chain)
        if self._chain.upper is not None and n > FEW_STATES:
            affordable = _TICKS_PER_ROOT * math.sqrt(n)
        elif n <= MAX_DENSE_STATES:
            affordable = squaring_cost(n) / self.clock.tick_cost
        else:
            affordable = _MOST_NANOSECONDS / self.clock.tick_cost
        return min(max(affordable, _FEW_TICKS, n), _MOST_TICKS)

    def curve(self, kind: int, x: Floats) -> Floats:
        """The curve SF, CDF or PDF at each x."""
        if not self._may_suit_contours(x):
            return self._by_steps(kind, x)

        values = plain_values(self._series, _SIDES[kind], x)
        chosen = self._suit_contours(x, np.isnan(values))
        values[chosen] = np.exp(log_curve(self._series, _SIDES[kind], x[chosen]))
        if kind == CDF:
            values += self._start[-1]
        if kind != PDF:
            values = np.minimum(values, 1)

        unresolved = np.isnan(values)
        if unresolved.any():
            values[unresolved] = self._by_steps(kind, x[unresolved])
        return values

    def logs(self, kind: int, x: Floats) -> Floats:
        """The curve's logarithms, however far below underflow."""
        logs = np.full(len(x), np.nan)
        if self._may_suit_contours(x):
            chosen = self._suit_contours(x, np.isfinite(x))
            logs[chosen] = self._contour_logs(kind, x[chosen])

        rest = np.isnan(logs)
        if not rest.any():
            return logs

        values = self._by_steps(kind, x[rest])
        logs[rest] = quiet_log(values)
        floor = DEEP
        if kind == PDF:
            floor *= max(self.pace, 1)

        deep = rest & (x > 0) & np.isfinite(x)
        deep[rest] &= values < floor
        if deep.any():
            logs[deep] = self._deep_logs(kind, x[deep])
        return logs

    def _deep_logs(self, kind: int, x: Floats) -> Floats:
        """The logarithms of values that have underflowed."""
        start = self._start[:-1]
        if needs_reordering(kind, self._chain):
            weights, rates = canonical_form(start, self._chain, self._kernels)
            first = int(np.flatnonzero(weights)[0])
            reordered = Absorption(
                weights[first:], self._start[-1], Chain.series(rates[first:]), self._kernels
            )
            return reordered._deep_logs(kind, x)

        logs = np.full(len(x), np.nan)
        if self._chain.is_series:
            logs = self._contour_logs(kind, x)

        unresolved = np.isnan(logs)
        if unresolved.any():
            logs[unresolved] = deep_logs(kind, start, self._chain, x[unresolved], self._kernels)
        return logs

    def _contour_logs(self, kind: int, x: Floats) -> Floats:
        logs = log_curve(self._series, _SIDES[kind], x)
        if kind == CDF and self._start[-1]:
            with np.errstate(invalid="ignore"):
                logs = np.logaddexp(logs, math.log(self._start[-1]))
        if kind == PDF:
            return logs
        return np.minimum(logs, 0)

    def _tick_price(self, ticks: Any) -> Any:
        """What so many ticks count for beside contours, in nanoseconds."""
        return (ticks + poisson_reach(0)) * (_TICK_COST * len(self._chain) * _TICK_SHARE)

    def _may_suit_contours(self, x: Floats) -> bool:
        if len(self._chain) <= FEW_STATES or not self._chain.is_series:
            return False
        return bool(self._tick_price(self.pace * float(x.max(initial=0))) > self._credit)

    def _suit_contours(self, x: Floats, wanted: Bools) -> Bools:
        """Of the wanted times, those past the one at which ticks and contours together cost the least."""
        ends = np.unique(np.append(0, x[wanted]))
        with np.errstate(over="ignore"):
            ticks = self.pace * ends
            prices = np.where(ticks <= self._most_ticks, self._tick_price(ticks), np.inf)
        prices[0] = 0

        by_contours = contour_cost(self._series, np.arange(len(ends))[::-1])
        by_contours[-1] = 0
        mixing = _MIXING_COST * np.sqrt(ticks).cumsum()
        best = int((np.maximum(prices - self._credit, 0) + mixing + by_contours).argmin())

        self._credit = max(self._credit, prices[best]) + by_contours[best]
        return np.asarray(wanted & (x > ends[best]))

    def _by_steps(self, kind: int, x: Floats) -> Floats:
        """The curve by ticks, or by leaps at the times that have too many."""
        with np.errstate(over="ignore"):
            ticks = self.pace * x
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
            return values * self.pace
        return np.minimum(values, 1)

    def _observe(self, states: Floats) -> Floats:
        """SF, CDF, and PDF in units of the pace, for each row of state probabilities."""
        inside = states[:, :-1]
        flow = np.einsum("kj,j->k", inside, self._chain.exits / self.pace)
        return np.array([inside.sum(axis=1), states[:, -1], flow])

    def _extend(self, mean: float) -> Floats:
        """The three sequences, long enough for a Poisson mixture with this mean."""
        with self._lock:
            parts = [self._sequences]
            length = self._sequences.shape[1]
            blocks = self._blocks or self.clock.blocks(self._start)
            self._blocks = blocks

            # At time 0 the first tick is all that counts.
            needed = mean + poisson_reach(mean) if mean else 0
            try:
                while length <= needed and not self._ended:
                    parts.append(self._observe(next(blocks)))
                    length += parts[-1].shape[1]
                    self._ended = not parts[-1][SF, -1]
            except BaseException:  # such as Ctrl-C, which would leave a gap
                self._blocks = None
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
            times = np.minimum(times, HUGE / max(self.pace, 1))
            if closed.upper is not None:
                return act(self._kernels, -closed.rates, closed.upper, self._start, times)
            return self._with_side_exits(chain.upper, times)
        if len(chain) > MAX_DENSE_STATES:
            raise ValueError(
                f"x = {times[0]:g} takes {self.pace * times[0]:.2g} steps on this stiff chain of "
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
