"""The search for the likeliest ADPH.

The likelihood has many local maxima. So many random starts climb together by accelerated EM, the best of them
climb on, and the best few are finished with the exact gradient, which reaches equal p and p = 1 where EM only creeps
toward them.
"""

import numpy as np

from bernphase.chains.discrete.likelihood import tallied_gradient
from bernphase.fitting.discrete.adph_finish import LocalMaximum, finish
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend

#: How many candidates stay in each round, as a share of the starts, and how many EM cycles they get.
_ROUNDS = ((1, 25), (1 / 2, 35), (1 / 6, 60))
_FINALISTS = 5
# Up to this many phases × steps, an evaluation is cheap. Beyond, the starts and the cycles are cut back.
_START_WORK = 200_000
# Mean log-likelihoods this close are taken for the same maximum.
_SAME_PEAK = 1e-7


def default_starts(n: int, steps: int) -> int:
    """Fewer where each evaluation is slow, in whole groups of 16."""
    return 16 * int(np.clip(_START_WORK // (n * steps), 1, min(2 * n, 12)))


def maximise(shares: Floats, n: int, starts: int, rng: np.random.Generator, kernels: Backend) -> LocalMaximum:
    """`shares` are the data's masses at steps 1, 2, and so on. The value is the mean log-likelihood."""
    if len(shares) <= n or n == 1:
        return _closed_form(shares, n, kernels)

    alpha, p = _random_starts(shares, n, starts, rng)
    value = np.zeros(starts)
    for share, cycles in _ROUNDS:
        best = list(range(starts))
        if share < 1:
            best = _leaders(value, max(round(starts * share), 1))
        count = max(cycles // (1 + n * len(shares) // _START_WORK), 3)
        value, alpha, p = kernels.adph_climb(alpha[best], p[best], shares, count)

    finalists = _leaders(value, _FINALISTS if starts > 16 else 2)
    return max(finish(alpha[finalists], p[finalists], shares, kernels), key=lambda found: found.value)


def _closed_form(shares: Floats, n: int, kernels: Backend) -> LocalMaximum:
    """The data's own distribution if there are phases enough, and otherwise the geometric of its mean."""
    if len(shares) <= n:
        alpha = np.append(np.zeros(n - len(shares)), shares[::-1])
        p = np.ones(n)
    else:
        alpha = np.ones(1)
        p = np.minimum(1 / (shares * np.arange(1, len(shares) + 1)).sum(keepdims=True), 1)
    (value,), _, _ = tallied_gradient(kernels, alpha[None], p[None], shares)
    return LocalMaximum(alpha, p, float(value), converged=True)


def _leaders(value: Floats, count: int) -> list[int]:
    """The best candidates, with those that have only reached another's peak put last."""
    order = np.argsort(-value, kind="stable")
    with np.errstate(invalid="ignore"):
        repeats = np.append(False, -np.diff(value[order]) < _SAME_PEAK)
    return [int(k) for k in np.concatenate([order[~repeats], order[repeats]])[:count]]


def _random_starts(shares: Floats, n: int, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Chains of about the data's mean, from Erlang-like to widely spread, entered early or anywhere.

    The ranges of the draws only spread the starts. No result's accuracy rests on them.
    """
    mean = (shares * np.arange(1, len(shares) + 1)).sum()
    longest = len(shares)

    # Weights are even or lumpy, and lean toward either end of the chain.
    weights = rng.gamma(rng.choice([0.3, 1, 5], (count, 1)), size=(count, n)) + 1e-3
    weights *= np.exp(rng.uniform(-6, 3, (count, 1)) * np.linspace(0, 1, n))

    # Stays come in a few clusters, as they do at the optima.
    jumps = rng.exponential(size=(count, n)) * (rng.random((count, n)) < rng.uniform(0, 3 / n, (count, 1)))
    spread = np.log(longest / mean + 2) * rng.uniform(0.2, 1.5, (count, 1))
    stays = np.exp(np.minimum(np.cumsum(jumps + 0.01, axis=1) * spread, 30))[:, ::-1]

    # Slow phases tend to be entered rarely.
    weights *= stays ** -rng.random((count, 1))
    alpha = weights / weights.sum(axis=1, keepdims=True)

    # The waits are scaled so that, with one step for each phase that is visited, they give the data's mean.
    visits = np.cumsum(alpha, axis=1)
    spare = np.maximum(mean - visits.sum(axis=1, keepdims=True), 0.2 * mean)
    waits = stays * spare / (visits * stays).sum(axis=1, keepdims=True)
    waits[:, 0] = np.maximum(waits[:, 0], longest / 100)  # so that an outlier is within reach
    return alpha, 1 / (1 + waits)
