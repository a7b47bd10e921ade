"""Building blocks for matrix products on lanes."""

import numpy as np

from bernphase_kernels.arrays import Floats
from bernphase_kernels.cpu._jit import helper
from bernphase_kernels.cpu._lanes import WIDTH, fma, load, splat, splat_at, store


@helper
def three_row_products(
    coeffs: Floats, top: int, first: int, band: Floats, start: int, count: int, products: Floats
) -> None:
    """Rows top..top+2 of `coeffs` from column `first`, times `count` rows of `band` from `start`.

    That makes twelve AVX2 accumulators, which keep both FMA units busy.
    """
    last_row, length = len(coeffs) - 1, coeffs.shape[1]
    at0 = top * length + first
    at1 = min(top + 1, last_row) * length + first
    at2 = min(top + 2, last_row) * length + first
    sum0 = sum1 = sum2 = splat(0.0)
    for k in range(count):
        weight = load(band, (start + k) * WIDTH)
        sum0 = fma(weight, splat_at(coeffs, at0 + k), sum0)
        sum1 = fma(weight, splat_at(coeffs, at1 + k), sum1)
        sum2 = fma(weight, splat_at(coeffs, at2 + k), sum2)
    store(products, 0, sum0)
    store(products, WIDTH, sum1)
    store(products, 2 * WIDTH, sum2)


@helper
def aligned_rows(rows: int) -> Floats:
    """An array of lanes in which no load straddles two cache lines."""
    spare = np.empty(rows * WIDTH + 8)
    skip = -(np.int64(spare.ctypes.data) // 8) % 8
    return spare[skip : skip + rows * WIDTH].reshape((rows, WIDTH))
