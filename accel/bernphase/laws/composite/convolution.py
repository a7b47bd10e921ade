"""The convolution of two rows of masses, with a bound on the error of each entry.

An FFT of size m errs in each entry by at most about 13·log2(m)·u·‖a‖₂·‖b‖₂, where u is the unit roundoff (Percival,
Rapid multiplication modulo the sum and difference of highly composite numbers, 2003). That error is absolute, so it
swamps the far tails. But multiplying entry k of both rows by e^(θk) multiplies entry k of the result by the same. Such
a tilt lifts a tail, and there the error is smaller by as much. Each entry is taken from the tilt that serves it best.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from bernphase.laws.law import quiet_log
from bernphase_kernels.arrays import Floats

# Percival's factor with a margin, times the unit roundoff.
_FFT_ROUNDING = 16 * 2.0**-53

# Up to so many products, the plain sum is as quick. Its error is relative.
_MOST_PLAIN_PRODUCTS = 100_000

# A tail that holds more than this is the bulk, which no tilt can serve better.
_BULK = 1e-3
_MOST_TILTS = 40
# Each tilt aims at least this share of the way further in than the one before.
_LEAST_ADVANCE = 1 / 16

# A tilt is chosen on so many blocks of each row, among these values of θ times the length.
_BLOCKS = 128
_TILTS = np.geomspace(1, 4000, 24)
# The best of those is then tried times these, which span the gaps between them.
_FINER_TILTS = np.geomspace(0.7, 1.43, 24)

# A larger logarithm would overflow, and stands for an error that is of no use anyway.
_GREATEST_LOG = 600.0


class Convolution(NamedTuple):
    """Masses, each within its error of the truth, but for a relative rounding of about 1e-12."""

    masses: Floats
    errors: Floats

    def reversed(self) -> "Convolution":
        """A view from the other end, which shares the memory."""
        return Convolution(self.masses[::-1], self.errors[::-1])


class Allowance(NamedTuple):
    """The error that a tail may have: this share of its mass, plus the floor."""

    share: float
    floor: float


def convolve(a: Floats, b: Floats) -> Convolution:
    """The convolution of two rows that are nowhere negative."""
    length = len(a) + len(b) - 1
    if len(a) * len(b) <= _MOST_PLAIN_PRODUCTS:
        return Convolution(np.convolve(a, b), np.zeros(length))

    size = scipy.fft.next_fast_len(length, real=True)
    spectrum = scipy.fft.rfft(a, size)
    if b is a:
        spectrum *= spectrum
    else:
        spectrum *= scipy.fft.rfft(b, size)
    masses = scipy.fft.irfft(spectrum, size)[:length]

    error = _FFT_ROUNDING * math.log2(size) * _norm(a) * _norm(b)
    return Convolution(np.maximum(masses, 0), np.full(length, error))


def _norm(row: Floats) -> float:
    """The 2-norm of a row whose squares may underflow."""
    largest = float(row.max())
    if not largest:
        return 0.0
    scaled = row / largest
    return largest * math.sqrt(np.einsum("k,k->", scaled, scaled))


def sharpen_tail(result: Convolution, a: Floats, b: Floats, beyond: float, allowance: Allowance) -> None:
    """Improve the end of a convolution in place, until each tail has no more error than it is allowed.

    The mass `beyond` the last entry counts in every tail.
    """
    length = len(result.masses)
    end = length
    for _ in range(_MOST_TILTS):
        if length * result.errors[:end].max(initial=0) <= allowance.floor:
            return

        sure = np.maximum(result.masses - result.errors, 0)
        tails = beyond + sure[::-1].cumsum()[::-1]
        is_poor = (length * result.errors > allowance.share * tails + allowance.floor) & (tails < _BULK)
        poor = np.flatnonzero(is_poor[:end])
        if not poor.size:
            return

        # An entry depends on no later ones. Leaving those out allows a steeper tilt.
        aim = int(poor[-1])
        tilted = _tilted_convolution(a[: aim + 1], b[: aim + 1], aim)
        better = np.flatnonzero(tilted.errors < result.errors[: aim + 1])
        result.masses[better] = tilted.masses[better]
        result.errors[better] = tilted.errors[better]
        end = int(aim * (1 - _LEAST_ADVANCE))


def _tilted_convolution(a: Floats, b: Floats, aim: int) -> Convolution:
    """The entries up to `aim`, by the tilt that serves the last of them best."""
    if not (a.any() and b.any()):
        return Convolution(np.zeros(aim + 1), np.zeros(aim + 1))

    tilt = _best_tilt(a, b, aim)
    first, first_log_scale = _tilted(a, tilt)
    second, second_log_scale = _tilted(b, tilt)
    masses, errors = convolve(first, second)

    log_scales = first_log_scale + second_log_scale - tilt * np.arange(aim + 1)
    scales = np.exp(np.minimum(log_scales, _GREATEST_LOG))
    errors = np.where(log_scales < _GREATEST_LOG, scales * (errors[: aim + 1] + _FFT_ROUNDING), math.inf)
    return Convolution(scales * masses[: aim + 1], errors)


def _tilted(row: Floats, tilt: float) -> tuple[Floats, float]:
    """row[k]·e^(tilt·k) over its largest value, and the logarithm of that value."""
    logs = quiet_log(row) + tilt * np.arange(len(row))
    largest = float(logs.max())
    return np.exp(logs - largest), largest


def _best_tilt(a: Floats, b: Floats, aim: int) -> float:
    """The θ that minimises max(a_i·e^(θi))·max(b_j·e^(θj))·e^(−θk), which the error of entry k goes with.

    Here k is the middle of the stretch before `aim` that no later tilt will look at.
    """
    middle = aim * (1 - _LEAST_ADVANCE / 2)
    outlines = [_outline(a), _outline(b)]

    def best_of(tilts: Floats) -> float:
        log_errors = -tilts * middle
        for places, logs in outlines:
            log_errors += (logs + tilts[:, None] * places).max(axis=1)
        return float(tilts[log_errors.argmin()])

    rough = best_of(_TILTS / (aim + 1))
    return best_of(rough * _FINER_TILTS)


def _outline(row: Floats) -> tuple[Floats, Floats]:
    """The start of each block of the row and the logarithm of its largest entry, and then the same for the last
    entry.
    """
    starts = np.append(np.arange(0, len(row) - 1, len(row) // _BLOCKS + 1), len(row) - 1)
    return starts.astype(float), quiet_log(np.maximum.reduceat(row, starts))
