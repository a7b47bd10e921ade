"""The steps that a user gives: any law, and times that take only finitely many values."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from bernphase.laws.composite.lattice import Curves, Floors, Rounding
from bernphase.laws.composite.series import Series
from bernphase.laws.composite.step import LONGEST_TIME, Evaluation, Extent, Random, Step, lost_in_sum
from bernphase.laws.law import Law
from bernphase.laws.moments import moment_of
from bernphase.laws.variates import variates
from bernphase.precision import formula_context
from bernphase.tolerances import DENSITY_ERROR, LEAST_DEFECT
from bernphase_kernels.arrays import Bools, Floats

# The relative error that the accuracy contract allows a curve at any depth, with a margin.
_CURVE_ROUNDING = 2e-10
# A curve's logarithm reaches about this size before the curve underflows.
_DEEPEST_LOG = 750
# A density's relative error, in units of its law's `error_growth`.
_DENSITY_GROWTH = 1e4

# The end of a law's extent is sought among so many points at a time. It is found once the bracket is this share of its
# distance from the median.
_TRIALS = 64
_NEAR_ENOUGH = 1 / 16

#: Two staircases are added exactly if they make no more pairs of values than this.
MOST_PAIRS = 2_000_000
# Sums that are not exact are rounded to so many digits, so that 0.1 + 0.2 and 0.3 are one value.
_DIGITS = 15
_DIGITS_ROUNDING = 6e-15
# Outside this range the power of ten for that is not exact, and they are left as they are.
_DECIMAL_RANGE = (1e-7, 1e15)
# The relative error of a running sum, for each term.
_TERM_ROUNDING = 2.0**-52


class Given(Step):
    """Any law, whose curves are taken as exact but for the errors that it states."""

    def __init__(self, law: Law) -> None:
        super().__init__()
        self._law = law
        self.support = law.support
        self.has_density_range = law.has_density_range

    def curves(self, x: Floats, evaluation: Evaluation) -> Curves:
        return self._rounded_curves(x, evaluation.rounding)

    def _rounded_curves(self, x: Floats, rounding: Rounding) -> Curves:
        """Only the smaller curve is computed at each time."""
        law = self._law
        is_right = x >= law.median
        is_left = ~is_right & (x >= law.support[0])
        is_running = is_right & (x < law.support[1])
        error = _CURVE_ROUNDING + _DEEPEST_LOG * law.error_growth

        smaller = np.zeros(len(x))
        if is_left.any():
            smaller[is_left] = law.cdf(x[is_left]) * (1 - rounding * error) - rounding * law.cdf_noise
        if is_running.any():
            smaller[is_running] = law.sf(x[is_running]) * (1 + rounding * error) + rounding * law.sf_noise

        np.clip(smaller, 0, 1, out=smaller)
        larger = 1 - smaller
        return Curves(np.where(is_right, larger, smaller), np.where(is_right, smaller, larger))

    def density_spread(self, left: Floats, right: Floats) -> Floats:
        # A law has no range of densities left of 0, and a mass at 0 is no part of its density.
        spreads = super().density_spread(left, right)
        is_positive = left >= 0
        found = self._law.density_range(left[is_positive], right[is_positive])
        if found:
            least, most = found
            error = DENSITY_ERROR + _DENSITY_GROWTH * self._law.error_growth
            with np.errstate(invalid="ignore"):
                spreads[is_positive] = np.fmin(most * (1 + error) - least * (1 - error), math.inf)
        return spreads

    def _find_extent(self, floors: Floors) -> Extent:
        law = self._law
        start, end = law.support
        middle = min(law.median, LONGEST_TIME)
        low = _edge_of_mass(lambda x: law.cdf(x) > floors.cdf, middle, start)
        high = _edge_of_mass(lambda x: law.sf(x) > floors.sf, middle, min(end, LONGEST_TIME))

        before_low = np.array([math.nextafter(low, -math.inf)])
        below = self._rounded_curves(before_low, Rounding.DOWN).cdf[0]
        above = self._rounded_curves(np.array([high]), Rounding.UP).sf[0]
        return Extent(low, high, float(below), float(above))

    def _find_series(self, order: int) -> Series | None:
        if self._law.defect > LEAST_DEFECT:
            return None
        moments = [1.0, *(moment_of(self._law, k).value for k in range(1, order + 1))]
        if moments[-1] == math.inf:
            return None
        return Series.of_moments(moments)

    def breakpoints(self) -> Floats:
        return np.append(super().breakpoints(), self._law.breakpoints)

    def draw(self, count: int, rng: Random) -> Floats:
        return variates(self._law, count, rng)


def _edge_of_mass(has_mass: Callable[[Floats], Bools], middle: float, end: float) -> float:
    """A time between the middle and the end, a little past where the mass gives out. It is the end if it never does."""
    inner = middle
    outer = end
    shares = np.arange(1, _TRIALS + 1) / _TRIALS
    while abs(outer - inner) > _NEAR_ENOUGH * abs(outer - middle):
        # Positive floats sort as their bit patterns, which space them evenly within an octave and by ratios beyond.
        first, last = np.array([inner + 0.0, outer + 0.0]).view(np.int64).tolist()
        if abs(last - first) <= _TRIALS:
            break
        trials = (first + ((last - first) * shares[:-1]).astype(np.int64)).view(float)

        passed = int(np.logical_and.accumulate(has_mass(trials)).sum())
        bracket = np.concatenate([[inner], trials, [outer]])
        inner = float(bracket[passed])
        outer = float(bracket[passed + 1])

    return outer


class Staircase(Step):
    """A time with these masses at these rising values: a constant, data, or a sum of such times.

    Each true value is within the share `doubt` of the one that is kept. Each mass is within the share `mass_error`.
    """

    def __init__(self, values: Floats, masses: Floats, doubt: float = 0.0, mass_error: float = 0.0) -> None:
        super().__init__()
        self.values = values
        self.masses = masses
        self.doubt = doubt
        self.mass_error = mass_error + _TERM_ROUNDING * (len(masses) - 1)
        self.support = (float(values[0]) * (1 - doubt), float(values[-1]) * (1 + doubt))

    @classmethod
    def constant(cls, value: float) -> "Staircase":
        return cls(np.array([value]), np.ones(1))

    @classmethod
    def of(cls, law: Law) -> "Staircase | None":
        """The law as a staircase, if it has finitely many values."""
        steps = law.support[1] < math.inf and law.steps()
        if not steps:
            return None

        values, _ = steps
        cdf = law.cdf(values)
        sf = law.sf(values)
        masses = np.where(cdf <= sf, np.diff(cdf, prepend=0), -np.diff(sf, prepend=1))

        # A difference has the rounding of the values that it is taken from, which may be far larger.
        kept = masses > 0
        smaller = np.minimum(cdf, sf)[kept]
        error = 2 * _TERM_ROUNDING * float((smaller / masses[kept]).max())
        return cls(values[kept], masses[kept], mass_error=min(error, _CURVE_ROUNDING))

    def rounded_values(self, rounding: Rounding) -> Floats:
        if not self.doubt:
            return self.values
        return self.values * (1 + rounding * self.doubt)

    @cached_property
    def _levels(self) -> Curves:
        """The curves before the first value, and after each."""
        return Curves(
            np.append(0, self.masses.cumsum()), np.append(self.masses[::-1].cumsum()[::-1], 0)
        ).paired()

    def curves(self, x: Floats, evaluation: Evaluation) -> Curves:
        passed = np.searchsorted(self.rounded_values(evaluation.rounding), x, side="right")
        curves = Curves(self._levels.cdf[passed], self._levels.sf[passed])
        return curves.widened(evaluation.rounding, self.mass_error)

    def plus(self, other: "Staircase") -> "Staircase | None":
        """The sum of two independent ones, or None if it would have too many values."""
        if len(self.values) * len(other.values) > MOST_PAIRS:
            return None

        column = self.values[:, None]
        sums = column + other.values
        doubt = max(self.doubt, other.doubt)
        if lost_in_sum(column, other.values, sums).any():
            sums = _in_few_digits(sums)
            doubt += _DIGITS_ROUNDING

        values, places = np.unique(sums.ravel(), return_inverse=True)
        masses = np.bincount(places, np.outer(self.masses, other.masses).ravel()).astype(float)
        return Staircase(values, masses, doubt, self.mass_error + other.mass_error)

    def _find_extent(self, floors: Floors) -> Extent:
        return Extent(*self.support)

    def _find_series(self, order: int) -> Series:
        """The moments are taken about the mean, so that a small variance keeps its digits."""
        masses = self.masses / self.masses.sum()
        mean = float(self.values[0] + masses @ (self.values - self.values[0]))
        unit = float(self.values[-1] - self.values[0]) or 1.0
        offsets = (self.values - mean) / unit

        precise_unit = formula_context().mpf(unit)
        central = [float(masses @ offsets**k) * precise_unit**k for k in range(1, order + 1)]
        return Series.of_moments([1.0, *central]).times(Series.of_constant(mean, order))

    def breakpoints(self) -> Floats:
        return self.values

    def draw(self, count: int, rng: Random) -> Floats:
        return np.asarray(
            self.values[np.searchsorted(self._levels.cdf[1:-1], rng.random(count), side="right")]
        )


def _in_few_digits(values: Floats) -> Floats:
    least, most = _DECIMAL_RANGE
    clipped = np.clip(values, least, most)
    scales = 10.0 ** (_DIGITS - np.ceil(np.log10(clipped)))
    return np.where(values == clipped, np.rint(clipped * scales) / scales, values)
