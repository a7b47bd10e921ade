"""The public face of the BE sum kernels."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bernphase.inputs import arguments
from bernphase.laws.law import DEEP, quiet_log
from bernphase.tolerances import TINY
from bernphase_kernels.arrays import Bools, Floats
from bernphase_kernels.backends import Backend, select
from bernphase_kernels.devices import array_module

# Past this u, the odds e^(−u) underflow. Under TINY, their inverse overflows.
_LAST_ODDS = 700
# No allowed rate makes rate·x overflow up to here.
_SAFE_X = 1e200


def be_sum(coeffs: ArrayLike, x: ArrayLike, rate: float = 1.0, *, backend: str = "auto") -> Any:
    """The Bernstein exponential sum Σ c_i·C(n,i)·y^i·(1−y)^(n−i), with y = e^(−rate·x).

    The error is at most 1e-12 of the sum of the terms' magnitudes, or 1e-10 where that sum is between 1e-16
    and 1e-290.

    Parameters
    ----------
    coeffs : array_like
        The c_i, with shape (..., n + 1).
    x : array_like
        Points in [0, inf].
    rate : float, default 1.0
        The papers' λ.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    float or ndarray
        Of shape (..., *x.shape).

    Examples
    --------
    >>> bp.be_sum([0, 0.5, 1], [0, np.log(2), np.inf]).round(12)
    array([1. , 0.5, 0. ])
    """
    kernels = select(backend, coeffs, x)
    rows, u, span, shape = _prepare(coeffs, x, rate)
    sums = _plain_sums(kernels, rows, u, *span)

    # The kernel marks rows that it cannot take, which spares every call a pass over the coefficients.
    if not u.size or math.isnan(sums[0, 0] if len(sums) == 1 else sums[:, 0].sum()):
        arguments.require_finite(arguments.real_array(coeffs, "coeffs", array_module(coeffs)), "coeffs")
        for r in np.flatnonzero(np.isnan(sums).any(axis=1)).tolist():
            gain = kernels.log_be_sum(quiet_log(np.maximum(rows[r], 0)), u)
            loss = kernels.log_be_sum(quiet_log(np.maximum(-rows[r], 0)), u)
            sums[r] = np.exp(gain) - np.exp(loss)
    return sums.reshape(shape)[()]


def log_be_sum(coeffs: ArrayLike, x: ArrayLike, rate: float = 1.0, *, backend: str = "auto") -> Any:
    """The logarithm of `be_sum` for nonnegative coefficients, which goes on where the sum underflows.

    Parameters
    ----------
    coeffs : array_like
        Not negative, with shape (..., n + 1).
    x : array_like
        Points in [0, inf].
    rate : float, default 1.0
        The papers' λ.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    float or ndarray
        Of shape (..., *x.shape).

    Examples
    --------
    >>> round(float(bp.log_be_sum([0, 0, 1], 1000)), 9)
    -2000.0
    """
    kernels = select(backend, coeffs, x)
    rows, u, _, shape = _prepare(coeffs, x, rate)
    arguments.require_finite(arguments.real_array(coeffs, "coeffs", array_module(coeffs)), "coeffs")
    if rows.size and rows.min() < 0:
        raise ValueError(f"coeffs holds the negative value {float(rows.min()):g}; for mixed signs use be_sum")
    return log_sums(kernels, rows, u).reshape(shape)[()]


def log_sums(kernels: Backend, rows: Floats, u: Floats, rough: Bools | None = None) -> Floats:
    """Logarithms from the plain kernel where it suffices, as it is the faster by far, and at any `rough` points."""
    sums = _plain_sums(kernels, rows, u, *_extremes(u))
    logs = quiet_log(sums)

    deep = ~(sums > DEEP)
    if rough is not None:
        deep &= ~rough
    if not deep.any():
        return logs

    for r in np.flatnonzero(deep.any(axis=1)).tolist():
        logs[r][deep[r]] = kernels.log_be_sum(quiet_log(rows[r]), u[deep[r]])
    return logs


def _plain_sums(kernels: Backend, rows: Floats, u: Floats, least: float, most: float) -> Floats:
    """The sums for u in this range. Where the odds leave the floats, only two terms are left, and they are added
    here.
    """
    sums = kernels.be_sum(rows, u)
    n = rows.shape[1] - 1
    if n and (least < TINY or most > _LAST_ODDS):
        early = u < TINY
        late = u > _LAST_ODDS
        rows = array_module(u).asarray(rows)
        with np.errstate(all="ignore"):
            root = np.exp(-u[late] / 2)
            # Adding 0·sums keeps the kernel's NaN for a row that it refuses.
            sums[:, early] = rows[:, -1:] + n * rows[:, -2:-1] * u[early] + 0 * sums[:, early]
            sums[:, late] = rows[:, :1] + n * rows[:, 1:2] * root * root + 0 * sums[:, late]

    return sums


def scaled_time(x: Floats, rate: float) -> Floats:
    """u = rate·x. The magnitude is taken because −0.0 would give odds of the wrong sign."""
    with np.errstate(over="ignore"):
        u = x * rate
    return np.abs(u, out=u)


def _extremes(x: Floats) -> tuple[float, float]:
    """The least and the greatest entry, or NaN if any is. On few entries, argmin takes a third of the time of min."""
    if x.size:
        return (float(x[x.argmin()]), float(x[x.argmax()]))
    return (1.0, 1.0)


def _prepare(
    coeffs: ArrayLike, x: ArrayLike, rate: float
) -> tuple[Floats, Floats, tuple[float, float], tuple[int, ...]]:
    """The rows, u, its range, and the result's shape."""
    rate = arguments.rate(rate)
    place = array_module(coeffs, x)

    # Sizes come first: a broadcast view may stand for more memory than there is.
    if isinstance(coeffs, np.ndarray):
        _require_sizes_fit(coeffs.shape, getattr(x, "size", 1))
    table = arguments.real_array(coeffs, "coeffs", place)
    points = arguments.real_array(x, "x", place)
    if table is not coeffs or points is not x:
        _require_sizes_fit(table.shape, points.size)

    flat = points.ravel()
    least, most = _extremes(flat)
    if not least >= 0:
        if math.isnan(least):
            fault = "NaN"
        else:
            fault = f"the negative value {least:g}"
        raise ValueError(f"x holds {fault}; every x must lie in [0, inf]")

    rows = place.ascontiguousarray(table.reshape(-1, table.shape[-1]))
    if least > 0 and most < _SAFE_X:
        u = flat * rate
    else:
        u = scaled_time(flat, rate)
    return rows, u, (least * rate, most * rate), (*table.shape[:-1], *points.shape)


def _require_sizes_fit(shape: tuple[int, ...], points: int) -> None:
    if not shape or not shape[-1]:
        raise ValueError(f"coeffs must have shape (..., n + 1), with n ≥ 0; got shape {shape}")
    arguments.whole_number(shape[-1] - 1, "the degree of coeffs", 0, arguments.MAX_ORDER)
    arguments.require_result_fits(math.prod(shape[:-1]) * points, "coeffs and x")
