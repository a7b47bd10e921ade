"""A curve of each of many Bernstein chains, with its density and that density's variation.

Each point has a walk of its own, so its result depends on no other. The walk starts at the mode, or at the nearest
term that is not 0, and goes outward by the ratios of neighbouring weights. Walking down is walking up with y and 1 − y
exchanged.

Lanes. A walk takes 16 terms at a time. With P(m) = m!/(m − 16)!, the weight 16 places on from w_k is w_k·odds^16 times
P(n − k)/P(k + 16). So one table of P serves every order.

Scale. From the mode, the sums are divided by that of the weights. From any other start, the starting weight comes
from the saddle-point form, in logarithms. So no tail is too deep.

Error. The ratios fall outward, so the weights past w add up to at most w·q/(1 − q), with q the next ratio. A walk
stops when that is under ROW_CUT of the curve's sum. A term k places from the start is off by about 2·k ulps.
"""

import functools
import math

import numpy as np

from bernphase_kernels.arrays import ROW_CUT, Floats, Ints
from bernphase_kernels.cpu._binomial import log_weight
from bernphase_kernels.cpu._jit import helper, kernel
from bernphase_kernels.cpu._lanes import (
    WIDTH,
    counting_from,
    first_lane,
    fma,
    last_lane,
    load,
    reverse,
    running_product,
    splat,
    total,
)
from bernphase_kernels.threads import run_all, spans

# The weight at the start is as large as the sums allow, so that a tiny coefficient's term does not underflow.
_START_WEIGHT = 2.0**980
# Under these odds, a product of 16 ratios could underflow, so the terms are taken one by one.
_LEAST_LANE_ODDS = 1e-12
# Past this u the odds would underflow, so they are applied as two factors.
_LAST_ODDS = 700.0
# A quotient under this has lost digits.
_DEEP = 1e-290
_POINTS_PER_TASK = 2048


def fill_rows(knots: Floats, nodes: Ints, knot_bounds: Ints, bounds: Ints, falling: bool) -> Floats:
    """See the reference."""
    filled = np.empty((2, bounds[-1]))
    _fill(knots, nodes, knot_bounds, bounds, falling, *filled)
    return filled


def log_row_sums(
    coeffs: Floats, variations: Floats, bounds: Ints, rows: Ints, u: Floats, falling: bool
) -> Floats:
    """See the reference."""
    logs = np.empty((3, len(u)))
    strides = _stride_table(int(np.diff(bounds).max()).bit_length())

    def work(span: tuple[int, int]) -> None:
        _sum_points(coeffs, variations, strides, bounds, rows, u, falling, *span, logs)

    run_all(work, spans(len(u), _POINTS_PER_TASK))
    return logs


@functools.lru_cache(maxsize=4)
def _stride_table(bits: int) -> Floats:
    """Four rows, for m up to 2^bits: P(m) and 1/P(m), and the same two backward. P counts as 1 for m under 16."""
    products = np.maximum(np.arange(2.0**bits + 1), 1)
    for reach in (1, 2, 4, 8):
        products[reach:] = products[reach:] * products[:-reach]
    return np.array([products, 1 / products, products[::-1], 1 / products[::-1]])


@helper
def _density(coeffs: Floats, start: int, i: int) -> float:
    """d_i of the row that begins at `start`."""
    if i == 0:
        return 0.0
    return i * abs(float(coeffs[start + i] - coeffs[start + i - 1]))


@kernel("f1 i1 i1 i1 b f1! f1!", allocates=False)
def _fill(
    knots: Floats,
    nodes: Ints,
    knot_bounds: Ints,
    bounds: Ints,
    falling: bool,
    coeffs: Floats,
    variations: Floats,
) -> None:
    """Unsigned indices spare the inner loops Numba's test for negative ones."""
    one = np.uint64(1)
    for r in range(len(bounds) - 1):
        start = bounds[r]
        n = bounds[r + 1] - start - 1
        for k in range(knot_bounds[r], knot_bounds[r + 1] - 1):
            length = nodes[k + 1] - nodes[k]
            slope = (knots[k + 1] - knots[k]) / length
            at = np.uint64(start + nodes[k])
            for j in range(length):
                coeffs[at + np.uint64(j)] = min(max(slope * j + knots[k], 0.0), 1.0)
        coeffs[start + n] = min(max(knots[knot_bounds[r + 1] - 1], 0.0), 1.0)

        variation = 0.0
        previous = 0.0
        if falling:
            previous = _density(coeffs, start, n)
        for j in range(1, n + 1):
            i = n + 1 - j if falling else j
            at = np.uint64(start + i)
            density = i * abs(coeffs[at] - coeffs[at - one])
            variation += abs(density - previous)
            variations[at] = variation
            previous = density
        variations[start] = variation + previous if falling else 0.0


@helper
def _nearest_term(coeffs: Floats, start: int, n: int, mode: int, falling: bool) -> int:
    """For a mode at which the coefficient is 0: the nearest index at which it or the density is not."""
    if falling:
        before = -1
        after = mode
    else:
        before = mode
        after = n

    while after - before > 1:
        middle = (before + after) // 2
        if (coeffs[start + middle] == 0) == falling:
            after = middle
        else:
            before = middle
    return after


@helper
def _walk(
    coeffs: Floats,
    variations: Floats,
    strides: Floats,
    start: int,
    n: int,
    i: int,
    step: int,
    odds: float,
    rest: float,
    so_far: float,
) -> tuple[float, float, float, float]:
    """The sums of w, c·w, d·w and v·w over the terms past i, in the direction of `step`.

    The odds are `odds` times `rest`. `so_far` is the curve's sum without these terms.
    """
    # Either way, the next ratio is odds·(n − k)/(k + 1).
    k = i if step > 0 else n - i
    weight = _START_WEIGHT
    mass = curve = density = variation = 0.0
    is_done = False

    if k + WIDTH < n and odds > _LEAST_LANE_ODDS:
        places = counting_from(float(k))
        weights = running_product((splat(float(n)) - places) / (places + splat(1.0)) * splat(odds)) * splat(
            weight
        )
        gain = splat(odds**WIDTH)

        # Lane 0 is the lowest index. These two offsets from it are the places of the table's two factors.
        size = strides.shape[1]
        if step > 0:
            lowest = i + 1
            over = 3 * size - 1 - n
            under = size + WIDTH
        else:
            lowest = i - WIDTH
            over = 0
            under = 4 * size - 1 - n - WIDTH
            weights = reverse(weights)

        masses = curves = densities = moves = splat(0.0)
        while True:
            own = load(coeffs, start + lowest)
            rises = own - load(coeffs, start + lowest - 1)
            masses = masses + weights
            curves = fma(weights, own, curves)
            densities = fma(weights, rises * counting_from(float(lowest)), densities)
            moves = fma(weights, load(variations, start + lowest), moves)

            k += WIDTH
            weight = last_lane(weights) if step > 0 else first_lane(weights)
            if weight < ROW_CUT * _START_WEIGHT:
                ratio = odds * (n - k) / (k + 1)
                is_done = weight * ratio <= ROW_CUT * (so_far + total(curves)) * (1 - ratio)
            if is_done or k + WIDTH >= n:
                break

            weights = weights * (load(strides, over + lowest) * load(strides, under + lowest) * gain)
            lowest += step * WIDTH

        i = k if step > 0 else n - k
        mass = total(masses)
        curve = total(curves)
        density = abs(total(densities))
        variation = total(moves)

    while k < n and not is_done:
        ratio = (n - k) / (k + 1)
        weight = weight * odds * ratio * rest
        k += 1
        i += step

        mass += weight
        curve += weight * coeffs[start + i]
        density += weight * _density(coeffs, start, i)
        variation += weight * variations[start + i]
        ratio *= odds
        is_done = weight * ratio <= ROW_CUT * (so_far + curve) * (1 - ratio)

    return mass, curve, density, variation


@helper
def _log_share(part: float, whole: float) -> float:
    if part > _DEEP * whole:
        return math.log(part / whole)
    return math.log(part) - math.log(whole)


@kernel("f1 f1 f2 i1 i1 f1 b i i f2!", allocates=False)
def _sum_points(
    coeffs: Floats,
    variations: Floats,
    strides: Floats,
    bounds: Ints,
    rows: Ints,
    u: Floats,
    falling: bool,
    first: int,
    last: int,
    logs: Floats,
) -> None:
    for point in range(first, last):
        start = bounds[rows[point]]
        n = bounds[rows[point] + 1] - start - 1
        growth = math.expm1(min(u[point], _LAST_ODDS))
        mode = min(int((n + 1) / (1 + growth)), n)
        is_inside = 0 < u[point] < math.inf
        rest_of_the_odds = 1.0
        if u[point] > _LAST_ODDS:
            rest_of_the_odds = math.exp(_LAST_ODDS - u[point])

        anchor = mode
        from_the_mode = coeffs[start + mode] > 0 or not is_inside
        if not from_the_mode:
            anchor = _nearest_term(coeffs, start, n, mode, falling)

        mass = _START_WEIGHT
        curve = mass * coeffs[start + anchor]
        density = mass * _density(coeffs, start, anchor)
        variation = mass * variations[start + anchor]
        for step in range(-1, 2, 2):
            # From any other start than the mode, all terms on one side are 0.
            if not is_inside or not (from_the_mode or (step < 0) == falling):
                continue

            odds = growth if step < 0 else 1 / growth
            more_mass, more_curve, more_density, more_variation = _walk(
                coeffs, variations, strides, start, n, anchor, step, odds, rest_of_the_odds, curve
            )
            mass += more_mass
            curve += more_curve
            density += more_density
            variation += more_variation

        log_scale = 0.0
        if not from_the_mode:
            mass = _START_WEIGHT
            log_scale = log_weight(n, anchor, u[point])
        logs[0, point] = _log_share(curve, mass) + log_scale
        logs[1, point] = _log_share(density, mass) + log_scale
        logs[2, point] = _log_share(variation, mass) + log_scale
