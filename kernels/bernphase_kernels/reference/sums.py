"""Bernstein exponential sums, term by term."""

import numpy as np

from bernphase_kernels.arrays import LARGEST_COEFFICIENT, MODE_WEIGHT, Floats
from bernphase_kernels.threads import spans


def be_sum(coeffs: Floats, u: Floats, floor: float = 0.0) -> Floats:
    """Σ_i coeffs[r, i]·C(n,i)·y^i·(1−y)^(n−i) at y = e^(−u[k]), as an array over (r, k).

    u lies in [0, inf], and may count as 0 below 1e-300 and as inf above 700. A back end may add an absolute
    error of `floor` to save work. A row that holds NaN or anything above LARGEST_COEFFICIENT gives NaN.
    """
    n = coeffs.shape[1] - 1
    usable = np.abs(coeffs).max(axis=1) <= LARGEST_COEFFICIENT
    rows = coeffs[usable]
    sums = np.full((len(coeffs), len(u)), np.nan)
    for start, stop in spans(len(u), 2**18 // (n + 1)):
        weights = binomial_weights(n, u[start:stop])
        sums[usable, start:stop] = np.einsum("ri,ki->rk", rows, weights) / weights.sum(axis=1)
    return sums


def binomial_weights(n: int, u: Floats) -> Floats:
    """Binomial weights up to a factor, as products of neighbours' ratios taken outward from the mode."""
    i = np.arange(n)
    peak = np.full((len(u), 1), MODE_WEIGHT)
    with np.errstate(divide="ignore", over="ignore", under="ignore"):
        ratios = (n - i) / (i + 1) / np.expm1(u)[:, None]
        above = np.cumprod(np.hstack([peak, np.minimum(ratios, 1)]), axis=1)
        below = np.cumprod(np.hstack([peak, np.minimum(1 / ratios[:, ::-1], 1)]), axis=1)
    weights: Floats = np.minimum(above, below[:, ::-1])
    return weights
