"""The standard families, with the asymptotics that close a proof at 0 and at ∞."""

import math
from typing import Any

import numpy as np
from scipy import special

from bernphase.laws.families import incomplete
from bernphase.laws.families.family import Family, HazardFamily, TermFamily
from bernphase.laws.families.terms import Decay, LogDensity, LogSquare, OnePlus
from bernphase.laws.law import DEEP, Curve, Envelope, quiet_log
from bernphase.precision import Precise, formula_context
from bernphase_kernels.arrays import Floats

# A shape that comes from an SCV may miss a whole number by this share.
_SHAPE_ROUNDING = 1e-14
# The relative error of log x, which a narrow lognormal magnifies.
_LOG_ROUNDING = 5e-16


class Gamma(TermFamily):
    """In z = x/scale, the density is z^(shape − 1)·e^(−z)/Γ(shape)."""

    def __init__(self, shape: float, scale: float) -> None:
        self._shape = shape
        self._is_large = shape > incomplete.LARGE_SHAPE
        self._describe(scale, max(shape - 1, 0), LogDensity(-math.lgamma(shape), shape - 1, Decay(1)))
        self.label = f"gamma(shape={shape:g}, scale={scale:g})"

    @property
    def parameters(self) -> tuple[float, float]:
        """The shape and the scale."""
        return self._shape, self._scale

    def _unit_moment(self, mp: Any, k: int) -> Any:
        return mp.rf(self._shape, k)

    def erlangs(self) -> list[tuple[float, int, float]] | None:
        stages = round(self._shape)
        if math.isclose(stages, self._shape, rel_tol=_SHAPE_ROUNDING):
            return [(1.0, stages, 1 / self._scale)]
        return None

    def precise_cdf(self, mp: Any, x: Any) -> Any:
        return mp.gammainc(self._shape, 0, x / self._scale, regularized=True)

    def _scaled(self, x: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return x / self._scale

    def cdf(self, x: Floats) -> Floats:
        if self._is_large:
            return np.exp(self.logcdf(x))
        return np.asarray(special.gammainc(self._shape, self._scaled(x)))

    def sf(self, x: Floats) -> Floats:
        if self._is_large:
            return np.exp(self.logsf(x))
        return np.asarray(special.gammaincc(self._shape, self._scaled(x)))

    def logpdf(self, x: Floats) -> Floats:
        z = self._scaled(x)
        a = self._shape - 1
        if a < incomplete.STIRLING_SHAPE:
            return np.asarray(special.xlogy(a, z) - z - math.lgamma(self._shape) - math.log(self._scale))
        return incomplete.log_poisson(a, z) - math.log(self._scale)

    def _logs(self, x: Floats, upper: bool) -> Floats:
        with np.errstate(all="ignore"):
            log_z = np.log(x) - math.log(self._scale)
            return incomplete.log_gamma_integral(self._shape, x / self._scale, log_z, upper)

    def logcdf(self, x: Floats) -> Floats:
        return self._logs(x, False)

    def logsf(self, x: Floats) -> Floats:
        return self._logs(x, True)


class Weibull(HazardFamily, TermFamily):
    """sf = e^(−(x/scale)^shape). Shape 1 is the exponential."""

    def __init__(self, scale: float, shape: float) -> None:
        self._shape = shape
        self._constant = math.log(shape) - shape * math.log(scale)
        mode = max(1 - 1 / shape, 0) ** (1 / shape)
        self._describe(scale, mode, LogDensity(math.log(shape), shape - 1, Decay(1, shape)))
        self.label = f"weibull(scale={scale:g}, shape={shape:g})"

    def _unit_moment(self, mp: Any, k: int) -> Any:
        return mp.gamma(1 + k / mp.mpf(self._shape))

    def precise_cdf(self, mp: Any, x: Any) -> Any:
        return -mp.expm1(-((x / self._scale) ** self._shape))

    def _hazard(self, x: Floats) -> Floats:
        z = x / self._scale
        hazard = z**self._shape
        lost = (z < DEEP) | np.isinf(z)
        if lost.any():
            hazard[lost] = np.exp(self._log_small_hazard(x[lost]))
        return hazard

    def erlangs(self) -> list[tuple[float, int, float]] | None:
        if self._shape == 1:
            return [(1.0, 1, 1 / self._scale)]
        return None

    def _log_small_hazard(self, x: Floats) -> Floats:
        return self._shape * (np.log(x) - math.log(self._scale))

    def logpdf(self, x: Floats) -> Floats:
        return np.asarray(self._constant + special.xlogy(self._shape - 1, x) - self._hazard(x))


class Pareto(HazardFamily, TermFamily):
    """sf = (1 + x/scale)^(−alpha), which SciPy calls lomax."""

    def __init__(self, alpha: float, scale: float) -> None:
        self._alpha = alpha
        self._at_zero = math.log(alpha / scale)
        self._describe(scale, 0, LogDensity(math.log(alpha), 0, OnePlus(-alpha - 1)))
        self.label = f"pareto(alpha={alpha:g}, scale={scale:g})"

    def _unit_moment(self, mp: Any, k: int) -> Any:
        if k < self._alpha:
            return 1 / mp.binomial(mp.mpf(self._alpha) - 1, k)
        return mp.inf

    def precise_cdf(self, mp: Any, x: Any) -> Any:
        return 1 - (1 + x / self._scale) ** -self._alpha

    def _log_growth(self, x: Floats) -> Floats:
        """log(1 + x/scale), even where the quotient overflows."""
        z = x / self._scale
        return np.where(np.isinf(z), np.log(x) - math.log(self._scale), np.log1p(z))

    def _hazard(self, x: Floats) -> Floats:
        return self._alpha * self._log_growth(x)

    def _log_small_hazard(self, x: Floats) -> Floats:
        return self._at_zero + np.log(x)

    def logpdf(self, x: Floats) -> Floats:
        return self._at_zero - (self._alpha + 1) * self._log_growth(x)


class Lognormal(TermFamily):
    """log X is normal, with the mean mu and the standard deviation sigma."""

    def __init__(self, mu: float, sigma: float) -> None:
        self._mu = mu
        self._sigma = sigma
        density = LogDensity(-math.log(sigma * math.sqrt(2 * math.pi)), -1, LogSquare(0.5 / sigma**2))
        self._describe(math.exp(mu), math.exp(-sigma * sigma), density)
        self.label = f"lognormal(mu={mu:g}, sigma={sigma:g})"
        self._least_growth = _LOG_ROUNDING * abs(mu) / sigma

    def moment_formula(self, order: int) -> Precise:
        mp = formula_context()
        return mp.exp(order * mp.mpf(self._mu) + (order * mp.mpf(self._sigma)) ** 2 / 2)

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


class Uniform(Family):
    """The density is 1/(b − a) on [a, b)."""

    def __init__(self, a: float, b: float) -> None:
        self._a = a
        self._b = b
        self.label = f"uniform(a={a:g}, b={b:g})"
        self.support = (a, b)
        if a > 0:
            self.breakpoints = (a, b)
            self.head_power = math.inf
        else:
            self.breakpoints = (b,)
            self.head_power = 1.0

        self.tail_rate = math.inf

    def moment_formula(self, order: int) -> Precise:
        mp = formula_context()
        a = mp.mpf(self._a)
        b = mp.mpf(self._b)
        return (b ** (order + 1) - a ** (order + 1)) / ((order + 1) * (b - a))

    def precise_cdf(self, mp: Any, x: Any) -> Any:
        if self._a:
            return 0 * x
        return x / self._b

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
        if self._a == 0 and x <= self._b:
            return Envelope.exactly(level)
        return Envelope(above=(level,))
