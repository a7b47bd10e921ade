"""Arrays of lanes, and matrix products on them."""

import numpy as np

from bernphase_kernels.arrays import Floats
from bernphase_kernels.cpu._jit import helper
from bernphase_kernels.cpu._lanes import WIDTH, flush, fma, load, splat, splat_at, store


@helper
def row_pair_products(
    coeffs: Floats, top: int, first: int, band: Floats, start: int, count: int, products: Floats
) -> None:
    """Rows top and top + 1 of `coeffs` from column `first`, times `count` rows of `band` from `start`.

    Eight AVX2 accumulators keep both FMA units busy. A third row would spill them to memory.
    """
    at0 = top * coeffs.shape[1] + first
    at1 = min(top + 1, len(coeffs) - 1) * coeffs.shape[1] + first
    sum0 = splat(0.0)
    sum1 = splat(0.0)
    for k in range(count):
        weight = load(band, (start + k) * WIDTH)
        sum0 = fma(weight, splat_at(coeffs, at0 + k), sum0)
        sum1 = fma(weight, splat_at(coeffs, at1 + k), sum1)

    store(products, 0, sum0)
    store(products, WIDTH, sum1)


def aligned_scratch(rows: int) -> Floats:
    """An array of lanes in which no load straddles two cache lines."""
    spare = np.empty(rows * WIDTH + 8)
    skip = -(np.int64(spare.ctypes.data) // 8) % 8
    return spare[skip : skip + rows * WIDTH].reshape((rows, WIDTH))


#: The same, for compiled code.
aligned_rows = helper(aligned_scratch)


@helper
def aligned_copy(rows: Floats, spare: int) -> Floats:
    """An aligned copy of the rows, with `spare` rows of zeros in front."""
    copy = aligned_rows(spare + len(rows))
    for row in range(len(copy)):
        store(copy, row * WIDTH, splat(0.0) if row < spare else load(rows, (row - spare) * WIDTH))
    return copy


@helper
def flush_rows(rows: Floats, floor: float) -> None:
    for at in range(0, rows.size, WIDTH):
        store(rows, at, flush(load(rows, at), splat(floor)))
