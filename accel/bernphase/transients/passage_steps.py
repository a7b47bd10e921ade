"""The number of steps until a discrete-time Markov chain first enters a set of states."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bernphase.inputs import arguments
from bernphase.markov.chain import CDF, PDF, SF, Chain
from bernphase.markov.sojourn import SojournSolver
from bernphase.markov.squaring import MAX_DENSE_STATES, Squares, squaring_cost
from bernphase.markov.uniformization import Stepper
from bernphase.tolerances import HUGE
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import select
from bernphase_kernels.threads import spans

# Steps are taken one by one while that is cheaper than squaring, but at least and at most so many.
_FEW_STEPS = 2000
_MOST_STEPS = 20_000_000
# A chain that is too large to square is refused what would take longer than this.
_MOST_NANOSECONDS = 2e11
# A level that the cdf meets exactly must not be missed by this much rounding.
_LEVEL_ROUNDING = 1e-13
# The rows that are squared at once take at most 32 MiB.
_VALUES_AT_ONCE = 2**22


class PassageSteps:
    """The number of steps of a passage, as `first_passage` gives it with `discrete=True`.

    A start among the states that are sought takes 0 steps. As in SciPy, NaN gives NaN, and so does a probability
    outside [0, 1].

    Parameters
    ----------
    alpha : ndarray
        The chance of starting in each state that is not sought.
    atom : float
        The chance of starting in one that is.
    chain : Chain
        The chances of each step between those states, and out of them.
    loops : ndarray
        The chance that each state keeps the chain for a step.

    Examples
    --------
    >>> steps = bp.first_passage([[0.75, 0.25], [0, 1]], [1, 0], [1], discrete=True)
    >>> steps.mean(), float(steps.pmf(2)), float(steps.ppf(0.5))
    (4.0, 0.1875, 3.0)
    """

    def __init__(self, alpha: Floats, atom: float, chain: Chain, loops: Floats) -> None:
        self._start = np.append(alpha, atom)
        self._chain = chain
        self._loops = np.append(loops, 1.0)
        self._kernels = select("auto")
        self._stepper = Stepper.of_chances(chain.closed(), self._loops, self._kernels)

        #: SF, CDF, and the chance of ending in the next step, at each step so far. Then the state after those.
        self._table = np.empty((3, 0)), self._start

        affordable = _MOST_NANOSECONDS
        if len(chain) <= MAX_DENSE_STATES:
            affordable = squaring_cost(len(chain))
        self._most_steps = min(max(affordable / self._stepper.tick_cost, _FEW_STEPS), _MOST_STEPS)

    def __repr__(self) -> str:
        return f"PassageSteps(states={len(self._chain)}, mean={self.mean():.6g})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._start[:-1], self._start[-1], self._chain, self._loops[:-1])

    def pmf(self, k: ArrayLike) -> Any:
        """P(X = k).

        Parameters
        ----------
        k : array_like
            Numbers of steps.

        Returns
        -------
        float or ndarray
        """
        steps = arguments.real_array(k, "k")
        ending = self._curve(PDF, np.where(steps > np.floor(steps), -1, steps - 1), before=0.0)
        return np.where(steps == 0, self._start[-1], ending)[()]

    def cdf(self, k: ArrayLike) -> Any:
        """P(X ≤ k).

        Parameters
        ----------
        k : array_like
            Numbers of steps.

        Returns
        -------
        float or ndarray
        """
        return self._curve(CDF, arguments.real_array(k, "k"), before=0.0)[()]

    def sf(self, k: ArrayLike) -> Any:
        """P(X > k).

        Parameters
        ----------
        k : array_like
            Numbers of steps.

        Returns
        -------
        float or ndarray
        """
        return self._curve(SF, arguments.real_array(k, "k"), before=1.0)[()]

    def ppf(self, q: ArrayLike) -> Any:
        """The least k with cdf(k) ≥ q.

        Parameters
        ----------
        q : array_like
            Probabilities.

        Returns
        -------
        float or ndarray
        """
        levels = arguments.real_array(q, "q")
        return self._first_steps(levels, 1 - levels)

    def isf(self, q: ArrayLike) -> Any:
        """The least k with sf(k) ≤ q.

        Parameters
        ----------
        q : array_like
            Probabilities.

        Returns
        -------
        float or ndarray
        """
        levels = arguments.real_array(q, "q")
        return self._first_steps(1 - levels, levels)

    def median(self) -> float:
        """ppf(1/2)."""
        return float(self.ppf(0.5))

    def mean(self) -> float:
        """E X."""
        return float(self._visits.sum())

    def var(self) -> float:
        """The variance."""
        mean = self.mean()
        if mean == math.inf:
            return mean

        # With N = (I − P)^(−1), E X·(X − 1) = 2·alpha·N·P·N·1. Units of the mean keep that from overflowing.
        visits = self._visits / (mean or 1)
        onward = visits @ self._chain.moves + visits * self._loops[:-1]
        pairs = 2 * float(self._sojourn.left(onward).sum())
        return max(mean * (pairs + 1 - mean), 0.0)

    def std(self) -> float:
        """The standard deviation."""
        return math.sqrt(self.var())

    @cached_property
    def _sojourn(self) -> SojournSolver:
        return SojournSolver(self._chain, 0.0, self._kernels)

    @cached_property
    def _visits(self) -> Floats:
        """The expected number of steps from each state. They are the times of the chain whose rates are the chances."""
        return self._sojourn.left(self._start[:-1])

    def _curve(self, kind: int, k: Floats, before: float) -> Floats:
        """The curve at the whole steps up to k, with this value before step 0."""
        steps = np.floor(k)
        values = np.select([steps < 0, steps == math.inf], [before, float(kind == CDF)], math.nan)

        early = (steps >= 0) & (steps <= self._most_steps)
        table = self._extend(steps[early].max(initial=0))
        if not table[SF, -1]:
            early = (steps >= 0) & (steps < math.inf)
        values[early] = table[kind, np.minimum(steps[early], table.shape[1] - 1).astype(np.int64)]

        late = ~early & (steps >= 0) & (steps < math.inf)
        if late.any():
            values[late] = self._leap(steps[late])[kind]
        return np.asarray(np.minimum(values, 1))

    def _observe(self, states: Floats) -> Floats:
        inside = states[:, :-1]
        return np.array([inside.sum(axis=1), states[:, -1], np.einsum("kj,j->k", inside, self._chain.exits)])

    def _extend(self, last: float) -> Floats:
        """The table up to this step, or to where nothing is left."""
        table, state = self._table
        parts = [table]
        length = table.shape[1]
        while length <= last and (not length or parts[-1][SF, -1]):
            history = self._stepper.history(
                state, min(self._stepper.block_ticks, max(length, _FEW_STEPS // 100))
            )
            parts.append(self._observe(history[:-1]))
            length += len(history) - 1
            state = history[-1]

        if len(parts) > 1:
            table = np.hstack(parts)
            self._table = table, state
        return table

    @cached_property
    def _squares(self) -> Squares:
        return Squares(lambda: self._chain.closed().moves.toarray() + np.diag(self._loops))

    def _leap(self, steps: Floats) -> Floats:
        if len(self._chain) > MAX_DENSE_STATES:
            raise ValueError(
                f"k = {steps.max():g} is past the {self._most_steps:.2g} steps that this chain of {len(self._chain):,} "
                f"states can take, and dense methods stop at {MAX_DENSE_STATES:,}; use a smaller k"
            )

        parts = []
        for first, last in spans(len(steps), _VALUES_AT_ONCE // len(self._start)):
            rows = np.tile(self._start, (last - first, 1))
            parts.append(self._observe(self._squares.apply(rows, steps[first:last])))
        return np.hstack(parts)

    def _first_steps(self, below: Floats, above: Floats) -> Any:
        """The least k with cdf ≥ below and sf ≤ above, judged by the smaller. The level 0 gives −1."""
        is_bounded = self._chain.acyclic and not self._loops[:-1].any()
        result = np.select([below == 0, (above == 0) & (not is_bounded)], [-1, math.inf], math.nan)
        wanted = (below > 0) & (above >= 0) & np.isnan(result)
        from_left = below[wanted] <= 0.5
        least = below[wanted] * (1 - _LEVEL_ROUNDING)
        most = above[wanted] * (1 + _LEVEL_ROUNDING)

        def are_reached(k: Floats) -> Any:
            reached = np.empty(len(k), bool)
            reached[from_left] = self.cdf(k[from_left]) >= least[from_left]
            reached[~from_left] = self.sf(k[~from_left]) <= most[~from_left]
            return reached

        # Double until each level is passed, and then bisect until no float lies between.
        low = np.full(len(least), -1.0)
        high = np.ones(len(least))
        while not (reached := are_reached(high)).all():
            low = np.where(reached, low, high)
            high = np.where(reached, high, np.where(high < HUGE, 2 * high, math.inf))

        while ((low < (middle := np.floor((low + high) / 2))) & (middle < high)).any():
            reached = are_reached(middle)
            low = np.where(reached, low, middle)
            high = np.where(reached, middle, high)

        result[wanted] = high
        return result[()]
