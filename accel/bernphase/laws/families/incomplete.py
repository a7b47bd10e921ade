"""Logarithms of the incomplete gamma, beta and normal integrals, where SciPy's underflow, cancel or stop short."""

import math

import numpy as np
from scipy import special

from bernphase.laws.law import DEEP, quiet_log
from bernphase_kernels.arrays import Floats

#: From this shape on, and so many standard deviations from the mean, SciPy's incomplete gamma loses digits.
LARGE_SHAPE = 1000
_FAR = 4.0
_LEVELS = 40  # of a continued fraction, which that far out leave under 1e-15
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_ROOT_HALF = math.sqrt(0.5)
# From this shape on, four terms of Stirling's series give log Γ to every digit.
STIRLING_SHAPE = 100
# SciPy's incomplete beta loses digits under this.
_DEEP_BETA = 1e-200
# Over a shorter width, as a share of its start, two values of Mills's ratio cancel.
_NARROW = 0.1
# From here on, 1 − t·mills(t) cancels, and a continued fraction serves.
_FAR_NORMAL = 8


def log_poisson(a: float, z: Floats) -> Floats:
    """log(z^a·e^(−z)/Γ(a + 1))."""
    if a < STIRLING_SHAPE:
        return np.asarray(special.xlogy(a, z) - z - math.lgamma(a + 1))
    # About z = a, and with Stirling's series, the large terms cancel before they are rounded.
    excess = (z - a) / a
    log_ratio = np.where(np.abs(excess) < 0.5, np.log1p(excess), np.log(z / a))
    at_mode = -math.log(2 * math.pi * a) / 2 - 1 / (12 * a) + 1 / (360 * a**3) - 1 / (1260 * a**5)
    return a * (log_ratio - excess) + at_mode


def log_gamma_integral(a: float, z: Floats, log_z: Floats, upper: bool) -> Floats:
    """The logarithm of the regularised gamma integral, below or above z. `log_z` is for where z underflows."""
    if upper:
        values = special.gammaincc(a, z)
    else:
        values = special.gammainc(a, z)
    logs = quiet_log(values)

    # Where SciPy's value has underflowed or lost digits, the smaller side comes from a continued fraction.
    is_far = (a > LARGE_SHAPE) & (np.abs(z - a) > _FAR * math.sqrt(a))
    own = (is_far | (values < DEEP)) & (z >= DEEP) & np.isfinite(z)
    if own.any():
        small = _log_gamma_far_side(a, z[own])
        logs[own] = np.where((z[own] > a) == upper, small, np.log1p(-np.exp(small)))

    # Near 0, the integral below z is z^a/Γ(a + 1).
    lost = z < DEEP
    if lost.any():
        below = a * log_z[lost] - special.gammaln(a + 1)
        if upper:
            logs[lost] = np.log(-np.expm1(below))
        else:
            logs[lost] = below

    return logs


def _log_gamma_far_side(a: float, z: Floats) -> Floats:
    """The integral away from the mean, by Legendre's continued fraction above it and by Perron's below."""
    fraction = np.empty(len(z))
    is_late = z > a
    if a > LARGE_SHAPE:
        levels = _LEVELS
    else:
        levels = _LEVELS // 2

    if is_late.any():
        excess = z[is_late] - a
        late = excess + (2 * levels + 1)
        for k in range(levels, 0, -1):
            late = excess + (2 * k - 1) - k * (k - a) / late
        fraction[is_late] = late

    if not is_late.all():
        before = z[~is_late]
        lack = a - before
        early = lack + levels
        for k in range(levels, 0, -1):
            early = lack + (k - 1) + k * before / early
        fraction[~is_late] = early

    return log_poisson(a, z) + np.log(a / fraction)


def log_beta_integral(a: float, b: float, z: Floats, rest: Floats) -> Floats:
    """The logarithm of the regularised beta integral below z. `rest` is 1 − z, with its own digits."""
    is_early = z <= 0.5
    values = np.empty(len(z))
    values[is_early] = special.betainc(a, b, z[is_early])
    values[~is_early] = special.betaincc(b, a, rest[~is_early])
    logs = quiet_log(values)

    # There the integral is z^a·(1 − z)^b/(a·B(a, b)) over a continued fraction (DLMF 8.17.22).
    deep = (values < _DEEP_BETA) & (z > 0)
    if deep.any():
        z = z[deep]
        rest = rest[deep]
        is_early = is_early[deep]

        fraction = np.ones(deep.sum())
        for k in range(_LEVELS // 2, 0, -1):
            fraction = 1 + k * (b - k) * z / ((a + 2 * k - 1) * (a + 2 * k)) / fraction
            fraction = 1 - (a + k - 1) * (a + b + k - 1) * z / ((a + 2 * k - 2) * (a + 2 * k - 1)) / fraction

        log_z, log_rest = np.where(is_early, [np.log(z), np.log1p(-z)], [np.log1p(-rest), np.log(rest)])
        logs[deep] = a * log_z + b * log_rest - special.betaln(a, b) - np.log(a * fraction)

    return logs


def mills(t: Floats) -> Floats:
    """The normal's survival function over its density."""
    return np.asarray(math.sqrt(math.pi / 2) * special.erfcx(t * _ROOT_HALF))


def log_mills_drop(start: Floats, width: Floats) -> Floats:
    """log(mills(start) − mills(start + width)), for start > −30. Where that cancels, it integrates the slope."""
    logs = quiet_log(np.maximum(mills(start) - mills(start + width), 0))
    close = width < _NARROW * np.maximum(start, 1)
    if close.any():
        t = start[close, None] + width[close, None] * (_NODES + 1) / 2
        slopes = 1 - t * mills(t)

        is_far = t > _FAR_NORMAL
        far = t[is_far]
        fraction = far
        for k in range(_LEVELS // 2, 1, -1):
            fraction = far + k / fraction
        slopes[is_far] = mills(far) / fraction

        logs[close] = quiet_log(width[close] / 2) + quiet_log((slopes * _WEIGHTS).sum(axis=1))

    return logs


def log_normal_integral(start: Floats, width: Floats, peak: float) -> Floats:
    """log ∫ e^((peak² − t²)/2) dt over the width from peak + start. The peak is the whole range's: 0, or an end."""
    # By symmetry, the end that is nearer to 0 comes first.
    offset = np.where(2 * (peak + start) + width < 0, start + width, start)
    near = (peak + offset) * np.where(offset == start, 1, -1)

    # In units of the density at that end, the integral is a difference of Mills's ratios.
    fall = width * (near + width / 2)
    integral = mills(near) - np.exp(-fall) * mills(near + width)

    # Over a short width that cancels, and Gauss's rule serves.
    close = width * np.maximum(np.abs(near) + width, 1) < 1
    if close.any():
        t = width[close, None] * (_NODES + 1) / 2
        integral[close] = (np.exp(-t * (near[close, None] + t / 2)) * _WEIGHTS).sum(axis=1) * width[close] / 2

    # A range across 0 has no small tail to lose.
    across = math.sqrt(2 * math.pi) * (special.ndtr(near + width) - special.ndtr(near))
    return np.where((near < 0) & ~close, np.log(across), np.log(integral) - offset * (peak + offset / 2))
