"""Accelerated EM for many ADPHs at once, on any gradient of the host."""

from collections.abc import Callable

import numpy as np

from bernphase_kernels.arrays import Floats

# EM never leaves an exact 0.
LEAST_WEIGHT = 1e-200
_LEAST_CHANCE = 1e-12

Gradient = Callable[[Floats, Floats, Floats], tuple[Floats, Floats, Floats]]


def climb(
    gradient: Gradient, alpha: Floats, p: Floats, shares: Floats, cycles: int
) -> tuple[Floats, Floats, Floats]:
    for _ in range(cycles):
        value, alpha, p = _accelerated_em(alpha, p, shares, gradient)
    return value, alpha, p


def _em_step(alpha: Floats, p: Floats, shares: Floats, gradient: Gradient) -> tuple[Floats, Floats, Floats]:
    """The value here, and EM's next point. The expected counts follow from the gradient."""
    value, d_alpha, d_p = gradient(alpha, p, shares)
    with np.errstate(all="ignore"):
        entries = np.maximum(alpha * d_alpha, LEAST_WEIGHT)
        moves = np.cumsum(entries, axis=1)
        chances = np.clip(moves / (moves + (1 - p) * (moves / p - d_p)), _LEAST_CHANCE, 1 - 1e-12)
        usable = np.isfinite(value + moves[:, -1] + chances.sum(axis=1))[:, None]
        alpha = np.where(usable, entries / moves[:, -1:], alpha)
        p = np.where(usable, chances, p)
        return np.where(usable[:, 0], value, -np.inf), alpha, p


def _accelerated_em(
    alpha: Floats, p: Floats, shares: Floats, gradient: Gradient
) -> tuple[Floats, Floats, Floats]:
    """One cycle of SQUAREM (Varadhan and Roland, 2008), in √alpha and logit p. It never loses likelihood."""
    _, alpha1, p1 = _em_step(alpha, p, shares, gradient)
    value, alpha2, p2 = _em_step(alpha1, p1, shares, gradient)
    x0, x1, x2 = (
        np.hstack([np.sqrt(a), np.log(q / (1 - q)) / 4]) for a, q in ((alpha, p), (alpha1, p1), (alpha2, p2))
    )
    first = x1 - x0
    second = x2 - 2 * x1 + x0
    length = np.sqrt(
        (first**2).sum(axis=1, keepdims=True) / ((second**2).sum(axis=1, keepdims=True) + 1e-300)
    )
    length = np.clip(length, 1, 100)
    roots, logits = np.hsplit(x0 + 2 * length * first + length**2 * second, 2)
    weights = roots**2 + LEAST_WEIGHT
    chances = 1 / (1 + np.exp(np.clip(-4 * logits, -27, 27)))
    leap, alpha3, p3 = _em_step(weights / weights.sum(axis=1, keepdims=True), chances, shares, gradient)
    better = (leap > value)[:, None]
    return np.maximum(leap, value), *_canonical(np.where(better, alpha3, alpha2), np.where(better, p3, p2))


def _canonical(alpha: Floats, p: Floats) -> tuple[Floats, Floats]:
    """The same distributions with rising p, from which more of their neighbours can be reached.

    When neighbours a > b swap, a start at b alone becomes a start at a with chance b/a, and otherwise at both.
    """
    n = p.shape[1]
    while (p[:, :-1] > p[:, 1:]).any():
        for parity in (0, 1):
            left = np.s_[:, parity : n - 1 : 2]
            right = np.s_[:, parity + 1 : n : 2]
            kept = np.minimum(p[right] / p[left], 1)
            alpha[left], alpha[right] = alpha[left] + (1 - kept) * alpha[right], kept * alpha[right]
            p[left], p[right] = np.minimum(p[left], p[right]), np.maximum(p[left], p[right])

    return alpha, p
