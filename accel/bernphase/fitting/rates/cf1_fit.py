"""Fits of phases in series, whose weights and rates are both free."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from bernphase.distributions.phase_type import CF1
from bernphase.fitting.bootstrap import Bootstrap
from bernphase.fitting.fitters import ChainsByOrder, FitRequest, Fitter, OfferedChain, Tails
from bernphase.fitting.kept_moments import KeptMoments
from bernphase.fitting.objectives import Objective, objective_for
from bernphase.fitting.rates.growth import ClosestGrowth, Growth, LikeliestGrowth
from bernphase.fitting.rates.resampling import refitted
from bernphase.fitting.result import LikelihoodFit
from bernphase.fitting.target_conditions import measures_of
from bernphase.inputs import arguments
from bernphase.inputs.notices import counted
from bernphase.inputs.progress import Progress, checked_progress, showing_progress
from bernphase.laws.empirical.sample import Sample
from bernphase.metrics.distance import GapMeter
from bernphase.optimize.least_order import MAX_FITTED_ORDER
from bernphase.targets.convert import TargetLike, as_law
from bernphase.targets.observations import as_sample, is_data
from bernphase_kernels.backends import select

MAX_CF1_ORDER = 200


@dataclass(frozen=True)
class CF1Fit(LikelihoodFit[CF1]):
    """A `Fit` with free rates.

    Attributes
    ----------
    loglik : float or None
        The weighted sum over all observations, unbinned. A fit to a distribution has None.
    converged : bool
        Whether no step promises a gain. No search can promise that the optimum is the global one.
    aic : float
        Akaike's criterion, which counts 2n − 1 parameters. It is NaN for a distribution.

    Examples
    --------
    >>> fit = bp.fit_cf1([0.5, 1.5], 1)
    >>> round(fit.loglik, 9), round(fit.aic, 9), fit.converged
    (-2.0, 6.0, True)
    """

    loglik: float | None = field()  # type: ignore[assignment]


@showing_progress
def fit_cf1(
    data: TargetLike,
    n: int,
    weights: ArrayLike | None = None,
    censored: ArrayLike | None = None,
    seed: int | np.random.Generator = 0,
    *,
    keep_moments: int = 0,
    backend: str = "auto",
    progress: Progress | bool | None = None,
) -> CF1Fit:
    """The best acyclic PH of order n that we find, in the canonical form.

    For observations that is the likeliest, and it never gets less likely as n rises. Zeros become a mass at
    zero, with a warning. For a distribution it has the least largest error in the cdf.

    Parameters
    ----------
    data : target
        Observed times, or a distribution in any form.
    n : int
        The number of phases.
    weights : array_like, optional
        How much each observation counts. It is 1 by default.
    censored : array_like, optional
        True where the time is known only to exceed the value.
    seed : int or Generator, default 0
        For the random starts.
    keep_moments : int, default 0
        How many of the first moments must be exact, up to 5. Any that cannot be give a warning.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".
    progress : bool or callable, optional
        Called with the order that the search has reached, and n. True shows a bar.

    Returns
    -------
    CF1Fit

    Examples
    --------
    >>> bp.fit_cf1([1, 2, 3, 6], 1, censored=[False, False, True, True]).distribution
    CF1(order=1, mean=6)
    >>> fit = bp.fit_cf1("weibull(mean=2, scv=0.5)", 4, keep_moments=2)
    >>> fit.distribution, round(fit.distribution.scv(), 9), fit.error < 1e-3
    (CF1(order=4, mean=2), 0.5, True)
    """
    n = arguments.whole_number(n, "n", 1, MAX_CF1_ORDER)
    kernels = select(backend)
    rng = arguments.seeded(seed)
    report = checked_progress(progress)
    if is_data(data):
        data = as_sample(data, "data", weights, censored)
    elif weights is not None or censored is not None:
        raise ValueError(
            "`weights` and `censored` go with observations in an array; Observations takes its own"
        )

    law = as_law(data, backend)
    meter = GapMeter(law, kernels)
    moments = KeptMoments(law, keep_moments, n)
    objective = objective_for(meter, backend, "data")

    growth = _growth(objective, moments, rng)
    best = growth.grown_to(n, report)
    fitted = growth.chain(best)

    loglik = objective.loglik(fitted)
    aic = math.nan
    aim = f"for {objective.aim}"
    if loglik is not None:
        # The free parameters are n rates, n − 1 weights, and any mass at zero.
        aic = 2 * (2 * n - 1 + bool(law.atom)) - 2 * loglik
        aim = "by maximum likelihood"

    moments.warn_of_the_rest(fitted)
    return CF1Fit(
        fitted,
        loglik,
        best.converged,
        aic,
        method="cf1",
        reason=f"{counted(n, 'free phase')}, {aim}{moments.in_words(fitted)}",
        error=meter.cdf_error(fitted),
        wanted=measures_of(law),
        bootstrap=Bootstrap.of(
            law,
            functools.partial(refitted, fitted, min(moments.held_by(fitted), moments.count), True, backend),
        ),
    )


def _growth(
    objective: Objective,
    moments: KeptMoments,
    rng: np.random.Generator,
    tol: float = 0.0,
    tails: Tails | None = None,
) -> Growth:
    def closest() -> Growth:
        return ClosestGrowth(objective.meter, moments, rng, tol, tails)

    def likeliest(points: Sample) -> Growth:
        return LikeliestGrowth(points, objective.meter, moments, rng)

    return objective.pursued(closest, likeliest)


def _chains(request: FitRequest) -> ChainsByOrder:
    growth = _growth(request.objective, request.moments, np.random.default_rng(0), request.tol, request.tails)

    def at(n: int) -> OfferedChain:
        found = growth.at(n)
        chain = growth.chain(found)
        what = counted(n, "free phase")
        miss = 0.0 if request.tails else found.loss
        return request.objective.pursued(
            closest=lambda: OfferedChain(chain, what, miss=miss),
            likeliest=lambda points: OfferedChain(chain, f"{what}, by maximum likelihood"),
        )

    return ChainsByOrder(range(request.moments.least_order, MAX_FITTED_ORDER + 1), at)


FITTER = Fitter(fit_cf1, 8, _chains)
