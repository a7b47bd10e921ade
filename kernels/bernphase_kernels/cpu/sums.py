"""Bernstein exponential sums over the terms that matter, 16 points at a time.

The weights w_i = C(n,i)·y^i·(1−y)^(n−i) obey w_(i+1) = w_i·q_i, with q_i = (n−i)/(i+1)·y/(1−y). We walk
outward from the mode, add up Σ c·w and Σ w, and divide, so no exp or log-gamma enters. Walking down is
walking up with y and 1−y exchanged.

Truncation. q_i falls with i, so the weights past i add up to at most w_i·q_i/(1−q_i). A walk stops when
that, times the largest coefficient still ahead, is below 2^−50 of the sum so far. A tail's mass lies
off-centre, and the walk simply goes on until it has found it.

Rounding. The odds are off by about an ulp, so a term k places from the mode is off by about k ulps. That
is 3e-13 for n = 100,000 and a sum of 1e-16, and far less for larger sums.

Many rows share one band of weights per tile, cut at 2^−64, as a matrix product. A result that the cut
could change by more than 2^−46 is done again by the walk. Many points share `_interpolation`'s panels.
"""

import functools
import math

import numpy as np

from bernphase_kernels.arrays import LARGEST_COEFFICIENT, MODE_WEIGHT, Floats, Ints
from bernphase_kernels.cpu._blocks import aligned_rows, row_pair_products
from bernphase_kernels.cpu._interpolation import interpolated_sums
from bernphase_kernels.cpu._jit import helper, kernel
from bernphase_kernels.cpu._lanes import (
    WIDTH,
    Lanes,
    all_at_most,
    fma,
    load,
    magnitude,
    splat,
    splat_at,
    store,
)
from bernphase_kernels.cpu._tiles import sort_into_tiles
from bernphase_kernels.interpolation import FEWEST_POINTS, FEWEST_TERMS
from bernphase_kernels.threads import run_all, spans

_WALK_CUT = 2.0**-50
_BAND_CUT = 2.0**-64
_BAND_TOLERANCE = 2.0**-46
_UNDERFLOW = 5e-324
_STRIDE = 32  # terms between tests for stopping
_BLOCK = 64  # coefficients under one entry of a ceiling
_ROWS_AT_ONCE = 2
_ROWS_PER_TASK = 96
_FEWEST_BAND_ROWS = 3
_NO_CEILINGS = np.empty((0, 0, 0))
_NO_INDICES = np.empty(0, np.int64)


def be_sum(coeffs: Floats, u: Floats, floor: float = 0.0) -> Floats:
    """See the reference."""
    if len(u) < FEWEST_POINTS or coeffs.shape[1] < FEWEST_TERMS:
        return _walk_all(coeffs, u, floor)
    return interpolated_sums(coeffs, u, lambda rows, points: _walk_all(rows, points, floor), floor)


def _walk_all(coeffs: Floats, u: Floats, floor: float) -> Floats:
    """The sums at every point, by tiles. Small calls take one kernel, and large ones are cut into tasks."""
    rows = coeffs.shape[0]
    n = coeffs.shape[1] - 1
    sums = np.empty((rows, len(u)))
    floor = max(floor, _UNDERFLOW)

    # A task takes from a quarter of a millisecond for one row to two for a whole block.
    terms = (min(n, 8 * math.isqrt(n)) + 32) * (8 + min(rows, _ROWS_PER_TASK))
    tiles_per_task = (900_000 + 25_000 * min(rows, _ROWS_PER_TASK)) // terms
    if rows <= _ROWS_PER_TASK and len(u) <= tiles_per_task * WIDTH // 2:
        _sum_tiles(coeffs, _NO_CEILINGS, _ratios(n), u, _NO_INDICES, _NO_INDICES, floor, sums)
        return sums

    growth = np.empty(len(u))
    order = np.empty(len(u), np.int64)
    bounds = np.empty(len(u) + 1, np.int64)
    count = _tiles_for_tasks(n, u, growth, order, bounds)
    ratios = _ratios(n)
    ceilings = np.empty((rows, 2, n // _BLOCK + 1))
    blocks = [slice(*span) for span in spans(rows, _ROWS_PER_TASK)]
    run_all(lambda block: _ceilings_for_tasks(coeffs[block], ceilings[block]), blocks)

    def work(task: tuple[slice, tuple[int, int]]) -> None:
        block, (first, last) = task
        _sum_tiles(
            coeffs[block],
            ceilings[block],
            ratios,
            growth,
            order,
            bounds[first : last + 1],
            floor,
            sums[block],
        )

    run_all(work, [(block, tiles) for block in blocks for tiles in spans(count, tiles_per_task)])
    return sums


@helper
def _make_tiles(n: int, u: Floats, growth: Floats, order: Ints, bounds: Ints) -> int:
    for k in range(len(u)):
        growth[k] = math.expm1(u[k])
    return sort_into_tiles(n, growth, order, bounds)


@kernel("i f1 f1! i1! i1!")
def _tiles_for_tasks(n: int, u: Floats, growth: Floats, order: Ints, bounds: Ints) -> int:
    return _make_tiles(n, u, growth, order, bounds)


@kernel("f2 f3!")
def _ceilings_for_tasks(coeffs: Floats, ceilings: Floats) -> None:
    _fill_ceilings(coeffs, ceilings)


@functools.lru_cache(maxsize=4)
def _ratios(n: int) -> Floats:
    """C(n,i+1)/C(n,i) for i = 0..n."""
    return np.arange(n, -1.0, -1) / np.arange(1.0, n + 2)


@helper
def _fill_ceilings(coeffs: Floats, ceilings: Floats) -> None:
    """ceilings[r, 0, b] bounds |row r| up to the end of block b, and ceilings[r, 1, b] from its start on."""
    # The bit patterns of magnitudes sort as the numbers do, with NaN on top, and integer maxima vectorise.
    bits = coeffs.view(np.int64)
    tops = ceilings.view(np.int64)
    blocks = ceilings.shape[2]
    for r in range(len(bits)):
        for b in range(blocks):
            block = bits[r, b * _BLOCK : (b + 1) * _BLOCK]
            top = 0
            for k in range(len(block)):
                top = max(top, block[k] & 0x7FFFFFFFFFFFFFFF)
            tops[r, 1, b] = top
            if b:
                tops[r, 0, b] = max(top, tops[r, 0, b - 1])
            else:
                tops[r, 0, b] = top
        for b in range(blocks - 2, -1, -1):
            tops[r, 1, b] = max(tops[r, 1, b], tops[r, 1, b + 1])


@helper
def _walk(
    row: Floats, ceilings: Floats, ratios: Floats, growth: Lanes, mode: int, floor: float, spare: Floats
) -> Lanes:
    """One row's sums for one tile."""
    n = len(row) - 1
    mass = splat(MODE_WEIGHT)
    weighted = mass * splat_at(row, mode)

    # No walk can stop within seven standard deviations of the mode, so the first test waits until then.
    first_stride = max(int(7 * math.sqrt(mode * (n - mode) / max(n, 1))), _STRIDE)
    for upward in range(2):
        if upward:
            step = 1
            odds = splat(1.0) / growth
            k = mode
        else:
            step = -1
            odds = growth
            k = n - mode

        at = mode

        weight = splat(MODE_WEIGHT)

        # AVX2 has no registers left for the odds. Two copies, read in turn, keep them in memory, where
        # the compiler would otherwise put the sums.
        store(spare, 0, odds)
        store(spare, WIDTH, odds)
        stride = first_stride
        while k < n:
            stop = min(k + stride, n)
            stride = _STRIDE
            for j in range(k, stop):
                at += step
                weight = weight * (load(spare, (j & 1) * WIDTH) * splat_at(ratios, j))
                weighted = fma(weight, splat_at(row, at), weighted)
                mass = mass + weight

            # Stop once the weights that are left can change neither the mass nor the sum.
            k = stop
            ratio = load(spare, (k & 1) * WIDTH) * splat_at(ratios, k)
            rest = weight * ratio
            room = splat(1.0) - ratio
            if all_at_most(rest, splat(_WALK_CUT) * mass * room):
                allowed = fma(splat(_WALK_CUT), magnitude(weighted), splat(floor) * mass)
                if all_at_most(rest * splat(ceilings[upward, at // _BLOCK]), allowed * room):
                    break

    return weighted / mass


@helper
def _fill_band(band: Floats, ratios: Floats, growth: Lanes, mode: int) -> tuple[int, int]:
    """Store the weights that matter, with the mode's in the middle, and return their first and last index."""
    n = len(ratios) - 1
    middle = len(band) // 2
    mass = splat(MODE_WEIGHT)
    store(band, middle * WIDTH, mass)
    first = mode
    at = mode

    for upward in range(2):
        if upward:
            step = 1
            odds = splat(1.0) / growth
            begin = mode
        else:
            step = -1
            odds = growth
            begin = n - mode

        # The way down comes first, so on the way up this is where it ended.
        first = at
        at = mode
        weight = splat(MODE_WEIGHT)

        for k in range(begin, min(n, begin + middle)):
            ratio = odds * splat_at(ratios, k)
            weight = weight * ratio
            if k % 4 == 0 and all_at_most(weight, splat(_BAND_CUT) * mass * (splat(1.0) - ratio)):
                break
            at += step
            store(band, (middle + at - mode) * WIDTH, weight)
            mass = mass + weight

    return first, at


@helper
def _band_mass(band: Floats, start: int, count: int) -> Lanes:
    mass = splat(0.0)
    for k in range(start, start + count):
        mass = mass + load(band, k * WIDTH)
    return mass


@helper
def _load_tile(n: int, growth: Floats, points: Ints, scratch: Floats) -> tuple[Lanes, int]:
    """The tile's e^u − 1, and the mode nearest to the end of 0..n that the tile leans to.

    Starting there, no lane walks against odds of 0 or inf.
    """
    least = math.inf
    most = 0.0
    for lane in range(WIDTH):
        scratch[lane] = growth[points[min(lane, len(points) - 1)]]
        least = min(least, scratch[lane])
        most = max(most, scratch[lane])

    if most < 1:
        mode = n - int(n * least / (1 + least))
    else:
        mode = int(n / (1 + most))
    return load(scratch, 0), mode


@kernel("f2 f3 f1 f1 i1 i1 f f2!")
def _sum_tiles(
    coeffs: Floats,
    ceilings: Floats,
    ratios: Floats,
    growth: Floats,
    order: Ints,
    bounds: Ints,
    floor: float,
    sums: Floats,
) -> None:
    """With no `bounds`, `growth` holds u, and tiles and ceilings are made here, which spares two calls."""
    rows = coeffs.shape[0]
    n = coeffs.shape[1] - 1
    if not len(bounds):
        own_growth = np.empty(len(growth))
        own_ceilings = np.empty((rows, 2, n // _BLOCK + 1))
        own_order = np.empty(len(growth), np.int64)
        own_bounds = np.empty(len(growth) + 1, np.int64)
        count = _make_tiles(n, growth, own_growth, own_order, own_bounds)
        _fill_ceilings(coeffs, own_ceilings)
        growth = own_growth
        ceilings = own_ceilings
        order = own_order
        bounds = own_bounds[: count + 1]

    banded = rows >= _FEWEST_BAND_ROWS

    # 20 standard deviations cover a tile's spread and its cut; the constant covers Poisson-like weights.
    if banded:
        reach = min(n, int(10 * math.sqrt(n)) + 128)
    else:
        reach = 0

    band = aligned_rows(2 * reach + 1)
    products = np.empty((_ROWS_AT_ONCE, WIDTH))
    scratch = aligned_rows(2)

    for tile in range(len(bounds) - 1):
        points = order[bounds[tile] : bounds[tile + 1]]
        lanes, mode = _load_tile(n, growth, points, scratch[0])
        if banded:
            first, last = _fill_band(band, ratios, lanes, mode)
        else:
            first = mode
            last = mode

        start = reach + first - mode
        count = last - first + 1
        mass = _band_mass(band, start, count)
        for r in range(rows):
            # A row that is too large, or holds NaN, stays NaN.
            result = splat(math.nan)
            settled = not ceilings[r, 1, 0] <= LARGEST_COEFFICIENT
            if banded and r % _ROWS_AT_ONCE == 0:
                row_pair_products(coeffs, r, first, band, start, count, products)
            if banded and not settled:
                result = load(products, r % _ROWS_AT_ONCE * WIDTH) / mass

                # What the band cut off is at most its cut times the largest coefficient beyond it.
                if first > 0:
                    below = ceilings[r, 0, first // _BLOCK]
                else:
                    below = 0.0
                if last < n:
                    above = ceilings[r, 1, last // _BLOCK]
                else:
                    above = 0.0
                allowed = fma(splat(_BAND_TOLERANCE), magnitude(result), splat(floor))
                settled = all_at_most(splat(_BAND_CUT * (below + above)), allowed)
            if not settled:
                result = _walk(coeffs[r], ceilings[r], ratios, lanes, mode, floor, scratch)

            store(scratch, 0, result)
            for lane in range(len(points)):
                sums[r, points[lane]] = scratch[0, lane]
