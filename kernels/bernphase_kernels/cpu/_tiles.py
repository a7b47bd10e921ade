"""Groups points into tiles of up to 16 whose binomial weights peak close together."""

import math

import numpy as np

from bernphase_kernels.arrays import Floats, Ints
from bernphase_kernels.cpu._jit import helper
from bernphase_kernels.cpu._lanes import WIDTH

# A bucket is 0.5 to 0.7 standard deviations of the weights wide, so a tile spans at most 8 of them.
_BUCKETS_PER_TILE = 10


@helper
def _bucket(n: int, per_side: int, growth: float) -> int:
    """√(n·p), p = min(y, 1−y), moves by about one half for each standard deviation."""
    bucket = int(4 * math.sqrt(n * min(growth, 1.0) / (1 + growth)))
    if growth < 1:
        return bucket + per_side
    return bucket


@helper
def _buckets_per_side(n: int) -> int:
    return int(4 * math.sqrt(n / 2)) + 2 + _BUCKETS_PER_TILE


@helper
def sort_into_tiles(n: int, growth: Floats, order: Ints, bounds: Ints) -> int:
    """Counting sort by growth = e^u − 1. Tile k holds the points order[bounds[k]:bounds[k+1]]. Returns how many.

    No tile mixes growth < 1 with growth ≥ 1.
    """
    per_side = _buckets_per_side(n)
    bounds[0] = 0
    buckets = np.empty(len(growth), np.int32)
    for k in range(len(growth)):
        buckets[k] = _bucket(n, per_side, growth[k])

    ends = np.zeros(2 * per_side + 1, np.int64)
    for bucket in buckets:
        ends[bucket + 1] += 1

    for b in range(2 * per_side):
        ends[b + 1] += ends[b]
    for k in range(len(growth)):
        order[ends[buckets[k]]] = k
        ends[buckets[k]] += 1

    # A tile ends when it is full, or when it would span too many buckets.
    tiles = 0
    first = 0
    while bounds[tiles] < len(growth):
        while ends[first] <= bounds[tiles]:
            first += 1
        bounds[tiles + 1] = min(bounds[tiles] + WIDTH, ends[first + _BUCKETS_PER_TILE])
        tiles += 1

    return tiles
