"""Folds one long discrete chain onto lanes: each takes a stretch of it, and its last row feeds the next lane's first.

Within a lane we hold z_j = x_j·S_j, where S_j is 1 over the product of the p before phase j. That turns x_j ←
(1−p_j)·x_j + p_(j−1)·x_(j−1) into z_j ← (1−p_j)·z_j + z_(j−1), a single fused multiply-add. Four steps are taken per
pass, as loads and stores are the limit. A tile takes many steps while it is in the L1 cache, and hands its outflow to
the next. Tiles along one diagonal of (tile, time) are independent, and run on different threads. Each step adds a
rounding error of random sign, and one of up to 6e-17 from 1 − p, which is the same at every step.
"""

import math

import numpy as np

from bernphase_kernels.arrays import MODE_WEIGHT, Floats
from bernphase_kernels.cpu._blocks import aligned_copy, aligned_rows, flush_rows
from bernphase_kernels.cpu._jit import helper, kernel
from bernphase_kernels.cpu._lanes import (
    HALF,
    WIDTH,
    Lanes,
    fma,
    fma_half,
    last_lane,
    load,
    load_half,
    shift_up,
    splat,
    store,
)

#: The parts of a tile, each an array over (row, lane).
STATE, CHANCE, SCALE = range(3)

#: A true 1e-325 in a state that is scaled by MODE_WEIGHT.
FLUSH = MODE_WEIGHT * 1e-300 * 1e-25

LARGEST_SCALE = 1e100

#: The steps in a pass. Flows and strides are multiples of it.
PASS = 4
# The values of s at which Chernoff's bound is tried. Its products are capped, which only weakens it.
_TILTS = (0.01, 0.04, 0.15, 0.5)
_LARGEST_PRODUCT = 1e300


def should_fold(chains: int, n: int) -> bool:
    """Whether chains are better folded one by one than run side by side, a lane to each."""
    return n > 256 or 4 * chains < min(n, WIDTH * 2)


def fold(alpha: Floats, p: Floats, most_rows: int) -> Floats:
    """An array over (tile, part, row, lane), with idle phases in front. Small p make the lanes shorter.

    Any p from 1e-100 on leaves room for the two rows that a lane needs.
    """
    while True:
        count = math.ceil(len(p) / (most_rows * WIDTH))
        rows = max(math.ceil(len(p) / (count * WIDTH)), min(most_rows, PASS))
        tiles = np.empty((count, 3, rows, WIDTH))
        if _fill(alpha, p, tiles):
            return tiles
        most_rows = max(tiles.shape[2] * 2 // 3, 2)


def deadlines(tiles: Floats, steps: int) -> list[int]:
    """For each tile, the step after which its outflow reaches the exit in time with a chance under 1e-325.

    By Chernoff's bound, m steps cross some phases with a chance of at most e^(s·m)/Π(1 + (e^s − 1)/p), for any s > 0.
    """
    if len(tiles) == 1:
        return [steps]

    # The fewest steps in which the phases after each tile can be crossed: at least one for each.
    fewest = np.arange(len(tiles) - 1, 0, -1.0) * tiles[0, STATE].size
    for s in _TILTS:
        with np.errstate(over="ignore"):
            products = (1 + math.expm1(s) / tiles[1:, CHANCE]).prod(axis=1)
        logs = np.log(np.minimum(products, _LARGEST_PRODUCT)).sum(axis=1)
        fewest = np.maximum(fewest, (logs[::-1].cumsum()[::-1] - 750) / s)

    return [*(steps - int(count) // PASS * PASS for count in fewest), steps]


def unfold(part: Floats, n: int) -> Floats:
    """One value per phase, from an array over (tile, row, lane)."""
    return part.transpose(0, 2, 1).ravel()[-n:]


@kernel("f1 f1 f4!")
def _fill(alpha: Floats, p: Floats, tiles: Floats) -> bool:
    """Fill the tiles, and return whether the scales stay in range."""
    j = len(p) - len(tiles) * tiles.shape[2] * WIDTH
    for tile in range(len(tiles)):
        for lane in range(WIDTH):
            product = 1.0
            for row in range(tiles.shape[2]):
                if row > 1 and product * LARGEST_SCALE < 1:
                    return False
                if j >= 0:
                    weight = alpha[j]
                    chance = p[j]
                else:
                    weight = 0.0
                    chance = 1.0

                tiles[tile, STATE, row, lane] = weight * MODE_WEIGHT / product
                tiles[tile, CHANCE, row, lane] = chance
                tiles[tile, SCALE, row, lane] = 1 / product
                product *= chance
                j += 1

    return True


@helper
def factors(tile: Floats) -> tuple[Floats, Floats]:
    """1 − p, and what takes each lane's last z to its outflow."""
    stay = aligned_rows(tile.shape[1])
    link = aligned_rows(1)
    last = (tile.shape[1] - 1) * WIDTH
    for at in range(0, stay.size, WIDTH):
        store(stay, at, splat(1.0) - load(tile[CHANCE], at))
    store(link, 0, load(tile[CHANCE], last) / load(tile[SCALE], last))
    return stay, link


@helper
def two_steps(
    z: Floats, source: int, target: int, stay: Floats, link: Floats, first_in: float, second_in: float
) -> tuple[float, float]:
    """From flat index `source` of z to `target`. Returns the two flows out of the tile.

    The row before `source` receives the first step's flow into each lane, which the adjoint needs.
    """
    last = stay.size - WIDTH
    end = load(z, source + last)
    first_out = end * load(link, 0)
    second_out = fma(load(stay, last), end, load(z, source + last - WIDTH)) * load(link, 0)
    outflows = last_lane(first_out), last_lane(second_out)
    before = shift_up(first_out, first_in)
    before_middle = shift_up(second_out, second_in)
    store(z, source - WIDTH, before)

    for at in range(0, stay.size, WIDTH):
        here = load(z, source + at)
        factor = load(stay, at)
        middle = fma(factor, here, before)
        store(z, target + at, fma(factor, middle, before_middle))
        before = here
        before_middle = middle

    return outflows


@helper
def _pass_on(ends: Lanes, link: Floats, flow: Floats, k: int, inflows: Floats, step: int) -> None:
    """From each lane's last row to the next lane, or out of the tile."""
    out = ends * load(link, 0)
    store(inflows, step * WIDTH, shift_up(out, flow[np.uint64(k + step)]))
    flow[np.uint64(k + step)] = last_lane(out)


@helper
def _four_steps(z: Floats, stay: Floats, link: Floats, flow: Floats, k: int, inflows: Floats) -> None:
    """In place, on at least four rows after a spare one. The last four alone decide what leaves each lane."""
    last = stay.size - WIDTH
    end = load(z, last + WIDTH)
    second = load(z, last)
    third = load(z, last - WIDTH)
    _pass_on(end, link, flow, k, inflows, 0)
    end = fma(load(stay, last), end, second)
    second = fma(load(stay, last - WIDTH), second, third)
    third = fma(load(stay, last - 2 * WIDTH), third, load(z, last - 2 * WIDTH))
    _pass_on(end, link, flow, k, inflows, 1)
    end = fma(load(stay, last), end, second)
    second = fma(load(stay, last - WIDTH), second, third)
    _pass_on(end, link, flow, k, inflows, 2)
    _pass_on(fma(load(stay, last), end, second), link, flow, k, inflows, 3)

    for half in (0, HALF):
        # The row before, at each of the four steps.
        a = load_half(inflows, half)
        b = load_half(inflows, half + WIDTH)
        c = load_half(inflows, half + 2 * WIDTH)
        d = load_half(inflows, half + 3 * WIDTH)
        for row in range(len(stay)):
            at = half + row * WIDTH
            here = load_half(z, at + WIDTH)
            factor = load_half(stay, at)
            once = fma_half(factor, here, a)
            twice = fma_half(factor, once, b)
            thrice = fma_half(factor, twice, c)
            store(z, at + WIDTH, fma_half(factor, thrice, d))
            a = here
            b = once
            c = twice
            d = thrice


@kernel("f3! f1! i f2!")
def advance(tile: Floats, flow: Floats, stride: int, checkpoints: Floats) -> None:
    """Replace the flow in by the flow out. If `checkpoints` has rows, they get the state at each stride."""
    if not (tile[STATE].any() or flow.any()):
        checkpoints[:] = 0.0
        return

    z = aligned_copy(tile[STATE], 1)
    stay, link = factors(tile)
    inflows = aligned_rows(PASS)

    for block, first in enumerate(range(0, len(flow), stride)):
        flush_rows(z, FLUSH)
        if len(checkpoints):
            for at in range(0, stay.size, WIDTH):
                store(checkpoints, block * stay.size + at, load(z, WIDTH + at))
        stop = min(first + stride, len(flow))
        if len(stay) >= PASS:
            for k in range(first, stop, PASS):
                _four_steps(z, stay, link, flow, k, inflows)
        else:
            for k in range(first, stop, 2):
                flow[k], flow[k + 1] = two_steps(z, WIDTH, WIDTH, stay, link, flow[k], flow[k + 1])

    for at in range(0, stay.size, WIDTH):
        store(tile[STATE], at, load(z, WIDTH + at))
