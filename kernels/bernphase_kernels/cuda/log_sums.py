"""Logarithms of Bernstein exponential sums. binomial.cu has the method."""

import math
from typing import Any

from bernphase_kernels.arrays import Floats
from bernphase_kernels.cuda._launch import (
    blocks,
    cupy,
    deliver,
    in_launches,
    items_that_fit,
    launch,
    place_of,
    upload,
)

_GROUP = 64


def log_be_sum(log_coeffs: Floats, u: Floats) -> Any:
    """See the reference."""
    xp = cupy()
    place = place_of(log_coeffs, u)
    n = len(log_coeffs) - 1
    result = place.empty(len(u))
    row = xp.full(_GROUP * blocks(n + 1, _GROUP), -math.inf)
    row[: n + 1] = upload(log_coeffs)
    peaks = row.reshape(-1, _GROUP).argmax(axis=1)

    for first, last in in_launches(len(u), 100 * len(row), items_that_fit(2)):  # at worst, every term matters
        logs = xp.empty(last - first)
        launch("binomial.log_be_sums", (len(logs),), 64, row, peaks, upload(u[first:last]), logs, n)
        result[first:last] = deliver(logs, place)
    return result
