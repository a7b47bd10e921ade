"""Maximum likelihood over both the weights and the rates of phases in series.

For given rates the best weights are a concave problem, which is solved inside a quasi-Newton search over the rates.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from bernphase import arguments
from bernphase.distributions.phase_type import CF1
from bernphase.fitting.fitters import Entry, Fitter, Problem
from bernphase.fitting.rates.series_likelihood import SeriesLikelihood
from bernphase.fitting.result import LikelihoodFit
from bernphase.fitting.target_conditions import measures_of
from bernphase.fitting.weights.bph_fit import FINE_BINS, likeliest_bph
from bernphase.fitting.weights.programs import likeliest
from bernphase.metrics.distance import GapMeter
from bernphase.notices import counted
from bernphase.targets.law import HasLaw
from bernphase.targets.observations import Observations
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import select

MAX_CF1_ORDER = 200
_MOST_OFFERED = 64

# No phase is faster than this many times 1/mean.
_STIFFEST = 1e12


@dataclass(frozen=True)
class CF1Fit(LikelihoodFit[CF1]):
    """A `Fit` with free rates.

    Attributes
    ----------
    loglik : float
        The weighted sum over all observations, unbinned.
    converged : bool
        Whether the gradient vanishes there. No search can promise that the maximum is the global one.
    aic : float
        Akaike's criterion, which counts 2n − 1 parameters.

    Examples
    --------
    >>> fit = bp.fit_cf1([0.5, 1.5], 1)
    >>> round(fit.loglik, 9), round(fit.aic, 9), fit.converged
    (-2.0, 6.0, True)
    """


class LocalMaximum(NamedTuple):
    value: float
    weights: Floats
    rates: Floats
    converged: bool


def fit_cf1(
    data: ArrayLike,
    n: int,
    weights: ArrayLike | None = None,
    censored: ArrayLike | None = None,
    seed: int | np.random.Generator = 0,
    *,
    backend: str = "auto",
) -> CF1Fit:
    """The likeliest acyclic PH of order n, in the canonical form.

    Zeros become a mass at zero, with a warning. Over 4000 distinct values are binned for the search.

    Parameters
    ----------
    data : array_like
        Observed times.
    n : int
        The number of phases.
    weights : array_like, optional
        How much each observation counts. It is 1 by default.
    censored : array_like, optional
        True where the time is known only to exceed the value.
    seed : int or Generator, default 0
        For the random starts.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    CF1Fit

    Examples
    --------
    >>> bp.fit_cf1([1, 2, 3, 6], 1, censored=[False, False, True, True]).distribution
    CF1(order=1, mean=6)
    """
    n, kernels = arguments.whole_number(n, "n", 1, MAX_CF1_ORDER), select(backend)
    rng = arguments.seeded(seed)
    if isinstance(data, str | HasLaw):
        raise ValueError("cf1 maximises a likelihood, so it needs a data file or an array; use bph")
    sample = Observations.checked(data, "data", weights, censored)
    points = sample.positive("data")
    best = search(points, n, rng, 4 if n <= 16 else 2 if n <= 50 else 0)
    best = climb(points.binned(FINE_BINS), best.rates, 1e-11, 200 if n <= 20 else 40, best.weights)
    fitted = CF1(best.weights * (1 - sample.atom), best.rates)
    loglik = sample.loglik(fitted, backend)
    aic, error = 2 * (2 * n - 1 + bool(sample.atom)) - 2 * loglik, GapMeter(sample, kernels).cdf_error(fitted)
    reason, wanted = f"{counted(n, 'free phase')}, by maximum likelihood", measures_of(sample)
    return CF1Fit(
        fitted, loglik, best.converged, aic, error=error, method="cf1", reason=reason, wanted=wanted
    )


def search(
    points: Observations, n: int, rng: np.random.Generator, jumps: int, known: Floats | None = None
) -> LocalMaximum:
    """Short climbs on a coarse binning, from a few starts and then from random jumps off the best so far.

    `known` is the rates of a fit of lower order.
    """
    coarse, unit, steps = points.binned(120 + 2 * n), points.mean, 20 if jumps else 15
    # With its last digits dropped, the search takes the same path in any unit of time.
    coarse = Observations(_rounded(coarse.x / unit), _rounded(coarse.weights), coarse.censored)
    starts = _starts(coarse, n, None if known is None else _rounded(known * unit))
    climbs = [climb(coarse, rates, 1e-6, steps) for rates in starts]
    for _ in range(jumps if n > 1 else 0):
        climbs.append(climb(coarse, _jumped(_highest(climbs), coarse, rng), 1e-6, steps))
    best = _highest(climbs)
    best = climb(coarse, best.rates, 1e-11, 2 * steps, best.weights)
    return best._replace(rates=best.rates / unit)


def _rounded(values: Floats) -> Floats:
    fractions, exponents = np.frexp(values)
    return np.asarray(np.ldexp(fractions.astype(np.float32).astype(float), exponents))


def _highest(climbs: list[LocalMaximum]) -> LocalMaximum:
    """The first of those that tie, so that rounding does not choose."""
    return next(one for one in climbs if one.value >= max(other.value for other in climbs) - 1e-7)


def _starts(points: Observations, n: int, known: Floats | None) -> Iterator[Floats]:
    yield likeliest_bph(points, n, rough=True)[0].rate * np.arange(1, n + 1, dtype=np.float64)
    if n == 1:
        return
    if known is not None:
        # More phases in the fastest run, which keeps its length.
        run = known > known[-1] / 2
        count = n - len(known) + int(run.sum())
        yield np.append(known[~run], np.full(count, count / (1 / known[run]).sum()))
        yield np.exp(np.interp(np.linspace(0, 1, n), np.linspace(0, 1, len(known)), np.log(known)))
        return
    early, late = points.ranked([0.05, 1])
    yield np.geomspace(2 / late, 2 / early, n)
    # The likeliest chains tend to be a few slow phases, and a run of equal ones that makes up a delay.
    for slow, level in dict.fromkeys([(1, 0.3), (2, 0.1), (max(n // 4, 2), 0.3), (max(n // 3, 3), 0.05)]):
        if slow < n:
            stays = np.geomspace(points.mean / 2, max(late / 5, points.mean), slow)
            yield 1 / np.append(stays, np.full(n - slow, points.ranked([level])[0] / (n - slow)))


def _jumped(peak: LocalMaximum, points: Observations, rng: np.random.Generator) -> Floats:
    """One phase leaves the fastest run or joins it, and the run keeps about its length."""
    stays = 1 / peak.rates
    run = stays < 2 * stays[-1]
    others, length = stays[~run], stays[run].sum() * math.exp(0.2 * rng.standard_normal())
    if run.sum() > 1 and (not others.size or rng.random() < 0.6):
        others = np.append(others, rng.choice([2 * stays[0], points.ranked([rng.random()])[0] / 2]))
    else:
        others = np.delete(others, rng.integers(len(others)))
    count = len(stays) - len(others)
    return np.asarray(1 / np.append(others, np.full(count, length / count)))


def climb(
    points: Observations, rates: Floats, tol: float, steps: int, weights: Floats | None = None
) -> LocalMaximum:
    """The variables are the logarithm of the fastest rate and the drops from there, which keeps the rates in order."""
    unit, n = points.mean, len(rates)
    scaled = Observations(points.x / unit, points.weights, points.censored)
    slowest = -math.log(1e3 * n * scaled.x.max())
    fastest = math.log(min(10 * n / scaled.x.min(), _STIFFEST))
    # A drop moves every slower phase, so it is stretched to count the same as the others.
    stretch = np.sqrt(np.arange(n, 0, -1))

    def rates_at(z: Floats) -> Floats:
        rates: Floats = np.exp(np.maximum(-np.cumsum(z / stretch)[::-1], slowest))
        return rates

    def loss(z: Floats) -> tuple[float, Floats]:
        nonlocal weights
        likelihood = SeriesLikelihood(rates_at(z), scaled)
        weights, value = likeliest(likelihood.logs, scaled.weights, weights)
        return -value, np.cumsum(likelihood.gradient(weights))[::-1] / stretch

    start = -np.diff(np.clip(np.log(np.sort(rates)[::-1] * unit), slowest, fastest), prepend=0) * stretch
    least = np.append(-fastest * stretch[0], np.zeros(n - 1))
    options = {"maxiter": steps, "maxfun": 2 * steps, "ftol": tol, "gtol": 1e-8, "maxcor": 30}
    z = optimize.minimize(
        loss, start, jac=True, method="L-BFGS-B", bounds=optimize.Bounds(least), options=options
    ).x
    value, slopes = loss(z)
    assert weights is not None
    steepest = np.abs(np.where(z > least, slopes, np.minimum(slopes, 0))).max()
    return LocalMaximum(-value, weights, rates_at(z) / unit, bool(steepest < 1e-4))


def _entry(problem: Problem) -> Entry | None:
    """For observations. Each order grows from the nearest one below it that is known."""
    if (points := problem.points) is None:
        return None
    rates: dict[int, Floats] = {}

    def at(n: int) -> tuple[CF1, str]:
        known = rates.get(max((k for k in rates if 4 <= k < n), default=0))
        peak = search(points, n, np.random.default_rng(0), 2 if n <= 16 else 0, known)
        _, weights, rates[n], _ = climb(points.binned(500), peak.rates, 1e-8, 30, peak.weights)
        return CF1(weights * (1 - problem.meter.law.atom), rates[n]), counted(n, "free phase")

    return Entry(range(2, _MOST_OFFERED + 1), at)


FITTER = Fitter(fit_cf1, 8, _entry)
