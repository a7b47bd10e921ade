"""What a fit is held against: a target's moments, its percentiles and its behaviour at zero."""

import math
from collections.abc import Sequence

import numpy as np

from bernphase.chains.me_law import MELaw
from bernphase.distributions.matrix_exponential import MAX_ME_ORDER, algebra_of
from bernphase.distributions.phase_type import ME, PhaseType
from bernphase.laws.empirical.sample import Sample
from bernphase.laws.law import Law
from bernphase.laws.moments import FLOAT_ROUNDING, FORMULA_ROUNDING, moment_of
from bernphase.precision import Precise, formula_context
from bernphase.targets.convert import TargetLike, as_law

# me-zero draws its line from the peak to about this quantile.
_FIRST_STRETCH = 0.25
_EARLY_PEAK = 0.1
#: The last two are shown only where the target knows them.
PERCENTILES = (0.5, 0.9, 0.99, 0.001, 0.999)
USUAL_MEASURES = 5
MEASURES = ("mean", "SCV", *(f"{100 * level:g}th percentile" for level in PERCENTILES))

# The peak is looked for at these quantiles.
_PEAK_LEVELS = np.geomspace(1e-6, 0.5, 60)

# A chain of up to this order is quick to turn into exact fractions.
_SMALL_CHAIN = 30

# A polynomial follows a density if its last coefficients are under this share of the largest. Any under the
# second share are rounding. Each derivative magnifies the error by about the third.
_RESOLVED = 1e-14
_COEFFICIENT_ROUNDING = 4e-16
_DERIVATIVE_GROWTH = 30.0

# A given percentile's level is found again to within this.
_LEVEL_ROUNDING = 1e-12


class TargetConditions:
    """A target's moments and values at zero. `rounding` is the largest relative error of those taken so far."""

    def __init__(self, target: TargetLike, backend: str) -> None:
        self.law = as_law(target, backend)
        self.rounding = FORMULA_ROUNDING
        self._mp = formula_context()

        # A small chain or an ME has all its conditions in exact arithmetic.
        self._algebra: MELaw | None = None
        if isinstance(target, PhaseType) and target.order <= _SMALL_CHAIN:
            self._algebra = algebra_of(target.to_me())
        elif isinstance(target, ME) and target.order <= MAX_ME_ORDER:
            self._algebra = algebra_of(target)

    def moments(self, count: int) -> list[Precise]:
        """m1, m2, …, as many of `count` as are finite."""
        values = []
        for k in range(1, count + 1):
            value = self._moment(k)
            if not value < math.inf:
                break
            values.append(value)
        return values

    def _moment(self, k: int) -> Precise:
        self.law.require_known_tail("a moment")
        if self._algebra:
            return self._normalised(k) * math.factorial(k)

        moment = moment_of(self.law, k)
        self.rounding = max(self.rounding, moment.rounding)
        return self._mp.convert(moment.value)

    def _normalised(self, k: int) -> Precise:
        """Weights that miss 1 by a rounding would be a mass at zero, to which high orders are sensitive."""
        assert self._algebra
        if self._algebra.atom:
            return self._algebra.reduced_moment(k)
        return self._algebra.reduced_moment(k) / self._algebra.reduced_moment(0)

    def at_zero(self, count: int) -> list[Precise] | None:
        """f(0), f′(0), …, or None if they are not all finite."""
        law = self.law
        mp = self._mp
        power = self.law.head_power
        if not count or (power is not None and power > count and law.has_density):
            return [mp.zero] * count
        if self._algebra:
            return [(-1) ** k * self._normalised(-1 - k) for k in range(count)]
        if not law.has_density or (power is not None and power % 1):
            return None
        if law.precise_cdf(mp, mp.zero) is not None:
            series = mp.taylor(lambda u: law.precise_cdf(mp, u * law.scale), 0, count, direction=1)
            return [series[k] * math.factorial(k) / mp.mpf(law.scale) ** k for k in range(1, count + 1)]

        # With no formula, fit a polynomial to the density, on ever shorter stretches until it follows.
        self.rounding = max(self.rounding, FLOAT_ROUNDING * _DERIVATIVE_GROWTH**count)
        for halvings in range(12):
            end = min(law.scale, *law.breakpoints, math.inf) / 2**halvings
            t = (np.polynomial.chebyshev.chebpts1(21) + 1) / 2
            fit = np.polynomial.Chebyshev.fit(t, end * law.pdf(end * t), 20, [0, 1])
            if np.abs(fit.coef[-4:]).max() <= _RESOLVED * np.abs(fit.coef).max():
                fit = fit.trim(_COEFFICIENT_ROUNDING * np.abs(fit.coef).max())
                return [float(fit.deriv(k)(0.0)) / mp.mpf(end) ** (k + 1) for k in range(count)]

        return None

    def _peak(self) -> float:
        """Where the density peaks, if it gets there steeply and early. Otherwise 0."""
        if not self.law.has_density or self.law.support[0] > 0:
            return 0.0

        x = self.law.quantiles(self.law.atom + (1 - self.law.atom) * _PEAK_LEVELS)
        density = self.law.pdf(x)
        top = int(density.argmax())
        is_steep = _PEAK_LEVELS[top] < _EARLY_PEAK and self.law.pdf(np.zeros(1))[0] < density[top] / 2
        if is_steep:
            return float(x[top])

        return 0.0

    def is_steep(self, count: int) -> bool:
        return count > 0 and (self._peak() > 0 or self.at_zero(count) is None)

    def line(self) -> list[Precise]:
        """The value at 0 and the slope of the least-squares line through the density's first stretch.

        It needs only the cdf, so an unbounded density or a sample serves too.
        """
        law = self.law
        start = self._peak()
        end = float(law.quantiles(np.array([law.atom + (1 - law.atom) * _FIRST_STRETCH]))[0])
        if not end > start:
            raise ValueError(f"the target ({law.label}) has no mass past 0 to fit a line to")

        # The mean of the cdf over the stretch, by Gauss's rule in √x, which tames a steep start.
        t, weights = np.polynomial.legendre.leggauss(200)
        t = (t + 1) / 2
        width = end - start
        first, last = law.cdf(np.array([start, end]))
        mean_cdf = float(law.cdf(start + width * t * t) @ (t * weights))

        # In units of the width, the line's mean height is the mass, and its slope follows from integrating by parts.
        height = float(last - first)
        slope = 12 * (float(first + last) / 2 - mean_cdf)
        at_zero = max(height - slope * (start / width + 0.5), 0.0)
        return [self._mp.mpf(at_zero) / width, self._mp.mpf(slope) / width / width]


def measures_of(law: Law) -> tuple[float, ...]:
    """The law's MEASURES. What lies beyond the last of some censored times is unknown, and NaN."""
    percentiles = law.quantiles(np.array(PERCENTILES))
    if isinstance(law, Sample) and law.size * min(PERCENTILES) < 1:
        percentiles[-2:] = math.nan

    is_partial = isinstance(law, Sample) and (law.is_cut_short or law.last_cutoff < math.inf)
    if isinstance(law, Sample) and (law.defect or law.is_exact or is_partial):
        is_unknown = np.isinf(percentiles) | is_partial
        if law.is_exact:
            # A percentile that was given is found but for rounding, and no other is known.
            x = law.known_points(1000)
            is_given = np.isclose(law.cdf(x), np.array(PERCENTILES)[:, None], rtol=0, atol=_LEVEL_ROUNDING)
            percentiles = x[is_given.argmax(axis=1)]
            is_unknown = ~is_given.any(axis=1)
        return math.nan, math.nan, *np.where(is_unknown, math.nan, percentiles).tolist()

    moments = *TargetConditions(law, "auto").moments(2), math.inf, math.inf
    return *measures_of_moments(moments)[:2], *percentiles.tolist()


def measures_of_moments(moments: Sequence[Precise]) -> tuple[float, ...]:
    """The MEASURES that raw moments give. The percentiles are NaN."""
    mean, second, *_ = *moments, math.nan, math.nan
    # The SCV is rounded, so that a constant has exactly 0.
    if mean:
        scv = round(float(second / mean / mean - 1), 14)
    else:
        scv = math.nan
    return float(mean), scv, *[math.nan] * len(PERCENTILES)
