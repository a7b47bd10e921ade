"""A fit's chain, refitted to bootstrap resamples of its observations."""

import numpy as np

from bernphase.distributions.phase_type import CF1, PhaseType
from bernphase.fitting.kept_moments import KeptMoments
from bernphase.fitting.rates.descent import Candidate, descend, with_exact_moments
from bernphase.fitting.rates.likelihood import Likelihood
from bernphase.laws.empirical.sample import Sample
from bernphase_kernels.backends import select

# A resample is binned to so many rows, and to so many more for each phase.
_ROWS = 120
_ROWS_PER_PHASE = 8
# The descent starts near its end. It takes at most so many steps, and ends at this share of a large gain.
_STEPS = 6
_TOL = 1e-3


def refitted(fitted: PhaseType, kept_moments: int, frees_rates: bool, backend: str, resample: Sample) -> CF1:
    """The likeliest chain near the fitted one, with as many of the resample's own moments."""
    start = fitted.to_cf1()
    points = resample.without_zeros()
    if points.censored.all():
        # Nothing ended in this resample, so nothing speaks against the slowest phase alone.
        return CF1(np.eye(1, start.order)[0], start.rates)

    unit = points.exponential_mean
    mass = 1 - resample.zero_share
    if start.order == 1:
        return CF1([mass], [1 / unit])

    points = points.anchored().binned(_ROWS + _ROWS_PER_PHASE * start.order).in_units(unit)
    moments = np.empty(0)
    if kept_moments:
        moments = KeptMoments(resample, kept_moments, start.order).in_units(unit)
    likelihood = Likelihood(points, moments, select(backend))

    chain: Candidate = likelihood.weighted(start.rates * unit, start.alpha / start.alpha.sum())
    if frees_rates:
        chain = with_exact_moments(likelihood, descend(likelihood, chain, _STEPS, _TOL))
    return CF1(chain.alpha * mass, chain.rates / unit)
