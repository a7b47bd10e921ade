"""Derivatives of the ADPH pmf, and EM on them. adph.cu, adph_tiles.cu and adph_em.cu have the methods."""

from typing import Any

from bernphase_kernels.arrays import MODE_WEIGHT, Floats, Ints
from bernphase_kernels.cuda._launch import (
    MOST_GRID_ROWS,
    WARP,
    blocks,
    cupy,
    deliver_all,
    in_launches,
    items_that_fit,
    launch,
    on_device,
    place_of,
    rows_of,
    upload,
)
from bernphase_kernels.threads import spans

_MOST_THREADS = 128
#: A longer chain is cut into tiles. A tile's block also carries the next phases, one for each step in a launch.
_ONE_BLOCK = 1024
TILE_THREADS = 256
HALO = 64
# The flops of a step. A thread has its two trees, the warps' sums and a division, and each of its phases eight
# products.
# A tiled chain is run twice, with a longer running sum, and each block adds up a total of every other.
_THREAD_FLOPS = 40
_PHASE_FLOPS = 20
_TILED_FLOPS = 100
# One block takes no more steps for one phase in a launch, as each waits for the one before.
_MOST_SERIAL_STEPS = 2**18


@on_device
def adph_jacobian(alpha: Floats, p: Floats, steps: Ints) -> tuple[Any, Any]:
    """See the reference."""
    xp = cupy()
    if len(steps):
        last = int(steps[-1])
    else:
        last = 0

    items_that_fit(2 * len(steps) * len(p) + last)
    jacobian = xp.empty((2, len(steps), len(p)))
    slots = xp.full(last, -1, "int64")
    slots[steps - 1] = xp.arange(len(steps))
    _recur(alpha[None], p[None], None, slots, jacobian)
    return jacobian[0], jacobian[1]


def adph_gradient(alpha: Floats, p: Floats, weights: Floats) -> tuple[Any, ...]:
    """See the reference."""
    place = place_of(alpha, p, weights)
    n = p.shape[1]
    per_step = upload(weights)
    parts = [
        deliver_all((_recur(rows_of(alpha, *span), rows_of(p, *span), per_step),), place)[0]
        for span in _chains_at_once(*p.shape)
    ]
    if len(parts) == 1:
        found = parts[0]
    else:
        found = place.concatenate(parts)

    return found[:, 2 * n], found[:, :n], found[:, n : 2 * n]


def adph_climb(alpha: Floats, p: Floats, shares: Floats, cycles: int) -> tuple[Any, ...]:
    """See the reference."""
    xp = cupy()
    place = place_of(alpha, p, shares)
    n = p.shape[1]
    per_step = upload(shares)
    parts = []

    for span in _chains_at_once(*p.shape):
        count = span[1] - span[0]
        points = xp.empty((4, 2, count, n))
        values = xp.empty(count)
        points[0, 0] = rows_of(alpha, *span)
        points[0, 1] = rows_of(p, *span)
        for stage in (0, 1, 3) * cycles:
            slopes = _recur(points[stage, 0], points[stage, 1], per_step)
            launch("adph_em.em_stage", (blocks(count, 32),), 32, points, slopes, values, count, n, stage)
        parts.append(deliver_all((values, points[0, 0], points[0, 1]), place))

    return tuple(map(place.concatenate, zip(*parts, strict=True)))


@on_device
def step_totals(steps: Ints, weights: Floats, count: int) -> Any:
    """See the reference. CuPy's bincount adds atomically, in an order that changes from run to run."""
    xp = cupy()
    order = xp.argsort(steps)
    totals = xp.empty(count)
    bounds = xp.searchsorted(steps[order], xp.arange(count + 1))
    launch("adph_em.step_totals", (blocks(count, 128),), 128, weights, order, bounds, totals, count)
    return totals


def _chains_at_once(count: int, n: int) -> list[tuple[int, int]]:
    most = min(items_that_fit(16 * (n + _MOST_THREADS)), MOST_GRID_ROWS)
    tiles = blocks(n, TILE_THREADS - HALO)
    return in_launches(count, HALO * tiles * (_TILED_FLOPS * TILE_THREADS + tiles), most)


def _recur(alpha: Any, p: Any, weights: Any, slots: Any = None, jacobian: Any = None) -> Any:
    """For each chain: ∂/∂alpha, ∂/∂p, the value and a scale. With `slots` in place of weights, it fills `jacobian`."""
    xp = cupy()
    count, n = p.shape
    steps = len(slots if weights is None else weights)
    found = xp.zeros((count, 2 * n + 2))
    if jacobian is None:
        rows = 0
    else:
        rows = jacobian.shape[1]
    if n <= _ONE_BLOCK:
        threads = min(WARP * blocks(n, WARP), _MOST_THREADS)
        each = blocks(n, threads)
        state = xp.empty((count, 6, each, threads))
        flops = count * threads * (_THREAD_FLOPS + each * _PHASE_FLOPS)
        for span in in_launches(steps, flops, _MOST_SERIAL_STEPS // (each + 1)):
            arrays = alpha, p, weights, slots, state, found, jacobian
            launch("adph.adph_derivatives", (count,), threads, *arrays, each, n, rows, *span)
        return found

    tiles = blocks(n, TILE_THREADS - HALO)
    f, later, h = xp.zeros((3, count, n))
    totals = xp.empty((count, tiles, HALO + 1))
    f[:, -1] = p[:, -1] * MODE_WEIGHT
    for span in spans(steps, HALO):
        tiled = alpha, p, weights, slots, f, later, h, totals, found, jacobian
        for is_final in (False, True):
            launch(
                "adph_tiles.derivative_tiles", (tiles, count), TILE_THREADS, *tiled, n, rows, *span, is_final
            )
        f, later = later, f

    return found
