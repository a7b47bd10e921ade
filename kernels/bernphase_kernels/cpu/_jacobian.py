"""The Jacobian of the ADPH pmf, by the reference's recursions on the folded tiles of the reversed chain.

f_j/p_j obeys the pmf's own recursion on that chain. G_j is a sum over the rows that follow j there, and H is linear
in G. So a first sweep over the tiles advances f, and the part of H that comes from each tile's own terms of G; it
skips tiles where f is 0, which are most. A second adds the part from the other tiles, which couples no two phases and
stays in registers. We hold H/p. Each step adds a few rounding errors, relative to G + H for the derivatives in p.
"""

import numpy as np

from bernphase_kernels.arrays import MODE_WEIGHT, Floats, Ints
from bernphase_kernels.cpu._blocks import aligned_copy, aligned_rows, flush_rows
from bernphase_kernels.cpu._folded import CHANCE, FLUSH, LARGEST_SCALE, SCALE, STATE, factors, fold
from bernphase_kernels.cpu._jit import helper, kernel
from bernphase_kernels.cpu._lanes import (
    WIDTH,
    Lanes,
    flush,
    fma,
    last_lane,
    load,
    shift_up,
    splat,
    splat_at,
    store,
)
from bernphase_kernels.threads import run_all, run_waves, spans

_TILE_ROWS = 48
_TILES_PER_TASK = 3
_STEPS_PER_TASK = 1024
_STEPS_PER_ROUND = 8192
_MOST_TOTALS = 2**22
_STEPS_PER_FLUSH = 64

# G and H are scaled by LARGEST_SCALE as well, so that no weight of a row underflows.
_UNSCALE = 1 / (MODE_WEIGHT * LARGEST_SCALE)
_FLUSH_H = FLUSH * LARGEST_SCALE
_WEIGHT, _H = range(2)


def adph_jacobian(alpha: Floats, p: Floats, steps: Ints) -> tuple[Floats, Floats]:
    """See the reference."""
    d_alpha, d_p = np.zeros((2, len(steps), len(p)))
    tiles = fold(np.eye(1, len(p))[0], p[::-1].copy(), _TILE_ROWS)
    count = len(tiles)
    size = tiles[0, STATE].size

    # Each phase's alpha·p, folded as the tiles are.
    padded = np.append(np.zeros(count * size - len(p)), (alpha * p)[::-1])
    weights = padded.reshape(count, WIDTH, -1).transpose(0, 2, 1)
    sums = np.zeros((count, 2, *tiles.shape[2:]))
    sums[:, _WEIGHT] = weights * (LARGEST_SCALE / tiles[:, SCALE])
    groups = spans(count, _TILES_PER_TASK)

    last_step = int(steps.max(initial=0))
    for start, stop in spans(last_step, min(_STEPS_PER_ROUND, _MOST_TOTALS // count + 1)):
        # For each step of this round, the row of the result that it fills, or −1.
        rows = np.full(stop - start, -1)
        wanted = np.arange(*np.searchsorted(steps, [start + 1, stop + 1]))
        rows[steps[wanted] - 1 - start] = wanted
        _round(tiles, sums, groups, rows, d_alpha, d_p)

    return d_alpha, d_p


def _round(
    tiles: Floats, sums: Floats, groups: list[tuple[int, int]], rows: Ints, d_alpha: Floats, d_p: Floats
) -> None:
    """Both sweeps, over as many steps as there are entries of `rows`."""
    # Row t of `totals` is tile t's share of G, and then the share of all the tiles from t on.
    flow = np.zeros(len(rows))
    totals = np.zeros((len(tiles) + 1, len(rows)))
    own = np.zeros_like(sums[:, _H])
    chunks = spans(len(rows), _STEPS_PER_TASK)
    last_phases = range(tiles[:, STATE].size - 1, -1, -tiles[0, STATE].size)

    def first_sweep(group: int, chunk: int) -> None:
        span = slice(*chunks[chunk])
        for t in range(*groups[group]):
            common = tiles[t], own[t], totals[t, span], rows[span], last_phases[t], d_p
            if not _own_terms(*common, sums[t, _WEIGHT], flow[span], d_alpha):
                _delay(*common)

    run_waves(first_sweep, len(groups), len(chunks))
    for t in range(len(tiles) - 2, 0, -1):
        totals[t] += totals[t + 1]

    run_all(
        lambda t: _delay(tiles[t], sums[t, _H], totals[t + 1], rows, last_phases[t], d_p), range(len(tiles))
    )
    sums[:, _H] += own


@helper
def _add_row(tile: Floats, values: Floats, top: int, out: Floats) -> None:
    """Add values over (row, lane) to the phases, which count down from `top`. Those past the end are idle."""
    rows = tile.shape[1]
    for lane in range(WIDTH):
        for row in range(max(top - lane * rows - len(out) + 1, 0), rows):
            out[np.uint64(top - lane * rows - row)] += values[row, lane]


@helper
def _slope(tile: Floats, at: int, g: Lanes, h: Lanes) -> Lanes:
    """∂f/∂p = (G − H)/p, with the scales taken out."""
    p = load(tile[CHANCE], at)
    return (g - p * h) * (splat(_UNSCALE) / p)


@kernel("f3! f2! f1! i1 i f2! f2 f1! f2!")
def _own_terms(
    tile: Floats,
    delayed: Floats,
    totals: Floats,
    rows: Ints,
    top: int,
    d_p: Floats,
    weights: Floats,
    flow: Floats,
    d_alpha: Floats,
) -> bool:
    """Whether f has reached the tile and not yet left it. If not, nothing is done."""
    if not (tile[STATE].any() or flow.any()):
        return False

    z = aligned_copy(tile[STATE], 1)
    h = aligned_copy(delayed, 0)
    weight = aligned_copy(weights, 0)
    stay, link = factors(tile)
    lanes = aligned_rows(1)
    values = aligned_rows(len(weights))
    last = stay.size - WIDTH
    shares = splat(0.0)

    for at in range(0, stay.size, WIDTH):
        shares = fma(load(weight, at), load(z, WIDTH + at), shares)

    for k in range(len(flow)):
        # Each lane's G starts from the shares of the lanes after it.
        store(lanes, 0, shares)
        total = 0.0
        for lane in range(WIDTH - 1, -1, -1):
            later_lanes = total
            total += lanes[0, lane]
            lanes[0, lane] = later_lanes

        totals[k] = total
        if rows[k] >= 0:
            g = load(lanes, 0)
            for at in range(last, -1, -WIDTH):
                g = fma(load(weight, at), load(z, WIDTH + at), g)
                store(values, at, _slope(tile, at, g, load(h, at)))

            _add_row(tile, values, top, d_p[rows[k]])
            for at in range(0, stay.size, WIDTH):
                f = load(z, WIDTH + at) / load(tile[SCALE], at) * load(tile[CHANCE], at)
                store(values, at, f * splat(1 / MODE_WEIGHT))

            _add_row(tile, values, top, d_alpha[rows[k]])

        # One step of f and of H, from the last row to the first.
        here = load(z, WIDTH + last)
        out = here * load(link, 0)
        store(z, 0, shift_up(out, flow[k]))
        flow[k] = last_lane(out)
        g = load(lanes, 0)
        shares = splat(0.0)

        for at in range(last, -1, -WIDTH):
            factor = load(stay, at)
            share = load(weight, at)
            before = load(z, at)
            g = fma(share, here, g)
            store(h, at, fma(factor, load(h, at), g))
            here = fma(factor, here, before)
            store(z, WIDTH + at, here)
            shares = fma(share, here, shares)
            here = before

        if k % _STEPS_PER_FLUSH == 0:
            flush_rows(z, FLUSH)
            flush_rows(h, _FLUSH_H)

    for at in range(0, stay.size, WIDTH):
        store(tile[STATE], at, load(z, WIDTH + at))
        store(delayed, at, load(h, at))
    return True


@kernel("f3 f2! f1 i1 i f2!")
def _delay(tile: Floats, delayed: Floats, g: Floats, rows: Ints, top: int, d_p: Floats) -> None:
    """Advance a part of H whose G is the same in every phase."""
    if not (delayed.any() or g.any()):
        return

    h = aligned_copy(delayed, 0)
    stay, _ = factors(tile)
    values = aligned_rows(len(delayed))
    first = 0
    while first < len(g):
        if rows[first] >= 0:
            for at in range(0, stay.size, WIDTH):
                store(values, at, _slope(tile, at, splat(g[first]), load(h, at)))
            _add_row(tile, values, top, d_p[rows[first]])

        stop = first + 1
        while stop < min(first + _STEPS_PER_FLUSH, len(g)) and rows[stop] < 0:
            stop += 1

        # Two rows at a time hide the latency of the recurrence. An odd last row is done twice over.
        for at in range(0, stay.size, 2 * WIDTH):
            other = min(at + WIDTH, stay.size - WIDTH)
            one = load(h, at)
            two = load(h, other)
            for k in range(first, stop):
                one = fma(load(stay, at), one, splat_at(g, k))
                two = fma(load(stay, other), two, splat_at(g, k))
            store(h, at, flush(one, splat(_FLUSH_H)))
            store(h, other, flush(two, splat(_FLUSH_H)))

        first = stop

    for at in range(0, stay.size, WIDTH):
        store(delayed, at, load(h, at))
