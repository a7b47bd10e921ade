"""The log-likelihood of discrete chains and its gradient, by the cheapest of three methods.

1. The *recursion* takes every step up to the last observation, for all phases and for many chains side by side.
2. *Contours* take each observation on its own, however late it is.
3. *Spectra* take crowded observations of a long chain by FFTs, and leave to contours those that they cannot resolve.

The earliest observations always go by the recursion, which needs only the phases that are as near to the exit.
"""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from bernphase.chains.discrete.lattice import recursion_cost, require_affordable
from bernphase.chains.discrete.steps import CountedSteps
from bernphase.contours.clocks import DISCRETE
from bernphase.contours.gradient import Gradient
from bernphase.contours.series import Series
from bernphase.contours.spectra import Spectra
from bernphase.inputs import arguments
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend, select
from bernphase_kernels.devices import array_module, to_host

# About the nanoseconds for one phase in one step of the recursion.
_PHASE_COST = 0.12
# A recursion that takes no longer than this is never weighed against the others, as their set-up alone costs as much.
_TRIFLING_COST = 1.5e8
# The others are taken only if they promise to be this many times as quick, as their cost is less sure.
_CAUTION = 2
# The steps up to this one take at most some 15 ms by the recursion.
_EARLY_STEPS = 10_000


def tally(observed: CountedSteps, n: int) -> Floats:
    """The total weight at each step, from 0 to the last that has any."""
    last = require_affordable(n, observed.last)
    kernels = select("numpy" if array_module(observed.steps) is np else "cupy")
    return kernels.step_totals(observed.steps.astype(np.int64), observed.weights, last + 1)


def gradient(
    kernels: Backend, alpha: Floats, p: Floats, observed: CountedSteps
) -> tuple[Floats, Floats, Floats]:
    """For each row of alpha and p: the log-likelihood of the steps from 1 on, and its derivatives in both."""
    n = alpha.shape[1]
    by_recursion = float(recursion_cost(n, observed.last, _PHASE_COST))
    if by_recursion <= _TRIFLING_COST:
        return tallied_gradient(kernels, alpha, p, tally(observed, n)[1:])

    # The rows of a batch are alike in their cost, so the first decides for all.
    plans = _plans(kernels, alpha, p, observed, range(len(alpha)))
    first = next(plans)
    if by_recursion <= _CAUTION * first.cost:
        return tallied_gradient(kernels, alpha, p, tally(observed, n)[1:])

    xp = array_module(alpha)
    results = xp.empty(len(alpha)), xp.empty(alpha.shape), xp.empty(alpha.shape)
    for plan in itertools.chain([first], plans):
        plan.fill(*results)
    return results


def tallied_gradient(
    kernels: Backend, alpha: Floats, p: Floats, counts: Floats
) -> tuple[Floats, Floats, Floats]:
    """The same by the recursion, from the weight at each step. Contours take the rows that lie beyond its range."""
    results = kernels.adph_gradient(alpha, p, counts)
    lost = np.isnan(results[0])
    if lost.any():
        steps = array_module(counts).arange(1.0, len(counts) + 1)
        observed = CountedSteps(steps, counts, len(counts))
        for plan in _plans(kernels, alpha, p, observed, np.flatnonzero(lost).tolist()):
            plan.fill(*results)
    return results


class _Plan:
    """One row's gradient with no long recursion, for rising steps from 1 on."""

    def __init__(self, row: int, series: Series, steps: Floats, weights: Floats) -> None:
        self._row = row
        self._steps = steps
        self._weights = weights
        self._sums = Gradient(series)
        self._early = early = int(steps.searchsorted(_EARLY_STEPS, "right"))
        self._spectra = Spectra(self._sums, steps[early:], weights[early:])

        #: About the nanoseconds that it takes.
        self.cost = self._sums.cost(len(steps) - early)
        self._uses_spectra = self._spectra.cost < self.cost
        if self._uses_spectra:
            self.cost = self._spectra.cost + self._sums.cost(self._spectra.likely_unresolved)

    def fill(self, value: Floats, d_alpha: Floats, d_p: Floats) -> None:
        remaining = np.ones(len(self._steps), bool)
        if self._early:
            remaining[: self._early] = not self._add_early()
        if self._uses_spectra:
            remaining[self._early :] = ~self._spectra.add_resolved()

        sums = self._sums
        sums.add(self._steps[remaining], self._weights[remaining])
        sums.require_checked()
        value[self._row] = sums.value
        d_alpha[self._row] = arguments.beside(sums.d_alpha, value)
        d_p[self._row] = arguments.beside(sums.d_rates, value)

    def _add_early(self) -> bool:
        """Add the early steps, unless they are beyond the recursion's range. Returns whether it has."""
        series = self._sums.series
        counts = np.bincount(self._steps[: self._early].astype(np.int64), self._weights[: self._early])[1:]
        near = slice(max(len(series) - len(counts), 0), None)
        (value,), (d_alpha,), (d_p,) = series.kernels.adph_gradient(
            series.alpha[None, near], series.rates[None, near], counts.astype(float)
        )
        if np.isnan(value):
            return False

        self._sums.value += float(value)
        self._sums.d_alpha[near] += d_alpha
        self._sums.d_rates[near] += d_p
        return True


def _plans(
    kernels: Backend, alpha: Floats, p: Floats, observed: CountedSteps, rows: Iterable[int]
) -> Iterator[_Plan]:
    alpha, p, steps, weights = to_host(alpha, p, observed.steps, observed.weights)
    counted = (steps > 0) & (weights > 0)
    distinct, places = np.unique(steps[counted], return_inverse=True)
    totals = np.bincount(places, weights[counted], len(distinct)).astype(float)

    for row in rows:
        yield _Plan(row, Series(alpha[row], p[row], DISCRETE, kernels), distinct, totals)
