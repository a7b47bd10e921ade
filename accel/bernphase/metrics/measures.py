"""adph-ml's five measures of a discrete fit."""

import math
from dataclasses import dataclass

import numpy as np

from bernphase.distributions.adph import ADPH
from bernphase.laws.law import Law
from bernphase.laws.tables import raw_moment
from bernphase_kernels.arrays import Floats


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
    m1, m2, m3 = (raw_moment(law, order) for order in (1, 2, 3))
    return m1, m2 - m1 * m1, m3 - 3 * m1 * m2 + 2 * m1 * m1 * m1


def moments_of_data(values: Floats, weights: Floats) -> tuple[float, float, float]:
    mean = float(np.average(values, weights=weights))
    second, third = (float(np.average((values - mean) ** order, weights=weights)) for order in (2, 3))
    return mean, second, third


def measure(fit: ADPH, shares: Floats, wanted: tuple[float, float, float], backend: str) -> FitMeasures:
    """`shares` are the data's masses at steps 0, 1, 2, and so on."""
    mean, variance, skewness = fit.stats("mvs")
    got = mean, variance, skewness * variance**1.5 if variance else 0.0
    e1, e2, e3 = (
        abs(ours - theirs) / (abs(theirs) if abs(theirs) > 1e-11 * wanted[0] ** order else 1.0)
        if math.isfinite(theirs)
        else math.nan
        for order, (ours, theirs) in enumerate(zip(got, wanted, strict=True), 1)
    )
    times = np.arange(len(shares)) * fit.step
    seen = shares > 0
    area = np.abs(fit.pmf(times, backend=backend) - shares).sum() + fit.sf(times[-1], backend=backend)
    return FitMeasures(
        e1, e2, e3, float(area), 0.0 - float((shares[seen] * fit.logpmf(times[seen], backend=backend)).sum())
    )
