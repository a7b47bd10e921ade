"""One call that picks the method and the order."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from bernphase.bernstein.nodes import warn_if_defective
from bernphase.distributions.phase_type import CF1, PhaseType
from bernphase.fitting.fitters import FITTERS, Entry, Problem, fitter
from bernphase.fitting.goals import Goal, Trial, goal_for
from bernphase.fitting.kept_moments import KeptMoments
from bernphase.fitting.result import Fit
from bernphase.fitting.target_conditions import measures_of
from bernphase.fitting.weights.bph_fit import MAX_FITTED_ORDER
from bernphase.inputs import arguments
from bernphase.inputs.notices import counted
from bernphase.inputs.progress import Progress, checked_progress
from bernphase.laws.empirical.sample import Sample
from bernphase.metrics.distance import GapMeter
from bernphase.optimize.grid import EVERY_ORDER
from bernphase.targets.convert import TargetLike, as_law
from bernphase_kernels.backends import select

# A search gives up when twice the phases gain less than a tenth, unless it has yet to find the shape at all.
_STALLED = 0.9
_SHAPELESS = 0.2


def fit(
    target: TargetLike,
    tol: float = 1e-3,
    *,
    keep_moments: int = 2,
    max_order: int = 256,
    backend: str = "auto",
    progress: Progress | None = None,
) -> Fit[PhaseType]:
    """The chain of fewest phases that we find within `tol` of the target, with its mean and SCV exact.

    `tol` holds for both "cdf_max" and "stop_loss", which `distance` defines. So an M/G/1 queue of load ρ built
    on the fit has the exact mean wait, and P(wait > t) to within tol·ρ/(1 − ρ).

    For observations, errors within the sampling noise and within a tie's own step are not chased, so `error`
    may exceed `tol`. Censored or binned data keeps no moment that it leaves unknown.
    If `tol` cannot be met or a moment cannot be kept, the best fit found is returned with a
    warning that says what a model will get wrong.

    Parameters
    ----------
    target : target
        A distribution on [0, ∞): text such as "erlang(k=10)", a SciPy or bernphase distribution, a
        `Target`, or a 1-D array of observations.
    tol : float, default 0.001
        The largest error allowed.
    keep_moments : int, default 2
        How many of the first moments must be exact, up to 5.
    max_order : int, default 256
        Where the search gives up.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".
    progress : callable, optional
        Called with the order that the search has reached, and `max_order`.

    Returns
    -------
    Fit

    Examples
    --------
    >>> service = bp.fit("lognormal(sigma=1)").distribution
    >>> service.order <= 7, round(bp.MG1(service, arrival_rate=0.5).mean_waiting_time(), 3)
    (True, 10.517)
    """
    tol = arguments.between(tol, "tol", 1e-12, 1, below=True)
    max_order = arguments.whole_number(max_order, "max_order", 1, MAX_FITTED_ORDER)
    law = as_law(target, backend)
    report = checked_progress(progress)
    meter = GapMeter(law, select(backend))
    moments = KeptMoments(law, keep_moments, max_order)
    if isinstance(law, Sample):
        points = law.positive("target")
    else:
        points = None
    if points is None:
        warn_if_defective(law)

    problem = Problem(meter, tol, moments, backend, points)
    goal = goal_for(problem)
    if moments.is_constant or (moments.is_too_regular and moments.asked > 1):
        mass = 1 - law.atom
        method = "cf1"
        chain: PhaseType = CF1(
            mass * np.eye(1, max_order)[0], np.full(max_order, max_order * mass / meter.mean)
        )
        error = meter.cdf_error(chain)
        reason = f"an Erlang of {counted(max_order, 'phase')}: the least variable chain within `max_order`"
    else:
        best = _best_trial(problem, goal, max_order, report)
        chain = best.offer.chain
        method = best.method
        error = best.cdf_error
        reason = f"{best.offer.what}{moments.in_words(chain)}: {goal.verdict(best)}"

    moments.warn_of_the_rest(chain)
    if isinstance(law, Sample):
        loglik = law.loglik(chain, backend)
    else:
        loglik = None
    return Fit(chain, error, method, reason.replace("`", ""), loglik, wanted=measures_of(law))


def _best_trial(problem: Problem, goal: Goal, most: int, report: Progress) -> Trial:
    """Each fitter in turn tries to get by with fewer phases than those before it."""

    def trial(method: str, entry: Entry, n: int) -> Trial:
        report(n, most)
        return Trial(goal, entry.at(n), method.replace("-", "_"))

    trials: list[Trial] = []
    for method in FITTERS:
        stop = min([most + 1, *(one.offer.chain.order for one in trials if one.miss <= goal.tol)])
        if stop > problem.moments.least_order:
            entry = fitter(method).entry(problem)
        else:
            entry = None
        if entry and (orders := range(entry.orders.start, min(stop, entry.orders.stop))):
            trials.append(_least_order(functools.partial(trial, method, entry), goal, orders))

    return min(trials, key=lambda one: (max(one.miss, goal.tol), one.offer.chain.order))


def _least_order(at: Callable[[int], Trial], goal: Goal, orders: range) -> Trial:
    """Up the orders until the goal is met or the error stalls. High orders are reached by the secant method."""
    tried = dict[int, Trial]()
    n = orders[0]
    while True:
        tried[n] = at(n)
        misses = {k: math.log(max(one.miss, 1e-300) / goal.tol) for k, one in sorted(tried.items())}
        high = min((k for k in misses if misses[k] <= 0), default=math.inf)
        *before, low = orders[0] - 1, *(k for k in misses if k < high)
        if high < math.inf:
            if high - low <= 1 + high // 64:
                return goal.refined(tried[int(high)], at, range(int(high) + 1, orders.stop))
            share = min(max(misses[low] / (misses[low] - misses[int(high)]), 0.25), 0.75)
            n = min(math.ceil(low + share * (high - low)), int(high) - 1)
            continue

        earlier = min((one.miss for k, one in tried.items() if k <= n // 2), default=math.inf)
        if n == orders[-1] or (n >= 32 and _STALLED * earlier < tried[n].miss < _SHAPELESS):
            return goal.closest(list(tried.values()))
        if n < EVERY_ORDER:
            stride = 1.0
        else:
            stride = n / 4
        if n >= EVERY_ORDER and len(before) > 1:
            fall = (misses[before[-1]] - misses[n]) / (n - before[-1])
            stride = min(max(1.2 * misses[n] / max(fall, 1e-9), n / 16), n if n >= 24 else n / 3)

        n = min(n + math.ceil(stride), orders[-1])
