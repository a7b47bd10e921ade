"""The mathematics of a BPH: a chain whose phase i has rate i·λ, entered by the weights alpha."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from bernphase.bernstein.nodes import unit_panel_edges
from bernphase.bernstein.rows import ChainRows, EndPhases, Rows
from bernphase.chains.phase_law import PhaseLaw, series_shape
from bernphase.chains.sums import log_sums, scaled_time
from bernphase.laws.law import Curve, Envelope
from bernphase.proofs.batch import SelfBatching
from bernphase.summation import remaining_sum, running_sum
from bernphase_kernels.arrays import Bools, Floats
from bernphase_kernels.backends import Backend
from bernphase_kernels.devices import lasting
from bernphase_kernels.threads import spans

# Under this a density in units of the rate has lost digits, which a large rate would bring into view.
_LOST_DENSITY = 1e-290


class _OnDemand:
    """Curves that cost a sum, where a proof may need only those on the other side."""

    def __init__(self, curves: Callable[[], tuple[Curve, ...]]) -> None:
        self._curves = curves

    def __iter__(self) -> Iterator[Curve]:
        return iter(self._curves())


class BernsteinLaw(PhaseLaw, SelfBatching):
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
    def _batch(self) -> ChainRows:
        # Index 0 stands for a phase that does not exist.
        phases = np.array([self._first, self._last, max(self._last - 1, 0)])
        weights = np.where(phases > 0, self._alpha[phases - 1], 0)
        ends = EndPhases(phases[:1], phases[1:2], weights[:1], weights[1:2], weights[2:])

        every_node = np.arange(self._n + 1), np.array([0, self._n + 1])
        rows = Rows.through(self._sf_row[0], self._cdf_row[0], *every_node, self._kernels)
        return ChainRows(rows, np.array([self._rate]), ends, self._kernels)

    def as_batch(self) -> ChainRows:
        return self._batch

    def density_range(self, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        ranges = np.empty((2, len(left)))
        is_early = right <= self.median
        for by_cdf in (True, False):
            chosen = np.flatnonzero(is_early == by_cdf)
            if chosen.size:
                x = np.column_stack([left[chosen], right[chosen]]).ravel()
                curve = self._batch.curve(np.zeros(len(x), np.int64), x, by_cdf)
                ranges[:, chosen] = curve.density_range(np.arange(0, len(x), 2))
        return ranges[0], ranges[1]

    def head_envelope(self, x: float) -> Envelope:
        return self._envelope(x, 0.0)

    def tail_envelope(self, x: float) -> Envelope:
        return self._envelope(x, math.inf)

    def _envelope(self, x: float, end: float) -> Envelope:
        def curves(above: bool) -> tuple[Curve, ...]:
            terms = self._batch.envelope(np.zeros(1, np.int64), np.array([x]), end, above)[..., 0]
            return tuple(Curve(*curve) for curve in terms.T.tolist() if all(map(math.isfinite, curve)))

        return Envelope(curves(False), _OnDemand(lambda: curves(True)))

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
