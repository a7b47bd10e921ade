"""What the known families share, and a shift of any law."""

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np

from bernphase.laws.families.terms import LogDensity
from bernphase.laws.law import DEEP, Curve, Envelope, Law, quiet_log
from bernphase.laws.mixed import Constant
from bernphase.precision import Context, Precise, formula_context
from bernphase_kernels.arrays import Floats

# The relative error that x/scale and the steps after it may have.
_ARGUMENT_ROUNDING = 4e-15
# Under this, the cdf equals the cumulative hazard to every digit.
_PLAIN_CDF = 1e-20


class Family(Law):
    """A law in closed form, whose density is monotone between its breakpoints and its mode."""

    mode = 0.0
    _least_growth = 0.0

    @abstractmethod
    def logpdf(self, x: Floats) -> Floats: ...

    @cached_property
    def error_growth(self) -> float:  # type: ignore[override]
        """A narrow law magnifies the rounding of x/scale."""
        return max(
            _ARGUMENT_ROUNDING * self.scale * float(self.pdf(np.array([self.scale]))[0]), self._least_growth
        )

    def pdf(self, x: Floats) -> Floats:
        finite = np.isfinite(x)
        with np.errstate(all="ignore"):
            return np.where(finite, np.exp(self.logpdf(np.where(finite, x, 1.0))), 0.0)

    def density_range(self, left: Floats, right: Floats) -> tuple[Floats, Floats] | None:
        """The density is least and greatest at an interval's ends, or where it turns inside."""
        # At a breakpoint the density may jump, so an interval's end stands for the float before it.
        last = np.nextafter(right, left) if self.breakpoints else right
        turns = [self.mode, *self.breakpoints, *(math.nextafter(x, 0) for x in self.breakpoints)]

        # Most intervals end where the next begins, and share its value.
        count = len(left)
        has_own_end = np.ones(count, bool)
        has_own_end[:-1] = last[:-1] != left[1:]
        densities = self.pdf(np.concatenate([left, last[has_own_end], turns]))

        at_left = densities[:count]
        at_right = densities[1 : count + 1].copy()
        at_right[has_own_end] = densities[count : -len(turns)]
        low = np.minimum(at_left, at_right)
        high = np.maximum(at_left, at_right)

        for turn, density in zip(turns, densities[-len(turns) :], strict=True):
            inside = (left <= turn) & (turn <= last)
            if inside.any():
                low[inside] = np.minimum(low[inside], density)
                high[inside] = np.maximum(high[inside], density)
        return low, high


class TermFamily(Family):
    """A family whose ends follow from the terms of its log-density."""

    def _describe(self, scale: float, mode: float, density: LogDensity, end: float = math.inf) -> None:
        """Set what follows from the log-density. The mode, where the density turns, is in units of the scale."""
        self._scale = scale
        self.mode = float(mode) * scale
        self._density = density
        self.label = type(self).__name__
        self.head_power, self.tail_rate, self.tail_power = density.ends(scale)
        if end < math.inf:
            self.support = (0.0, end)
            self.breakpoints = (end,)

    def logpdf(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            logs = self._density.at(x / self._scale) - math.log(self._scale)
        return np.where(x < self.support[1], logs, -math.inf)

    def head_envelope(self, x: float) -> Envelope:
        if x < self.support[1]:
            return self._density.envelope(x, self._scale, True)
        return Envelope()

    def tail_envelope(self, x: float) -> Envelope:
        return self._density.envelope(x, self._scale, False)

    def moment_formula(self, order: int) -> Precise | None:
        mp = formula_context()
        moment = self._unit_moment(mp, order)
        if moment is None:
            return None
        return moment * mp.mpf(self._scale) ** order

    def _unit_moment(self, mp: Context, k: int) -> Precise | None:
        """E X^k at the scale 1, if there is a closed form."""
        return None


class LogFamily(TermFamily):
    """A family given by the logarithms of its two curves."""

    @abstractmethod
    def _log_curve(self, x: Floats, left: bool) -> Floats:
        """logcdf (left) or logsf, strictly inside the support."""

    def _log_z(self, x: Floats) -> Floats:
        """log(x/scale), even where the quotient underflows or overflows."""
        z = x / self._scale
        return np.where((z > DEEP) & np.isfinite(z), np.log(z), np.log(x) - math.log(self._scale))

    def _logs(self, x: Floats, left: bool) -> Floats:
        # Outside the support, a curve is 0 or 1.
        logs = np.where((x > 0) == left, 0.0, -math.inf)
        inside = (x > 0) & (x < self.support[1])
        with np.errstate(all="ignore"):
            logs[inside] = np.minimum(self._log_curve(x[inside], left), 0)
        return logs

    def logcdf(self, x: Floats) -> Floats:
        return self._logs(x, True)

    def logsf(self, x: Floats) -> Floats:
        return self._logs(x, False)

    def cdf(self, x: Floats) -> Floats:
        return np.exp(self.logcdf(x))

    def sf(self, x: Floats) -> Floats:
        return np.exp(self.logsf(x))


class HazardFamily(Family):
    """A family given by its cumulative hazard H, as sf = e^(−H)."""

    @abstractmethod
    def _hazard(self, x: Floats) -> Floats: ...

    def _log_small_hazard(self, x: Floats) -> Floats:
        """log H, where H may underflow."""
        return np.log(self._hazard(x))

    def logsf(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return -self._hazard(x)

    def sf(self, x: Floats) -> Floats:
        return np.exp(self.logsf(x))

    def cdf(self, x: Floats) -> Floats:
        return -np.expm1(self.logsf(x))

    def logcdf(self, x: Floats) -> Floats:
        cdf = self.cdf(x)
        with np.errstate(all="ignore"):
            return np.where(cdf > _PLAIN_CDF, quiet_log(cdf), self._log_small_hazard(x))


class Shifted(Family):
    """X + shift, for shift > 0."""

    def __init__(self, base: Law, shift: float) -> None:
        self.base = base
        self.shift = shift
        self.label = f"{base.label} + {shift:g}"
        self.breakpoints = (shift, *(x + shift for x in base.breakpoints))
        self.support = (base.support[0] + shift, base.support[1] + shift)
        self.head_power = math.inf
        self.tail_rate = base.tail_rate
        self.tail_power = base.tail_power
        self.error_growth = base.error_growth

    def moment_formula(self, order: int) -> Precise | None:
        """E (X + s)^k = Σ C(k, j)·E X^j·s^(k − j)."""
        moments = [1, *(self.base.moment_formula(j) for j in range(1, order + 1))]
        if any(moment is None for moment in moments):
            return None

        shift = formula_context().mpf(self.shift)
        return sum(math.comb(order, j) * shift ** (order - j) * moment for j, moment in enumerate(moments))

    def _since(self, x: Floats) -> Floats:
        return np.maximum(x - self.shift, 0.0)

    def cdf(self, x: Floats) -> Floats:
        return self.base.cdf(self._since(x))

    def sf(self, x: Floats) -> Floats:
        return self.base.sf(self._since(x))

    def logcdf(self, x: Floats) -> Floats:
        return self.base.logcdf(self._since(x))

    def logsf(self, x: Floats) -> Floats:
        return self.base.logsf(self._since(x))

    def logpdf(self, x: Floats) -> Floats:
        base = self.base
        since = self._since(x)
        if isinstance(base, Family):
            logs = base.logpdf(since)
        else:
            logs = quiet_log(base.pdf(since))
        return np.where(x < self.shift, -math.inf, logs)

    def density_range(self, left: Floats, right: Floats) -> tuple[Floats, Floats] | None:
        found = self.base.density_range(self._since(left), self._since(right))
        if found is None:
            return None

        least, most = found
        return np.where(left < self.shift, 0, least), np.where(right <= self.shift, 0, most)

    def tail_envelope(self, x: float) -> Envelope:
        if x <= self.shift:
            return Envelope()

        base = self.base.tail_envelope(x - self.shift)

        # From x on, log(t − shift) − log t lies between this and 0.
        lag = math.log1p(-self.shift / x)
        return Envelope(
            tuple(Curve(c - k * self.shift + min(p * lag, 0), p, k) for c, p, k in base.below),
            tuple(Curve(c - k * self.shift + max(p * lag, 0), p, k) for c, p, k in base.above),
        )


def shifted(base: Law, shift: float) -> Law:
    if isinstance(base, Constant):
        return Constant(base.support[0] + shift)
    if shift > 0:
        return Shifted(base, shift)
    return base
