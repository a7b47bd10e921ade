"""The exponential of the Bernstein generator. binomial.cu has the method."""

from typing import Any

from bernphase_kernels.arrays import Floats
from bernphase_kernels.cuda._launch import blocks, cupy, items_that_fit, launch, on_device

_THREADS = 128


@on_device
def bernstein_expm(rates: Floats, u: float) -> Any:
    """See the reference."""
    n = len(rates)
    items_that_fit(n * n)
    if not u:
        return cupy().eye(n)
    matrix = cupy().empty((n, n))
    launch("binomial.bernstein_matrix", (blocks(n, _THREADS), n), _THREADS, matrix, n, float(u))
    return matrix


@on_device
def bernstein_action(v: Floats, u: float, right: bool) -> Any:
    """See the reference."""
    result = v.copy()
    if u:
        launch(
            "binomial.bernstein_action",
            (blocks(len(v), _THREADS),),
            _THREADS,
            v,
            result,
            len(v),
            float(u),
            right,
        )
    return result
