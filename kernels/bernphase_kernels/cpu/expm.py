"""The dense exponential of a bidiagonal matrix, by scaling and squaring on nonnegative terms.

Taylor's series fills a narrow band, and each squaring visits only the triangle's band that has not
underflowed. With the diagonal set exactly, an entry m places above it gains at most about m ulps per squaring,
and in practice far fewer.
"""

import functools
import math

import numpy as np

from bernphase_kernels.arrays import Floats
from bernphase_kernels.cpu._blocks import aligned_rows, row_pair_products
from bernphase_kernels.cpu._jit import kernel
from bernphase_kernels.cpu._lanes import WIDTH, load, store
from bernphase_kernels.stepping import TAYLOR_TERMS, squarings
from bernphase_kernels.threads import run_tasks, spans


def bidiagonal_expm(diag: Floats, upper: Floats, t: float) -> Floats:
    """See the reference."""
    n = len(diag)
    count = squarings(diag, t)
    step = math.ldexp(t, -count)
    matrix, square = np.zeros((2, n, n + -n % WIDTH))
    _taylor(diag, upper, step, matrix)
    band = TAYLOR_TERMS
    tasks = spans(n, max(WIDTH, 2**26 // n**2 // WIDTH * WIDTH))

    for _ in range(count):
        np.fill_diagonal(matrix, np.exp(diag * step))
        # The band never narrows, so each square overwrites all that is left in its buffer.
        band = max(band, *run_tasks(functools.partial(_square, matrix, band, square), tasks))
        matrix, square = square, matrix
        step *= 2

    np.fill_diagonal(matrix, np.exp(diag * t))
    return matrix[:, :n].copy()


@kernel("f1 f1 f f2!")
def _taylor(diag: Floats, upper: Floats, step: float, matrix: Floats) -> None:
    """e^(step·A), row by row, by Horner's rule on the series of A + pace·I, which has no negative entry."""
    n = len(diag)
    pace = -diag.min()
    for i in range(n):
        row = matrix[i]
        last = min(i + TAYLOR_TERMS, n - 1)
        row[i] = 1.0
        for k in range(TAYLOR_TERMS, 0, -1):
            for j in range(last, i, -1):
                row[j] = (row[j] * ((diag[j] + pace) * step) + row[j - 1] * (upper[j - 1] * step)) / k
            row[i] = 1 + row[i] * ((diag[i] + pace) * step) / k
        for j in range(i, last + 1):
            row[j] *= math.exp(-pace * step)


def _square(matrix: Floats, band: int, square: Floats, span: tuple[int, int]) -> int:
    return _square_columns(matrix, band, *span, square)


@kernel("f2 i i i f2!")
def _square_columns(matrix: Floats, band: int, start: int, stop: int, square: Floats) -> int:
    """Columns start..stop of the square. Returns how far above the diagonal they have nonzero entries."""
    n, length = matrix.shape
    panel = aligned_rows(band + WIDTH)
    products = np.empty((2, WIDTH))
    reach = 0
    for j in range(start, stop, WIDTH):
        low = max(j - band, 0)
        high = min(j + WIDTH, n)
        for k in range(low, high):
            store(panel, (k - low) * WIDTH, load(matrix, k * length + j))

        for top in range(max(j - 2 * band, 0), high, 2):
            first = max(low, top)
            last = min(high, top + band + 2)
            row_pair_products(matrix, top, first, panel, first - low, last - first, products)
            for i in range(top, min(top + 2, high)):
                store(square, i * length + j, load(products, (i - top) * WIDTH))
                for lane in range(WIDTH - 1, max(reach + i - j, -1), -1):
                    if products[i - top, lane]:
                        reach = j + lane - i
                        break

    return reach
