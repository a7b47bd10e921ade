"""The pmf, cdf and sf of a discrete chain in series, at whole numbers of steps."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from bernphase.chains.weights import first_entered
from bernphase.contours.clocks import DISCRETE
from bernphase.contours.curves import contour_cost, least_contour_cost, log_curve, plain_values
from bernphase.contours.series import ABOVE, BELOW, DENSITY, Series
from bernphase.laws.law import DEEP, quiet_log
from bernphase.summation import remaining_sum, running_sum
from bernphase_kernels.arrays import Bools, Floats
from bernphase_kernels.backends import Backend

# A table takes 8 bytes for each step, and time for each phase in each step.
MAX_STEPS = 50_000_000
_MAX_WORK = 1e12

# So few steps are quicker taken than pruned.
_SURE_STEPS = 1000

# About the nanoseconds for a step of the table, and for each phase in it: as plain numbers, and as logarithms.
_STEP_COST = 20
_PHASE_COST = 0.03
_LOG_PHASE_COST = 0.2
# A table that takes no longer than this is never weighed against contours.
_TRIFLING_COST = 3e6
# A quantile by bisection takes about this many calls.
_BISECTION_CALLS = 50

_SIDES = {"pmf": DENSITY, "cdf": BELOW, "sf": ABOVE}

# Above this, a probability's logarithm is taken from its complement.
_NEAR_ONE = 0.6
# A level that a cdf meets exactly must not be missed by this much rounding.
_LEVEL_ROUNDING = 1e-13


def is_affordable(n: int, steps: Any) -> Any:
    """Whether a recursion over so many steps is within the limits."""
    return (steps <= MAX_STEPS) & (np.minimum(n, steps) * np.minimum(steps, MAX_STEPS) <= _MAX_WORK)


def require_affordable(n: int, steps: float) -> int:
    if not is_affordable(n, steps):
        raise ValueError(past_the_limits(steps, f" of {n:,} phases"))
    return int(steps)


def past_the_limits(steps: float, phases: str = "") -> str:
    return (
        f"{steps:.3g} steps{phases} are past the limits of {MAX_STEPS:,} steps and 1e12 phases × steps; "
        "use a coarser time step"
    )


def recursion_cost(n: int, steps: Any, phase_cost: float) -> Any:
    """About the nanoseconds that a recursion takes, or inf past the limits."""
    within = np.minimum(steps, MAX_STEPS)
    return np.where(
        is_affordable(n, steps), within * (_STEP_COST + np.minimum(n, within) * phase_cost), np.inf
    )


def prefers_recursion(n: int, last: float, count: int) -> bool:
    """For a batch: whether a table up to the last step is about as cheap as contours at `count` steps could be."""
    return bool(recursion_cost(n, last, _PHASE_COST) <= least_contour_cost(count))


class DiscreteCurves:
    """The curves of one chain. `name` is "pmf", "cdf" or "sf", and k holds whole numbers from 0 to inf, as floats.

    The early steps come from a table, by the recursion, and the late ones from contours. `_suit_contours` parts them.
    """

    def __init__(self, alpha: Floats, atom: float, p: Floats, kernels: Backend) -> None:
        first = first_entered(alpha)
        self._alpha = alpha[first:]
        self._atom = atom
        self._p = p[first:]
        self._kernels = kernels

    @property
    def horizon(self) -> float:
        """By Chernoff's bound at z = 1/(1 − min(p)/2), all that is left after this step underflows."""
        s = self._p.min() / 2
        return float(np.ceil((750 - np.log1p(-s / self._p).sum()) / -math.log1p(-s)))

    @cached_property
    def _series(self) -> Series:
        return Series(self._alpha, self._p, DISCRETE, self._kernels)

    def _is_trifling(self, k: Floats, phase_cost: float) -> bool:
        return bool(
            recursion_cost(len(self._p), k.max(initial=0, where=np.isfinite(k)), phase_cost) <= _TRIFLING_COST
        )

    def _suit_contours(self, k: Floats, phase_cost: float, calls: int = 1) -> Bools:
        """The steps past the one at which the table and the contours together cost the least."""
        n = len(self._p)
        finite = np.isfinite(k)
        if self._is_trifling(k, phase_cost):
            return np.zeros(len(k), bool)

        ends = np.unique(np.append(0, k[finite]))
        later = np.arange(len(ends))[::-1]
        costs = recursion_cost(n, ends, phase_cost)
        costs[:-1] += calls * contour_cost(self._series, later[:-1])
        return np.asarray(finite & (k > ends[costs.argmin()]))

    def _contour_logs(self, name: str, k: Floats, phase_cost: float) -> Floats:
        """The logarithms at the steps that suit contours. NaN at the others, and where a check failed."""
        logs = np.full(len(k), np.nan)
        if not self._alpha.any():
            logs[k > 0] = 0.0 if name == "cdf" else -np.inf
            return logs

        chosen = self._suit_contours(k, phase_cost)
        if chosen.any():
            logs[chosen] = log_curve(self._series, _SIDES[name], k[chosen])
        if name == "cdf" and self._atom:
            with np.errstate(invalid="ignore"):
                logs = np.logaddexp(logs, math.log(self._atom))
        return logs

    def values(self, name: str, k: Floats) -> Floats:
        last = k.max(initial=0)
        if last <= _SURE_STEPS:
            return np.asarray(np.minimum(self.table(name, last)[k.astype(int)], 1))

        live = k <= self.horizon
        result: Floats = np.full(len(k), float(name == "cdf"))
        result[live] = np.nan
        if self._alpha.any() and not self._is_trifling(k[live], _PHASE_COST):
            result[live] = plain_values(self._series, _SIDES[name], k[live]) + self._atom * (name == "cdf")
            result[k == 0] = np.nan

        unknown = np.isnan(result)
        result[unknown] = np.exp(self._contour_logs(name, k[unknown], _PHASE_COST))

        near = np.isnan(result)
        if near.any():
            result[near] = self.table(name, k[near].max())[k[near].astype(int)]
        return np.minimum(result, 1)

    def table(self, name: str, last: float) -> Floats:
        """The curve at steps 0..last. A phase further than that from the exit cannot yet matter."""
        steps = require_affordable(len(self._p), last)
        out_of_reach = max(len(self._p) - max(steps, 1), 0)
        (pmf,), (left,) = self._kernels.adph_pmf(
            self._alpha[None, out_of_reach:], self._p[None, out_of_reach:], steps
        )
        if name == "sf":
            return remaining_sum(np.append(pmf, left + self._alpha[:out_of_reach].sum()))

        masses = np.concatenate(([self._atom], pmf))
        if name == "pmf":
            return masses
        return running_sum(masses)

    def logs(self, name: str, k: Floats) -> Floats:
        """The curve's logarithms, however small."""
        logs = self._contour_logs(name, k, _PHASE_COST)
        near = np.isnan(logs)
        values = self.values(name, k[near])
        logs[near] = quiet_log(values)

        # Values that have underflowed are found again in logarithms. Before the shortest path ends, 0 is exact.
        deep = near & np.isfinite(k)
        deep[near] &= values < DEEP
        if name != "sf":
            shortest_path = len(self._p) - np.flatnonzero(np.append(1, self._alpha))[-1] + 1
            deep &= k >= shortest_path
        if deep.any():
            logs[deep] = self._deep_logs(name, k[deep])

        large = logs > math.log(_NEAR_ONE)
        if name != "pmf" and large.any():
            complement = "sf" if name == "cdf" else "cdf"
            logs[large] = np.log1p(-self.values(complement, k[large])) + 0.0
        return logs

    def _deep_logs(self, name: str, k: Floats) -> Floats:
        logs = self._contour_logs(name, k, _LOG_PHASE_COST)
        near = np.isnan(logs)
        if not near.any():
            return logs

        steps = require_affordable(len(self._p), k[near].max())
        log_pmf, log_state = self._kernels.adph_log_pmf(self._alpha, self._p, steps)
        table = np.append(quiet_log(np.array(self._atom)), log_pmf)
        if name == "sf":
            from_the_end = np.append(np.logaddexp.reduce(log_state), log_pmf[::-1])
            table = np.logaddexp.accumulate(from_the_end)[::-1]
        elif name == "cdf":
            table = np.logaddexp.accumulate(table)

        logs[near] = table[k[near].astype(int)]
        return logs

    def first_step(self, below: Floats, above: Floats, guess: float) -> Floats:
        """The least k with cdf ≥ below and sf ≤ above, judged by the smaller. `above` must be positive."""
        left = below <= 0.5
        below = below * (1 - _LEVEL_ROUNDING)
        above = above * (1 + _LEVEL_ROUNDING)

        last = math.ceil(guess) + 1.0
        while self.values("sf", np.array([last]))[0] > above.min(initial=0.5):
            last *= 2

        if not self._suit_contours(np.array([last]), _PHASE_COST, _BISECTION_CALLS * len(below))[0]:
            rising = self.table("cdf", last)
            falling = self.table("sf", last)
            steps = np.where(left, np.searchsorted(rising, below), np.searchsorted(-falling, -above))
            return steps.astype(float)

        # Too many steps for a table: bisect.
        low = np.full(len(below), -1.0)
        high = np.full(len(below), last)
        for _ in range(math.ceil(math.log2(last)) + 1):
            middle = np.ceil((low + high) / 2)
            reached = np.empty(len(below), bool)
            reached[left] = self.values("cdf", middle[left]) >= below[left]
            reached[~left] = self.values("sf", middle[~left]) <= above[~left]
            low = np.where(reached, low, middle)
            high = np.where(reached, middle, high)

        return high
