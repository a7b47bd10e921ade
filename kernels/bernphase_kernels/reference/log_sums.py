"""Logarithms of Bernstein exponential sums, term by term."""

import numpy as np

from bernphase_kernels.arrays import Floats
from bernphase_kernels.threads import spans


def log_be_sum(log_coeffs: Floats, u: Floats) -> Floats:
    """The logarithm of `be_sum` for the one row exp(log_coeffs), however far below underflow."""
    n = len(log_coeffs) - 1
    logs = np.empty(len(u))
    for start, stop in spans(len(u), 2**18 // (n + 1)):
        logs[start:stop] = log_total(log_coeffs + log_weights(n, u[start:stop]))
    return logs


def log_weights(n: int, u: Floats) -> Floats:
    """log(C(n,i)·y^i·(1−y)^(n−i)) over (point, i), summed outward from the mode."""
    i = np.arange(n)
    peak = np.zeros((len(u), 1))
    with np.errstate(divide="ignore", over="ignore"):
        steps = np.log((n - i) / (i + 1)) - (u + np.log(-np.expm1(-u)))[:, None]
        above = np.cumsum(np.hstack([peak, np.minimum(steps, 0)]), axis=1, dtype=np.longdouble)
        below = np.cumsum(np.hstack([peak, np.minimum(-steps[:, ::-1], 0)]), axis=1, dtype=np.longdouble)
        logs: Floats = (above + below[:, ::-1]).astype(float)
    return logs - log_total(logs)[:, None]


def log_total(logs: Floats) -> Floats:
    """log Σ exp along the last axis."""
    largest = np.maximum(logs.max(axis=-1), np.finfo(float).min)
    with np.errstate(divide="ignore", under="ignore"):
        total: Floats = largest + np.log(np.exp(logs - largest[..., None]).sum(axis=-1))
    return total
