"""The dense exponential of a bidiagonal matrix: our kernel for Taylor's series, and cuBLAS for the squarings."""

import math
from typing import Any

from bernphase_kernels.arrays import Floats
from bernphase_kernels.cuda._launch import blocks, cupy, items_that_fit, launch, on_device
from bernphase_kernels.stepping import squarings


@on_device
def bidiagonal_expm(diag: Floats, upper: Floats, t: float) -> Any:
    """See the reference."""
    xp = cupy()
    n = len(diag)
    count = squarings(diag, t)
    items_that_fit(2 * n * n)
    matrix = xp.zeros((n, n))
    step = math.ldexp(t, -count)
    launch("bidiagonal.taylor_band", (blocks(n, 64),), 64, diag, upper, matrix, n, step, -float(diag.min()))

    for level in range(count + 1):
        if level:
            matrix = matrix @ matrix
        xp.fill_diagonal(matrix, xp.exp(diag * math.ldexp(step, level)))
    return matrix
