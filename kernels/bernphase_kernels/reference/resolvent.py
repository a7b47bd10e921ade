"""Solves with s·I − A, for a bidiagonal A."""

import numpy as np

from bernphase_kernels.arrays import Complexes, Floats


def bidiagonal_solve(diag: Floats, upper: Floats, v: Floats, shift: float) -> Floats:
    """v·(shift·I − A)^(−1), for shift > max(diag). Nothing cancels if v and upper are nonnegative."""
    x = []
    inflow = 0.0
    for start, pivot, onward in zip(v.tolist(), (shift - diag).tolist(), [*upper.tolist(), 0.0], strict=True):
        x.append((start + inflow) / pivot)
        inflow = x[-1] * onward
    return np.array(x)


def bidiagonal_transforms(diag: Floats, upper: Floats, v: Floats, weights: Floats, s: Complexes) -> Complexes:
    """v·(s·I − A)^(−1)·w for each of the two rows w of `weights` and each s, as an array over (2, s).

    The rates and s lie within 1e±150.
    """
    sums = np.zeros((2, len(s)), complex)
    inflow = np.zeros(len(s), complex)
    for j, onward in enumerate([*upper, 0.0]):
        x = (v[j] + inflow) / (s - diag[j])
        sums += weights[:, j, None] * x
        inflow = x * onward
    return sums
