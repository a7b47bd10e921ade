"""The densities of phases in series and their derivatives in the rates, sixteen points at a time.

The reference has the mathematics. All terms are nonnegative and the diagonal of each power is exact, so an entry m
phases from the exit gains about m ulps for each binary digit of rate × time. That holds down to 1e-100 of its row's
sum. A row's logarithm is off by a few ulps of itself.
"""

import math

import numpy as np

from bernphase_kernels.arrays import Floats
from bernphase_kernels.cpu._blocks import aligned_rows, row_pair_products
from bernphase_kernels.cpu._jit import helper, kernel
from bernphase_kernels.cpu._lanes import WIDTH, flush, fma, load, splat, splat_at, store, total
from bernphase_kernels.stepping import SERIES_FLOOR, series_plan
from bernphase_kernels.threads import run_all, spans

_WORK_PER_TASK = 2**24


def series_basis(rates: Floats, alpha: Floats, x: Floats) -> tuple[Floats, Floats]:
    """See the reference."""
    size = len(alpha) + len(rates)
    terms, levels = series_plan(rates, x)
    powers = np.zeros((levels, size, size + -size % WIDTH))
    power_logs = np.empty(levels)
    _powers(rates, alpha, terms, powers, power_logs)

    values = np.empty((len(x), size))
    logs = np.empty(len(x))

    def work(span: tuple[int, int]) -> None:
        part = slice(*span)
        _points(rates, alpha, terms, powers, power_logs, x[part], values[part], logs[part])

    run_all(work, spans(len(x), WIDTH * (1 + _WORK_PER_TASK // (WIDTH * size * (levels * size + terms)))))
    return values, logs


@helper
def _taylor(rates: Floats, alpha: Floats, terms: int, start: Floats, times: Floats, tile: Floats) -> None:
    """tile = Σ (times·tick)^k/k! · start, by Horner's rule. A row needs only those below it, so this is in place.

    `start` is 0 but for its last 16 rows, and each tick reaches one phase further back. Rows that it lacks are 0.
    """
    lead = len(alpha)
    floor = splat(SERIES_FLOOR)
    n = len(tile) - lead
    go = rates / rates.max()
    for at in range(0, tile.size, WIDTH):
        store(tile, at, load(start, at))

    for k in range(terms, 0, -1):
        share = load(times, 0) / splat(float(k))
        entered = splat(0.0)
        reached = max(n - WIDTH - (terms - k + 1), 0)
        for j in range(reached, lead):
            if j < n:
                entered = fma(splat_at(alpha, j), load(tile, (lead + j) * WIDTH), entered)
            ticked = fma(splat_at(go, j), entered, splat(1 - go[j]) * load(tile, j * WIDTH))
            store(tile, j * WIDTH, flush(fma(ticked, share, load(start, j * WIDTH)), floor))

        for i in range(reached, n):
            at = (lead + i) * WIDTH
            if i + 1 < n:
                onward = load(tile, at + WIDTH)
            else:
                onward = splat(0.0)
            ticked = fma(splat_at(go, i), onward, splat(1 - go[i]) * load(tile, at))
            store(tile, at, flush(fma(ticked, share, load(start, at)), floor))


@helper
def _times(power: Floats, lead: int, rows: int, tile: Floats, product: Floats) -> None:
    """The first rows of power·tile, if the tile is 0 below them. Before `lead`, the columns are diagonal."""
    for top in range(0, rows, 2):
        first = max(top, lead)
        row_pair_products(power, top, first, tile, first, rows - first, product[top:])
    for j in range(min(lead, rows)):
        store(product, j * WIDTH, fma(splat(power[j, j]), load(tile, j * WIDTH), load(product, j * WIDTH)))


@kernel("f1 f1 i f3! f1!")
def _powers(rates: Floats, alpha: Floats, terms: int, powers: Floats, power_logs: Floats) -> None:
    """The matrix over 2^level steps for each level, scaled to a sum of 1, and the logarithms of the scales."""
    lead = len(alpha)
    size = powers.shape[1]
    width = powers.shape[2]
    pace = rates.max()
    slowest = rates.min()
    tile = aligned_rows(size)
    product = aligned_rows(size + 1)

    for level in range(len(powers)):
        power = powers[level]
        if level:
            scale = 1.0
        else:
            scale = math.exp(slowest / pace - 1)

        for first in range(lead // WIDTH * WIDTH, size, WIDTH):  # the columns before `lead` are diagonal
            rows = min(first + WIDTH, size)
            if level:
                for i in range(rows):
                    store(tile, i * WIDTH, load(powers[level - 1], i * width + first))
                _times(powers[level - 1], lead, rows, tile, product)
            else:
                tile[:] = 0
                for i in range(first, rows):
                    tile[i, i - first] = 1
                _taylor(rates, alpha, terms, tile, np.ones(WIDTH), product[:rows])
            for i in range(rows):
                store(power, i * width + first, load(product, i * WIDTH) * splat(scale))

        if level:
            power_log = 2 * power_logs[level - 1]
        else:
            power_log = 0.0

        # An exact diagonal keeps the rounding of a slow rate from doubling at each level.
        step = 2.0**level / pace
        for i in range(size):
            power[i, i] = math.exp((slowest - rates[i - lead if i >= lead else i]) * step - power_log)

        sums = splat(0.0)
        for at in range(0, power.size, WIDTH):
            sums = sums + load(power, at)

        top = total(sums)
        for at in range(0, power.size, WIDTH):
            store(power, at, flush(load(power, at) * splat(1 / top), splat(SERIES_FLOOR)))

        power_logs[level] = power_log + math.log(top)


@helper
def _scale(tile: Floats, sums: Floats, logs: Floats) -> None:
    """Bring each lane of the tile to a sum of 1, and add the logarithm of that sum to `logs`."""
    size = splat(SERIES_FLOOR**2)
    for at in range(0, tile.size, WIDTH):
        size = size + load(tile, at)
    store(sums, 0, size)
    for at in range(0, tile.size, WIDTH):
        store(tile, at, flush(load(tile, at) * (splat(1.0) / size), splat(SERIES_FLOOR)))
    for lane in range(len(logs)):
        logs[lane] += math.log(sums[lane])


@kernel("f1 f1 i f3 f1 f1 f2! f1!")
def _points(
    rates: Floats,
    alpha: Floats,
    terms: int,
    powers: Floats,
    power_logs: Floats,
    x: Floats,
    values: Floats,
    logs: Floats,
) -> None:
    size = values.shape[1]
    pace = rates.max()
    slowest = rates.min()
    start = aligned_rows(size)
    tile = aligned_rows(size)
    product = aligned_rows(size + 1)
    start[:] = 0
    start[-1] = 1
    steps = np.zeros(WIDTH)
    rest = np.zeros(WIDTH)
    odd = np.zeros(WIDTH)
    sums = np.zeros(WIDTH)

    for first in range(0, len(x), WIDTH):
        own = logs[first : first + WIDTH]
        for lane in range(len(own)):
            steps[lane] = np.floor(x[first + lane] * pace)
            rest[lane] = x[first + lane] * pace - steps[lane]
            own[lane] = math.log(rates[-1]) - rest[lane] - steps[lane] * (slowest / pace)

        _taylor(rates, alpha, terms, start, rest, tile)

        # Each binary digit of a lane's whole steps takes one power.
        for level in range(len(powers)):
            if not steps.max():
                break

            for lane in range(len(own)):
                half = np.floor(steps[lane] / 2)
                odd[lane] = steps[lane] - 2 * half
                steps[lane] = half
                own[lane] += odd[lane] * power_logs[level]

            if odd[: len(own)].max():
                _times(powers[level], len(alpha), size, tile, product)
                taken = load(odd, 0)
                for at in range(0, tile.size, WIDTH):
                    store(tile, at, fma(taken, load(product, at), (splat(1.0) - taken) * load(tile, at)))
                _scale(tile, sums, own)

        _scale(tile, sums, own)
        for lane in range(len(own)):
            for i in range(size):
                values[first + lane, i] = tile[i, lane]
