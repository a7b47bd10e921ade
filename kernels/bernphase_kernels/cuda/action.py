"""A vector times the exponential of a bidiagonal matrix. `stepping` explains the two methods."""

from typing import Any

from bernphase_kernels.arrays import Floats
from bernphase_kernels.cuda._launch import blocks, cupy, items_that_fit, launch, on_device, upload, waves
from bernphase_kernels.cuda._stencil import run_stencil
from bernphase_kernels.poisson import poisson_weights
from bernphase_kernels.stepping import FAST_PHASE, RADAU, STAGES, collocation_steps
from bernphase_kernels.threads import spans

_PHASES, _CHUNK = 8, 64


@on_device
def bidiagonal_action(diag: Floats, upper: Floats, v: Floats, t: float) -> Any:
    """See the reference."""
    steps = collocation_steps(diag, upper, t)
    return _collocate(diag, upper, v, t, steps) if steps else _uniformize(diag, upper, v, t)


def _uniformize(diag: Floats, upper: Floats, v: Floats, t: float) -> Any:
    xp, pace = cupy(), -float(diag.min())
    first, window = poisson_weights(pace * t)
    weights, result = xp.concatenate([xp.zeros(first), upload(window)]), xp.zeros(len(v))
    run_stencil(
        v[None].copy(),
        -diag / pace,
        xp.concatenate([upper / pace, xp.zeros(1)]),
        len(weights),
        weights,
        result,
    )
    return result


def _collocate(diag: Floats, upper: Floats, v: Floats, t: float, steps: int) -> Any:
    xp, radau = cupy(), upload(RADAU)
    decays, gains = diag * (-t / steps), xp.concatenate([xp.zeros(1), upper * (t / steps)])
    stages, result = xp.zeros((steps, STAGES)), v.copy()
    for start, stop in spans(len(v), items_that_fit(4 * STAGES * STAGES)):
        z = decays[start:stop, None, None]
        damping = xp.linalg.inv(xp.eye(STAGES) + z * radau)
        solutions = xp.ascontiguousarray(xp.where(z > FAST_PHASE, damping, radau @ damping))
        arrays = decays[start:stop], gains[start:stop], solutions, result[start:stop], stages
        for wave, first, count in waves(blocks(stop - start, _PHASES), blocks(steps, _CHUNK)):
            launch(
                "bidiagonal.collocation_wave",
                (count,),
                _PHASES * STAGES,
                *arrays,
                stop - start,
                steps,
                wave,
                first,
            )
    return result
