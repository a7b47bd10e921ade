"""The papers' test distributions that belong to no standard family."""

import math
from typing import Any

import numpy as np

from bernphase.laws.families.family import Family, HazardFamily
from bernphase.laws.law import Curve, Envelope, Law, quiet_log
from bernphase.precision import Precise, formula_context
from bernphase_kernels.arrays import Floats


class TruncatedExponential(Family):
    """An exponential, given that it is at most b."""

    def __init__(self, rate: float, b: float) -> None:
        self._rate = rate
        self._b = b
        self.label = f"truncated_exponential(rate={rate:g}, b={b:g})"
        self.support = (0.0, b)
        self.breakpoints = (b,)
        self.head_power = 1.0
        self.tail_rate = math.inf
        self._mass = -math.expm1(-rate * b)

    def cdf(self, x: Floats) -> Floats:
        return -np.expm1(-self._rate * np.minimum(x, self._b)) / self._mass

    def logsf(self, x: Floats) -> Floats:
        x = np.minimum(x, self._b)
        return quiet_log(-np.expm1(-self._rate * (self._b - x)) / self._mass) - self._rate * x

    def sf(self, x: Floats) -> Floats:
        return np.exp(self.logsf(x))

    def logpdf(self, x: Floats) -> Floats:
        return np.where(x < self._b, math.log(self._rate / self._mass) - self._rate * x, -math.inf)

    def head_envelope(self, x: float) -> Envelope:
        curve = Curve(math.log(self._rate / self._mass), 0, -self._rate)
        if x <= self._b:
            return Envelope.exactly(curve)
        return Envelope(above=(curve,))


class ShiftedWeibull(HazardFamily):
    """What is left of a Weibull life at age `shift` > 0. Its density is finite at 0 whatever the shape."""

    def __init__(self, scale: float, shape: float, shift: float) -> None:
        self._scale = scale
        self._shape = shape
        self._shift = shift
        self._spent: float = (shift / scale) ** shape
        self.label = f"shifted_weibull(scale={scale:g}, shape={shape:g}, shift={shift:g})"
        if shape > 1:
            self.mode = max(scale * (1 - 1 / shape) ** (1 / shape) - shift, 0)
        else:
            self.mode = 0.0

        self.head_power = 1.0
        if shape == 1:
            self.tail_rate = 1 / scale
        elif shape > 1:
            self.tail_rate = math.inf
        else:
            self.tail_rate = 0.0

        self._at_zero = math.log(self._spent * shape / shift)

    def moment_formula(self, order: int) -> Precise:
        """E (A − shift)^k by the binomial theorem, where A is the whole life, given that it passes the shift."""
        mp = formula_context()
        scale, shape, shift = map(mp.mpf, (self._scale, self._shape, self._shift))
        spent = (shift / scale) ** shape
        ages = (scale**j * mp.gammainc(1 + j / shape, spent) * mp.exp(spent) for j in range(order + 1))
        return mp.fsum(math.comb(order, j) * (-shift) ** (order - j) * age for j, age in enumerate(ages))

    def precise_cdf(self, mp: Any, x: Any) -> Any:
        return -mp.expm1(
            (mp.mpf(self._shift) / self._scale) ** self._shape
            - ((x + self._shift) / self._scale) ** self._shape
        )

    def _hazard(self, x: Floats) -> Floats:
        return self._spent * np.expm1(self._shape * np.log1p(x / self._shift))

    def logpdf(self, x: Floats) -> Floats:
        return self._at_zero + (self._shape - 1) * np.log1p(x / self._shift) - self._hazard(x)

    def _slope_terms(self, x: float) -> tuple[float, float]:
        """The two terms of the log-density's slope. Each is monotone in x."""
        age = x + self._shift
        whole_hazard = self._spent - float(self.logsf(np.array([x]))[0])
        return (self._shape - 1) / age, -self._shape * whole_hazard / age

    def head_envelope(self, x: float) -> Envelope:
        terms = list(zip(self._slope_terms(0), self._slope_terms(x), strict=True))
        least = sum(map(min, terms))
        most = sum(map(max, terms))
        return Envelope((Curve(self._at_zero, 0, least),), (Curve(self._at_zero, 0, most),))

    def tail_envelope(self, x: float) -> Envelope:
        # The log-density is concave for shape ≥ 1 and convex for shape ≤ 1.
        with np.errstate(all="ignore"):
            value = float(self.logpdf(np.array([x]))[0])
            slope = sum(self._slope_terms(x))
        tangent = (Curve(value - slope * x, 0, slope),)
        if self._shape < 1:
            return Envelope(below=tangent)
        if self._shape > 1:
            return Envelope(above=tangent)
        return Envelope(tangent, tangent)


class DelayedMixture(Family):
    """SE: a unit exponential that starts at 0 or at 1 with equal chances."""

    label = "SE"
    breakpoints = (1.0,)
    head_power = 1.0
    tail_rate = 1.0
    _LOG_LATE = math.log((1 + math.e) / 2)

    def cdf(self, x: Floats) -> Floats:
        return np.asarray(-(np.expm1(-x) + np.expm1(-np.maximum(x - 1, 0))) / 2)

    def logsf(self, x: Floats) -> Floats:
        return np.where(x < 1, np.log1p(np.expm1(-x) / 2), self._LOG_LATE - x)

    def sf(self, x: Floats) -> Floats:
        return np.exp(self.logsf(x))

    def logpdf(self, x: Floats) -> Floats:
        return np.where(x < 1, -math.log(2), self._LOG_LATE) - x

    def head_envelope(self, x: float) -> Envelope:
        if x <= 1:
            return Envelope.exactly(Curve(-math.log(2), 0, -1))
        return Envelope()

    def tail_envelope(self, x: float) -> Envelope:
        if x >= 1:
            return Envelope.exactly(Curve(self._LOG_LATE, 0, -1))
        return Envelope()


class DampedCosine(Law):
    """ME: the density (1 + 1/ω²)·(1 − cos ωx)·e^(−x), ω = 2π, which is 0 at every whole number."""

    label = "ME"
    head_power = 3.0
    tail_rate = 1.0
    _OMEGA = 2 * math.pi
    _HEIGHT = 1 + 1 / _OMEGA**2
    _GAUSS = np.polynomial.legendre.leggauss(12)

    def moment_formula(self, order: int) -> Precise:
        """∫ x^k·e^(−x)·cos ωx dx is k! times the real part of (1 + iω)^(−k − 1)."""
        mp = formula_context()
        omega = 2 * mp.pi
        ripple = mp.re(mp.mpc(1, omega) ** -(order + 1))
        return (1 + omega**-2) * math.factorial(order) * (1 - ripple)

    def _versine(self, x: Floats) -> Floats:
        """1 − cos ωx, with no cancellation."""
        return np.asarray(2 * np.sin(math.pi * np.modf(x)[0]) ** 2)

    def pdf(self, x: Floats) -> Floats:
        return self._HEIGHT * self._versine(x) * np.exp(-x)

    def logsf(self, x: Floats) -> Floats:
        ripple = np.sin(self._OMEGA * np.modf(x)[0]) / self._OMEGA + self._versine(x) / self._OMEGA**2
        return np.log1p(ripple) - x

    def sf(self, x: Floats) -> Floats:
        return np.exp(self.logsf(x))

    def _cdf_over_cube(self, x: Floats) -> Floats:
        """cdf(x)/x³ for x ≤ 1/2, where 1 − sf cancels. It is Gauss's rule on the density."""
        nodes, weights = self._GAUSS
        share = (nodes + 1) / 2
        t = np.minimum(x, 0.5)[:, None] * share
        smooth: Floats = (weights * (share * np.sinc(t)) ** 2 * np.exp(-t)).sum(axis=1)
        return self._HEIGHT * math.pi**2 * smooth

    def logcdf(self, x: Floats) -> Floats:
        early = 3 * quiet_log(x) + np.log(self._cdf_over_cube(x))
        return np.where(x < 0.5, early, np.log(-np.expm1(self.logsf(np.maximum(x, 0.5)))))

    def cdf(self, x: Floats) -> Floats:
        return np.where(x < 0.5, np.minimum(x, 0.5) ** 3 * self._cdf_over_cube(x), -np.expm1(self.logsf(x)))

    def density_range(self, left: Floats, right: Floats) -> tuple[Floats, Floats] | None:
        # The versine is monotone between multiples of one half.
        ends = self._versine(left), self._versine(right)
        least = np.where(np.floor(left) < np.floor(right), 0, np.minimum(*ends))
        most = np.where(np.floor(left + 0.5) < np.floor(right + 0.5), 2, np.maximum(*ends))
        return self._HEIGHT * least * np.exp(-right), self._HEIGHT * most * np.exp(-left)

    def head_envelope(self, x: float) -> Envelope:
        above = Curve(math.log(self._HEIGHT * 2 * math.pi**2), 2, -1)
        if x >= 0.5:
            return Envelope(above=(above,))

        below = Curve(above.constant + 2 * math.log(np.sinc(x)), 2, -1)
        return Envelope((below,), (above,))

    def tail_envelope(self, x: float) -> Envelope:
        # These bound sf = (1 + ripple)·e^(−x), which unlike the density never reaches 0.
        least = -1 / self._OMEGA
        most = 1 / self._OMEGA + 2 / self._OMEGA**2
        return Envelope((Curve(math.log1p(least), 0, -1),), (Curve(math.log1p(most), 0, -1),))
