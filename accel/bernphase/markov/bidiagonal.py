"""The exponential of an upper bidiagonal matrix, and its action on a vector."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bernphase.inputs import arguments
from bernphase.inputs.checks import checked_together, numbers
from bernphase.tolerances import HUGE
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend, select
from bernphase_kernels.devices import array_module
from bernphase_kernels.stepping import excess_growth
from bernphase_kernels.threads import spans

MAX_DENSE_ORDER = 10_000

# A contraction's vector is scaled up to here, so that what passes through a fast phase does not underflow.
_HEADROOM = 400
# The share by which a rate that was computed as i·λ may differ from ours.
_RATE_ROUNDING = 5e-16


def bidiagonal_expm(
    diag: ArrayLike, upper: ArrayLike, t: ArrayLike = 1.0, *, backend: str = "auto"
) -> Floats:
    """The dense e^(tA), for an upper bidiagonal A.

    Each entry has a small relative error, however close or far apart the diagonal's values are.

    Parameters
    ----------
    diag : array_like
        The diagonal of A.
    upper : array_like
        Its superdiagonal.
    t : array_like, default 1.0
        Finite times of 0 or more.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    ndarray
        Of shape (*t.shape, n, n).

    Examples
    --------
    >>> bp.bidiagonal_expm([-1, -2], [1], np.log(2)).round(12).tolist()
    [[0.5, 0.25], [0.0, 0.25]]
    """
    kernels = select(backend, diag, upper, t)
    xp = array_module(diag, upper, t)
    matrix = _Bidiagonal(diag, upper, xp)
    times = arguments.times(t)

    n = len(matrix.diag)
    if n > MAX_DENSE_ORDER:
        raise ValueError(
            f"a dense exponential of order {n:,} takes {8 * n * n / 2**30:.3g} GiB, and the limit is order "
            f"{MAX_DENSE_ORDER:,}; use bidiagonal_expm_action"
        )

    arguments.require_result_fits(times.size * n * n, "diag and t")
    matrix.require_reachable(times)

    rate = bernstein_rate(matrix.diag, matrix.upper)
    result = xp.empty((times.size, n, n))
    with np.errstate(over="ignore", invalid="ignore"):
        for out, time in zip(result, times.ravel().tolist(), strict=True):
            if rate or not time:
                out[:] = kernels.bernstein_expm(matrix.diag, rate * time)
            else:
                out[:] = kernels.bidiagonal_expm(matrix.diag, matrix.upper, time)

        result = matrix.restore(result, times, matrix.signs[:, None], matrix.signs)
    return result.reshape(*times.shape, n, n)


def bidiagonal_expm_action(
    diag: ArrayLike,
    upper: ArrayLike,
    v: ArrayLike,
    t: ArrayLike = 1.0,
    side: str = "left",
    *,
    backend: str = "auto",
) -> Floats:
    """The action of e^(tA) on a vector, for an upper bidiagonal A, in O(n) memory.

    The cost does not grow with rate × time on a stiff chain.

    Parameters
    ----------
    diag : array_like
        The diagonal of A.
    upper : array_like
        Its superdiagonal.
    v : array_like
        The vector.
    t : array_like, default 1.0
        Finite times of 0 or more, in any order.
    side : str, default "left"
        "left" gives v·e^(tA), and "right" gives e^(tA)·v.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    ndarray
        Of shape (*t.shape, n).

    Examples
    --------
    >>> bp.bidiagonal_expm_action([-1, -2], [1], [1, 0], np.log(2)).round(12)
    array([0.5 , 0.25])
    """
    kernels = select(backend, diag, upper, v, t)
    xp = array_module(diag, upper, v, t)
    if v is None:
        raise TypeError("v must hold real numbers only; got None")

    matrix = _Bidiagonal(diag, upper, xp, v)
    times = arguments.times(t)
    right = arguments.choice(side, "side", ("left", "right")) == "right"

    n = len(matrix.diag)
    arguments.require_result_fits(times.size * n, "diag and t")
    matrix.require_reachable(times)
    with np.errstate(over="ignore", invalid="ignore"):
        result = act(kernels, matrix.diag, matrix.upper, matrix.v * matrix.signs, times.ravel(), right)
        return matrix.restore(result, times, matrix.signs).reshape(*times.shape, n)


class _Bidiagonal:
    """A, brought to diag ≤ 0 by a shift, and to upper ≥ 0 by flipping the signs of phases."""

    def __init__(self, diag: ArrayLike, upper: ArrayLike, xp: Any, v: ArrayLike | None = None) -> None:
        with checked_together():
            diagonal = arguments.vector(diag, "diag", place=xp)
            above = arguments.vector(upper, "upper", len(diagonal) - 1, "one fewer than diag", xp)
            if v is not None:
                self.v = arguments.vector(v, "v", len(diagonal), "one per entry of diag", xp)
            if len(above):
                ends = (above.min(), above.max())
            else:
                ends = (0, 0)
            least, most, lowest, highest = numbers(diagonal.min(), diagonal.max(), *ends)

        self.shift = max(most, 0.0)
        self._flips = lowest < 0
        self.diag = diagonal - self.shift
        self.upper = np.abs(above)
        self._largest = max(self.shift - least, -lowest, highest)

        # Flipping the sign of a phase flips the links on both sides of it.
        self.signs = xp.ones(len(diagonal))
        if self._flips:
            self.signs[1:] = xp.cumprod(xp.where(above < 0, -1.0, 1.0))

    def require_reachable(self, times: Floats) -> None:
        if self._largest * float(times.max(initial=0)) > HUGE:
            raise ValueError("t times the largest entry of the matrix is past the limit of 1e300")

    def restore(self, result: Floats, times: Floats, *signs: Floats) -> Floats:
        """Undo the flips and the shift, in place."""
        if self._flips:
            for sign in signs:
                result *= sign

        # The factor e^(shift·t) comes in halves, as it alone may overflow.
        if self.shift:
            half = np.exp(self.shift * times / 2).reshape(-1, *[1] * (result.ndim - 1))
            half = arguments.beside(half, result)
            result *= half
            result *= half

        if not np.isfinite(result).all():
            raise ValueError("the result overflows, as this matrix makes entries grow; use a smaller t")
        return result


def bernstein_rate(diag: Floats, upper: Floats) -> float:
    """λ if phase i has the rate i·λ, to rounding, and passes everything on. Otherwise 0."""
    rate, last = (-value for value in numbers(diag[0], diag[-1]))
    if not rate or not math.isclose(last, rate * len(diag)):
        return 0.0

    rates = rate * array_module(diag).arange(1.0, len(diag) + 1)

    if _equal_but_for_rounding(-diag, rates) and _equal_but_for_rounding(upper, rates[:-1]):
        return rate
    return 0.0


def _equal_but_for_rounding(given: Floats, wanted: Floats) -> bool:
    # The exact test settles the usual case in a third of the time.
    return bool((given == wanted).all() or (np.abs(given - wanted) <= _RATE_ROUNDING * wanted).all())


def act(
    kernels: Backend, diag: Floats, upper: Floats, v: Floats, times: Floats, right: bool = False
) -> Floats:
    """The action at each time, for diag ≤ 0 and upper ≥ 0."""
    # The vector is scaled by a power of two, which is exact and is undone at the end.
    least, most = numbers(v.min(), v.max())
    exponent = math.frexp(max(most, -least))[1]
    rate = bernstein_rate(diag, upper)
    if rate:
        result = kernels.bernstein_action(_times_two_to(-exponent, v), rate * times, right)
    else:
        if not excess_growth(diag, upper):
            exponent -= _HEADROOM

        # An action from the right is one from the left with the phases in reverse.
        flip: Any = slice(None, None, -1 if right else 1)
        start = _times_two_to(-exponent, v[flip])
        result = kernels.bidiagonal_action(diag[flip].copy(), upper[flip].copy(), start, times)
        if right:
            for first, last in spans(len(times), 2**22 // len(v)):
                result[first:last] = result[first:last, ::-1].copy()

    _times_two_to(exponent, result, out=result)
    for k in np.flatnonzero(times == 0).tolist():
        result[k] = v

    if least >= 0:
        return np.maximum(result, 0, out=result)
    return result


def _times_two_to(power: int, values: Floats, out: Floats | None = None) -> Floats:
    """values·2^power. A product is several times as fast as ldexp, where the factor is a float."""
    if out is None:
        out = array_module(values).empty(values.shape)
    if abs(power) < 1000:
        return np.multiply(values, 2.0**power, out=out)
    return np.ldexp(values, power, out=out)
