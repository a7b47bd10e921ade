"""Folds one long discrete chain onto lanes: each takes a stretch of it, and its last row feeds the next lane's first.

Within a lane we hold z_j = x_j·S_j, where S_j is 1 over the product of the p before phase j. That turns
x_j ← (1−p_j)·x_j + p_(j−1)·x_(j−1) into z_j ← (1−p_j)·z_j + z_(j−1), a single fused multiply-add. Two steps are
taken per pass, which halves the loads and stores. Each step adds a rounding error of random sign, and one of up
to 6e-17 from 1 − p, which is the same at every step.
"""

import numpy as np

from bernphase_kernels.arrays import MODE_WEIGHT, Floats
from bernphase_kernels.cpu._blocks import aligned_rows
from bernphase_kernels.cpu._jit import helper, kernel
from bernphase_kernels.cpu._lanes import WIDTH, fma, last_lane, load, shift_up, splat, store

#: The parts of a tile, each an array over (row, lane).
STATE, CHANCE, SCALE = range(3)

#: A true 1e-325 in a state that is scaled by MODE_WEIGHT.
FLUSH = MODE_WEIGHT * 1e-300 * 1e-25

LARGEST_SCALE = 1e100


def should_fold(chains: int, n: int) -> bool:
    return n > 256 or 4 * chains < min(n, WIDTH * 2)


def fold(alpha: Floats, p: Floats, most_rows: int) -> Floats:
    """An array over (tile, part, row, lane), with idle phases in front. Small p make the lanes shorter.

    Any p from 1e-100 on leaves room for the two rows that a lane needs.
    """
    while True:
        count = -(-len(p) // (most_rows * WIDTH))
        tiles = np.empty((count, 3, max(-(-len(p) // (count * WIDTH)), 2), WIDTH))
        if _fill(alpha, p, tiles):
            return tiles
        most_rows = max(tiles.shape[2] * 2 // 3, 2)


def unfold(part: Floats, n: int) -> Floats:
    """One value per phase, from an array over (tile, row, lane)."""
    return part.transpose(0, 2, 1).ravel()[-n:]


@kernel("f1 f1 f4!")
def _fill(alpha: Floats, p: Floats, tiles: Floats) -> bool:
    """Whether the scales stay in range."""
    j = len(p) - len(tiles) * tiles.shape[2] * WIDTH
    for tile in range(len(tiles)):
        for lane in range(WIDTH):
            product = 1.0
            for row in range(tiles.shape[2]):
                if row > 1 and product * LARGEST_SCALE < 1:
                    return False
                weight, chance = (alpha[j], p[j]) if j >= 0 else (0.0, 1.0)
                tiles[tile, STATE, row, lane] = weight * MODE_WEIGHT / product
                tiles[tile, CHANCE, row, lane], tiles[tile, SCALE, row, lane] = chance, 1 / product
                product *= chance
                j += 1
    return True


@helper
def factors(tile: Floats) -> tuple[Floats, Floats]:
    """1 − p, and what takes each lane's last z to its outflow."""
    stay, link, last = aligned_rows(tile.shape[1]), aligned_rows(1), (tile.shape[1] - 1) * WIDTH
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
    before, before_middle = shift_up(first_out, first_in), shift_up(second_out, second_in)
    store(z, source - WIDTH, before)
    for at in range(0, stay.size, WIDTH):
        here, factor = load(z, source + at), load(stay, at)
        middle = fma(factor, here, before)
        store(z, target + at, fma(factor, middle, before_middle))
        before, before_middle = here, middle
    return outflows
