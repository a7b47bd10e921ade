"""Transient probabilities of a continuous-time Markov chain."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bernphase.inputs import arguments
from bernphase.markov.bidiagonal import act
from bernphase.markov.chain import Chain, checked_chain
from bernphase.markov.long_run import long_run
from bernphase.markov.squaring import MAX_DENSE_STATES, DensePowers, squaring_cost
from bernphase.markov.uniformization import Uniformized
from bernphase.tolerances import HUGE, TYPED_SLACK
from bernphase_kernels.arrays import Floats, Ints
from bernphase_kernels.backends import select
from bernphase_kernels.threads import spans

DEFAULT_TOL = 1e-14
_LEAST_TOL = 1e-15
# A call that would take longer than this is refused.
_MOST_NANOSECONDS = 1e12
# So few ticks are cheaper than any method for stiff chains.
_FEW_TICKS = 3000


def transient(
    Q: Any,
    p0: ArrayLike,
    t: ArrayLike,
    tol: float = DEFAULT_TOL,
    *,
    states: ArrayLike | None = None,
    backend: str = "auto",
) -> Floats:
    """The probabilities p0·e^(tQ) of a Markov chain's states.

    Parameters
    ----------
    Q : array_like or sparse matrix
        The generator.
    p0 : array_like
        The chance of starting in each state.
    t : array_like
        Times in any order. inf gives the long run.
    tol : float, default 1e-14
        A bound on the relative error that cutting the series leaves in each entry. One over 1e-12 may also make the
        long run of a large chain much quicker.
    states : array_like, optional
        The columns wanted, which saves memory. All by default.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    ndarray
        Of shape (*t.shape, states).

    Examples
    --------
    >>> bp.transient([[-1, 1], [3, -3]], [1, 0], [0, np.inf]).round(12).tolist()
    [[1.0, 0.0], [0.75, 0.25]]
    """
    tol = arguments.real_number(tol, "tol")
    if not _LEAST_TOL <= tol < 1:
        raise ValueError(
            f"tol = {tol:g} cannot be met in double precision; give one from {_LEAST_TOL:g} up to 1"
        )
    times = arguments.times(t, endless=True)
    started = StartedChain(Q, p0, states, backend)
    return started.at(times.ravel(), tol).reshape(*times.shape, len(started.columns))


class StartedChain:
    """A chain with its start, cut down to the states that it can reach."""

    def __init__(self, Q: Any, p0: ArrayLike, states: ArrayLike | None, backend: str) -> None:
        self._kernels = select(backend)
        whole, start = checked_model(Q, p0)
        reached = whole.reachable(start > 0)
        self._start = start[reached]
        self._chain = whole.within(reached)

        #: Each wanted state's place among the reached ones, or −1.
        self.columns = np.where(reached, np.cumsum(reached) - 1, -1)[checked_states(states, len(whole))]
        self._clock = Uniformized(self._chain, self._kernels)
        self._powers = DensePowers(self._clock)
        self._limit = np.empty(0)
        self.pace = self._clock.pace

    def at(self, times: Floats, tol: float = DEFAULT_TOL, weights: Floats | None = None) -> Floats:
        """The wanted states' probabilities, one row per time. With `weights`, each row is multiplied by that matrix.

        Early times tick, late ones leap, and inf is the long run.
        """
        width = len(self.columns) if weights is None else weights.shape[1]
        arguments.require_result_fits(len(times) * width, "t and the states")
        order = np.argsort(times)
        rising = times[order]
        stiff, endless = np.searchsorted(
            rising, [self._longest_by_ticks(rising), np.finfo(float).max], "right"
        )
        result = np.empty((len(times), width))
        done = 0

        def keep(block: Floats, count: int) -> None:
            """Put the next rows in their places, scaled back to the start's total."""
            nonlocal done
            picked = block[:, self.columns] * (self._start.sum() / block.sum(axis=1, keepdims=True))
            rows = np.where(self.columns < 0, 0.0, picked)
            result[order[done : done + count]] = rows if weights is None else rows @ weights
            done += count

        for block in self._clock.advance(self._start, rising[:stiff], tol):
            keep(block, len(block))
        for first, last in spans(endless - stiff, 2**24 // len(self._chain)):
            keep(self._stiff(rising[stiff + first : stiff + last]), last - first)

        if done < len(times):
            if not self._limit.size:
                self._limit = long_run(self._start, self._chain, self._kernels, tol)
            keep(self._limit[None], len(times) - done)
        return result

    def _longest_by_ticks(self, times: Floats) -> float:
        """The time up to which uniformization serves. Raises if no method can serve the rest."""
        n = len(self._chain)
        longest = float(times.max(initial=0, where=np.isfinite(times)))
        cost = self.pace * longest * self._clock.tick_cost
        few_ticks = max(_FEW_TICKS, n) / self.pace
        if self._chain.upper is not None or (n <= MAX_DENSE_STATES and cost > squaring_cost(n)):
            return few_ticks
        if cost > _MOST_NANOSECONDS:
            raise ValueError(
                f"t = {longest:g} takes {self.pace * longest:.2g} steps on this stiff chain of {n:,} states, and "
                f"dense methods stop at {MAX_DENSE_STATES:,}; use a smaller t, or t = inf for the long run"
            )

        return longest

    def _stiff(self, times: Floats) -> Floats:
        if self._chain.upper is None:
            return self._powers.advance(self._start, times)
        times = np.minimum(times, HUGE / max(self.pace, 1))
        return act(self._kernels, -self._chain.rates, self._chain.upper, self._start, times)


def checked_model(Q: Any, p0: ArrayLike) -> tuple[Chain, Floats]:
    if isinstance(Q, Chain):
        chain = Q
    else:
        chain = checked_chain(Q, "Q", may_exit=False)

    start = arguments.vector(p0, "p0", len(chain), "one per row of Q")
    if start.min() < 0:
        raise ValueError(f"p0[{start.argmin()}] = {start.min():g} is negative; its entries are probabilities")
    if abs(start.sum() - 1) > TYPED_SLACK:
        raise ValueError(f"p0 sums to {start.sum():.12g}, not to 1; divide it by its sum")
    return chain, start


def checked_states(states: ArrayLike | None, count: int) -> Ints:
    """Row numbers of a chain with so many states. None stands for all."""
    if states is None:
        return np.arange(count)
    if isinstance(states, set | frozenset):
        states = sorted(states)

    chosen = np.atleast_1d(states)
    is_list_of_rows = chosen.dtype.kind in "iu" and chosen.ndim == 1 and chosen.size
    if not is_list_of_rows or chosen.min() < 0 or chosen.max() >= count:
        raise ValueError(f"states must be a list of row numbers of Q, from 0 to {count - 1}")

    return chosen.astype(np.int64)
