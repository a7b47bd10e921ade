"""The standard families, with the asymptotics that close a proof at 0 and at ∞."""

import math
from typing import Any

import numpy as np
from scipy import special

from bernphase.targets.family import Family, HazardFamily
from bernphase.targets.law import DEEP, Curve, Envelope, quiet_log
from bernphase_kernels.arrays import Floats


class Gamma(Family):
    def __init__(self, shape: float, scale: float) -> None:
        self._shape, self._scale = shape, scale
        self.label = f"gamma(shape={shape:g}, scale={scale:g})"
        self.mode = max(shape - 1, 0) * scale
        self.head_power, self.tail_rate, self.tail_power = shape, 1 / scale, shape - 1
        self._curve = Curve(-math.lgamma(shape) - shape * math.log(scale), shape - 1, -1 / scale)

    def precise_moment(self, mp: Any, k: int) -> Any:
        return mp.rf(self._shape, k) * mp.mpf(self._scale) ** k

    def precise_cdf(self, mp: Any, x: Any) -> Any:
        return mp.gammainc(self._shape, 0, x / self._scale, regularized=True)

    def _scaled(self, x: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return x / self._scale

    def cdf(self, x: Floats) -> Floats:
        return np.asarray(special.gammainc(self._shape, self._scaled(x)))

    def sf(self, x: Floats) -> Floats:
        return np.asarray(special.gammaincc(self._shape, self._scaled(x)))

    def logpdf(self, x: Floats) -> Floats:
        z, a = self._scaled(x), self._shape - 1
        if a < 100:
            return np.asarray(special.xlogy(a, z) - z - math.lgamma(self._shape) - math.log(self._scale))
        # About the mode, and with Stirling's series, the large terms cancel before they are rounded.
        excess = (z - a) / a
        log_ratio = np.where(np.abs(excess) < 0.5, np.log1p(excess), np.log(z / a))
        at_mode = -math.log(2 * math.pi * a) / 2 - 1 / (12 * a) + 1 / (360 * a**3) - 1 / (1260 * a**5)
        return a * (log_ratio - excess) + (at_mode - math.log(self._scale))

    def _log_kernel(self, x: Floats) -> Floats:
        """log(z^a·e^(−z)/Γ(a)), for z = x/scale and a = shape."""
        return (
            self._shape * (quiet_log(x) - math.log(self._scale)) - self._scaled(x) - math.lgamma(self._shape)
        )

    def logcdf(self, x: Floats) -> Floats:
        cdf = self.cdf(x)
        logs, deep = quiet_log(cdf), (cdf < DEEP) | (self._scaled(x) < DEEP)
        series = special.hyp1f1(1, self._shape + 1, self._scaled(x[deep]))
        logs[deep] = self._log_kernel(x[deep]) + np.log(series / self._shape)
        return logs

    def logsf(self, x: Floats) -> Floats:
        sf, z = self.sf(x), self._scaled(x)
        logs, deep = quiet_log(sf), (sf < DEEP) & np.isfinite(z)
        if deep.any():
            # Legendre's continued fraction, which needs few levels this far out.
            excess = z[deep] - self._shape
            fraction = excess + 41
            for k in range(20, 0, -1):
                fraction = excess + (2 * k - 1) - k * (k - self._shape) / fraction
            logs[deep] = self._log_kernel(x[deep]) - np.log(fraction)
        return logs

    def head_envelope(self, x: float) -> Envelope:
        return Envelope.exactly(self._curve)

    tail_envelope = head_envelope


class Weibull(HazardFamily):
    """Shape 1 is the exponential."""

    def __init__(self, scale: float, shape: float) -> None:
        self._scale, self._shape = scale, shape
        self.label = f"weibull(scale={scale:g}, shape={shape:g})"
        self.mode = scale * (1 - 1 / shape) ** (1 / shape) if shape > 1 else 0.0
        self.head_power = shape
        self.tail_rate = 1 / scale if shape == 1 else math.inf if shape > 1 else 0.0
        self._constant = math.log(shape) - shape * math.log(scale)

    def precise_moment(self, mp: Any, k: int) -> Any:
        return mp.gamma(1 + k / mp.mpf(self._shape)) * mp.mpf(self._scale) ** k

    def precise_cdf(self, mp: Any, x: Any) -> Any:
        return -mp.expm1(-((x / self._scale) ** self._shape))

    def _hazard(self, x: Floats) -> Floats:
        z = x / self._scale
        hazard = z**self._shape
        lost = (z < DEEP) | np.isinf(z)
        hazard[lost] = np.exp(self._log_small_hazard(x[lost]))
        return hazard

    def _log_small_hazard(self, x: Floats) -> Floats:
        return self._shape * (np.log(x) - math.log(self._scale))

    def logpdf(self, x: Floats) -> Floats:
        return np.asarray(self._constant + special.xlogy(self._shape - 1, x) - self._hazard(x))

    def head_envelope(self, x: float) -> Envelope:
        constant, power = self._constant, self._shape - 1
        if self._shape == 1:
            return Envelope.exactly(Curve(constant, 0, -1 / self._scale))
        hazard = -float(self.logsf(np.array([x]))[0])
        return Envelope((Curve(constant - hazard, power, 0),), (Curve(constant, power, 0),))

    def tail_envelope(self, x: float) -> Envelope:
        if self._shape == 1:
            return self.head_envelope(x)
        # The hazard lies on one side of its tangent.
        hazard = -float(self.logsf(np.array([x]))[0])
        tangent = Curve(
            self._constant + (self._shape - 1) * hazard, self._shape - 1, -self._shape * hazard / x
        )
        return Envelope(above=(tangent,)) if self._shape > 1 else Envelope(below=(tangent,))


class Pareto(HazardFamily):
    """sf = (1 + x/scale)^(−alpha), which SciPy calls lomax."""

    def __init__(self, alpha: float, scale: float) -> None:
        self._alpha, self._scale = alpha, scale
        self.label = f"pareto(alpha={alpha:g}, scale={scale:g})"
        self.head_power, self.tail_rate, self.tail_power = 1.0, 0.0, -alpha
        self._at_zero = math.log(alpha / scale)

    def precise_moment(self, mp: Any, k: int) -> Any:
        return (
            mp.mpf(self._scale) ** k / mp.binomial(mp.mpf(self._alpha) - 1, k) if k < self._alpha else mp.inf
        )

    def precise_cdf(self, mp: Any, x: Any) -> Any:
        return 1 - (1 + x / self._scale) ** -self._alpha

    def _log_growth(self, x: Floats) -> Floats:
        z = x / self._scale
        return np.where(np.isinf(z), np.log(x) - math.log(self._scale), np.log1p(z))

    def _hazard(self, x: Floats) -> Floats:
        return self._alpha * self._log_growth(x)

    def _log_small_hazard(self, x: Floats) -> Floats:
        return self._at_zero + np.log(x)

    def logpdf(self, x: Floats) -> Floats:
        return self._at_zero - (self._alpha + 1) * self._log_growth(x)

    def head_envelope(self, x: float) -> Envelope:
        # The log-density is convex: above its tangent at 0, below its chord.
        tangent = -(self._alpha + 1) / self._scale
        chord = -(self._alpha + 1) * math.log1p(x / self._scale) / x
        return Envelope((Curve(self._at_zero, 0, tangent),), (Curve(self._at_zero, 0, chord),))

    def tail_envelope(self, x: float) -> Envelope:
        return Envelope(below=(self._curve_through(x, -self._alpha - 1, 0),))


class Lognormal(Family):
    def __init__(self, mu: float, sigma: float) -> None:
        self._mu, self._sigma = mu, sigma
        self.label = f"lognormal(mu={mu:g}, sigma={sigma:g})"
        self.mode = math.exp(mu - sigma * sigma)
        self.head_power, self.tail_rate = math.inf, 0.0

    def precise_moment(self, mp: Any, k: int) -> Any:
        return mp.exp(k * mp.mpf(self._mu) + (k * mp.mpf(self._sigma)) ** 2 / 2)

    def _score(self, x: Floats) -> Floats:
        return (quiet_log(x) - self._mu) / self._sigma

    def cdf(self, x: Floats) -> Floats:
        return np.asarray(special.ndtr(self._score(x)))

    def sf(self, x: Floats) -> Floats:
        return np.asarray(special.ndtr(-self._score(x)))

    def logcdf(self, x: Floats) -> Floats:
        return np.asarray(special.log_ndtr(self._score(x)))

    def logsf(self, x: Floats) -> Floats:
        return np.asarray(special.log_ndtr(-self._score(x)))

    def logpdf(self, x: Floats) -> Floats:
        z = self._score(x)
        return -z * (z / 2 + self._sigma) - self._mu - math.log(self._sigma * math.sqrt(2 * math.pi))

    def _elasticity(self, x: float) -> float:
        return -1 - (math.log(x) - self._mu) / self._sigma**2

    def head_envelope(self, x: float) -> Envelope:
        # The log-density is concave in log x.
        return Envelope(above=(self._curve_through(x, self._elasticity(x), 0),))

    def tail_envelope(self, x: float) -> Envelope:
        # From e^(mu + 1) on, it is convex in x.
        if math.log(x) < self._mu + 1:
            return Envelope()
        return Envelope(below=(self._curve_through(x, 0, self._elasticity(x) / x),))


class Uniform(Family):
    def __init__(self, a: float, b: float) -> None:
        self._a, self._b = a, b
        self.label = f"uniform(a={a:g}, b={b:g})"
        self.support, self.breakpoints = (a, b), (a, b) if a > 0 else (b,)
        self.head_power, self.tail_rate = math.inf if a > 0 else 1.0, math.inf

    def precise_moment(self, mp: Any, k: int) -> Any:
        a, b = mp.mpf(self._a), mp.mpf(self._b)
        return (b ** (k + 1) - a ** (k + 1)) / ((k + 1) * (b - a))

    def precise_cdf(self, mp: Any, x: Any) -> Any:
        return 0 * x if self._a else x / self._b

    def cdf(self, x: Floats) -> Floats:
        return (np.clip(x, self._a, self._b) - self._a) / (self._b - self._a)

    def sf(self, x: Floats) -> Floats:
        return (self._b - np.clip(x, self._a, self._b)) / (self._b - self._a)

    def logcdf(self, x: Floats) -> Floats:
        return quiet_log(np.clip(x, self._a, self._b) - self._a) - math.log(self._b - self._a)

    def logpdf(self, x: Floats) -> Floats:
        return np.where((self._a <= x) & (x < self._b), -math.log(self._b - self._a), -math.inf)

    def head_envelope(self, x: float) -> Envelope:
        level = Curve(-math.log(self._b - self._a), 0, 0)
        return Envelope.exactly(level) if self._a == 0 and x <= self._b else Envelope(above=(level,))
