"""Poisson weights that neither underflow nor lose digits, whatever their mean."""

import math

import numpy as np

from bernphase_kernels.arrays import MODE_WEIGHT, Floats

# Smaller weights would soon be subnormal.
_SMALLEST = 1e-306


def poisson_reach(mean: float) -> int:
    """No weight that a float can hold lies further than this from the mode."""
    return int(39 * math.sqrt(mean)) + 260


def poisson_weights(mean: float) -> tuple[int, Floats]:
    """The first index whose weight is above 1e-306, and all such weights. They sum to 1.

    They are products of neighbours' ratios, outward from the mode, so e^(−mean) never appears.
    """
    mode = int(mean)
    reach = poisson_reach(mean)

    above = np.cumprod(np.append(MODE_WEIGHT, mean / np.arange(mode + 1, mode + reach)))
    below = np.cumprod(np.append(MODE_WEIGHT, np.arange(mode, max(mode - reach, 0), -1) / max(mean, 1)))
    weights = np.concatenate([below[:0:-1], above])

    weights /= weights.sum()
    kept = np.flatnonzero(weights > _SMALLEST)
    return mode - (len(below) - 1) + int(kept[0]), weights[kept[0] : kept[-1] + 1]
