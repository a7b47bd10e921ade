"""Moments and the generating function of a discrete chain in series, in O(n) each and in steps."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bernphase.chains.phase_law import mixture_shape
from bernphase.chains.weights import first_entered
from bernphase.summation import remaining_sum
from bernphase_kernels.arrays import Floats
from bernphase_kernels.threads import spans


def factorial_moments(alpha: Floats, p: Floats, highest: int) -> Floats:
    """E X(X−1)…(X−r+1) for r = 0..highest, from differentiating (1 − q·z)·G_i = p·z·G_(i+1) at z = 1."""
    entered = alpha > 0
    from_phase = np.ones(len(p) + 1)
    moments = [1.0]
    with np.errstate(all="ignore"):
        for r in range(1, highest + 1):
            own = np.where(p < 1, (1 - p) / p * from_phase[:-1], 0)
            from_phase = np.append(remaining_sum(r * (from_phase[1:] + own)), 0)
            moments.append((alpha * from_phase[:-1])[entered].sum())

    return np.array(moments)


def raw_moment(alpha: Floats, p: Floats, order: int) -> float:
    """E X^k = Σ S(k, r)·E X(X−1)…(X−r+1), with Stirling's numbers of the second kind."""
    stirling = special.stirling2(order, np.arange(order + 1), exact=True)
    factorial = factorial_moments(alpha, p, order).tolist()
    return sum(float(count) * moment for count, moment in zip(stirling, factorial, strict=True) if count)


def shape(alpha: Floats, atom: float, p: Floats) -> tuple[float, float, float]:
    """The standard deviation, skewness and excess kurtosis, from the cumulants of the geometric stays."""
    unit = max(float((alpha * remaining_sum(1 / p)).sum()), 1.0)
    q = 1 - p
    stay = 1 / (p * unit)
    each = np.array([stay, q * stay**2, q * (1 + q) * stay**3, q * (1 + q * (4 + q)) * stay**4])
    deviation, skewness, kurtosis = mixture_shape(
        np.append(alpha, atom), remaining_sum(np.pad(each, [(0, 0), (0, 1)]))
    )
    return deviation * unit, skewness, kurtosis


def generating_function(alpha: Floats, atom: float, p: Floats, z: NDArray[Any]) -> NDArray[Any]:
    """E z^X. From phase i it is Π p·z/(1 − q·z) over that phase and the later ones."""
    first = first_entered(alpha)
    alpha = alpha[first:][::-1]
    p = p[first:][::-1]
    values = np.empty_like(z)
    with np.errstate(all="ignore"):
        for start, stop in spans(len(z), 2**18 // len(p)):
            moving = p * z[start:stop, None]
            passages = np.cumprod(moving / (1 - z[start:stop, None] + moving), axis=1)
            values[start:stop] = atom + (passages * alpha).sum(axis=1)

    if np.iscomplexobj(z):
        return values
    return np.where(np.abs(z) * (1 - p.min()) >= 1, np.inf, values)
