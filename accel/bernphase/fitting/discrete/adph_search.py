"""The search for the likeliest ADPH.

The likelihood has many local maxima. So many random starts climb together by accelerated EM, the best of them
climb on, and the best few are finished by L-BFGS-B with the exact gradient, which reaches equal p and p = 1
where EM only creeps toward them.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from bernphase.laws.discrete.batch import gradient
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend

#: How many candidates stay in each round, as a share of the starts, and how many EM cycles they get.
_ROUNDS = ((1, 25), (1 / 2, 35), (1 / 6, 60))
_FINALISTS = 5
_LEAST_WEIGHT, _LEAST_CHANCE = 1e-200, 1e-12  # EM never leaves an exact 0
_STATIONARY = 1e-5  # the steepest slope of the mean log-likelihood at a point that has converged


@dataclass(frozen=True)
class LocalMaximum:
    alpha: Floats
    p: Floats
    value: float
    converged: bool


def default_starts(n: int, steps: int) -> int:
    """Fewer where each evaluation is slow, in whole groups of 16."""
    return 16 * int(np.clip(2e5 // (n * steps), 1, min(2 * n, 12)))


def maximise(shares: Floats, n: int, starts: int, rng: np.random.Generator, kernels: Backend) -> LocalMaximum:
    """`shares` are the data's masses at steps 1, 2, and so on. The value is the mean log-likelihood."""
    if len(shares) <= n or n == 1:
        return _closed_form(shares, n, kernels)
    alpha, p = _random_starts(shares, n, starts, rng)
    value = np.zeros(starts)
    for share, cycles in _ROUNDS:
        best = _leaders(value, max(round(starts * share), 1)) if share < 1 else np.arange(starts)
        alpha, p = alpha[best], p[best]
        for _ in range(max(cycles // (1 + n * len(shares) // 200_000), 3)):
            value, alpha, p = _accelerated_em(alpha, p, shares, kernels)
    finalists = _leaders(value, _FINALISTS if starts > 16 else 2)
    return max((_finish(alpha[k], p[k], shares, kernels) for k in finalists), key=lambda found: found.value)


def _closed_form(shares: Floats, n: int, kernels: Backend) -> LocalMaximum:
    """The data's own distribution if there are phases enough, and otherwise the geometric of its mean."""
    if len(shares) <= n:
        alpha, p = np.append(np.zeros(n - len(shares)), shares[::-1]), np.ones(n)
    else:
        alpha, p = np.ones(1), np.minimum(1 / (shares * np.arange(1, len(shares) + 1)).sum(keepdims=True), 1)
    return LocalMaximum(alpha, p, float(gradient(kernels, alpha[None], p[None], shares)[0][0]), True)


def _leaders(value: Floats, count: int) -> list[int]:
    """The best candidates, with those that have only reached another's peak put last."""
    order = np.argsort(-value, kind="stable")
    with np.errstate(invalid="ignore"):
        repeats = np.append(False, -np.diff(value[order]) < 1e-7)
    return [int(k) for k in np.concatenate([order[~repeats], order[repeats]])[:count]]


def _random_starts(shares: Floats, n: int, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Chains of about the data's mean, from Erlang-like to widely spread, entered early or anywhere."""
    mean, longest = (shares * np.arange(1, len(shares) + 1)).sum(), len(shares)
    weights = rng.gamma(rng.choice([0.3, 1, 5], (count, 1)), size=(count, n)) + 1e-3
    weights *= np.exp(rng.uniform(-6, 3, (count, 1)) * np.linspace(0, 1, n))
    # Stays come in a few clusters, as they do at the optima.
    jumps = rng.exponential(size=(count, n)) * (rng.random((count, n)) < rng.uniform(0, 3 / n, (count, 1)))
    spread = np.log(longest / mean + 2) * rng.uniform(0.2, 1.5, (count, 1))
    stays = np.exp(np.minimum(np.cumsum(jumps + 0.01, axis=1) * spread, 30))[:, ::-1]
    weights *= stays ** -rng.random((count, 1))
    alpha = weights / weights.sum(axis=1, keepdims=True)
    visits = np.cumsum(alpha, axis=1)
    spare = np.maximum(mean - visits.sum(axis=1, keepdims=True), 0.2 * mean)
    waits = stays * spare / (visits * stays).sum(axis=1, keepdims=True)
    waits[:, 0] = np.maximum(waits[:, 0], longest / 100)  # so that an outlier is within reach
    return alpha, 1 / (1 + waits)


def _em_step(alpha: Floats, p: Floats, shares: Floats, kernels: Backend) -> tuple[Floats, Floats, Floats]:
    """The value here, and EM's next point. The expected counts follow from the gradient."""
    value, d_alpha, d_p = kernels.adph_gradient(alpha, p, shares)
    with np.errstate(all="ignore"):
        entries = np.maximum(alpha * d_alpha, _LEAST_WEIGHT)
        moves = np.cumsum(entries, axis=1)
        chances = np.clip(moves / (moves + (1 - p) * (moves / p - d_p)), _LEAST_CHANCE, 1 - 1e-12)
        usable = np.isfinite(value + moves[:, -1] + chances.sum(axis=1))[:, None]
        alpha, p = np.where(usable, entries / moves[:, -1:], alpha), np.where(usable, chances, p)
        return np.where(usable[:, 0], value, -np.inf), alpha, p


def _accelerated_em(
    alpha: Floats, p: Floats, shares: Floats, kernels: Backend
) -> tuple[Floats, Floats, Floats]:
    """One cycle of SQUAREM (Varadhan and Roland, 2008), in √alpha and logit p. It never loses likelihood."""
    _, alpha1, p1 = _em_step(alpha, p, shares, kernels)
    value, alpha2, p2 = _em_step(alpha1, p1, shares, kernels)
    x0, x1, x2 = (
        np.hstack([np.sqrt(a), np.log(q / (1 - q)) / 4]) for a, q in ((alpha, p), (alpha1, p1), (alpha2, p2))
    )
    first, second = x1 - x0, x2 - 2 * x1 + x0
    length = np.sqrt(
        (first**2).sum(axis=1, keepdims=True) / ((second**2).sum(axis=1, keepdims=True) + 1e-300)
    )
    length = np.clip(length, 1, 100)
    roots, logits = np.hsplit(x0 + 2 * length * first + length**2 * second, 2)
    weights = roots**2 + _LEAST_WEIGHT
    chances = 1 / (1 + np.exp(np.clip(-4 * logits, -27, 27)))
    leap, alpha3, p3 = _em_step(weights / weights.sum(axis=1, keepdims=True), chances, shares, kernels)
    better = (leap > value)[:, None]
    return np.maximum(leap, value), *_canonical(np.where(better, alpha3, alpha2), np.where(better, p3, p2))


def _canonical(alpha: Floats, p: Floats) -> tuple[Floats, Floats]:
    """The same distributions with rising p, from which more of their neighbours can be reached.

    When neighbours a > b swap, a start at b alone becomes a start at a with chance b/a, and otherwise at both.
    """
    n = p.shape[1]
    while (p[:, :-1] > p[:, 1:]).any():
        for parity in (0, 1):
            left, right = np.s_[:, parity : n - 1 : 2], np.s_[:, parity + 1 : n : 2]
            kept = np.minimum(p[right] / p[left], 1)
            alpha[left], alpha[right] = alpha[left] + (1 - kept) * alpha[right], kept * alpha[right]
            p[left], p[right] = np.minimum(p[left], p[right]), np.maximum(p[left], p[right])
    return alpha, p


def _finish(alpha: Floats, p: Floats, shares: Floats, kernels: Backend) -> LocalMaximum:
    """L-BFGS-B in √alpha and the gaps between the log p, which turns the canonical form into a box.

    Subtracting Σ alpha from the value puts the maximum at Σ alpha = 1 with no constraint.
    """
    n = len(p)

    def unpack(x: Floats) -> tuple[Floats, Floats]:
        return x[:n] ** 2 + _LEAST_WEIGHT, np.exp(-np.minimum(np.cumsum(x[n:][::-1])[::-1], 40))

    def objective(x: Floats) -> tuple[float, Floats]:
        weights, chances = unpack(x)
        (value,), (d_alpha,), (d_p,) = kernels.adph_gradient(weights[None], chances[None], shares)
        with np.errstate(all="ignore"):
            slope = np.concatenate([2 * x[:n] * (1 - d_alpha), np.cumsum(chances * d_p)])
        return (weights.sum() - value, slope) if np.isfinite(value + slope.sum()) else (1e6, np.zeros(2 * n))

    x = np.concatenate([np.sqrt(alpha + 1e-6), np.diff(np.log(p), append=0)])
    box = [(None, None)] * n + [(0, None)] * n
    options = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 1500, "maxcor": 30}
    best = np.inf
    for _ in range(4):  # a fresh curvature estimate often gets past a stall
        found = scipy.optimize.minimize(
            objective, x, jac=True, method="L-BFGS-B", bounds=box, options=options
        )
        x, gain, best = found.x, best - found.fun, found.fun
        if gain < 1e-11:
            break
    value, slope = objective(x)
    blocked = (np.arange(2 * n) >= n) & (x == 0) & (slope > 0)
    alpha, p = unpack(x)
    converged = value < 1e6 and np.abs(slope[~blocked]).max() < _STATIONARY
    return LocalMaximum(
        alpha / alpha.sum(), p, float(alpha.sum() - value - np.log(alpha.sum())), bool(converged)
    )
