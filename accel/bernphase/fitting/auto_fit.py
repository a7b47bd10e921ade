"""One call that picks the method and the order."""

import bisect
import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bernphase import arguments
from bernphase.bernstein.nodes import warn_if_defective
from bernphase.distributions.bph import BPH
from bernphase.distributions.phase_type import CF1, PhaseType
from bernphase.fitting.moments.three_moments import fit_aph
from bernphase.fitting.rates import cf1_fit
from bernphase.fitting.result import Fit
from bernphase.fitting.weights.bph_fit import MAX_FITTED_ORDER, closest_bph, likeliest_bph
from bernphase.fitting.weights.grid import Grid, order_ladder
from bernphase.fitting.weights.heavy_tail import closest_hybrid
from bernphase.metrics.distance import GapMeter
from bernphase.notices import counted, warn
from bernphase.targets.convert import TargetLike, as_law
from bernphase.targets.observations import Observations
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import select

#: The mean of Kolmogorov's distance between N draws and their own law, times √N.
_NOISE = 0.87
_MOST_FREE_RATES = 64

# Errors that a step or a spike holds up differ little, and say nothing of the fit elsewhere.
_SLACK_FOR_DATA = 1.2
_WORST_QUIET_TIE = 0.2


class Trial(NamedTuple):
    """`miss` is what is held against the tolerance, and `area` lies between the cdfs."""

    miss: float
    distribution: PhaseType
    method: str
    what: str
    area: float = 0.0


def fit(target: TargetLike, tol: float = 1e-3, *, max_order: int = 256, backend: str = "auto") -> Fit:
    """The chain of fewest phases that we find with a largest cdf error of at most `tol`.

    For observations, errors within the sampling noise and within a tie's own step are not chased, so `error` may
    exceed `tol`. If `tol` cannot be met, the best fit found is returned with a warning.
    """
    if not 1e-12 <= (tol := arguments.real_number(tol, "tol")) < 1:
        raise ValueError(f"tol must be at least 1e-12 and less than 1; got {tol:g}")
    max_order = arguments.whole_number(max_order, "max_order", 1, MAX_FITTED_ORDER)
    law = as_law(target, backend)
    meter, loglik = GapMeter(law, select(backend)), None
    if isinstance(law, Observations):
        sample, goal = law.positive("target"), max(tol, sampling_noise(law))
        best = _least_order(_DataFitter(law, sample, goal, backend).at, goal, max_order, _SLACK_FOR_DATA)
        loglik = law.loglik(best.distribution, backend)
    else:
        warn_if_defective(law)
        best, goal = _for_a_distribution(meter, tol, max_order, backend), tol
    aim = f"tol = {tol:g}" if goal == tol else f"the sampling noise of {law.label}, about {goal:.2g}"
    result = Fit(best.distribution, meter.cdf_error(best.distribution), best.method, best.what, loglik)
    if best.miss <= goal:
        if result.error > max(2 * goal, _WORST_QUIET_TIE):
            warn(
                f"so much of the data is tied that the cdf is off by {result.error:.2g} at a step, and says little "
                "about the shape; use fit_adph for counts, or fit_cf1 with an order of your choice"
            )
        ties = ", apart from the steps of ties" if result.error > goal else ""
        return dataclasses.replace(
            result, reason=f"{best.what}: the fewest found that come within {aim}{ties}"
        )
    reason = f"{best.what}: the best found, with an error of {result.error:.3g} that misses {aim}"
    warn(f"{reason}; steps, corners and narrow peaks need very many phases")
    return dataclasses.replace(result, reason=reason)


def sampling_noise(law: Observations) -> float:
    return _NOISE / math.sqrt(law.count)


def _miss_beyond_steps(law: Observations, cdf: Callable[[Floats], Floats]) -> float:
    """How far a cdf passes from the risers of the sample's staircase. Ties may be rounding, so any point will do."""
    values = law.x
    if len(values) > 4000:
        values = np.unique(law.quantiles((np.arange(4000) + 0.5) / 4000))
    at = cdf(values)
    return float(np.maximum(law.cdf(np.nextafter(values, -1)) - at, at - law.cdf(values)).max())


def _least_order(at: Callable[[int], Trial], goal: float, most: int, slack: float = 1.0) -> Trial:
    """Up a ladder until the goal is met or the error stalls, and then by bisection."""
    at, tried = functools.cache(at), list[int]()
    for n in order_ladder(most):
        if at(n).miss <= goal:
            low = tried[-1] + 1 if tried else 1
            return at(bisect.bisect_left(range(n), True, lo=low, key=lambda k: at(k).miss <= goal))
        tried.append(n)
        if n >= 32 and at(n).miss > 0.9 * min(at(k).miss for k in tried if k <= n // 2) and at(n).miss < 0.2:
            break
    return _closest([at(n) for n in tried], slack)


def _closest(trials: list[Trial], slack: float) -> Trial:
    """Of those whose miss is within the factor `slack` of the least, the first with about the least area."""
    near = [one for one in trials if one.miss <= slack * min(other.miss for other in trials)]
    return next(one for one in near if one.area <= 1.05 * min(other.area for other in near))


def _for_a_distribution(meter: GapMeter, tol: float, most: int, backend: str) -> Trial:
    grid, law = Grid(meter.law), meter.law

    def trial(fitted: PhaseType, method: str, what: str) -> Trial:
        return Trial(meter.cdf_error(fitted), fitted, method, what)

    def bernstein(n: int) -> Trial:
        return trial(closest_bph(grid, n, thorough=False), "bph", counted(n, "Bernstein phase"))

    def hybrid(n: int) -> Trial:
        fitted, what = closest_hybrid(grid, max(n, 2), tol)
        return trial(fitted, "heavy_tail", what)

    trials = []
    with contextlib.suppress(ValueError):  # the moments may be infinite, or need too many phases
        if not law.atom and (matched := fit_aph(law, backend=backend).distribution).order <= most:
            trials.append(
                trial(matched, "aph", f"{counted(matched.order, 'phase')} matched to three moments")
            )
    early, late = grid.quantiles(np.array([0.01, 0.999]))
    for at in (hybrid, bernstein) if late > 20 * law.scale or early < law.scale / 200 else (bernstein,):
        limit = min([most, *(one.distribution.order - 1 for one in trials if one.miss <= tol)])
        if limit >= (2 if at is hybrid else 1):
            trials.append(_least_order(at, tol, limit))
    return min(trials, key=lambda one: (max(one.miss, tol), one.distribution.order))


class _DataFitter:
    """At each order, the likeliest CF1, grown from a lower order's, unless the likeliest BPH is clearly closer."""

    def __init__(self, law: Observations, sample: Observations, goal: float, backend: str) -> None:
        self._law, self._goal, self._backend, self._meter = law, goal, backend, GapMeter(law, select(backend))
        self._points, self._mass = sample.binned(2000), 1 - law.atom
        self._rates: dict[int, Floats] = {}

    def _trial(self, fitted: PhaseType, method: str, what: str) -> Trial:
        miss = _miss_beyond_steps(self._law, lambda x: fitted.cdf(x, backend=self._backend))
        area = self._meter.measure(fitted._law(self._backend), "cdf_d1")
        return Trial(miss, fitted, method, f"{counted(fitted.order, what)}, by maximum likelihood", area)

    def at(self, n: int) -> Trial:
        basis, weights = likeliest_bph(self._points, n)
        trials = [self._trial(BPH(weights * self._mass, basis.rate), "bph", "Bernstein phase")]
        if 1 < n <= _MOST_FREE_RATES:
            known = self._rates.get(max((k for k in self._rates if 4 <= k < n), default=0))
            peak = cf1_fit.search(self._points, n, np.random.default_rng(0), 2 if n <= 16 else 0, known)
            peak = cf1_fit.climb(self._points.binned(500), peak.rates, 1e-8, 30, peak.weights)
            self._rates[n] = peak.rates
            trials.insert(
                0,
                self._trial(CF1(peak.weights * self._mass, peak.rates), "cf1", "free phase"),
            )
        return next((one for one in trials if one.miss <= self._goal), None) or _closest(
            trials, _SLACK_FOR_DATA
        )
