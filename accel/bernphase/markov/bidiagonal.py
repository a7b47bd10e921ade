"""The exponential of one upper bidiagonal matrix, and its action on a vector."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bernphase.inputs.checks import numbers
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend
from bernphase_kernels.devices import array_module
from bernphase_kernels.stepping import excess_growth
from bernphase_kernels.threads import spans

# A contraction's vector is scaled up to here, so that what passes through a fast phase does not underflow.
_HEADROOM = 400
# The share by which a rate that was computed as i·λ may differ from ours.
_RATE_ROUNDING = 5e-16


def exponentiate(kernels: Backend, diag: Floats, upper: Floats, times: Floats, result: Floats) -> None:
    """Fill `result` with the dense exponential at each time, for diag ≤ 0 and upper ≥ 0."""
    rate = bernstein_rate(diag, upper)
    for out, time in zip(result, times.tolist(), strict=True):
        if rate or not time:
            out[:] = kernels.bernstein_expm(diag, rate * time)
        else:
            out[:] = kernels.bidiagonal_expm(diag, upper, time)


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
