"""The densities of phases in series, and their derivatives in the rates. series_basis.cu has the method."""

from typing import Any

from bernphase_kernels.arrays import Floats
from bernphase_kernels.cuda._launch import blocks, cupy, deliver_all, items_that_fit, launch, place_of, upload
from bernphase_kernels.stepping import series_plan

_THREADS = 128


def series_basis(rates: Floats, alpha: Floats, x: Floats) -> tuple[Any, ...]:
    """See the reference. The fits that call it hold their arrays on the host."""
    xp = cupy()
    place = place_of(rates, alpha, x)
    size = len(alpha) + len(rates)
    terms, levels = series_plan(rates, x)
    items_that_fit(size * (levels * size + len(x)))
    chain = (
        upload(rates),
        upload(alpha),
        len(rates),
        len(alpha),
        float(rates.max()),
        float(rates.min()),
        terms,
    )
    powers = xp.zeros((levels, size, size))
    power_logs = xp.empty(levels)
    launch("series_basis.series_powers", (1,), _THREADS, *chain, powers, power_logs, levels)
    states = xp.zeros((size, len(x)))
    logs = xp.empty(len(x))
    points = upload(x), states, logs, len(x)
    grid = (blocks(len(x), _THREADS),)
    launch("series_basis.series_points", grid, _THREADS, *chain, powers, power_logs, levels, *points)
    return deliver_all((xp.ascontiguousarray(states.transpose()), logs), place)
