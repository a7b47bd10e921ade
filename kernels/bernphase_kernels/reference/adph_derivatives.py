"""Derivatives of the ADPH pmf f(k) in O(n) per step, with alpha and p as free variables.

The adjoint vector f_i(k), the pmf from phase i, obeys f_i(k+1) = (1−p_i)·f_i(k) + p_i·f_(i+1)(k), and is
∂f/∂alpha_i. With G_j = Σ_(i≤j) alpha_i·f_i, and H_j(k+1) = (1−p_j)·H_j(k) + p_j·G_j(k) for G_j delayed by
a second copy of phase j, ∂f/∂p_j = (G_j − H_j)/p_j. All of these run forward in k, so no history is kept.
"""

import numpy as np

from bernphase_kernels.accelerated_em import climb
from bernphase_kernels.arrays import MODE_WEIGHT, Floats, Ints


def adph_jacobian(alpha: Floats, p: Floats, steps: Ints) -> tuple[Floats, Floats]:
    """∂f/∂alpha and ∂f/∂p for one chain, with one row for each of the rising, distinct steps ≥ 1."""
    d_alpha, d_p = np.empty((2, len(steps), len(p)))
    f = np.append(np.zeros(len(p) - 1), p[-1] * MODE_WEIGHT)
    h = np.zeros(len(p))
    k = 1
    for row, wanted in enumerate(steps):
        for _ in range(wanted - k):
            h = (1 - p) * h + p * np.cumsum(alpha * f)
            f = (1 - p) * f + p * np.append(f[1:], 0)
        d_alpha[row] = f / MODE_WEIGHT
        d_p[row] = (np.cumsum(alpha * f) - h) / p / MODE_WEIGHT
        k = wanted

    return d_alpha, d_p


def adph_climb(alpha: Floats, p: Floats, shares: Floats, cycles: int) -> tuple[Floats, Floats, Floats]:
    """Cycles of accelerated EM for each row: a log-likelihood that it has reached, and its canonical alpha and p."""
    return climb(adph_gradient, alpha, p, shares, cycles)


def adph_gradient(alpha: Floats, p: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Σ_k weights[k−1]·log f(k) and its derivatives in alpha and p, for each row of those.

    This version works in logarithms. Another back end may give a NaN value where f(k) is out of its range.
    """
    value = np.zeros(len(p))
    d_alpha, d_p = np.zeros((2, *p.shape))
    with np.errstate(all="ignore"):
        log_alpha = np.log(alpha)
        move = np.log(p)
        stay = np.log1p(-p)
        f, h = np.full((2, *p.shape), -np.inf)
        f[:, -1] = move[:, -1]
        scale = np.zeros(len(p))

        for weight in weights:
            g = np.logaddexp.accumulate(log_alpha + f, axis=1)
            if weight:
                total = g[:, -1:]
                value += weight * (total[:, 0] + scale)
                d_alpha += weight * np.exp(f - total)
                d_p += weight * (np.exp(g - total) - np.exp(h - total)) / p

            h = np.logaddexp(stay + h, move + g)
            onward = move[:, :-1] + f[:, 1:]
            f += stay
            f[:, :-1] = np.logaddexp(f[:, :-1], onward)

            # Logarithms near 0 round least.
            drift = np.trunc(np.nan_to_num(f.max(axis=1, keepdims=True), neginf=0))
            f = f - drift
            h = h - drift
            scale = scale + drift[:, 0]

    return value, d_alpha, d_p


def step_totals(steps: Ints, weights: Floats, count: int) -> Floats:
    """The sum of the weights at each step below `count`."""
    return np.asarray(np.bincount(steps, weights, count), float)
