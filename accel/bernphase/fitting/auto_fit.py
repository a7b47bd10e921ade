"""One call that picks the method and the order."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from bernphase.distributions.phase_type import CF1, PhaseType
from bernphase.fitting.bootstrap import Bootstrap
from bernphase.fitting.data_goals import data_goal
from bernphase.fitting.fitters import FITTERS, ChainsByOrder, FitRequest, OfferedChain, Tails, fitter
from bernphase.fitting.goals import Goal, MeasuredChain
from bernphase.fitting.kept_moments import KeptMoments
from bernphase.fitting.objectives import LikelihoodObjective, objective_for
from bernphase.fitting.rates.resampling import refitted
from bernphase.fitting.relative import RelativeGoal, TailErrors
from bernphase.fitting.result import Fit
from bernphase.fitting.target_conditions import measures_of
from bernphase.inputs import arguments
from bernphase.inputs.notices import counted
from bernphase.inputs.progress import Progress, checked_progress, showing_progress
from bernphase.metrics.distance import GapMeter
from bernphase.optimize.least_order import MAX_FITTED_ORDER, Secant, least_order
from bernphase.targets.convert import TargetLike, as_law
from bernphase_kernels.backends import select

# A smaller tolerance would be lost in the error of the distances themselves.
_LEAST_TOL = 1e-12
# The search takes the cdf as 1 − sf, which has too few digits for smaller ones.
_LEAST_DEPTH = 1e-10
_LEAST_RTOL = 1e-6


@showing_progress
def fit(
    target: TargetLike,
    tol: float = 1e-3,
    *,
    rtol: float | None = None,
    depth: float = 1e-6,
    keep_moments: int = 2,
    max_order: int = 256,
    backend: str = "auto",
    progress: Progress | bool | None = None,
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
    rtol : float, optional
        With it, the cdf and the sf are also within this share of the target's, wherever those exceed `depth`. An answer
        that rests on a rare event needs that. Where it cannot be, as for data, a warning gives the depth reached.
    depth : float, default 1e-6
        How far into both tails `rtol` holds, from 1e-10 on.
    keep_moments : int, default 2
        How many of the first moments must be exact, up to 5.
    max_order : int, default 256
        Where the search gives up.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".
    progress : bool or callable, optional
        Called with the order that the search has reached, and `max_order`. True shows a bar.

    Returns
    -------
    Fit

    Examples
    --------
    >>> service = bp.fit("lognormal(sigma=1)").distribution
    >>> service.order <= 7, round(bp.MG1(service, arrival_rate=0.5).mean_waiting_time(), 3)
    (True, 10.517)
    """
    tol = arguments.between(tol, "tol", _LEAST_TOL, 1, below=True)
    max_order = arguments.whole_number(max_order, "max_order", 1, MAX_FITTED_ORDER)
    depth = arguments.between(depth, "depth", _LEAST_DEPTH, 0.5, below=True)
    tails = None
    if rtol is not None:
        tails = Tails(arguments.between(rtol, "rtol", _LEAST_RTOL, 1, below=True), depth)
    law = as_law(target, backend)
    report = checked_progress(progress)

    meter = GapMeter(law, select(backend))
    moments = KeptMoments(law, keep_moments, max_order)
    objective = objective_for(meter, backend)
    request = FitRequest(objective, tol, moments, tails)
    tail_errors = tails and TailErrors(law, tails)
    goal = _goal_for(request, tail_errors)

    chain: PhaseType
    if moments.is_constant or (moments.is_too_regular and moments.asked > 1):
        chain = _erlang_like(meter, max_order)
        method = "cf1"
        error = meter.cdf_error(chain)
        reason = f"an Erlang of {counted(max_order, 'phase')}: the least variable chain within `max_order`"
        best = MeasuredChain(goal, OfferedChain(chain, reason), method)
    else:
        best = _best_of_the_fitters(request, goal, max_order, report)
        chain = best.offer.chain
        method = best.method
        error = best.cdf_error
        reason = f"{best.offer.what}{moments.in_words(chain)}: {goal.verdict(best)}"

    if tail_errors:
        reason += tail_errors.verdict(best)
    moments.warn_of_the_rest(chain)

    kept = min(moments.held_by(chain), moments.count)
    refit = functools.partial(refitted, chain, kept, method != "heavy_tail", backend)
    about: dict[str, Any] = {"wanted": measures_of(law), "bootstrap": Bootstrap.of(law, refit)}
    return Fit(chain, error, method, reason.replace("`", ""), objective.loglik(chain), **about)


def _goal_for(request: FitRequest, tail_errors: TailErrors | None) -> Goal:
    if isinstance(request.objective, LikelihoodObjective):
        return data_goal(request, request.objective)
    if request.tails and tail_errors:
        return RelativeGoal(request, tail_errors, request.tails)
    return Goal(request)


def _erlang_like(meter: GapMeter, n: int) -> CF1:
    """The Erlang of n phases with the target's mean and mass at zero."""
    mass = 1 - meter.law.atom
    return CF1(mass * np.eye(1, n)[0], np.full(n, n * mass / meter.mean))


def _best_of_the_fitters(request: FitRequest, goal: Goal, most: int, report: Progress) -> MeasuredChain:
    """Each fitter in turn tries to get by with fewer phases than those before it."""

    def measured(method: str, chains: ChainsByOrder, n: int) -> MeasuredChain:
        report(n, most)
        return MeasuredChain(goal, chains.at(n), method.replace("-", "_"))

    finalists: list[MeasuredChain] = []
    offers: dict[str, ChainsByOrder] = {}
    to_beat = most + 1
    for method in FITTERS:
        chains = fitter(method).chains(request)
        if chains is None:
            continue
        offers[method] = chains
        orders = range(chains.orders.start, min(to_beat, chains.orders.stop))
        if not orders or to_beat <= request.moments.least_order:
            continue

        best = _fewest_phases(functools.partial(measured, method, chains), goal, orders)
        finalists.append(best)
        if best.miss <= goal.tol:
            to_beat = min(to_beat, best.offer.chain.order)

    best = min(finalists, key=lambda one: (max(one.miss, goal.tol), one.offer.chain.order))
    if best.miss > goal.tol:
        return best

    # Any further phases come from the fitter that has the most orders.
    method, chains = max(offers.items(), key=lambda offer: len(offer[1].orders))
    further = range(best.offer.chain.order + 1, min(most + 1, chains.orders.stop))
    return goal.refined(best, functools.partial(measured, method, chains), further)


def _fewest_phases(at: Callable[[int], MeasuredChain], goal: Goal, orders: range) -> MeasuredChain:
    """One fitter's smallest chain that meets the goal, or else its closest."""
    tried: dict[int, MeasuredChain] = {}
    misses: dict[int, float] = {}

    def suits(n: int) -> bool:
        tried[n] = at(n)
        misses[n] = tried[n].miss
        return misses[n] <= goal.tol

    n = least_order(suits, orders, Secant(misses, goal.tol))
    if n is None:
        return goal.closest(list(tried.values()))
    return tried[n]
