"""The mathematics of a BPH: a chain whose phase i has rate i·λ, entered by the weights alpha."""

import functools
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from bernphase.bernstein.nodes import unit_panel_edges
from bernphase.chains.phase_law import PhaseLaw, series_shape
from bernphase.chains.sums import log_sums, scaled_time
from bernphase.laws.law import Curve, Envelope
from bernphase.summation import remaining_sum, running_sum
from bernphase.tolerances import HUGE, SUM_SAFETY
from bernphase_kernels.arrays import Bools, Floats
from bernphase_kernels.backends import Backend
from bernphase_kernels.devices import lasting
from bernphase_kernels.threads import spans

_LOG_ERROR = 1e-13  # of a logarithm, as a share of its size
# Under this a density in units of the rate has lost digits, which a large rate would bring into view.
_LOST_DENSITY = 1e-290
# What each term of a plain running sum may add to its relative error.
_ADDITION_ERROR = 2.3e-16


def _log_leading(alpha: Floats, rate: float, i: int) -> float:
    """log(λ·i·alpha_i·C(n,i))."""
    k = np.arange(1, min(i, len(alpha) - i) + 1)
    return math.log(rate * i) + math.log(alpha[i - 1]) + float(np.log((len(alpha) + 1 - k) / k).sum())


class _OnDemand:
    """Curves that cost a sum, where a proof may need only those on the other side."""

    def __init__(self, curves: Callable[[], tuple[Curve, ...]]) -> None:
        self._curves = curves

    def __iter__(self) -> Iterator[Curve]:
        return iter(self._curves())


class BernsteinLaw(PhaseLaw):
    """sf, cdf and pdf are each a BE sum with nonnegative coefficients, so neither tail cancels."""

    works_on_device = True

    def __init__(self, alpha: Floats, atom: float, rate: float, kernels: Backend) -> None:
        self._alpha = alpha
        self._rate = rate
        self._kernels = kernels
        self._n = len(alpha)
        self.atom = atom
        self.label = f"BPH(order={self._n}, rate={rate:g})"

        # The first phase that is entered sets the tail, and the last sets the head. They are numbered from 1.
        entered = alpha > 0
        if entered.any():
            self._first = int(entered.argmax()) + 1
            self._last = self._n - int(entered[::-1].argmax())
            self.head_power = self._n - self._last + 1
            self.tail_rate = self._first * rate
        else:
            self._first = 0
            self._last = 0
            self.support = (0.0, 0.0)
            self.head_power = math.inf
            self.tail_rate = math.inf

        self._log_leading = functools.cache(functools.partial(_log_leading, alpha, rate))

    @cached_property
    def _sf_row(self) -> Floats:
        """Coefficient i is alpha_1 + … + alpha_i."""
        sums = np.minimum(running_sum(self._alpha), 1)
        if not self.atom:
            sums[self._last - 1 :] = 1
        return lasting(np.concatenate([[0.0], sums])[None])

    @cached_property
    def _cdf_row(self) -> Floats:
        """Coefficient i is the weight of the later phases, with the mass at zero."""
        sums: Floats = np.minimum(remaining_sum(np.append(self._alpha, self.atom)), 1)
        sums[: max(self._first, 1)] = 1
        return lasting(sums[None])

    @cached_property
    def _pdf_row(self) -> Floats:
        """Coefficient i is i·alpha_i, for the density in units of the rate."""
        return lasting(np.concatenate([[0.0], np.arange(1, self._n + 1) * self._alpha])[None])

    def _sums(self, rows: Floats, x: Floats) -> Floats:
        return self._kernels.be_sum(rows, scaled_time(x, self._rate))

    def _log_sum(self, row: Floats, x: Floats, rough: Bools | None = None) -> Floats:
        logs: Floats = log_sums(self._kernels, row, scaled_time(x, self._rate), rough)[0]
        return logs

    def sf(self, x: Floats) -> Floats:
        return np.minimum(self._sums(self._sf_row, x).ravel(), 1)

    def cdf(self, x: Floats) -> Floats:
        return np.minimum(self._sums(self._cdf_row, x).ravel(), 1)

    def pdf(self, x: Floats) -> Floats:
        density = self._sums(self._pdf_row, x).ravel()
        lost = (density < _LOST_DENSITY) & (self._rate > 1)
        density *= self._rate
        if lost.any():
            density[lost] = np.exp(self.logpdf(x[lost]))
        return density

    def logsf(self, x: Floats) -> Floats:
        return self._log_sum(self._sf_row, x)

    def logcdf(self, x: Floats) -> Floats:
        return self._log_sum(self._cdf_row, x)

    def rough_logs(self, x: Floats, left: bool, rough: Bools) -> Floats:
        return self._log_sum(self._cdf_row if left else self._sf_row, x, rough)

    def logpdf(self, x: Floats) -> Floats:
        return math.log(self._rate) + self._log_sum(self._pdf_row, x)

    def full_log(self, name: str, x: Floats) -> Floats:
        return {"sf": self.logsf, "cdf": self.logcdf, "pdf": self.logpdf}[name](x)

    def smooth_edges(self) -> Floats:
        return unit_panel_edges(self._n) / self._rate

    @cached_property
    def _variation_rows(self) -> Floats:
        """The density's coefficients, and their variation accumulated from either end."""
        moves = np.abs(np.diff(self._pdf_row[0]))
        rows = np.zeros((3, self._n + 1))
        rows[0] = self._pdf_row
        rows[1, 1:] = moves.cumsum()
        rows[2, -2::-1] = moves[::-1].cumsum()
        return lasting(rows)

    def density_range(self, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        """A sum with monotone coefficients is monotone, so the density moves by no more than those sums do."""
        # Most intervals end where the next begins, and share its values.
        is_last = np.append(right[:-1] != left[1:], True)[: len(left)]
        sums = self._sums(self._variation_rows, np.concatenate([left, right[is_last]]))
        at_left = sums[:, : len(left)]
        at_right = sums[:, 1 : len(left) + 1].copy()
        at_right[:, is_last] = sums[:, len(left) :]

        density_left, falling_left, rising_left = at_left
        density_right, falling_right, rising_right = at_right
        safety = 1 + SUM_SAFETY + self._n * _ADDITION_ERROR
        movement = np.minimum(falling_left * safety - falling_right, rising_right * safety - rising_left)

        # A function with these ends and this total movement stays within half of it from their mean.
        both_ends = density_left + density_right
        return self._rate * np.maximum(both_ends - movement, 0) / 2, self._rate * (both_ends + movement) / 2

    def _log_excess(self, i: int, leading: float, x: float) -> float:
        """An upper bound on the logarithm of the density at x over its term i."""
        if self._first == self._last:
            return 0.0
        u = self._rate * x
        powers = -i * u + (self._n - i) * math.log(-math.expm1(-u))
        excess = float(self.logpdf(np.array([x]))[0]) - leading - powers
        return excess + SUM_SAFETY + _LOG_ERROR * (abs(leading) + abs(powers))

    def head_envelope(self, x: float) -> Envelope:
        """Over its last term, the density is 1 + R(u), with R convex, rising and 0 at 0.

        That term has the factor (1 − e^(−u))^m, and log((1 − e^(−u))/u) is convex with slope −1/2 at 0.
        """
        if not self._last:
            return Envelope()

        j = self._last
        m = self._n - self._last
        u = self._rate * x
        leading = self._log_leading(j)
        constant = leading + m * math.log(self._rate)
        slope = -j * self._rate

        # From below, R is at least its first term, and the convex logarithm at least its tangent at 0.
        row = self._pdf_row[0]
        next_term = min(float(row[j - 1]) * j * u / (m + 1), HUGE * float(row[j])) / float(row[j])
        below = Curve(constant, m, slope - m * self._rate / 2 + math.log1p(next_term) / x)

        # From above, each convex part is at most its chord.
        slope += m * math.log(-math.expm1(-u) / u) / x

        def above() -> tuple[Curve, ...]:
            excess = self._log_excess(j, leading, x)
            level = Curve(constant + excess, m, slope)
            if excess < 1:
                return level, Curve(constant, m, slope + math.expm1(excess) / x)
            return (level,)

        return Envelope((below,), _OnDemand(above))

    def tail_envelope(self, x: float) -> Envelope:
        """Over its first term, the density falls to 1 as x grows."""
        if not self._first:
            return Envelope()

        i = self._first
        leading = self._log_leading(i)
        slope = -i * self._rate
        shortfall = (self._n - i) * math.log(-math.expm1(-self._rate * x))
        above = _OnDemand(lambda: (Curve(leading + self._log_excess(i, leading, x), 0, slope),))
        return Envelope((Curve(leading + shortfall, 0, slope),), above)

    def moment_formula(self, order: int) -> float:
        if order == 0 or not self._first:
            return float(order == 0)

        # From phase i, E T^k = E T^k from phase i + 1, plus k/(i·λ) times E T^(k−1) from phase i.
        entered = self._alpha[self._first - 1 :]
        stays = 1 / np.arange(self._first, self._n + 1)
        moments = np.ones(len(stays))
        exponent = 0
        for k in range(1, order + 1):
            moments = remaining_sum(moments * stays) * (k / self._rate)
            power = math.frexp(moments[0])[1]
            moments = np.ldexp(moments, -power)
            exponent += power

        with np.errstate(over="ignore"):
            return float(np.ldexp((entered * moments).sum(), exponent))

    def shape(self) -> tuple[float, float, float]:
        return series_shape(self._alpha, self.atom, 1 / np.arange(1, self._n + 1), 1 / self._rate)

    def laplace(self, s: NDArray[Any]) -> NDArray[Any]:
        """From phase i, the transform is Π rate_j/(rate_j + s) over j ≥ i."""
        values = np.full(s.shape, self.atom, s.dtype)
        if not self._first:
            return values

        rates = self._rate * np.arange(self._first, self._n + 1)
        for start, stop in spans(len(s), 2**18 // len(rates)):
            with np.errstate(all="ignore"):
                # NumPy's log1p loses digits on small complex numbers.
                passages = np.exp(-remaining_sum(scipy.special.log1p(s[start:stop, None] / rates)))
                values[start:stop] += (passages * self._alpha[-len(rates) :]).sum(axis=1)
        return values

    def draw(self, count: int, rng: np.random.Generator | np.random.RandomState) -> Floats:
        # From phase i, the time is the i-th largest of n exponentials: −log Beta(i, n − i + 1).
        skipped = self._entries.draw(count, rng)
        return np.log1p(rng.standard_gamma(self._n - skipped) / rng.standard_gamma(skipped + 1)) / self._rate
