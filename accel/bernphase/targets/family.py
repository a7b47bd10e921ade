"""What the known families share, and a shift of any law."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from bernphase.targets.law import Curve, Envelope, Law, quiet_log
from bernphase_kernels.arrays import Floats


class Family(Law):
    """A law in closed form, whose density is monotone between its breakpoints and its mode."""

    mode = 0.0

    @abstractmethod
    def logpdf(self, x: Floats) -> Floats: ...

    def pdf(self, x: Floats) -> Floats:
        finite = np.isfinite(x)
        with np.errstate(all="ignore"):
            return np.where(finite, np.exp(self.logpdf(np.where(finite, x, 1.0))), 0.0)

    def density_range(self, left: Floats, right: Floats) -> tuple[Floats, Floats] | None:
        last = np.nextafter(right, 0)
        turns = [self.mode, *self.breakpoints, *(math.nextafter(x, 0) for x in self.breakpoints)]
        densities, count = self.pdf(np.concatenate([left, last, turns])), len(left)
        at_left, at_right = densities[:count], densities[count : 2 * count]
        low, high = np.minimum(at_left, at_right), np.maximum(at_left, at_right)
        for turn, density in zip(turns, densities[2 * count :], strict=True):
            if (inside := (left <= turn) & (turn <= last)).any():
                low[inside], high[inside] = (
                    np.minimum(low[inside], density),
                    np.maximum(high[inside], density),
                )
        return low, high

    def _logpdf_at(self, x: float) -> float:
        with np.errstate(all="ignore"):
            return float(self.logpdf(np.array([x]))[0])

    def _curve_through(self, x: float, power: float, slope: float) -> Curve:
        """The curve of this power and slope that meets the log-density at x."""
        return Curve(self._logpdf_at(x) - power * math.log(x) - slope * x, power, slope)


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
            return np.where(cdf > 1e-20, quiet_log(cdf), self._log_small_hazard(x))


class Shifted(Family):
    """X + shift, for shift > 0."""

    def __init__(self, base: Law, shift: float) -> None:
        self._base, self._shift = base, shift
        self.label = f"{base.label} + {shift:g}"
        self.mode = getattr(base, "mode", 0.0) + shift
        self.breakpoints = (shift, *(x + shift for x in base.breakpoints))
        self.support = (base.support[0] + shift, base.support[1] + shift)
        self.head_power = math.inf
        self.tail_rate, self.tail_power = base.tail_rate, base.tail_power

    def precise_moment(self, mp: Any, k: int) -> Any:
        moments = [1, *(self._base.precise_moment(mp, j) for j in range(1, k + 1))]
        if any(moment is None for moment in moments):
            return None
        return sum(math.comb(k, j) * m * mp.mpf(self._shift) ** (k - j) for j, m in enumerate(moments))

    def _since(self, x: Floats) -> Floats:
        return np.maximum(x - self._shift, 0.0)

    def cdf(self, x: Floats) -> Floats:
        return self._base.cdf(self._since(x))

    def sf(self, x: Floats) -> Floats:
        return self._base.sf(self._since(x))

    def logcdf(self, x: Floats) -> Floats:
        return self._base.logcdf(self._since(x))

    def logsf(self, x: Floats) -> Floats:
        return self._base.logsf(self._since(x))

    def logpdf(self, x: Floats) -> Floats:
        base, since = self._base, self._since(x)
        logs = base.logpdf(since) if isinstance(base, Family) else quiet_log(base.pdf(since))
        return np.where(x < self._shift, -math.inf, logs)

    def density_range(self, left: Floats, right: Floats) -> tuple[Floats, Floats] | None:
        return super().density_range(left, right) if isinstance(self._base, Family) else None

    def tail_envelope(self, x: float) -> Envelope:
        if x <= self._shift:
            return Envelope()
        base = self._base.tail_envelope(x - self._shift)
        # From x on, log(t − shift) − log t lies between this and 0.
        lag = math.log1p(-self._shift / x)
        return Envelope(
            tuple(Curve(c - k * self._shift + min(p * lag, 0), p, k) for c, p, k in base.below),
            tuple(Curve(c - k * self._shift + max(p * lag, 0), p, k) for c, p, k in base.above),
        )
