"""Uniformization of a general sparse chain: its steps, and their Poisson mixtures.

All terms are nonnegative, and a step adds about one rounding error per entry. The Poisson weights are
products of ratios outward from the mode, down to underflow, divided by their own sum.
"""

import numpy as np

from bernphase_kernels.arrays import MODE_WEIGHT, Floats, Ints
from bernphase_kernels.cpu._jit import kernel
from bernphase_kernels.threads import run_all, spans

# A walk ends where its weights underflow, or are under the second share of its sum.
_NEGLIGIBLE = MODE_WEIGHT * 1e-306
_CUT = 2.0**-60

# Subnormal numbers are slow, and never decay, so smaller values are flushed to 0.
_FLUSH = 1e-307


def chain_steps(starts: Ints, sources: Ints, chances: Floats, leave: Floats, x: Floats, steps: int) -> Floats:
    """See the reference."""
    history = np.empty((steps + 1, len(x)))
    history[0] = x
    _steps(starts, sources, chances, leave, history)
    return history


@kernel("i1 i1 f1 f1 f2!")
def _steps(starts: Ints, sources: Ints, chances: Floats, leave: Floats, history: Floats) -> None:
    for k in range(len(history) - 1):
        x = history[k]
        following = history[k + 1]
        for j in range(len(x)):
            gained = 0.0
            for e in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                gained += chances[e] * x[np.uint64(sources[e])]
            value = x[j] - leave[j] * x[j] + gained
            following[j] = value if value > _FLUSH else 0.0


def poisson_sums(sequence: Floats, means: Floats) -> Floats:
    """See the reference."""
    sums = np.empty(len(means))
    run_all(lambda span: _mix(sequence, means[slice(*span)], sums[slice(*span)]), spans(len(means), 1024))
    return sums


@kernel("f1 f1 f1!")
def _mix(sequence: Floats, means: Floats, sums: Floats) -> None:
    last = len(sequence) - 1
    for m, mean in enumerate(means):
        mode = int(mean)
        mass = MODE_WEIGHT
        total = MODE_WEIGHT * sequence[min(mode, last)]

        for step in (1, -1):
            k = mode
            weight = MODE_WEIGHT
            while k + step >= 0 and weight > max(_CUT * total, _NEGLIGIBLE):
                weight *= mean / (k + 1) if step > 0 else k / mean
                k += step
                mass += weight
                total += weight * sequence[min(k, last)]
        sums[m] = total / mass
