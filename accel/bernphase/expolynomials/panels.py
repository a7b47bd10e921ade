"""An expolynomial in floats, as a power series on each of many short panels.

A panel spans at most 1/|λ| for every live pole λ and 1/order of its distance from zero, so term k of each
series is at most 2^k/k! of the first. Where the terms cancel too far for floats, the series is summed in
mpmath. So values keep a small relative error, except beside the function's own zeros.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from bernphase.expolynomials.expolynomial import Expolynomial
from bernphase.laws.law import quiet_log
from bernphase.tolerances import SUM_ERROR
from bernphase_kernels.arrays import Bools, Floats
from bernphase_kernels.threads import spans

SERIES_TERMS = 26
_TERM_ERROR = 4 * 2.0**-52  # four units in the last place, for each step that makes a term
# With more panels than this, an adaptive table is the cheaper.
_MOST_EDGES = 100_000
# A term no longer matters once its logarithm is this far under the largest, per digit of precision.
_DEAD_PER_DIGIT = 1.2
# Each further term of a series makes up for this much cancellation, in its logarithm.
_CANCELLED_PER_TERM = 2.5
# What the terms beyond those can add, as a share of the largest.
_TRUNCATION = 1e-18
# Later times are taken as this, so that rate × time stays in the floats.
_LATEST = 1e280
# The relative error allowed in a series until the function has decayed to e^(−80).
_BODY_ERROR = 2e-12


class Series(NamedTuple):
    """One row per panel. At left + t·width the function is e^(level − decay·x)·(Σ coeffs·t^k ± error)."""

    coeffs: Floats
    level: Floats
    error: Floats


class Panels:
    """Times are in the `unit`, a power of two near the slowest decay time. That decay is factored out."""

    def __init__(self, function: Expolynomial) -> None:
        self._function = function
        mp = function.mp
        terms = [term for term in function.terms if term.weight]
        decays = [-term.pole.real for term in terms]
        self.unit = 2.0 ** -int(mp.mag(min(decay for decay in decays if decay)))
        self.decay = float(min(decays) * self.unit)

        #: Up to here one series about zero serves.
        self.head_end = 2.0 ** -int(mp.mag(max(abs(term.pole) for term in terms) * self.unit))

        # How much faster than the slowest each term decays. A difference that is all rounding is 0.
        lags = []
        for decay in decays:
            lag = decay - min(decays)
            lags.append(lag if lag > mp.sqrt(mp.eps) * decay else 0)
        self._precise_poles = np.array(
            [mp.mpc(-lag, term.pole.imag) * self.unit for lag, term in zip(lags, terms, strict=True)]
        )
        self._precise_weights = np.array([term.weight * mp.mpf(self.unit) ** term.power for term in terms])

        self.poles = self._precise_poles.astype(complex)
        self.powers = np.array([term.power for term in terms])
        self.log_weights = np.array([complex(mp.log(weight)) for weight in self._precise_weights])
        self._per_octave = 2 ** math.ceil(math.log2(max(function.order, 4)))
        self._precise_series = functools.lru_cache(2**14)(self._sum_precisely)

    @functools.cached_property
    def head(self) -> tuple[int, Series]:
        """m, and a series such that the function is t^m·e^level·Σ coeffs·t^k at t·head_end."""
        mp = self._function.mp
        function = self._function
        count = function.order + SERIES_TERMS + mp.dps // 2
        width = mp.mpf(self.head_end) * self.unit
        derivatives = function.derivatives_at_zero(count)[function.flat :]
        coeffs = [value * width**k / mp.factorial(k) for k, value in enumerate(derivatives, function.flat)]
        return function.flat, self._rounded(coeffs, function.order + SERIES_TERMS)

    def _rounded(self, coeffs: list[Any], kept: int) -> Series:
        """The first `kept` coefficients as floats. The rest count as the error."""
        mp = self._function.mp
        top = max(map(abs, coeffs))
        rounded = np.array([float(coefficient / top) for coefficient in coeffs])
        return Series(
            rounded[None, :kept], np.array([float(mp.log(top))]), np.abs(rounded[None, kept:]).sum(axis=1)
        )

    def _log_terms(self, x: Floats) -> Any:
        with np.errstate(over="ignore", invalid="ignore"):
            return self.log_weights + self.powers * np.log(x)[:, None] + self.poles * x[:, None]

    def _live(self, x: Floats) -> Bools:
        """The terms that can matter anywhere in the octave of each x."""
        start = np.ldexp(0.5, np.frexp(x)[1])
        floor = (
            self._log_terms(2 * start).real.max(axis=1, keepdims=True)
            - _DEAD_PER_DIGIT * self._function.mp.dps
        )
        live: Bools = self._log_terms(start).real + self.powers >= floor
        return live

    def widths(self, x: Floats) -> Floats:
        """The width of the panels in the octave of each x: a power of two."""
        octaves, which = np.unique(np.ldexp(0.5, np.frexp(x)[1]), return_inverse=True)
        fastest = np.maximum(
            (np.abs(self.poles) * self._live(octaves)).max(axis=1), self._per_octave / octaves
        )
        return np.asarray(2.0 ** -np.ceil(np.log2(fastest)))[which]

    def edges(self) -> Floats | None:
        """Every other edge, in true time and until all has decayed. None if there would be too many."""
        octaves = self.head_end * 2.0 ** np.arange(
            math.log2((50 + 2 * self._per_octave) / self.decay / self.head_end)
        )
        counts = octaves / self.widths(octaves) / 2
        if counts.sum() > _MOST_EDGES:
            return None

        inner = (np.linspace(x, 2 * x, int(count) + 1) for x, count in zip(octaves, counts, strict=True))
        edges: Floats = np.unique(np.concatenate([[0.0], *inner])) * self.unit
        return edges

    def series(self, left: Floats, tolerance: Floats | float) -> Series:
        """The series of the panels that start at `left`, with errors within the tolerance of their largest terms."""
        width = self.widths(left)[:, None]
        live = self._live(left)
        logs = np.where(live, self._log_terms(left), -np.inf)
        level = logs.real.max(axis=1)

        poles = self.poles * live
        first = np.exp(logs - level[:, None])
        coeffs = _expand(first, poles * width, self.powers, width / left[:, None], SERIES_TERMS).real.T

        # A term's relative error grows with the size of its exponent.
        exponents = np.abs(self.log_weights) + self.powers * np.abs(np.log(left))[:, None]
        error = _TERM_ERROR * (np.abs(first) * (8 + exponents + np.abs(poles) * left[:, None])).sum(axis=1)

        for k in np.flatnonzero(error > tolerance * np.abs(coeffs).max(axis=1)):
            coeffs[k], (level[k],), (error[k],) = self._precise_series(float(left[k]))
        return Series(coeffs, level, error)

    def _sum_precisely(self, left: float) -> Series:
        """One panel's series in mpmath, with as many terms as its cancellation calls for."""
        mp = self._function.mp
        at = np.array([left])
        width = float(self.widths(at)[0])
        live = self._live(at)[0]
        poles = self._precise_poles[live]
        powers = self.powers[live].astype(object)

        first = np.array(
            [mp.exp(pole * left) * mp.mpf(left) ** p for pole, p in zip(poles, powers, strict=True)]
        )
        first *= self._precise_weights[live]

        size = mp.fsum(map(abs, first))
        cancelled = float(mp.log(size / max(abs(mp.fsum(first).real), size * mp.eps)))
        count = SERIES_TERMS + math.ceil(cancelled / _CANCELLED_PER_TERM)
        sums = _expand(first, poles * width, powers, mp.mpf(width) / left, count)
        coeffs, level, error = self._rounded([value.real for value in sums], SERIES_TERMS)
        return Series(coeffs, level, error + _TRUNCATION)

    def signed_logs(self, x: Floats, least: float = -math.inf) -> tuple[Floats, Floats]:
        """m and e such that the function is m·e^e at each finite x ≥ 0. Far below e^least, m may be 0."""
        with np.errstate(over="ignore"):
            u = np.minimum(x / self.unit, _LATEST)
        mantissa, exponent = np.zeros((2, len(u)))

        early = u < self.head_end
        if early.any():
            flat, head = self.head
            t = u[early] / self.head_end
            mantissa[early] = np.polynomial.polynomial.polyval(t, head.coeffs[0])
            exponent[early] = head.level
            if flat:
                exponent[early] += flat * quiet_log(t)

        later = np.flatnonzero(~early)
        for start, stop in spans(len(later), 2**18 // len(self.poles)):
            which = later[start:stop]
            size = self._log_terms(u[which]).real.max(axis=1) - self.decay * u[which]
            which = which[size > least - 10]

            # Points that share a panel share its series.
            width = self.widths(u[which])
            left, panel = np.unique(u[which] - np.fmod(u[which], width), return_inverse=True)

            # The accuracy contract widens below 1e-16, and a logarithm's error is relative.
            tolerance = np.where(self.decay * left < 80, _BODY_ERROR, SUM_ERROR * self.decay * left)
            found = self.series(left, tolerance)
            t = (u[which] - left[panel]) / width
            mantissa[which] = np.polynomial.polynomial.polyval(t, found.coeffs[panel].T, tensor=False)
            exponent[which] = found.level[panel] - self.decay * u[which]

        return mantissa, exponent


def _expand(first: Any, z: Any, power: Any, step: Any, count: int) -> Any:
    """The series in t of Σ first·(1 + step·t)^power·e^(z·t), from its differential equation."""
    has_powers = np.any(power)
    previous = 0
    term = first
    sums = []
    for k in range(count):
        sums.append(term.sum(axis=-1))
        if has_powers:
            following = ((power - k) * step + z) * term + z * step * previous
        else:
            following = z * term
        previous = term
        term = following / (k + 1)

    return np.array(sums)
