"""adph-ml's five measures of a discrete fit."""

import math
from dataclasses import dataclass

import numpy as np

from bernphase.distributions.adph import ADPH
from bernphase.laws.law import Law
from bernphase.laws.moments import moment_of
from bernphase_kernels.arrays import Floats

# A central moment under this share of the mean's power is 0 but for rounding.
_ZERO_MOMENT = 1e-11


@dataclass(frozen=True)
class FitMeasures:
    """How close a discrete fit is.

    The moments' errors are relative, against the continuous target if there was one. Where its moment is 0
    the error is absolute, and where that is infinite, NaN.

    Attributes
    ----------
    mean_error : float
        Of the mean.
    variance_error : float
        Of the variance.
    third_moment_error : float
        Of the third central moment.
    area : float
        Σ|difference of the pmfs|, with the fit's tail.
    cross_entropy : float
        −Σ share·log pmf.

    Examples
    --------
    >>> round(bp.fit_adph([1, 2, 3], 1).measures.variance_error, 9)
    2.0
    """

    mean_error: float
    variance_error: float
    third_moment_error: float
    area: float
    cross_entropy: float


def moments_of_law(law: Law) -> tuple[float, float, float]:
    """The mean, and the second and third central moments."""
    m1, m2, m3 = (float(moment_of(law, order)) for order in (1, 2, 3))
    return m1, m2 - m1 * m1, m3 - 3 * m1 * m2 + 2 * m1 * m1 * m1


def moments_of_data(values: Floats, weights: Floats) -> tuple[float, float, float]:
    mean = float(np.average(values, weights=weights))
    second, third = (float(np.average((values - mean) ** order, weights=weights)) for order in (2, 3))
    return mean, second, third


def measure(fit: ADPH, shares: Floats, wanted: tuple[float, float, float], backend: str) -> FitMeasures:
    """The measures of a fit. `shares` are the data's masses at steps 0, 1, 2, and so on."""
    mean, variance, skewness = fit.stats("mvs")
    third = 0.0
    if variance:
        third = skewness * variance ** (3 / 2)

    wanted_mean, wanted_variance, wanted_third = wanted
    mean_error = _moment_error(mean, wanted_mean, wanted_mean)
    variance_error = _moment_error(variance, wanted_variance, wanted_mean**2)
    third_error = _moment_error(third, wanted_third, wanted_mean**3)

    times = np.arange(len(shares)) * fit.step
    area = np.abs(fit.pmf(times, backend=backend) - shares).sum() + fit.sf(times[-1], backend=backend)

    seen = shares > 0
    cross_entropy = 0.0 - float((shares[seen] * fit.logpmf(times[seen], backend=backend)).sum())
    return FitMeasures(mean_error, variance_error, third_error, float(area), cross_entropy)


def _moment_error(ours: float, theirs: float, unit: float) -> float:
    """The relative error, or the absolute one if their moment is 0 beside the unit."""
    if not math.isfinite(theirs):
        return math.nan
    if abs(theirs) > _ZERO_MOMENT * unit:
        return abs(ours - theirs) / abs(theirs)
    return abs(ours - theirs)
