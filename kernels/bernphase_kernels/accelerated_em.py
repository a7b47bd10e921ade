"""Accelerated EM for many ADPHs at once, on any gradient of the host."""

from collections.abc import Callable

import numpy as np

from bernphase_kernels.arrays import Floats

# EM never leaves an exact 0.
LEAST_WEIGHT = 1e-200

# Each p stays this far inside (0, 1), where its logit is finite. The largest logit is about the logarithm of that.
_LEAST_CHANCE = 1e-12
_LARGEST_LOGIT = 27

# This keeps the length of a leap finite where the steps do not bend.
_LEAST_BEND = 1e-300
_LONGEST_LEAP = 100

Gradient = Callable[[Floats, Floats, Floats], tuple[Floats, Floats, Floats]]


def climb(
    gradient: Gradient, alpha: Floats, p: Floats, shares: Floats, cycles: int
) -> tuple[Floats, Floats, Floats]:
    """So many cycles for each row: a log-likelihood that it has reached, and its alpha and p."""
    for _ in range(cycles):
        value, alpha, p = _accelerated_em(alpha, p, shares, gradient)
    return value, alpha, p


def _em_step(alpha: Floats, p: Floats, shares: Floats, gradient: Gradient) -> tuple[Floats, Floats, Floats]:
    """The value here, and EM's next point. The expected counts follow from the gradient."""
    value, d_alpha, d_p = gradient(alpha, p, shares)
    with np.errstate(all="ignore"):
        # The expected entries into each phase, and the moves out of it. The new p is moves over moves and stays.
        entries = np.maximum(alpha * d_alpha, LEAST_WEIGHT)
        moves = np.cumsum(entries, axis=1)
        chances = np.clip(moves / (moves + (1 - p) * (moves / p - d_p)), _LEAST_CHANCE, 1 - _LEAST_CHANCE)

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
    x0 = _coordinates(alpha, p)
    x1 = _coordinates(alpha1, p1)
    x2 = _coordinates(alpha2, p2)

    # Leap along the parabola through the three points, by |first difference|/|second difference|.
    first = x1 - x0
    second = x2 - 2 * x1 + x0
    length = np.sqrt(
        (first**2).sum(axis=1, keepdims=True) / ((second**2).sum(axis=1, keepdims=True) + _LEAST_BEND)
    )
    length = np.clip(length, 1, _LONGEST_LEAP)
    roots, logits = np.hsplit(x0 + 2 * length * first + length**2 * second, 2)

    weights = roots**2 + LEAST_WEIGHT
    chances = 1 / (1 + np.exp(np.clip(-4 * logits, -_LARGEST_LOGIT, _LARGEST_LOGIT)))
    leap, alpha3, p3 = _em_step(weights / weights.sum(axis=1, keepdims=True), chances, shares, gradient)

    # A leap that lost is dropped for the two plain steps.
    better = (leap > value)[:, None]
    alpha, p = _canonical(np.where(better, alpha3, alpha2), np.where(better, p3, p2))
    return np.maximum(leap, value), alpha, p


def _coordinates(alpha: Floats, p: Floats) -> Floats:
    """A quarter of the logit moves about as far as p does."""
    return np.hstack([np.sqrt(alpha), np.log(p / (1 - p)) / 4])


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
            alpha[left] += (1 - kept) * alpha[right]
            alpha[right] *= kept

            slower = np.minimum(p[left], p[right])
            p[right] = np.maximum(p[left], p[right])
            p[left] = slower

    return alpha, p
