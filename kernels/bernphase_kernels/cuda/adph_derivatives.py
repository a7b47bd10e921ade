"""Derivatives of the ADPH pmf. adph.cu has the method."""

from typing import Any

from bernphase_kernels.arrays import MODE_WEIGHT, Floats, Ints
from bernphase_kernels.cuda._launch import (
    blocks,
    cupy,
    deliver,
    items_that_fit,
    launch,
    on_device,
    place_of,
    upload,
)
from bernphase_kernels.threads import spans

_MOST_THREADS = 128
_ALPHA, _P, _F, _H, _D_ALPHA, _D_P = range(6)


@on_device
def adph_jacobian(alpha: Floats, p: Floats, steps: Ints) -> tuple[Any, Any]:
    """See the reference."""
    xp, last = cupy(), int(steps[-1]) if len(steps) else 0
    items_that_fit(2 * len(steps) * len(p) + last)
    jacobian, slots = xp.empty((2, len(steps), len(p))), xp.full(last, -1, "int64")
    slots[steps - 1] = xp.arange(len(steps))
    _recur(alpha[None], p[None], slots, jacobian)
    return jacobian[0], jacobian[1]


def adph_gradient(alpha: Floats, p: Floats, weights: Floats) -> tuple[Any, Any, Any]:
    """See the reference."""
    place, (count, n), per_step = place_of(alpha, p, weights), p.shape, upload(weights)
    value, d_alpha, d_p = place.empty(count), place.empty((count, n)), place.empty((count, n))
    for start, stop in spans(count, items_that_fit(16 * (n + _MOST_THREADS))):
        chances = upload(p[start:stop])
        logs, planes = _recur(upload(alpha[start:stop]), chances, per_step, None)
        value[start:stop] = deliver(logs[:, 0], place)
        d_alpha[start:stop] = deliver(planes[:, _D_ALPHA], place)
        d_p[start:stop] = deliver(planes[:, _D_P] / chances, place)
    return value, d_alpha, d_p


def _recur(alpha: Any, p: Any, per_step: Any, jacobian: Any) -> tuple[Any, Any]:
    """`per_step` is the Jacobian's slots, or the weights if there is no Jacobian. Idle phases go in front."""
    xp, (count, n) = cupy(), p.shape
    threads = min(32 * blocks(n, 32), _MOST_THREADS)
    rows = blocks(n, threads)
    planes, logs = xp.zeros((count, 6, threads * rows)), xp.zeros((count, 2))
    planes[:, _P] = 1.0
    planes[:, _ALPHA, -n:], planes[:, _P, -n:], planes[:, _F, -1] = alpha, p, p[:, -1] * MODE_WEIGHT
    state = xp.ascontiguousarray(planes.reshape(count, 6, threads, rows).transpose(0, 1, 3, 2))
    for start, stop in spans(len(per_step), blocks(2**18, rows)):
        inputs = (per_step[start:stop], None) if jacobian is None else (None, per_step[start:stop])
        sizes = rows, n, stop - start, 0 if jacobian is None else jacobian.shape[1]
        launch("adph.adph_derivatives", (count,), threads, state, *inputs, logs, jacobian, *sizes)
    return logs, state.transpose(0, 1, 3, 2).reshape(count, 6, -1)[:, :, -n:]
