"""Further families of lifetimes and service times. Each gives its density's terms, its mode and its two curves."""

import math
from typing import Any

import numpy as np
import scipy
from scipy import special

from bernphase.laws.families import incomplete
from bernphase.laws.families.family import LogFamily, shifted
from bernphase.laws.families.standard import Pareto, Weibull
from bernphase.laws.families.terms import Ageing, Decay, LogDensity, OneMinus, OnePlus
from bernphase.laws.law import DEEP, Law
from bernphase.laws.mixed import Mixture
from bernphase.tolerances import HUGE, TINY
from bernphase_kernels.arrays import Floats

_LOG_ROOT_2PI = math.log(2 * math.pi) / 2
# For H under e^(−40), both 1 − e^(−H) and log(1 + H) equal H to every digit.
_LOG_NEGLIGIBLE = -40
# The error that cancellation leaves in betaln(a, b), per unit of a + b.
_BETALN_ROUNDING = 4e-17
# A generalised Pareto of a smaller shape is an exponential to every digit.
_NO_SHAPE = 1e-100


def _log_complement(log_hazard: Floats) -> Floats:
    """log(1 − e^(−H)), from log H."""
    return np.where(log_hazard < _LOG_NEGLIGIBLE, log_hazard, np.log(-np.expm1(-np.exp(log_hazard))))


def _bessel_ratio(mp: Any, n: int, z: Any) -> Any:
    """K_(n+1/2)(z)/K_(1/2)(z)."""
    return mp.fsum(math.comb(n + j, j) * math.perm(n, j) / (2 * z) ** j for j in range(n + 1))


class GeneralisedGamma(LogFamily):
    """(X/scale)^power is a gamma of this shape. The power may be negative."""

    def __init__(self, shape: float, power: float, scale: float) -> None:
        self._shape = shape
        self._power = power
        density = LogDensity(math.log(abs(power)) - math.lgamma(shape), shape * power - 1, Decay(1, power))
        with np.errstate(over="ignore"):
            self._describe(scale, np.float64(max(shape - 1 / power, 0)) ** (1 / power), density)

    def _log_curve(self, x: Floats, left: bool) -> Floats:
        z = x / self._scale
        log_y = self._power * self._log_z(x)
        y = np.where((z > DEEP) & np.isfinite(z), z**self._power, np.exp(log_y))
        return incomplete.log_gamma_integral(self._shape, y, log_y, upper=left == (self._power < 0))

    def _unit_moment(self, mp: Any, k: int) -> Any:
        step = k / mp.mpf(self._power)
        if self._shape + step > 0:
            return mp.rf(self._shape, step)
        return mp.inf


class Burr(LogFamily):
    """(1 + z^c)^(−k) is the survival function, of type XII. For a negative c it is the cdf, of type III."""

    def __init__(self, c: float, k: float, scale: float) -> None:
        self._c = c
        self._k = k
        # The cdf starts as z^head, and the survival function ends as z^(−tail).
        if c > 0:
            size = c
            head = c
            tail = c * k
        else:
            size = -c
            head = -c * k
            tail = -c

        density = LogDensity(math.log(size * k), head - 1, OnePlus(-k - 1, size))
        mode = (max(head - 1, 0) / (tail + 1)) ** (1 / size)
        self._describe(scale, mode, density)

    def _log_curve(self, x: Floats, left: bool) -> Floats:
        t = self._c * self._log_z(x)
        if left == (self._c < 0):
            return -self._k * np.logaddexp(0, t)

        log_growth = np.where(t < _LOG_NEGLIGIBLE, t, np.log(np.logaddexp(0, t)))
        return _log_complement(math.log(self._k) + log_growth)

    def _unit_moment(self, mp: Any, k: int) -> Any:
        step = k / mp.mpf(self._c)
        if -1 < step < self._k:
            return self._k * mp.beta(self._k - step, 1 + step)
        return mp.inf


class InverseGaussian(LogFamily):
    """In z = x/mean, the density is e^(−(z − 1)²/(2·scv·z))/√(2π·scv·z³)."""

    def __init__(self, mean: float, scv: float) -> None:
        steepness = 1 / scv
        self._steepness = steepness

        constant = steepness + math.log(steepness) / 2 - _LOG_ROOT_2PI
        density = LogDensity(constant, -3 / 2, Decay(steepness / 2), Decay(steepness / 2, -1))
        mode = 1 / (math.hypot(1, 3 / 2 * scv) + 3 / 2 * scv)
        self._describe(mean, mode, density)

    def _log_curve(self, x: Floats, left: bool) -> Floats:
        """With r = 1/√(scv·z), u = r·(z − 1) and Mills's ratio M, sf = φ(u)·(M(u) − M(u + 2r)).

        Before the mean, cdf = φ(u)·(M(−u) + M(u + 2r)).
        """
        z = np.clip(x / self._scale, TINY, HUGE)
        root = math.sqrt(self._steepness) / np.sqrt(z)
        u = root * (z - 1)
        peak = -u * u / 2 - _LOG_ROOT_2PI
        is_early = u < -1
        cdf = peak + np.log(incomplete.mills(np.abs(u)) + incomplete.mills(u + 2 * root))
        sf = peak + incomplete.log_mills_drop(np.maximum(u, -1), 2 * root)
        if left:
            return np.where(u < 0, cdf, np.log1p(-np.exp(sf)))

        # A steep start leaves little mass by u = −1, but a skewed one may have nearly all of it before the mean.
        return np.where(is_early, np.log1p(-np.exp(cdf)), sf)

    def _unit_moment(self, mp: Any, k: int) -> Any:
        return _bessel_ratio(mp, max(k - 1, 0), mp.mpf(self._steepness))


class BirnbaumSaunders(LogFamily):
    """(√z − 1/√z)/shape is a standard normal."""

    def __init__(self, shape: float, scale: float) -> None:
        self._shape = shape
        square = shape * shape
        terms = OnePlus(1), Decay(0.5 / square), Decay(0.5 / square, -1)
        density = LogDensity(1 / square - math.log(2 * shape) - _LOG_ROOT_2PI, -3 / 2, *terms)

        # The density's slope has the sign of minus this cubic.
        slope = np.polynomial.Polynomial([-1, 3 * square - 1, 1 + square, 1])
        mode = scipy.optimize.brentq(slope, 0, 1, xtol=TINY)
        self._describe(scale, mode, density)

    def _log_curve(self, x: Floats, left: bool) -> Floats:
        z = np.minimum(x / self._scale, HUGE)
        score = (z - 1) / np.sqrt(z) / self._shape
        if left:
            return np.asarray(special.log_ndtr(score))
        return np.asarray(special.log_ndtr(-score))

    def _unit_moment(self, mp: Any, k: int) -> Any:
        return sum(_bessel_ratio(mp, n, mp.mpf(self._shape) ** -2) for n in (k, max(k - 1, 0))) / 2


class Gompertz(LogFamily):
    """The hazard rate is shape·e^z, in z."""

    def __init__(self, shape: float, scale: float) -> None:
        self._shape = shape
        self._describe(
            scale, max(-math.log(shape), 0), LogDensity(math.log(shape), 0, Decay(-1), Ageing(shape))
        )

    def _log_curve(self, x: Floats, left: bool) -> Floats:
        growth = np.expm1(x / self._scale)
        if not left:
            return -self._shape * growth

        log_growth = np.where(growth < DEEP, self._log_z(x), np.log(growth))
        return _log_complement(math.log(self._shape) + log_growth)


class TruncatedNormal(LogFamily):
    """A normal of this mean, given that it lies in (0, end)."""

    def __init__(self, mu: float, sigma: float, end: float) -> None:
        # The start and the peak are standard scores. The mode is in units of sigma, from 0.
        self._start = -mu / sigma
        self._end = end
        self._mode = min(max(-self._start, 0), end / sigma)
        self._peak = self._start + self._mode
        with np.errstate(all="ignore"):
            whole = np.array([-self._mode]), np.array([end / sigma])
            self._log_mass = float(incomplete.log_normal_integral(*whole, self._peak)[0])

        at_zero = self._mode * (self._start + self._mode / 2) - self._log_mass
        self._describe(sigma, self._mode, LogDensity(at_zero, 0, Decay(self._start), Decay(0.5, 2)), end)

    def _log_curve(self, x: Floats, left: bool) -> Floats:
        z = x / self._scale
        if left:
            start = 0 * z
            width = z
        else:
            start = z
            width = (self._end - x) / self._scale

        logs = incomplete.log_normal_integral(start - self._mode, width, self._peak) - self._log_mass
        return np.where(np.isnan(logs), 0 if left else -math.inf, logs)


class Beta(LogFamily):
    """In z = x/scale, the density is z^(a − 1)·(1 − z)^(b − 1)/B(a, b) on (0, 1)."""

    def __init__(self, a: float, b: float, scale: float) -> None:
        self._a = a
        self._b = b
        if (a - 1) * (b - 1) > 0:
            turn = (a - 1) / (a + b - 2)
        else:
            turn = 0.0
        self._describe(scale, turn, LogDensity(-float(special.betaln(a, b)), a - 1, OneMinus(b - 1)), scale)
        self._least_growth = _BETALN_ROUNDING * (a + b)

    def _log_curve(self, x: Floats, left: bool) -> Floats:
        z = x / self._scale
        rest = (self._scale - x) / self._scale
        if left:
            return incomplete.log_beta_integral(self._a, self._b, z, rest)
        return incomplete.log_beta_integral(self._b, self._a, rest, z)

    def _unit_moment(self, mp: Any, k: int) -> Any:
        return mp.rf(self._a, k) / mp.rf(mp.mpf(self._a) + self._b, k)


def chi(degrees: float, scale: float) -> Law:
    return GeneralisedGamma(degrees / 2, 2.0, scale * math.sqrt(2))


def nakagami(m: float, scale: float) -> Law:
    return GeneralisedGamma(m, 2.0, scale / math.sqrt(m))


def truncated_normal(mu: float, sigma: float, a: float, b: float) -> Law:
    return shifted(TruncatedNormal(mu - a, sigma, b - a), a)


def generalised_pareto(shape: float, scale: float) -> Law:
    """sf = (1 + shape·x/scale)^(−1/shape)."""
    if abs(shape) < _NO_SHAPE:
        return Weibull(scale, 1.0)
    if shape > 0:
        return Pareto(1 / shape, scale / shape)
    return Beta(1.0, -1 / shape, -scale / shape)


def triangular(a: float, mode: float, b: float) -> Law:
    """A rising beta, and then a falling one."""
    sides = [(2.0, 1.0, a, mode - a), (1.0, 2.0, mode, b - mode)]
    parts = [shifted(Beta(p, q, width), start) for p, q, start, width in sides if width > 0]
    if len(parts) > 1:
        return Mixture(parts, [mode - a, b - mode])
    return parts[0]
