"""One call that picks the method and the order."""

import bisect
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bernphase import arguments
from bernphase.bernstein.nodes import warn_if_defective
from bernphase.distributions.phase_type import PhaseType
from bernphase.fitting.fitters import FITTERS, Entry, Problem, fitter
from bernphase.fitting.result import Fit
from bernphase.fitting.target_conditions import measures_of
from bernphase.fitting.weights.bph_fit import MAX_FITTED_ORDER
from bernphase.fitting.weights.grid import order_ladder
from bernphase.metrics.distance import GapMeter
from bernphase.notices import warn
from bernphase.targets.convert import TargetLike, as_law
from bernphase.targets.observations import Observations
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import select

#: The mean of Kolmogorov's distance between N draws and their own law, times √N.
_NOISE = 0.87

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


def fit(
    target: TargetLike, tol: float = 1e-3, *, max_order: int = 256, backend: str = "auto"
) -> Fit[PhaseType]:
    """The chain of fewest phases that we find with a largest cdf error of at most `tol`.

    For observations, errors within the sampling noise and within a tie's own step are not chased, so
    `error` may exceed `tol`. If `tol` cannot be met, the best fit found is returned with a warning.

    Parameters
    ----------
    target : target
        A distribution on [0, ∞): text such as "erlang(k=10)", a SciPy or bernphase distribution, a
        `Target`, or a 1-D array of observations.
    tol : float, default 0.001
        The largest error allowed.
    max_order : int, default 256
        Where the search gives up.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    Fit

    Examples
    --------
    >>> bp.fit("erlang(k=3)").distribution
    CF1(order=3, mean=1)
    """
    tol = arguments.between(tol, "tol", 1e-12, 1, below=True)
    max_order = arguments.whole_number(max_order, "max_order", 1, MAX_FITTED_ORDER)
    law = as_law(target, backend)
    meter, loglik, goal = GapMeter(law, select(backend)), None, tol
    points = law.positive("target").binned(2000) if isinstance(law, Observations) else None
    problem = Problem(meter, tol, backend, points)
    entries = {name.replace("-", "_"): one for name in FITTERS if (one := fitter(name).entry(problem))}
    if isinstance(law, Observations):
        goal = max(tol, sampling_noise(law))
        at = functools.partial(_best_for_data, law, problem, entries, goal)
        best = _least_order(at, goal, range(1, max_order + 1), _SLACK_FOR_DATA)
        loglik = law.loglik(best.distribution, backend)
    else:
        warn_if_defective(law)
        best = _for_a_distribution(problem, entries, max_order)
    aim = f"tol = {tol:g}" if goal == tol else f"the sampling noise of {law.label}, about {goal:.2g}"
    error = meter.cdf_error(best.distribution)
    ties = ", apart from the steps of ties" if error > goal else ""
    reason = f"{best.what}: the fewest found that come within {aim}{ties}"
    if best.miss > goal:
        reason = f"{best.what}: the best found, with an error of {error:.3g} that misses {aim}"
        warn(f"{reason}; steps, corners and narrow peaks need very many phases")
    elif error > max(2 * goal, _WORST_QUIET_TIE):
        warn(
            f"so much of the data is tied that the cdf is off by {error:.2g} at a step, and says little "
            "about the shape; use fit_adph for counts, or fit_cf1 with an order of your choice"
        )
    return Fit(best.distribution, error, best.method, reason, loglik, wanted=measures_of(law))


def sampling_noise(law: Observations) -> float:
    return _NOISE / math.sqrt(law.count)


def _miss_beyond_steps(law: Observations, cdf: Callable[[Floats], Floats]) -> float:
    """How far a cdf passes from the risers of the sample's staircase. Ties may be rounding, so any point will do."""
    values = law.x
    if len(values) > 4000:
        values = np.unique(law.quantiles((np.arange(4000) + 0.5) / 4000))
    at = cdf(values)
    return float(np.maximum(law.cdf(np.nextafter(values, -1)) - at, at - law.cdf(values)).max())


def _least_order(at: Callable[[int], Trial], goal: float, orders: range, slack: float = 1.0) -> Trial:
    """Up a ladder until the goal is met or the error stalls, and then by bisection."""
    at, tried = functools.cache(at), list[int]()
    for n in sorted({max(n, orders[0]) for n in order_ladder(orders[-1])}):
        if at(n).miss <= goal:
            low = tried[-1] + 1 if tried else n
            return at(bisect.bisect_left(range(n), True, lo=low, key=lambda k: at(k).miss <= goal))
        tried.append(n)
        if n >= 32 and at(n).miss > 0.9 * min(at(k).miss for k in tried if k <= n // 2) and at(n).miss < 0.2:
            break
    return _closest([at(n) for n in tried], slack)


def _closest(trials: list[Trial], slack: float) -> Trial:
    """Of those whose miss is within the factor `slack` of the least, the first with about the least area."""
    near = [one for one in trials if one.miss <= slack * min(other.miss for other in trials)]
    return next(one for one in near if one.area <= 1.05 * min(other.area for other in near))


def _for_a_distribution(problem: Problem, entries: dict[str, Entry], most: int) -> Trial:
    """Each fitter in turn tries to get by with fewer phases than those before it."""

    def trial(method: str, n: int) -> Trial:
        fitted, what = entries[method].at(n)
        return Trial(problem.meter.cdf_error(fitted), fitted, method, what)

    trials: list[Trial] = []
    for method, entry in entries.items():
        stop = min(
            [most + 1, entry.orders.stop, *(t.distribution.order for t in trials if t.miss <= problem.tol)]
        )
        if orders := range(entry.orders.start, stop):
            trials.append(_least_order(functools.partial(trial, method), problem.tol, orders))
    return min(trials, key=lambda one: (max(one.miss, problem.tol), one.distribution.order))


def _best_for_data(
    law: Observations, problem: Problem, entries: dict[str, Entry], goal: float, n: int
) -> Trial:
    """The first fitter that meets the goal at this order, or else the closest."""
    trials = []
    for method in (method for method, entry in entries.items() if n in entry.orders):
        fitted, what = entries[method].at(n)
        miss = _miss_beyond_steps(law, (ours := fitted._law(problem.backend)).cdf)
        area = problem.meter.measure(ours, "cdf_d1")
        trials.append(Trial(miss, fitted, method, f"{what}, by maximum likelihood", area))
        if miss <= goal:
            return trials[-1]
    return _closest(trials, _SLACK_FOR_DATA)
