"""Maximum-likelihood fitting of an ADPH to counts, or to a target on a lattice."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bernphase.chains.discrete.likelihood import tally
from bernphase.chains.discrete.steps import checked_steps, counted_steps
from bernphase.distributions.adph import ADPH
from bernphase.fitting.bootstrap import Bootstrap
from bernphase.fitting.discrete.adph_search import default_starts, maximise
from bernphase.fitting.discrete.discretize import discretize
from bernphase.fitting.fitters import Fitter
from bernphase.fitting.result import LikelihoodFit
from bernphase.fitting.target_conditions import measures_of
from bernphase.inputs import arguments
from bernphase.inputs.notices import counted, warn
from bernphase.inputs.progress import Progress
from bernphase.laws.empirical.sample import Sample
from bernphase.laws.law import Law
from bernphase.metrics.measures import FitMeasures, measure, moments_of_data, moments_of_law
from bernphase.targets.convert import TargetLike, as_law
from bernphase.targets.observations import Observations, as_numbers, as_sample, is_data
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import select

_MOST_PHASES = 1000
_USUAL_ORDERS = (1, 2, 3, 4, 6, 8)
# In phases × steps, which is the cost of one evaluation of the likelihood.
_MOST_WORK = 20_000_000
# A resample takes so many cycles of accelerated EM.
_REFIT_CYCLES = 10
# EM cannot move a chance of exactly 1, so a refit starts just below it.
_SUREST_START = 1 - 1e-6


@dataclass(frozen=True)
class ADPHFit(LikelihoodFit[ADPH]):
    """A `Fit` of a discrete chain.

    Attributes
    ----------
    loglik : float
        Σ weights·logpmf(data). A target has the total weight 1.
    converged : bool
        Whether the gradient vanishes there. No search can promise that the maximum is the global one.
    aic : float
        Akaike's criterion, which counts 2n − 1 parameters.
    measures : FitMeasures
        Errors in three moments and in the pmf, and the cross-entropy.
    tried : tuple of ADPHFit
        The fit of each order, if `choose_fit` compared them.

    Examples
    --------
    >>> fit = bp.fit_adph([1, 2, 3], 1)
    >>> fit.converged, round(fit.loglik, 6)
    (True, -4.158883)
    """

    measures: FitMeasures
    tried: tuple[ADPHFit, ...] = dataclasses.field(default=(), kw_only=True, repr=False)


def fit_adph(
    data: TargetLike,
    n: int,
    weights: ArrayLike | None = None,
    seed: int | np.random.Generator = 0,
    *,
    step: float | None = None,
    starts: int | None = None,
    backend: str = "auto",
) -> ADPHFit:
    """The likeliest ADPH of order n, in the canonical form.

    Parameters
    ----------
    data : array_like or target
        Whole numbers. Zeros become a mass at zero, with a warning. With a `step`, it may instead be real
        observations, which go to the nearest positive multiple, or any target, which goes through
        `discretize`.
    n : int
        The number of phases.
    weights : array_like, optional
        How much each observation counts. It is 1 by default.
    seed : int or Generator, default 0
        For the random starts.
    step : float, optional
        The time that one step takes.
    starts : int, optional
        The number of random starts, up to 192 by default.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    ADPHFit

    Examples
    --------
    >>> bp.fit_adph([1, 2, 3], 1).distribution.p
    array([0.5])
    """
    n = arguments.whole_number(n, "n", 1, _MOST_PHASES)
    kernels = select(backend)
    rng = arguments.seeded(seed)
    if step is not None:
        step = arguments.rate(step, "step")
    if isinstance(data, Observations | Sample) or type(data).__name__ == "CensoredData":
        given = as_law(data)
        if not (isinstance(given, Sample) and given.is_complete and weights is None):
            raise ValueError(
                "a discrete fit takes plain or counted times only, with no further weights; use fit_cf1"
            )
        data = given.x
        weights = given.weights

    if is_data(data):
        data = as_numbers(data, "data")
        counts, moments = _from_observations(data, weights, step, n)
        law: Law = as_sample(data, "data", weights)
    elif step is None or weights is not None:
        as_law(data, backend)
        raise ValueError(
            "a distribution as data needs a step, and takes no weights; give step=, such as mean/10"
        )
    else:
        counts = np.append(0, discretize(data, step, backend=backend))
        law = as_law(data, backend)
        moments = moments_of_law(law)

    counts = np.trim_zeros(counts, "b")
    if n * len(counts) > _MOST_WORK and n > 1:
        raise ValueError(
            f"{n} phases × {len(counts) - 1:,} steps is past the limit of {_MOST_WORK:,} for a fit; give a coarser step"
        )

    total = float(counts.sum())
    shares = counts / counts.sum()
    if shares[0]:
        warn(f"{shares[0]:.3%} of the data is 0, which no chain can give; it is kept as a mass at zero")
    if starts is None:
        starts = default_starts(n, len(counts))

    starts = arguments.whole_number(starts, "starts", 1, 10_000)
    found = maximise(counts[1:] / counts[1:].sum(), n, starts, rng, kernels)
    fitted = ADPH(found.alpha * shares[1:].sum(), found.p, step or 1.0)

    measures = measure(fitted, shares, moments, backend)
    loglik = 0.0 - total * measures.cross_entropy
    times = np.arange(len(shares)) * fitted.step
    error = np.abs(fitted.cdf(times, backend=backend) - np.cumsum(shares)).max()

    about: dict[str, Any] = {"method": "adph", "error": float(error), "wanted": measures_of(law)}
    about["bootstrap"] = Bootstrap.of(law, functools.partial(_refitted, fitted, step, backend))
    reason = f"{counted(n, 'discrete phase')}, by maximum likelihood"

    # The free parameters are n values of p, n − 1 weights, and any mass at zero.
    aic = 2 * (2 * n - 1 + bool(shares[0])) - 2 * loglik
    return ADPHFit(fitted, loglik, found.converged, aic, measures, reason=reason, **about)


def _refitted(fitted: ADPH, step: float | None, backend: str, resample: Sample) -> ADPH:
    """EM from the fitted chain, on a resample. Whole numbers that were binned for it are rounded again."""
    values = resample.x if step else np.round(resample.x)
    if not values.any():
        return ADPH(0 * fitted.alpha, fitted.p, fitted.step)

    counts, _ = _from_observations(values, resample.weights, step, fitted.order)
    start = fitted.alpha[None] / fitted.alpha.sum()
    chances = np.minimum(fitted.p, _SUREST_START)[None]
    _, (alpha,), (p,) = select(backend).adph_climb(
        start, chances, counts[1:] / counts[1:].sum(), _REFIT_CYCLES
    )
    return ADPH(alpha * (counts[1:].sum() / counts.sum() / alpha.sum()), p, fitted.step)


def _from_observations(
    data: TargetLike, weights: ArrayLike | None, step: float | None, n: int
) -> tuple[Floats, tuple[float, float, float]]:
    """The total weight at each step, and the data's mean and central moments."""
    values = arguments.real_array(data, "data")
    if values.ndim != 1 or not values.size:
        raise ValueError(f"data must be a 1-D array that is not empty; got shape {values.shape}")

    # A time goes to the nearest step from 1. A negative one is left for the check to name.
    if step is None:
        placed = values
    else:
        placed = np.where(values < 0, values, np.maximum(np.ceil(values / step - 0.5), 1))

    steps = checked_steps(placed, 0, "data", "; or give a step to round them to")
    counts = tally(counted_steps(steps, weights), n)
    if not counts.any():
        raise ValueError("the weights are all zero; give some observation a positive weight")
    if not counts[1:].any():
        raise ValueError("the data is all zeros, which leaves nothing to fit")

    if weights is None:
        weights = np.ones(len(values))
    return counts, moments_of_data(values, np.asarray(weights, float))


def _best_order(
    target: Any, n: Any, seed: Any, backend: str, progress: Progress, step: Any = None
) -> ADPHFit:
    """The best fit among the orders n, with all that were tried."""
    orders = arguments.grid(_USUAL_ORDERS if n is None else n, "n", arguments.order)
    fits = list[ADPHFit]()
    for order in orders:
        progress(order, max(orders))
        fits.append(fit_adph(target, order, seed=seed, step=step, backend=backend))

    # A named distribution is no sample, so there is nothing to overfit.
    if isinstance(target, str):
        best = max(fits, key=lambda fit: fit.loglik)
    else:
        # The likelihood is scaled to the sample's size, which only whole weights give themselves.
        law = as_law(target, backend)
        excess = law.per_weight - 1 if isinstance(law, Sample) else 0.0
        best = min(fits, key=lambda fit: fit.aic - 2 * excess * fit.loglik)
    return dataclasses.replace(best, tried=tuple(fits))


FITTER = Fitter(_best_order)
