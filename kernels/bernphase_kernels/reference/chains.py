"""Uniformization of a general sparse chain: its steps, and their Poisson mixtures."""

import numpy as np

from bernphase_kernels.arrays import Floats, Ints
from bernphase_kernels.poisson import poisson_weights


def chain_steps(starts: Ints, sources: Ints, chances: Floats, leave: Floats, x: Floats, steps: int) -> Floats:
    """x and the `steps` vectors after it, one per row.

    In a step, state j loses the share leave[j], and gains chances[e] of state sources[e] for each e in
    starts[j]:starts[j+1]. Taking the loss, not 1 − leave, keeps a slow state's rate to full precision.
    """
    targets = np.repeat(np.arange(len(x)), np.diff(starts))
    history = np.empty((steps + 1, len(x)))
    history[0] = x
    for k in range(steps):
        inflow = np.bincount(targets, chances * x[sources], len(x))
        x = x - leave * x + inflow
        history[k + 1] = x
    return history


def poisson_sums(sequence: Floats, means: Floats) -> Floats:
    """Σ_k Poisson(k; mean)·sequence[k] for each mean. The sequence lies in [0, 1], and its last value goes on."""
    sums = np.empty(len(means))
    for m, mean in enumerate(means):
        first, weights = poisson_weights(mean)
        sums[m] = (weights * sequence.take(np.arange(first, first + len(weights)), mode="clip")).sum()
    return sums
