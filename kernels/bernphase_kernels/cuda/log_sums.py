"""Logarithms of Bernstein exponential sums. binomial.cu has the method."""

from typing import Any

from bernphase_kernels.arrays import Floats
from bernphase_kernels.cuda._launch import cupy, deliver, items_that_fit, launch, place_of, upload
from bernphase_kernels.threads import spans


def log_be_sum(log_coeffs: Floats, u: Floats) -> Any:
    """See the reference."""
    place, row = place_of(log_coeffs, u), upload(log_coeffs)
    result = place.empty(len(u))
    for first, last in spans(len(u), items_that_fit(2)):
        logs = cupy().empty(last - first)
        launch("binomial.log_be_sums", (len(logs),), 64, row, upload(u[first:last]), logs, len(row) - 1)
        result[first:last] = deliver(logs, place)
    return result
