"""Most of the Bernstein action in O(n), through the checked panels that `interpolation` describes.

Sixteen nodes walk their terms together, as `be_sum` does and with its rounding.
"""

import math

import numpy as np

from bernphase_kernels.arrays import MODE_WEIGHT, Bools, Floats, Ints
from bernphase_kernels.cpu._jit import helper, kernel
from bernphase_kernels.cpu._lanes import WIDTH, Lanes, all_at_most, fma, load, splat, store
from bernphase_kernels.interpolation import (
    ACTION_NODES,
    ACTION_TO_SERIES,
    HALVINGS,
    MOST_VARIATION,
    NARROWEST,
    TOLERANCE,
    action_panels,
)
from bernphase_kernels.threads import run_all, spans

_COUNT = len(ACTION_NODES)
_LANE_NUMBERS = np.arange(float(WIDTH))

# A walk ends when what is left is under this share of its sum, or the second share of its weights.
_CUT = 2.0**-52
_UNDERFLOW = 1e-312

# Means under this have lost digits to underflow, and are held to an absolute error.
_LEAST_MEAN = 1e-305


def fill_panels(v: Floats, u: float, right: bool, result: Floats) -> Bools:
    """Fill the entries that panels can serve, for |v| ≤ 1, and return which are still to be computed."""
    missed = np.ones(len(v), bool)
    firsts, sizes, end = action_panels(len(v), u, right)
    if not firsts.size:
        return missed

    def work(span: tuple[int, int]) -> None:
        _panels(v, u, right, firsts[slice(*span)], sizes[slice(*span)], result, missed)

    for _ in range(HALVINGS + 1):
        run_all(work, spans(len(firsts), 2**15 // int(sizes.max(initial=1))))
        again = missed[firsts] & (sizes > NARROWEST)
        firsts = np.append(firsts[again], firsts[again] + sizes[again] // 2)
        sizes = np.tile(sizes[again] // 2, 2)
        is_inside = firsts < end
        firsts = firsts[is_inside]
        sizes = sizes[is_inside]

    return missed


@helper
def _ratio(a: Lanes, t: int, factor: float, right: bool, upward: bool) -> Lanes:
    """The weight at t ± 1 over that at t. `factor` is 1 − y from the right, and else y/(1 − y); inverted downward."""
    if right:
        if upward:
            return splat((t + 1) * factor) / (splat(t + 1.0) - a)
        return (splat(float(t)) - a) * splat(factor / t)
    if upward:
        return (a - splat(float(t))) * splat(factor / (t + 1))
    return splat(t * factor) / (a - splat(t - 1.0))


@helper
def _means(v: Floats, u: float, right: bool, a: Lanes, middle: float) -> tuple[Lanes, Lanes]:
    """The weighted means of v and of |v|, for 16 indices near `middle`.

    The walk goes down from the mode and then up. Ratios fall outward, which bounds what it leaves out.
    """
    y = math.exp(-u)
    rest = -math.expm1(-u)
    if right:
        mode = int(middle / y)
        factor = rest
    else:
        mode = int(middle * y)
        factor = 1 / math.expm1(u)

    mass = splat(MODE_WEIGHT)
    if mode < len(v):
        first = v[mode]
    else:
        first = 0.0

    signed = mass * splat(first)
    size = mass * splat(abs(first))
    for side in range(2):
        t = mode
        weight = splat(MODE_WEIGHT)
        step = 2 * side - 1
        if side:
            own = factor
        else:
            own = 1 / factor

        while t + step >= 0:
            for _ in range(WIDTH if side else min(WIDTH, t)):
                weight = weight * _ratio(a, t, own, right, side == 1)
                t += step
                if t < len(v):
                    value = v[np.uint64(t)]
                else:
                    value = 0.0
                mass = mass + weight
                signed = fma(weight, splat(value), signed)
                size = fma(weight, splat(abs(value)), size)

            room = splat(1.0) - _ratio(a, t, own, right, side == 1)
            if all_at_most(weight, fma(splat(_CUT), size, splat(_UNDERFLOW) * mass) * room):
                break

    scale = splat(1.0 if right else y)
    return signed / mass * scale, size / mass * scale


@kernel("f1 f b i1 i1! f1! b1!")
def _panels(
    v: Floats, u: float, right: bool, firsts: Ints, widths: Ints, result: Floats, missed: Bools
) -> None:
    values = np.empty(_COUNT)
    sizes = np.empty(_COUNT)
    series = np.empty(_COUNT)
    lanes = np.empty(WIDTH)
    for panel in range(len(firsts)):
        first = firsts[panel]
        half = widths[panel] / 2
        for at in range(0, _COUNT, WIDTH):
            a = fma(load(ACTION_NODES, at), splat(half), splat(first + half))
            middle = first + half * (1 / 2 if at == 0 else 3 / 2)
            signed, size = _means(v, u, right, a, middle)
            store(values, at, signed)
            store(sizes, at, size)

        for k in range(_COUNT):
            # The first value is taken out, so that a constant comes back exactly.
            if k == 0:
                series[k] = values[0]
            else:
                series[k] = 0.0
            for j in range(_COUNT):
                series[k] += ACTION_TO_SERIES[k, j] * (values[j] - values[0])

        least = sizes.min() + _LEAST_MEAN / TOLERANCE
        if sizes.max() > MOST_VARIATION**4 * least:
            widths[panel] = 0  # too steep for halving to help
        tail = max(abs(series[-3]), abs(series[-2]), abs(series[-1]))
        if not (sizes.max() <= MOST_VARIATION * least and tail <= TOLERANCE * least):
            continue

        # Clenshaw's recurrence, for a vector of entries at a time.
        for start in range(first, min(first + widths[panel], len(v)), WIDTH):
            x = (load(_LANE_NUMBERS, 0) + splat(start - first - half)) * splat(1 / half)
            latest = splat(0.0)
            before = splat(0.0)
            for k in range(_COUNT - 1, 0, -1):
                following = fma(x + x, latest, splat(series[k]) - before)
                before = latest
                latest = following
            store(lanes, 0, fma(x, latest, splat(series[0]) - before))
            for lane in range(min(WIDTH, len(v) - start)):
                result[start + lane] = lanes[lane]
                missed[start + lane] = False
